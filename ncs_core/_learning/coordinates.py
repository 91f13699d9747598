"""The free parameters as one vector."""

import numpy as np

from .._checks import Array
from .._model.markov import stationary, through_stationary
from .._model.parameters import Model
from .._model.stacks import OUTPUT, Stack, stacked, unstacked
from .structure import Constraints

_CHANCES = ("pi", "transition")


class Coordinates:
    """For models shaped like `model`, which supplies whatever is fixed.

    The vector holds the free coefficients, the lower triangles of the covariances' roots, and log(π_j / π_0)
    for pi or for each row of a transition. A free transition sets pi to its stationary law, unless pi is fixed.
    A variance of zero is then an ordinary point, unless the roots' diagonals are `logarithmic`.
    """

    def __init__(self, model: Model, constraints: Constraints, logarithmic: bool = False) -> None:
        self.base, self.size, whole = model, 0, stacked(model)
        places: dict[tuple[str, int], Array] = {}  # each entry's place in the vector; -1 where it is always 0
        for (name, equation), values in whole.items():
            follows = name == "pi" and ("transition", equation) in whole
            if constraints.is_free(name, equation) and values.size > (name in _CHANCES) and not follows:
                shared = equation != OUTPUT and name not in _CHANCES and name not in constraints.switching
                twin = equation == 1 and model.tied and name in _CHANCES
                places[name, equation] = places[name, 0] if twin else self._new_places(name, values.shape[1:], shared)
        self._stationary = [e for name, e in places if name == "transition" and constraints.is_free("pi", e)]
        self.fixed = {key: values for key, values in whole.items() if key not in places}
        ends = np.cumsum([0, *(part.size for part in places.values())])
        self._parts = {key: (slice(*ends[i : i + 2]), part.shape) for i, (key, part) in enumerate(places.items())}
        self._places = np.concatenate([np.zeros(0, dtype=np.int64), *(part.ravel() for part in places.values())])
        self._by_place = np.argsort(self._places, kind="stable")
        self._firsts = np.searchsorted(self._places[self._by_place], np.arange(self.size))
        self._logarithms = np.zeros(self.size, dtype=bool)
        for (name, _), part in places.items():
            if name == "Sigma" and logarithmic:
                self._logarithms[part.diagonal(axis1=-2, axis2=-1)] = True
        self._root = np.linalg.cholesky if logarithmic else None

    def _new_places(self, name: str, shape: tuple[int, ...], shared: bool) -> Array:
        used = np.ones(shape[1:] if shared else shape, dtype=bool)
        if name == "Sigma":
            used = np.tril(used)
        if name in _CHANCES:
            used[..., 0] = False
        places = np.where(used, self.size + used.cumsum().reshape(used.shape) - 1, -1)
        self.size += int(used.sum())
        return np.broadcast_to(places, shape)

    def _flat(self, parts: Stack) -> Array:
        models = len(parts["offset", OUTPUT])
        return np.hstack([np.zeros((models, 0)), *(parts[key].reshape(models, -1) for key in self._parts)])

    def vectors(self, stack: Stack) -> Array:
        logits = {key: np.log(np.maximum(stack[key], 1e-300)) for key in self._parts if key[0] in _CHANCES}
        flat = self._flat(stack | {key: v - v[..., :1] for key, v in logits.items()})
        vectors = flat[:, self._by_place[self._firsts]]
        vectors[:, self._logarithms] = np.log(vectors[:, self._logarithms])
        return vectors

    def vector(self, model: Model) -> Array:
        return self.vectors(stacked(model, [*self._parts, ("offset", OUTPUT)], self._root))[0]

    def _free(self, vectors: Array) -> Stack:
        padded = np.zeros((len(vectors), self.size + 1))
        padded[:, :-1] = vectors
        if self._root:
            padded[:, :-1][:, self._logarithms] = np.exp(vectors[:, self._logarithms])
        flat = padded[:, self._places]
        free = {key: flat[:, span].reshape(len(flat), *shape) for key, (span, shape) in self._parts.items()}
        for key in free:
            if key[0] in _CHANCES:
                odds = np.exp(free[key] - free[key].max(axis=-1, keepdims=True))
                free[key] = odds / odds.sum(axis=-1, keepdims=True)
        return free | {("pi", direction): stationary(free["transition", direction]) for direction in self._stationary}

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
                parts[key] = 2 * score[key] @ stack[key]
            if key[0] in _CHANCES:
                parts[key] = stack[key] * (parts[key] - (stack[key] * parts[key]).sum(axis=-1, keepdims=True))
        return self.per_place(parts)

    def per_place(self, parts: Stack) -> Array:
        """For each place in the vector, the sum of the entries of `parts` that share it."""
        return np.add.reduceat(self._flat(parts)[:, self._by_place], self._firsts, axis=1)
