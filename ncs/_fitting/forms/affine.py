"""A shortcut for ready-made forms whose matrices are affine in the parameters: no model need be built to climb."""

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import Stack, first_law, through_stationary

from ..._models.stacks import Packing, packed


class AffineMap:
    """Through the `entries` of the models at P + 1 `points` [·, P]. One more point tests whether it `holds`.

    A first mode follows the `first_law` of its transition.
    """

    def __init__(self, points: Array, entries: Stack) -> None:
        self._keys, self._packing = list(entries), Packing([values.shape[1:] for values in entries.values()])
        self._chains = [direction for name, direction in entries if name == "transition"]
        flat = packed(list(entries.values()))
        self._point, self._base, steps = points[0], flat[0], points[1:-1] - points[0]
        scale = np.abs(steps).max(axis=0)
        self._slopes = np.linalg.solve(steps / scale, flat[1:-1] - flat[0]) / scale[:, None]
        miss = packed(list(self.stack(points[-1:]).values())) - flat[-1]
        self.holds = bool((np.abs(miss) <= 1e-9 * np.abs(flat).max(axis=0)).all())

    def stack(self, points: Array) -> Stack:
        stack = dict(
            zip(self._keys, self._packing.split(self._base + (points - self._point) @ self._slopes), strict=True)
        )
        for direction in self._chains:
            stack["transition", direction] = np.maximum(stack["transition", direction], 0)
            stack["pi", direction] = first_law(stack["transition", direction])
        return stack

    def gradients(self, stack: Stack, score: Stack) -> Array:
        parts = {key: score[key] if key in score else 0 * stack[key] for key in self._keys}
        for direction in self._chains:
            transition, pi = ("transition", direction), ("pi", direction)
            parts[transition] = parts[transition] + through_stationary(stack[transition], stack[pi], parts[pi])
            parts[pi] = 0 * parts[pi]
        return np.asarray(packed(list(parts.values())) @ self._slopes.T)
