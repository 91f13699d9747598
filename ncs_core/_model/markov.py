"""Markov chains of modes: P[i, j] = P(next = j | now = i), with the stationary law π P = π.

The paper's modes are independent over time, which is a `transition` of None. A *gate* G makes the chain follow the
inputs:

    P_t[i, j] ∝ P[i, j] exp(G[i, j] · u(t))        for the step that leads to the mode at t
"""

from bisect import bisect
from functools import reduce
from itertools import cycle, pairwise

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


def first_law(transition: Array) -> Array:
    """The first mode's by default: the stationary law, or equal chances if that would rule out a mode for good."""
    law = stationary(transition)
    return np.where(law.min(axis=-1, keepdims=True) < 1e-90, 1 / law.shape[-1], law)


def through_stationary(transition: Array, law: Array, score: Array) -> Array:
    """The `score` of a `law`, passed on to the transition if it is the stationary one: dπ = π dP (I - P + 1 π)⁻¹."""
    fundamental = np.eye(law.shape[-1]) * (1 + 1e-14) - transition + law[..., None, :]
    follows = np.abs(law[..., None, :] @ transition - law[..., None, :]).max(axis=-1, keepdims=True) < 1e-9
    return np.asarray(follows * law[..., None] * np.linalg.solve(fundamental, score[..., None]).mT)


def occupancy(pi: Array, transition: Array | None, length: int) -> Array:
    """About the share of `length` steps that each mode holds, when the first one has the law `pi`."""
    if transition is None:
        return pi
    return np.linalg.solve(np.eye(len(pi)) - (1 - 1 / length) * transition.T, pi / length)


def gated(transition: Array, gate: Array, u: Array) -> Array:
    """P_t, [·, T, m, m], for any leading axes."""
    with np.errstate(divide="ignore"):
        logs = np.log(transition)[..., None] + gate @ u.T  # time last, where NumPy is quickest
    odds = np.exp(logs - logs.max(axis=-2, keepdims=True))
    return np.moveaxis(odds / odds.sum(axis=-2, keepdims=True), -1, -3)


def against_staying(gate: Array) -> Array:
    """The same gate with a diagonal of 0, since only the differences within a row matter. For any leading axes."""
    return np.asarray(gate - np.einsum("...iik->...ik", gate)[..., None, :])


def starts_stationary(pi: Array, transition: Array) -> Array:
    """Whether `pi` is the default. With a gate, the first mode then follows the stationary law of the first P_t."""
    return np.abs(pi - stationary(transition)).max(axis=-1) < 1e-9


def mode_chances(pi: Array, transition: Array | None, gate: Array | None, u: Array) -> Array:
    """[1 or T, m + 1, m]: the law of the mode at t after each mode, and then its law if the chain begins at t."""
    if transition is None:
        return np.tile(pi, (1, len(pi) + 1, 1))
    steps = transition[None] if gate is None else gated(transition, gate, u)
    firsts = stationary(steps) if gate is not None and starts_stationary(pi, transition) else [pi] * len(steps)
    return np.hstack([steps, np.expand_dims(firsts, 1)])


def draw_modes(pi: Array, transition: Array | None, gate: Array | None, u: Array, rng: np.random.Generator) -> Array:
    """One for each row of `u`."""
    if transition is None:
        return rng.choice(len(pi), size=len(u), p=pi)
    edges, modes = mode_chances(pi, transition, gate, u).cumsum(axis=2)[..., :-1].tolist(), [len(pi)]
    for now, uniform in zip(cycle(edges), rng.random(len(u)).tolist()):
        modes.append(bisect(now[modes[-1]], uniform))
    return np.array(modes[1:])


def path_loglik(chances: Array, times: Array, modes: Array) -> float:
    """log P(the chain is in `modes` at the ascending `times`), from its `mode_chances`."""
    steps = np.pad(chances, [(0, 0), (0, 0), (0, 1)])  # the beginning is one more mode, which holds at time -1
    times, modes = np.r_[-1, times], np.r_[-1, modes]
    if len(steps) == 1:
        gaps, which = np.unique(np.diff(times), return_inverse=True)
        leaps = [np.linalg.matrix_power(steps[0], gap) for gap in gaps]
    else:
        leaps = [reduce(np.matmul, steps[start:stop]) for start, stop in pairwise(times + 1)]
        which = np.arange(len(leaps))
    with np.errstate(divide="ignore"):
        return float(np.log(np.array(leaps)[which, modes[:-1], modes[1:]]).sum())
