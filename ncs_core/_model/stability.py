"""Stability of x(t) = A(s) x(t-1) + N(0, Σ(s)).

In mean square, V = E[x xᵀ] follows V ← Σ_j π_j (A_j V A_jᵀ + Σ_j), and settles if that map's radius is below 1.
Almost surely, x decays if the Lyapunov exponent, lim log‖A(s_N) … A(s_1)‖ / N, is below 0.
"""

import numpy as np

from .._checks import Array, generator, whole
from .._memory import fits_in_memory
from .markov import draw_modes, stationary


def _second_moment_map(A: Array, pi: Array) -> Array:
    """Σ_j π_j A_j ⊗ A_j, which carries vec E[x xᵀ] one step."""
    n = A.shape[1]
    return np.einsum("m,mij,mkl->ikjl", pi, A, A).reshape(n * n, n * n)


def mean_square_radius(A: Array, pi: Array, transition: Array | None = None) -> float:
    """With a `transition`, each mode has its own second moment: V_j ← A_j (Σ_i P_ij V_i) A_jᵀ."""
    if (A[0] == A).all():
        return float(np.abs(np.linalg.eigvals(A[0])).max() ** 2)
    if transition is None:
        carry = _second_moment_map(A, pi)
    else:
        carry = np.einsum("am,mij,mkl->mikajl", transition, A, A).reshape(A.size, A.size)
    return float(np.abs(np.linalg.eigvals(carry)).max())


def lyapunov_exponent(A: Array, pi: Array, transition: Array | None, steps: int, seed: int) -> float:
    """log‖A(s_N) … A(s_1)‖ / N, multiplying neighbours pairwise and renormalising."""
    pi = pi if transition is None else stationary(transition)
    steps = whole("steps", steps, 1)
    fits_in_memory(f"steps={steps}", 2.0 * steps * A[0].size)
    if len(A) == 1 or A.shape[1] == 1:
        with np.errstate(divide="ignore"):
            return float(pi[pi > 0] @ np.log(np.abs(np.linalg.eigvals(A[pi > 0])).max(axis=1)))
    products = A[draw_modes(pi, transition, None, np.empty((steps, 0)), generator(seed))]
    log_norm = 0.0
    while True:
        norms = np.linalg.norm(products, axis=(1, 2))
        if not norms.all():
            return -np.inf
        log_norm += np.log(norms).sum()
        if len(products) == 1:
            return float(log_norm / steps)
        products = products / norms[:, None, None]
        even = len(products) // 2 * 2
        products = np.concatenate([products[1:even:2] @ products[0:even:2], products[even:]])


def typical_covariance(A: Array, Sigma: Array, pi: Array) -> Array:
    """The stationary covariance under independent modes; an unstable side is first slowed to radius 0.999."""
    n = A.shape[1]
    carry = _second_moment_map(A, pi) * min(1.0, 0.999 / max(mean_square_radius(A, pi), 0.5))
    moment = np.linalg.solve(np.eye(n * n) - carry, pi @ Sigma.reshape(len(pi), -1)).reshape(n, n)
    return (moment + moment.T) / 2
