"""One step of the Gaussian-sum filter under one pair of modes, and its adjoint.

Given the state z ~ N(m, P), the step's p observations and the next state are jointly Gaussian,

    mean = M (z, d) - target        covariance = M P Mᵀ + N        where d = (1, u).

Gaussian elimination of the first p rows conditions on the observations, and leaves the next state. The means are one
more row of the same matrix, whose corner collects minus the squared innovations. ../layout.py builds M and N.

A *state* is [n + 1, n + 1]: P, then m in the last row, and the log-weight in the corner. An *adjoint* is the
derivative of the log-likelihood in something. The adjoint of a mean is halved, as befits a row of a symmetric matrix.
"""

from typing import NamedTuple

import numpy as np

from ncs_core._checks import Array
from ncs_core._kernels.compiling import inlined
from ncs_core._kernels.lanes import Lanes, any_less, if_less, log, splat

from .grids import Grid

_DROPPED = 1e200  # the cost of a branch whose division fails


class Steps(NamedTuple):
    """A model in each lane, or its adjoints. The last of the K + 1 pairs is the boundary between trajectories."""

    M: Array  # [K + 1, p + n, n + 1 + n_u, lanes]
    N: Array  # [K + 1, p + n, p + n, lanes]
    links: Array  # [1 or steps, K + 1, K + 1, lanes]: the log-chance of each pair after each pair
    limits: Array  # [p, lanes]: 0 for a variance, which must be above it; for a division, what it must be below


class Series(NamedTuple):
    """The trajectories end to end, with a boundary step before, between and after them."""

    targets: Array  # [steps, p]: what is observed; NaN where missing
    d: Array  # [steps, 1 + n_u]
    allowed: Array  # [steps, K + 1]: whether each pair may hold
    known: Array  # [steps]: the pair, if only one may; else -1
    scored: Array  # [steps]: 1, or 0 where the observations move the states but not the weights


@inlined
def advance(before: Grid, M: Grid, N: Grid, target: Grid, d: Grid, limits: Grid, joint: Grid, row: Grid) -> Lanes:
    """Fill in `joint` and eliminate. Returns the log of the product of the pivots' sizes.

    The next state is then in the lower triangle of joint[p:, p:], and row k keeps 1 / pivot and the multipliers.
    Without a variance the result is NaN. A division that fails its limit only costs the branch its weight.
    """
    n, size, p = len(before) - 1, len(N), len(target)
    for i in range(size):
        for j in range(n + 1):  # row = M[i] (P, m)
            total = splat(0.0)
            for k in range(n):
                total += M[i, k] * before[j, k]
            row[j] = total
        for k in range(len(d)):
            total += M[i, n + k] * d[k]
        joint[size, i] = total - (target[i] if i < p else 0.0)
        for j in range(i + 1):
            total = N[i, j]
            for k in range(n):
                total += row[k] * M[j, k]
            joint[i, j] = total
    joint[size, size] = 0.0

    product, log_product = splat(1.0), splat(0.0)
    for k in range(p):
        if np.isnan(target[k]):
            continue
        if any_less(product, 1e-100) or any_less(1e100, product):  # a log is expensive, so it waits for need
            product, log_product = splat(1.0), log_product + log(product)
        pivot = joint[k, k]
        if any_less(limits[k], 0.0):
            log_product += if_less(pivot, limits[k], 0.0, _DROPPED)
            pivot = if_less(pivot, limits[k], pivot, limits[k])
            product *= -pivot
        else:
            product *= if_less(0.0, pivot, pivot, np.nan)
        joint[k, k] = inverse = 1.0 / pivot
        for i in range(k + 1, size + 1):
            entry = joint[i, k]
            joint[k, i] = entry * inverse
            for j in range(k + 1, i + 1):
                joint[i, j] -= entry * joint[k, j]
    return log_product + log(product)


@inlined
def keep_state(state: Grid, joint: Grid, log_weight: Lanes) -> None:
    n, p = len(state) - 1, len(joint) - len(state)
    for i in range(n):
        state[n, i] = joint[p + n, p + i]
        for j in range(i + 1):
            state[i, j] = state[j, i] = joint[p + i, p + j]
    state[n, n] = log_weight


@inlined
def undo_elimination(joint: Grid, target: Grid, adjoint: Grid) -> None:
    """Extend `adjoint` from the next state to the whole joint. Its corner is half that of the step's log-density."""
    size = len(joint) - 1
    for k in range(len(target) - 1, -1, -1):
        if np.isnan(target[k]):
            for i in range(k, size + 1):
                adjoint[i, k] = adjoint[k, i] = 0.0
            continue
        of_pivot = -adjoint[size, size] * joint[k, k]
        for i in range(k + 1, size + 1):
            total = splat(0.0)
            for j in range(k + 1, size + 1):
                total -= adjoint[i, j] * joint[k, j]
            adjoint[i, k] = adjoint[k, i] = total
            of_pivot -= total * joint[k, i]
        adjoint[k, k] = of_pivot


@inlined
def undo_joint(
    before: Grid, M: Grid, d: Grid, adjoint: Grid, before_adjoint: Grid, M_adjoint: Grid, N_adjoint: Grid, X: Grid
) -> None:
    """Add what the joint's `adjoint` owes to the state before, to M (halved), and to the lower triangle of N."""
    n, size = len(before) - 1, len(M)
    for i in range(size + 1):  # X = adjoint M
        for j in range(n):
            total = splat(0.0)
            for k in range(size):
                total += adjoint[i, k] * M[k, j]
            X[i, j] = total
    for i in range(size):
        of_mean = adjoint[size, i]
        for j in range(n):
            total = M_adjoint[i, j] + of_mean * before[n, j]
            for k in range(n):
                total += X[i, k] * before[j, k]
            M_adjoint[i, j] = total
        for k in range(len(d)):
            M_adjoint[i, n + k] += of_mean * d[k]
        for j in range(i + 1):
            N_adjoint[i, j] += adjoint[i, j]
    for i in range(n):  # Mᵀ X
        before_adjoint[n, i] += X[size, i]
        for j in range(i + 1):
            total = before_adjoint[i, j]
            for k in range(size):
                total += M[k, i] * X[k, j]
            before_adjoint[i, j] = before_adjoint[j, i] = total
