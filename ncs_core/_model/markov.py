"""Markov chains of modes: P[i, j] = P(next = j | now = i), with the stationary law π P = π.

The paper's modes are independent over time, which is a `transition` of None.
"""

from bisect import bisect

import numpy as np

from .._checks import Array


def stationary(transition: Array) -> Array:
    """The stationary law, for any leading axes, by Grassmann, Taksar and Heyman's elimination, which never subtracts.

    The tiny leak picks one law where the chain has several.
    """
    P, m = transition + 1e-100, transition.shape[-1]
    for k in range(m - 1, 0, -1):
        P[..., :k, k] /= P[..., k, :k].sum(axis=-1, keepdims=True)
        P[..., :k, :k] += P[..., :k, k, None] * P[..., None, k, :k]
    law = np.ones(P.shape[:-1])
    for k in range(1, m):
        law[..., k] = (law[..., :k] * P[..., :k, k]).sum(axis=-1)
        law[..., : k + 1] /= law[..., : k + 1].sum(axis=-1, keepdims=True)
    return law


def through_stationary(transition: Array, law: Array, score: Array) -> Array:
    """The `score` of the stationary `law`, passed on to the transition: dπ = π dP (I - P + 1 π)⁻¹."""
    fundamental = np.eye(law.shape[-1]) * (1 + 1e-14) - transition + law[..., None, :]
    return np.asarray(law[..., None] * np.linalg.solve(fundamental, score[..., None]).mT)


def occupancy(pi: Array, transition: Array | None, length: int) -> Array:
    """About the share of `length` steps that each mode holds, when the first one has the law `pi`."""
    if transition is None:
        return pi
    return np.linalg.solve(np.eye(len(pi)) - (1 - 1 / length) * transition.T, pi / length)


def draw_modes(pi: Array, transition: Array | None, length: int, rng: np.random.Generator) -> Array:
    if transition is None:
        return rng.choice(len(pi), size=length, p=pi)
    edges, modes = np.vstack([transition, pi]).cumsum(axis=1)[:, :-1].tolist(), [len(pi)]
    for uniform in rng.random(length).tolist():
        modes.append(bisect(edges[modes[-1]], uniform))
    return np.array(modes[1:])


def path_loglik(pi: Array, transition: Array, times: Array, modes: Array) -> float:
    """log P(the chain is in `modes` at the ascending `times`), with time counted from 0."""
    if not len(times):
        return 0.0
    gaps, which = np.unique(np.diff(times), return_inverse=True)
    powers = np.array([transition, *(np.linalg.matrix_power(transition, gap) for gap in gaps)])
    first = (pi @ np.linalg.matrix_power(transition, times[0]))[modes[0]]
    with np.errstate(divide="ignore"):
        return float(np.log(first) + np.log(powers[1 + which, modes[:-1], modes[1:]]).sum())
