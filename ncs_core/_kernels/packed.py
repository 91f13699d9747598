"""Small symmetric matrices in lanes, stored by rows of the lower triangle: M[i, j] is M[tri(i) + j].

A Gaussian potential over x is the matrix M of exp(-½ (x, 1)ᵀ M (x, 1)). Multiplying potentials
adds their matrices, and integrating a variable out is one `sweep`. "Cost" means -2 log.
"""

import numpy as np

from .compiling import helper
from .lanes import Lanes, Strip, any_less, if_less, log, splat, sqrt


@helper
def tri(i: int) -> int:
    """Where row i starts, which is also the length of an i × i matrix."""
    return (i * (i + 1)) >> 1


@helper
def at(i: int, j: int) -> int:
    """Where entry (i, j) lies, on either side of the diagonal."""
    return tri(i) + j if i >= j else tri(j) + i


@helper
def sweep(M: Strip, size: int, count: int, column: Strip) -> Lanes:
    """Integrate out the first `count` variables, and return log det P (NaN unless P is positive definite).

    [P  Bᵀ]      [-P⁻¹         ]    minus the conditional covariance
    [B  S ]  ->  [-B P⁻¹  S - B P⁻¹ Bᵀ]    the regression on the rest; the marginal potential
    """
    log_det, det = splat(0.0), splat(1.0)
    for k in range(count):
        row = M + tri(k)
        pivot = row[k]
        inverse = -1.0 / pivot
        for i in range(k):
            column[i] = row[i]
        for i in range(k, size):
            column[i] = M[tri(i) + k]
        target = M
        for i in range(size):  # M -= column columnᵀ / pivot, and row k becomes -column / pivot
            scaled = column[i] * inverse
            if i != k:
                for j in range(i + 1):
                    target[j] += scaled * column[j]
            M[at(i, k)] = scaled
            target = target + (i + 1)
        row[k] = inverse
        det *= if_less(0.0, pivot, pivot, np.nan)
        if k & 3 == 3 or k == count - 1:  # often enough that the product stays in range
            log_det += log(det)
            det = splat(1.0)
    return log_det


@helper
def _rotate(X: Strip, i: int, j: int, cos: Lanes, sin: Lanes) -> None:
    X[i], X[j] = cos * X[i] - sin * X[j], sin * X[i] + cos * X[j]


@helper
def _diagonalise(N: Strip, U: Strip, n: int) -> None:
    """Jacobi rotations that leave the eigenvalues on N's diagonal, applied to the columns of U[n, n] too."""
    for _ in range(12):
        rotated = False
        for p in range(1, n):
            for q in range(p):
                off = N[tri(p) + q]
                if not any_less(1e-8, off * off):
                    continue
                rotated = True
                # The angle that zeroes N[p, q]; lanes in which it is zero already get the angle 0.
                gap = 0.5 * (N[tri(q) + q] - N[tri(p) + p])
                radius = sqrt(gap * gap + off * off + 1e-100)
                tan = if_less(1e-8, off * off, off, 0.0) / if_less(gap, 0.0, gap - radius, gap + radius)
                cos = 1.0 / sqrt(1.0 + tan * tan)
                sin = tan * cos
                N[tri(p) + p] -= tan * off
                N[tri(q) + q] += tan * off
                N[tri(p) + q] = if_less(1e-8, off * off, 0.0, off)
                for k in range(n):
                    if k != p and k != q:
                        _rotate(N, at(k, p), at(k, q), cos, sin)
                    _rotate(U, k * n + p, k * n + q, cos, sin)
        if not rotated:
            return


@helper
def clip_negative(precision: Strip, belief: Strip, n: int, scratch: Strip) -> None:
    """Set the negative eigenvalues of `precision` to zero, in coordinates whitened by the precision `belief`."""
    # Three n × n matrices and a vector. `failed` is 1 in the lanes that have a negative eigenvalue, and else 0.
    N, L, U, column = scratch, scratch + n * n, scratch + 2 * n * n, scratch + 3 * n * n
    for i in range(tri(n)):  # most messages are positive already, which one cheap sweep shows
        N[i] = precision[i] + 1e-9 * belief[i]
    failed = if_less(sweep(N, n, n, column), np.inf, 0.0, 1.0)
    if not any_less(0.0, failed):
        return
    for j in range(n):  # belief = L Lᵀ, with 1 / L[j, j] in `column`
        for i in range(j, n):
            value = belief[tri(i) + j]
            for k in range(j):
                value -= L[i * n + k] * L[j * n + k]
            if i == j:
                column[j] = 1.0 / sqrt(value)
            L[j * n + i] = 0.0
            L[i * n + j] = value * column[j]
    for i in range(n):  # U = L⁻¹ precision, then N = U L⁻ᵀ
        for j in range(n):
            value = failed * precision[at(i, j)]
            for k in range(i):
                value -= L[i * n + k] * U[k * n + j]
            U[i * n + j] = value * column[i]
        for j in range(i + 1):
            value = U[i * n + j]
            for k in range(j):
                value -= L[j * n + k] * N[tri(i) + k]
            N[tri(i) + j] = value * column[j]
    _diagonalise(N, L, n)
    for k in range(n):
        column[k] = if_less(0.0, N[tri(k) + k], N[tri(k) + k], 0.0)
    for i in range(n):  # L now holds L × eigenvectors, so precision = L max(eigenvalues, 0) Lᵀ
        for j in range(i + 1):
            value = splat(0.0)
            for k in range(n):
                value += L[i * n + k] * column[k] * L[j * n + k]
            precision[tri(i) + j] = if_less(0.0, failed, value, precision[tri(i) + j])
