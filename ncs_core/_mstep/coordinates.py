"""The free parameters as one vector, in which every point is a valid model:

a coefficient as it is        Σ = L Lᵀ by the lower triangle of L        π_j ∝ exp(z_j) with z_0 = 0
"""

import numpy as np

from .._checks import Array
from .._model import (
    CHANCES,
    LAWS,
    OUTPUT,
    Model,
    Stack,
    against_staying,
    covariance_root,
    diagonals,
    first_law,
    stacked,
    through_stationary,
    unstacked,
)
from .structure import Constraints


class Coordinates:
    """For models shaped like `model`, which supplies whatever is fixed.

    Each row of a transition is held as π is. A free transition sets pi to its stationary law, unless pi is fixed.
    Only the differences within a gate's row matter, so its diagonal is held at 0.
    A variance of zero is an ordinary point, unless the roots' diagonals are `logarithmic`.
    """

    def __init__(self, model: Model, constraints: Constraints, logarithmic: bool = False) -> None:
        self.base, self.size, whole = model, 0, stacked(model)
        places: dict[tuple[str, int], Array] = {}  # each entry's place in the vector; -1 where it is always 0
        for (name, equation), values in whole.items():
            if not (constraints.is_free(name, equation) and values.size):
                continue
            if name not in CHANCES:
                shared = equation != OUTPUT and name not in constraints.switching
                places[name, equation] = self._new_places(name, values.shape[1:], shared)
            elif values.size == 1 or (name == "pi" and ("transition", equation) in whole):
                continue  # one mode is certain, and a transition sets pi
            elif model.tied and equation == 1:
                places[name, 1] = places[name, 0]
            else:
                places[name, equation] = self._new_places(name, values.shape[1:], shared=False)
        self._stationary = [e for name, e in places if name == "transition" and constraints.is_free("pi", e)]
        self.fixed = {key: values for key, values in whole.items() if key not in places}
        # All the free entries, end to end, are the "flat" ones. Modes that share a parameter repeat its places there.
        ends = np.cumsum([0, *(part.size for part in places.values())])
        self._parts = {key: (slice(*ends[i : i + 2]), part.shape) for i, (key, part) in enumerate(places.items())}
        self._places = np.concatenate([np.zeros(0, dtype=np.int64), *(part.ravel() for part in places.values())])
        self._by_place = np.argsort(self._places, kind="stable")
        self._firsts = np.searchsorted(self._places[self._by_place], np.arange(self.size))
        self._logarithms = np.zeros(self.size, dtype=bool)
        for (name, _), part in places.items():
            if name == "Sigma" and logarithmic:
                self._logarithms[diagonals(part)] = True
        self._root = np.linalg.cholesky if logarithmic else covariance_root

    def _new_places(self, name: str, shape: tuple[int, ...], shared: bool) -> Array:
        used = np.ones(shape[1:] if shared else shape, dtype=bool)
        if name == "Sigma":
            used = np.tril(used)
        if name in LAWS:
            used[..., 0] = False
        if name == "gate":
            used[np.diag_indices(len(used))] = False
        places = np.where(used, self.size + used.cumsum().reshape(used.shape) - 1, -1)
        self.size += int(used.sum())
        return np.broadcast_to(places, shape)

    def _flat(self, parts: Stack) -> Array:
        models = len(parts["offset", OUTPUT])
        return np.hstack([np.zeros((models, 0)), *(parts[key].reshape(models, -1) for key in self._parts)])

    def vectors(self, stack: Stack) -> Array:
        logits = {key: np.log(np.maximum(stack[key], 1e-300)) for key in self._parts if key[0] in LAWS}
        gates = {key: against_staying(v) for key, v in stack.items() if key[0] == "gate"}
        flat = self._flat(stack | gates | {key: v - v[..., :1] for key, v in logits.items()})
        vectors = flat[:, self._by_place[self._firsts]]
        vectors[:, self._logarithms] = np.log(vectors[:, self._logarithms])
        return vectors

    def vector(self, model: Model) -> Array:
        return self.vectors(stacked(model, [*self._parts, ("offset", OUTPUT)], self._root))[0]

    def _free(self, vectors: Array) -> Stack:
        padded = np.zeros((len(vectors), self.size + 1))  # place -1 reads the last column, which stays 0
        padded[:, :-1] = vectors
        if self._logarithms.any():
            padded[:, :-1][:, self._logarithms] = np.exp(vectors[:, self._logarithms])
        flat = padded[:, self._places]
        free = {key: flat[:, span].reshape(len(flat), *shape) for key, (span, shape) in self._parts.items()}
        for key in free:
            if key[0] in LAWS:
                odds = np.exp(free[key] - free[key].max(axis=-1, keepdims=True))
                free[key] = odds / odds.sum(axis=-1, keepdims=True)
        return free | {("pi", direction): first_law(free["transition", direction]) for direction in self._stationary}

    def stack(self, vectors: Array) -> Stack:
        return {key: values.repeat(len(vectors), axis=0) for key, values in self.fixed.items()} | self._free(vectors)

    def model(self, vector: Array) -> Model:
        return unstacked(self._free(vector[None]), 0, self.base)

    def gradients(self, stack: Stack, score: Stack) -> Array:
        """The `score` of `stack`, in vectors that are not logarithmic."""
        parts = dict(score)
        for direction in self._stationary:
            key, pi = ("transition", direction), ("pi", direction)
            parts[key] = score[key] + through_stationary(stack[key], stack[pi], score[pi])
        for key in self._parts:
            if key[0] == "Sigma":
                parts[key] = 2 * score[key] @ stack[key]  # ∂/∂L = 2 (∂/∂Σ) L
            if key[0] in LAWS:  # ∂/∂z_j = π_j (∂/∂π_j - Σ_i π_i ∂/∂π_i)
                parts[key] = stack[key] * (parts[key] - (stack[key] * parts[key]).sum(axis=-1, keepdims=True))
        return self.per_place(parts)

    def per_place(self, parts: Stack) -> Array:
        """For each place in the vector, the sum of the entries of `parts` that share it."""
        return np.add.reduceat(self._flat(parts)[:, self._by_place], self._firsts, axis=1)
