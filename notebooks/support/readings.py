"""The paper's filter under each reading of what its text leaves open. readings.ipynb compares them."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

import ncs

from . import Array


@dataclass(frozen=True)
class Estimates:
    x_c: Array
    x_a: Array
    s_c: Array
    s_a: Array

    def reversed(self) -> "Estimates":
        return Estimates(self.x_a[::-1], self.x_c[::-1], self.s_a[::-1], self.s_c[::-1])


@dataclass(frozen=True)
class Reading:
    """The defaults are those of `ncs.smooth`."""

    passes: int = 3  # each way
    first: str = "causal"  # the side whose pass comes first
    variance: float = 1.0  # of the first estimates, which are zero; as a multiple of the boundary state's
    modes: str = "pair"  # "pair" takes the likeliest pair; "side" sums over the other side's modes


def filtered(model: ncs.Model, y: Array, reading: Reading, s_c: Any = None, s_a: Any = None) -> Estimates:
    """The paper's filter, for a model with two sides. `s_c` and `s_a` are known modes."""
    if reading.first == "anti-causal":  # in reversed time the sides change places
        known = [None if modes is None else modes[::-1] for modes in (s_a, s_c)]
        return filtered(model.reversed(), y[::-1], replace(reading, first="causal"), *known).reversed()
    sides: list[Any] = [model.causal, model.anticausal]
    causal, anticausal = (replace(side, x0_cov=reading.variance * side.x0_cov) for side in sides)
    model = replace(model, causal=causal, anticausal=anticausal)
    if reading.modes == "side" and s_c is None:
        return plain_filter(model, y, reading.passes, reading.modes)
    found: Any = ncs.smooth(model, y, "paper", sweeps=reading.passes, s_c=s_c, s_a=s_a)
    return Estimates(found.x_c, found.x_a, found.s_c, found.s_a)


def plain_filter(model: ncs.Model, y: Array, passes: int, rule: str) -> Estimates:
    """In NumPy, since the package has only the `rule` "pair". method.ipynb derives it."""
    sides: list[Any] = [model.causal, model.anticausal]
    T, prior = len(y), np.log(np.outer(sides[0].pi, sides[1].pi))
    x = [np.tile(side.x0_mean, (T + 2, 1)) for side in sides]  # with the boundary states at both ends
    P = [np.tile(side.x0_cov, (T + 2, 1, 1)) for side in sides]
    modes = np.zeros((2, T), dtype=int)
    for _, own in product(range(passes), range(2)):
        for t in reversed(range(T)) if own else range(T):
            means = [side.A @ x[k][t + 2 * k] for k, side in enumerate(sides)]  # by mode
            covariances = [side.A @ P[k][t + 2 * k] @ side.A.mT + side.Sigma for k, side in enumerate(sides)]
            seen = [np.einsum("mij,mj->mi", side.C, mean) for side, mean in zip(sides, means, strict=True)]
            spread = [side.C @ each @ side.C.mT for side, each in zip(sides, covariances, strict=True)]
            errors = y[t] - seen[0][:, None] - seen[1]  # by pair
            S = spread[0][:, None] + spread[1] + model.Sigma_m
            weighted = np.linalg.solve(S, errors[..., None])[..., 0]
            unit = max(1.0, np.abs(errors).max() / 1e100)  # or the squares would overflow on the printed system
            squares = (errors / unit * (weighted / unit)).sum(axis=-1)
            scores = prior - 0.5 * (squares + np.linalg.slogdet(S)[1])
            if rule == "pair":
                pair = np.unravel_index(scores.argmax(), scores.shape)
            else:
                pair = tuple(np.logaddexp.reduce(scores, axis=other).argmax() for other in (1, 0))
            j = modes[own, t] = pair[own]
            cross = covariances[own][j] @ sides[own].C[j].T
            x[own][t + 1] = means[own][j] + cross @ weighted[pair]
            left = covariances[own][j] - cross @ np.linalg.solve(S[pair], cross.T)
            P[own][t + 1] = (left + left.T) / 2
    return Estimates(x[0][1:-1], x[1][1:-1], modes[0], modes[1])
