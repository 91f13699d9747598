"""Vectors from an estimate's Gaussian law, kept near its likelihood.

A likelihood that is flat along a curve is not so along its tangent, which is where a straight draw goes.
"""

from typing import Any

import numpy as np

from ncs_core._checks import Array

_MOST_HALVINGS = 14
_MOST_FALL = 1.0  # nats over one standard error, which is twice what a Gaussian law has
_ALLOWANCE = 2.0  # nats that a whole draw may lose besides


class EstimateLaw:
    """`factor` is a `covariance_factor`. `has_surplus` says that the data cannot tell some of the noises apart."""

    def __init__(self, objective: Any, centre: Array, factor: Array, has_surplus: bool) -> None:
        self._objective, self._centre, self._has_surplus = objective, centre, has_surplus
        self._top = objective(centre[None])[0]
        axes, lengths, _ = np.linalg.svd(factor, full_matrices=False)
        self._steps = self._within_reach((axes * lengths).T)

    def _falls(self, steps: Array) -> Array:
        return np.asarray(self._top - self._objective(self._centre + steps)[0])

    def _within_reach(self, steps: Array) -> Array:
        """An axis that is longer than the curvature was measured over is halved until the likelihood allows it.

        After that only its part in the surplus noises is.
        """
        parameters, is_far = self._objective.parameters, np.ones(len(steps), dtype=bool)
        is_surplus = self._has_surplus and parameters.is_noise()
        for _ in range(_MOST_HALVINGS):
            may_shrink = is_surplus | (np.abs(steps) > parameters.longest_step).any(axis=1, keepdims=True)
            is_far &= may_shrink.any(axis=1)
            if not is_far.any():
                break
            falls = self._falls(np.vstack([steps[is_far], -steps[is_far]]))
            is_far[is_far] = ~(falls.reshape(2, -1).mean(axis=0) < _MOST_FALL)
            steps = np.where(is_far[:, None] & may_shrink, steps / 2, steps)
        return steps

    def vector(self, rng: np.random.Generator) -> tuple[Array, bool]:
        """And whether its longest axes were halved: those that pass singly can leave a bent valley together."""
        shocks, steps = rng.standard_normal(len(self._steps)), self._steps
        for _ in range(_MOST_HALVINGS if self._has_surplus else 0):
            if self._falls(shocks[None] @ steps) < _MOST_FALL * (shocks @ shocks) + _ALLOWANCE:
                break
            lengths = np.linalg.norm(steps, axis=1, keepdims=True)
            steps = steps * np.minimum(1, lengths.max() / 2 / lengths)
        return self._centre + shocks @ steps, steps is not self._steps
