"""EM for a causal jump Markov linear system, after Balenzuela, Wills, Renton and Ninness (2022).

    P(s(t) = j | s(t-1) = i) = transition[i, j],  x(t) = A_j x(t-1) + N(0, Q_j),  y(t) = C_j x(t) + N(0, R_j)

with x(0) ~ N(0, I) and s(0) uniform. It is written from a description of the method, not from its authors' code.
"""

from dataclasses import dataclass

import numpy as np

from ncs import NumericalError

from . import Array
from .baseline_smoother import backward_smoother, forward_filter


@dataclass(frozen=True)
class JumpSystem:
    A: Array
    C: Array
    Q: Array
    R: Array
    transition: Array


@dataclass(frozen=True)
class Smoothed:
    moments: Array  # [T, m, ·, ·]: E[(x(t-1), x(t), 1)(…)ᵀ; s(t) = j]
    switches: Array  # [m, m]: expected transitions
    loglik: float

    @property
    def probabilities(self) -> Array:
        return self.moments[:, :, -1, -1]


def _factors(system: JumpSystem, y: Array) -> Array:
    m, n_y, n = system.C.shape
    rows = np.zeros((len(y), m, n + n_y, 2 * n + 1))
    W, V = (np.linalg.inv(np.linalg.cholesky(noise)) for noise in (system.Q, system.R))
    rows[:, :, :n, :n], rows[:, :, :n, n:-1], rows[:, :, n:, n:-1] = -W @ system.A, W, -V @ system.C
    rows[:, :, n:, -1] = np.einsum("mij,tj->tmi", V, y)
    factors = rows.mT @ rows
    factors[:, :, -1, -1] += np.linalg.slogdet(system.Q)[1] + np.linalg.slogdet(2 * np.pi * system.R)[1]
    return factors


def smooth(system: JumpSystem, y: Array, cap: int) -> Smoothed:
    """The E-step, keeping `cap` components per mode in each filter."""
    (m, _, n), T = system.C.shape, len(y)
    factors, costs = _factors(system, y), -2 * np.log(np.maximum(system.transition, 1e-100))
    prior = np.tile(np.diag(np.r_[np.ones(n), 2 * np.log(m)]), (m, 1, 1))
    filtered = (
        np.zeros((T + 1, m, cap, n + 1, n + 1)),
        np.zeros(T + 1, dtype=np.int64),
        np.zeros((T + 1, n + 1, n + 1)),
    )
    moments, switches = np.zeros_like(factors), np.zeros((m, m))
    loglik = forward_filter(factors, costs, prior, *filtered)
    backward_smoother(factors, costs, *filtered, moments, switches)
    if not np.isfinite(moments).all():
        raise NumericalError("the baseline's smoother lost its precision")
    return Smoothed(moments, switches, loglik)


def _regress(inputs: Array, cross: Array, targets: Array, counts: Array) -> tuple[Array, Array]:
    gain = cross @ np.linalg.pinv(inputs, hermitian=True)
    variances, axes = np.linalg.eigh((targets - gain @ cross.mT) / counts[:, None, None])
    return gain, (axes * np.maximum(variances, 1e-10)[:, None]) @ axes.mT


def maximise(smoothed: Smoothed, y: Array) -> JumpSystem:
    """The M-step: a weighted regression per mode."""
    S, n = smoothed.moments.sum(axis=0), smoothed.moments.shape[-1] // 2
    before, now, counts = slice(n), slice(n, 2 * n), S[:, -1, -1] + 1e-12
    A, Q = _regress(S[:, before, before], S[:, now, before], S[:, now, now], counts)
    cross = np.einsum("ti,tmj->mij", y, smoothed.moments[:, :, -1, now])
    C, R = _regress(S[:, now, now], cross, np.einsum("tm,ti,tj->mij", smoothed.probabilities, y, y), counts)
    switches = smoothed.switches + 1e-12
    return JumpSystem(A, C, Q, R, switches / switches.sum(axis=1, keepdims=True))


def from_truth(y: Array, states: Array, modes: Array, m: int) -> JumpSystem:
    """Least squares on the true states and modes: the nearest thing to starting at the truth."""
    rows, member = np.column_stack([states[:-1], states[1:], np.ones(len(y) - 1)]), np.eye(m)[modes]
    return maximise(
        Smoothed(np.einsum("tm,ti,tj->tmij", member[1:], rows, rows), member[:-1].T @ member[1:], 0.0), y[1:]
    )


def fit(y: Array, system: JumpSystem, iterations: int, cap: int = 2) -> Smoothed:
    """The posterior after `iterations` of EM."""
    for _ in range(iterations):
        system = maximise(smooth(system, y, cap), y)
    return smooth(system, y, cap)
