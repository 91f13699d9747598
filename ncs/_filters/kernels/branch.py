"""One branch of a switching side in covariance form: a Kalman step under one mode, and the merging of two results."""

from typing import NamedTuple

import numpy as np

from ncs_core._checks import Array
from ncs_core._kernels.compiling import helper
from ncs_core._kernels.lanes import Lanes, exp, if_less, log, splat

from .grids import Grid, lane_grid


class Modes(NamedTuple):
    """x(t) = F x(t-1) + B d(t) + N(0, Q), y(t) = H x(t) + D d(t) + N(0, R), with d = (1, u). Or their gradients."""

    F: Array  # [m, n, n, lanes]
    Q: Array
    H: Array
    B: Array
    D: Array  # [m, n_y, 1 + n_u, lanes], or [1, ·] where no level switches
    R: Array
    log_pi: Array  # [1, m, lanes], or for persistent modes a row for each last mode, and one for the start
    start: Array  # a state


# A state is [n + 1, n + 1]: the covariance, the mean in the last row, and the log-weight in the corner.
# These name the matrices of one branch in the working memory.
STATE, PRIOR, FP_AT, CROSS, PRECISION, GAIN, VECTORS, BAR, PK_AT, R_BAR, WORK = range(11)


@helper
def mode_grids(modes: Modes) -> tuple[Grid, ...]:
    F, Q, H, B, D, R, log_pi, start = modes
    return (
        lane_grid(F),
        lane_grid(Q),
        lane_grid(H),
        lane_grid(B),
        lane_grid(D),
        lane_grid(R),
        lane_grid(log_pi),
        lane_grid(start),
    )


@helper
def _invert(S: Grid, size: int) -> Lanes:
    """In place, by Gauss-Jordan. Returns log det S, NaN unless S is positive definite."""
    log_det = splat(0.0)
    for k in range(size):
        log_det += log(S[k, k])
        inverse, S[k, k] = 1.0 / S[k, k], 1.0
        for j in range(size):
            S[k, j] *= inverse
        for i in range(size):
            if i != k:
                factor, S[i, k] = S[i, k], 0.0
                for j in range(size):
                    S[i, j] -= factor * S[k, j]
    return log_det


@helper
def kalman_step(
    before: Grid, F: Grid, Q: Grid, H: Grid, B: Grid, D: Grid, R: Grid, y: Array, d: Array, work: Grid
) -> Lanes:
    """One Kalman step from the state `before` into work[STATE]. Returns log p(y(t)), less its constant."""
    state, prior, FP, cross, precision = work[STATE], work[PRIOR], work[FP_AT], work[CROSS], work[PRECISION]
    gain, innovation, z = work[GAIN], work[VECTORS, 0], work[VECTORS, 1]
    n, n_y = len(F), len(R)
    for i in range(n):  # the prior: F mean + B d, and F P Fᵀ + Q
        for j in range(n + 1):
            total = splat(0.0)
            for k in range(n):
                total += F[i, k] * before[j, k]
            FP[i, j] = total
        total = FP[i, n]
        for k in range(len(d)):
            total += B[i, k] * d[k]
        prior[n, i] = total
        for j in range(i + 1):
            total = Q[i, j]
            for k in range(n):
                total += FP[i, k] * F[j, k]
            prior[i, j] = prior[j, i] = total
    for i in range(n_y):  # cross = H prior, and S; a missing output gets a zero row and unit variance
        seen = not np.isnan(y[i])
        for j in range(n + 1):
            total = splat(0.0)
            for k in range(n if seen else 0):
                total += H[i, k] * prior[j, k]
            cross[i, j] = total
        total = y[i] - cross[i, n]
        for k in range(len(d)):
            total -= D[i, k] * d[k]
        innovation[i] = total if seen else splat(0.0)
        for j in range(i + 1):
            total = splat(1.0 * (i == j))
            if seen and not np.isnan(y[j]):
                total = R[i, j]
                for k in range(n):
                    total += cross[i, k] * H[j, k]
            precision[i, j] = precision[j, i] = total
    cost = _invert(precision, n_y)
    for i in range(n_y):  # gain = Kᵀ = S⁻¹ cross, and z = S⁻¹ innovation
        total = splat(0.0)
        for k in range(n_y):
            total += precision[i, k] * innovation[k]
        z[i] = total
        cost += total * innovation[i]
        for j in range(n):
            total = splat(0.0)
            for k in range(n_y):
                total += precision[i, k] * cross[k, j]
            gain[i, j] = total
    for i in range(n):
        total = prior[n, i]
        for k in range(n_y):
            total += cross[k, i] * z[k]
        state[n, i] = total
        for j in range(i + 1):
            total = prior[i, j]
            for k in range(n_y):
                total -= cross[k, i] * gain[k, j]
            state[i, j] = state[j, i] = total
    return -0.5 * cost


@helper
def log_sum(a: Lanes, b: Lanes) -> Lanes:
    larger = if_less(a, b, b, a)
    return larger + log(1.0 + exp(a + b - 2.0 * larger))


@helper
def merge(into: Grid, state: Grid, log_weight: Lanes, first: bool) -> None:
    """Match the moments of the mixture of `into` and `state`; or copy `state`, if it is the `first`."""
    n = len(into) - 1
    if first:
        for i in range(n + 1):
            for j in range(n):
                into[i, j] = state[i, j]
        into[n, n] = log_weight
        return
    into[n, n] = log_sum(into[n, n], log_weight)
    share = exp(log_weight - into[n, n])
    for i in range(n):
        spread = (1.0 - share) * (state[n, i] - into[n, i])
        for j in range(i + 1):
            into[i, j] = into[j, i] = into[i, j] + share * (
                state[i, j] - into[i, j] + spread * (state[n, j] - into[n, j])
            )
    for i in range(n):
        into[n, i] += share * (state[n, i] - into[n, i])
