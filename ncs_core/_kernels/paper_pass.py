"""One pass of the paper's modified Kalman filter. At each time it

    predicts each side in each mode     x⁻ = A x̂(far) + B u        P⁻ = A P(far) Aᵀ + Σ
    picks the pair of least cost        eᵀ S⁻¹ e + log det S - 2 log π_c π_a
    corrects one side                   x̂ = x⁻ + K e               P = (I - K C) P⁻

notebooks/method.ipynb has the same in plain NumPy.
"""

from typing import NamedTuple

import numpy as np

from .._checks import Array
from .compiling import helper, kernel


class Parameters(NamedTuple):
    """By direction and mode. The smaller side is padded with zeros."""

    A: Array  # [2, m, n, n]
    B: Array  # [2, m, n, n_u]
    C: Array  # [2, m, n_y, n]
    Sigma: Array  # [2, m, n, n]
    Sigma_m: Array  # [n_y, n_y]


class Predictions(NamedTuple):
    """The working memory of one step."""

    x_prior: Array  # [2, m, n]
    P_prior: Array  # [2, m, n, n]
    y_prior: Array  # [2, m, n_y]: C x⁻
    CP: Array  # [2, m, n_y, n]: C P⁻
    CPC: Array  # [2, m, n_y, n_y]: C P⁻ Cᵀ
    L: Array  # [K, n_y, n_y]: the root of S, with the reciprocals of its diagonal
    innovation: Array  # [K, n_y]: L⁻¹ e


@helper
def _sandwich(M: Array, P: Array, product: Array, out: Array) -> None:
    """product = M P and out += M P Mᵀ."""
    for i in range(M.shape[0]):
        for j in range(M.shape[1]):
            total = 0.0
            for k in range(M.shape[1]):
                total += M[i, k] * P[k, j]
            product[i, j] = total
        for j in range(i + 1):
            total = out[i, j]
            for k in range(M.shape[1]):
                total += product[i, k] * M[j, k]
            out[i, j] = out[j, i] = total


@helper
def _whiten(L: Array, vector: Array) -> float:
    """vector = L⁻¹ vector, where L holds the reciprocals of its diagonal. Returns the squared length."""
    squares = 0.0
    for i in range(len(vector)):
        value = vector[i]
        for k in range(i):
            value -= L[i, k] * vector[k]
        vector[i] = value * L[i, i]
        squares += vector[i] ** 2
    return squares


@kernel
def filter_pass(
    updated: int,  # the direction whose estimates this pass renews
    parameters: Parameters,
    pairs: Array,  # [K, 2], sorted, so the last row holds each side's highest mode
    costs: Array,  # [T, K]: -2 log π_c π_a, infinite where a given mode rules the pair out
    y: Array,  # [T, n_y], less the offset and D u
    u: Array,  # [T, n_u]
    x: Array,  # [2, T + 2, n]: the estimates, with the boundary states at both ends
    P: Array,  # [2, T + 2, n, n]
    chosen: Array,  # [T]: the pair picked at each time
    work: Predictions,
) -> float:
    """Update one side in its direction of time. Returns the sum of the chosen pairs' log scores, or NaN."""
    A, B, C, Sigma, Sigma_m = parameters
    x_prior, P_prior, y_prior, CP, CPC, L, innovation = work
    T, n_y, n, score = len(y), y.shape[1], x.shape[2], 0.0
    for step in range(T):
        t = T - 1 - step if updated else step
        unit = 1.0  # of the innovations, whose squares would overflow on the paper's own unstable example

        # Predict.
        for direction in range(2):
            far = t + 2 if direction else t  # the row of time t is t + 1
            for j in range(pairs[-1, direction] + 1):
                for i in range(n):  # x⁻ = A x + B u,  P⁻ = A P Aᵀ + Σ
                    total = 0.0
                    for k in range(n):
                        total += A[direction, j, i, k] * x[direction, far, k]
                        P_prior[direction, j, i, k] = Sigma[direction, j, i, k]
                    for k in range(u.shape[1]):
                        total += B[direction, j, i, k] * u[t, k]
                    x_prior[direction, j, i] = total
                # P[updated, t + 1] is about to be replaced, so it serves as scratch.
                _sandwich(A[direction, j], P[direction, far], P[updated, t + 1], P_prior[direction, j])
                for i in range(n_y):  # C x⁻ and C P⁻ Cᵀ
                    total = 0.0
                    for k in range(n):
                        total += C[direction, j, i, k] * x_prior[direction, j, k]
                    y_prior[direction, j, i] = total
                    if abs(total) > 1e140 or abs(y[t, i]) > 1e140:
                        unit = 1e150
                    for k in range(i + 1):
                        CPC[direction, j, i, k] = 0.0
                _sandwich(C[direction, j], P_prior[direction, j], CP[direction, j], CPC[direction, j])

        # Pick the pair. A missing output gets no innovation and unit variance.
        best, least = -1, np.inf
        for k in range(len(pairs)):  # S = C_c P_c⁻ C_cᵀ + C_a P_a⁻ C_aᵀ + Σ_m = L Lᵀ, on the observed outputs
            c, a, root_det = pairs[k, 0], pairs[k, 1], 1.0
            for i in range(n_y):
                seen = not np.isnan(y[t, i])
                innovation[k, i] = (y[t, i] - y_prior[0, c, i] - y_prior[1, a, i]) / unit if seen else 0.0
                for j in range(i + 1):
                    value = 1.0 if i == j else 0.0
                    if seen and not np.isnan(y[t, j]):
                        value = CPC[0, c, i, j] + CPC[1, a, i, j] + Sigma_m[i, j]
                    for r in range(j):
                        value -= L[k, i, r] * L[k, j, r]
                    L[k, i, j] = 1.0 / np.sqrt(value) if i == j else value * L[k, j, j]
                root_det *= L[k, i, i]
            cost = _whiten(L[k], innovation[k]) - 2.0 * np.log(root_det) / unit**2 + costs[t, k] / unit**2
            if cost < least:
                best, least = k, cost
        if best < 0:
            return np.nan
        chosen[t] = best
        score -= 0.5 * least * unit**2

        # Correct.
        j = pairs[best, updated]
        gain = CP[updated, j]  # becomes L⁻¹ C P⁻, so that K = P⁻ Cᵀ S⁻¹ = gainᵀ L⁻¹
        for i in range(n):
            for r in range(n_y):
                if np.isnan(y[t, r]):
                    gain[r, i] = 0.0
            _whiten(L[best], gain[:, i])
            x[updated, t + 1, i] = x_prior[updated, j, i]
            for r in range(n_y):  # x̂ = x⁻ + K e
                x[updated, t + 1, i] += gain[r, i] * innovation[best, r] * unit
            for k in range(i + 1):  # P = (I - K C) P⁻
                total = P_prior[updated, j, i, k]
                for r in range(n_y):
                    total -= gain[r, i] * gain[r, k]
                P[updated, t + 1, i, k] = P[updated, t + 1, k, i] = total
    return score
