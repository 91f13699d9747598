"""The two-filter mixture smoother for a jump Markov linear system, after Balenzuela et al. (2022).

Every component is a potential exp(-½ (x, 1)ᵀ M (x, 1)), stored as M. The forward filter keeps a mixture of
densities per mode and the backward filter a mixture of likelihoods; both are capped by Runnalls' merging.
A backward component can be singular, so it is multiplied by the filter's Gaussian at that time, merged as a
density, and divided again; if that would leave a negative precision, the merged density is narrowed first.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from . import Array

# Helpers allocate nothing, so they skip Numba's reference counting, which would cost more than their arithmetic.
helper = numba.njit(error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def kernel(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(cache=True, error_model="numpy", _nrt=True)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(error_model="numpy", _nrt=True)(function)


@helper
def _sweep(M: Array, start: int, stop: int, sign: float) -> float:
    """Integrate out variables start..stop by the sweep operator (sign -1), or undo that (+1). Returns log |det|."""
    det, log_det = 1.0, 0.0
    for k in range(start, stop):
        inverse = 1.0 / M[k, k]
        det *= abs(M[k, k])
        if not 1e-100 < det < 1e100:
            log_det, det = log_det + np.log(det), 1.0
        for i in range(len(M)):
            if i != k:
                scaled = M[i, k] * inverse
                for j in range(len(M)):
                    M[i, j] -= scaled * M[k, j]
                M[i, k] = sign * scaled
        for j in range(len(M)):
            M[k, j] = M[j, k]
        M[k, k] = -inverse
    return log_det + np.log(det)


@helper
def _to_moments(M: Array) -> None:
    """To [[-covariance, mean], [mean, cost of the mass]]."""
    n = len(M) - 1
    log_det = _sweep(M, 0, n, -1.0)
    M[n, n] += log_det


@helper
def _to_potential(M: Array) -> None:
    n = len(M) - 1
    log_det = _sweep(M, 0, n, 1.0)
    M[n, n] += log_det


@helper
def _copy(out: Array, a: Array) -> None:
    for i in range(len(out)):
        for j in range(len(out)):
            out[i, j] = a[i, j]


@helper
def _add(out: Array, a: Array, b: Array, factor: float) -> None:
    for i in range(len(out)):
        for j in range(len(out)):
            out[i, j] = a[i, j] + factor * b[i, j]


@helper
def _merge(a: Array, b: Array, out: Array) -> None:
    """The Gaussian with the mass, mean and covariance of a and b together; `out` may be `a`."""
    n = len(a) - 1
    least = min(a[n, n], b[n, n])
    wa, wb = np.exp(0.5 * (least - a[n, n])), np.exp(0.5 * (least - b[n, n]))
    p = wa / (wa + wb)
    for i in range(n):
        for j in range(n):
            out[i, j] = p * a[i, j] + (1 - p) * b[i, j] - p * (1 - p) * (a[n, i] - b[n, i]) * (a[n, j] - b[n, j])
    for i in range(n):
        out[n, i] = out[i, n] = p * a[n, i] + (1 - p) * b[n, i]
    out[n, n] = least - 2 * np.log(wa + wb)


@helper
def _log_det(moments: Array, spare: Array) -> float:
    """log det covariance; `spare` may be `moments`."""
    n, log_det, det = len(moments) - 1, 0.0, 1.0
    for k in range(n):
        for i in range(k, n):
            value = -moments[i, k]
            for j in range(k):
                value -= spare[i, j] * spare[k, j]
            spare[i, k] = np.sqrt(value) if i == k else value / spare[k, k]
        det *= spare[k, k]
        if not 1e-100 < det < 1e100:
            log_det, det = log_det + np.log(det), 1.0
    return 2 * (log_det + np.log(det))


@helper
def _reduce(mixture: Array, count: int, cap: int, bounds: Array, spare: Array) -> None:
    """Merge the pair with the least Kullback-Leibler bound until `cap` components are left, at the front."""
    n, least = mixture.shape[1] - 1, np.inf
    for i in range(count):
        least = min(least, mixture[i, n, n])
    changed, moved = -1, -1
    while count > cap:
        first, second, lowest = 0, 1, np.inf
        for i in range(count):  # the diagonal holds weight × log det, the rest the bounds
            if changed < 0 or i in (changed, moved):
                bounds[i, i] = np.exp(0.5 * (least - mixture[i, n, n])) * _log_det(mixture[i], spare)
        for i in range(count):
            for j in range(i):
                if changed < 0 or i in (changed, moved) or j in (changed, moved):
                    _merge(mixture[i], mixture[j], spare)
                    weight = np.exp(0.5 * (least - spare[n, n]))
                    bounds[i, j] = weight * _log_det(spare, spare) - bounds[i, i] - bounds[j, j]
                if bounds[i, j] < lowest:
                    first, second, lowest = j, i, bounds[i, j]
        _merge(mixture[first], mixture[second], mixture[first])
        count -= 1
        _copy(mixture[second], mixture[count])
        changed, moved = first, second


@helper
def _join(factor: Array, potential: Array, start: int, out: Array) -> None:
    """out = the factor over (x(t-1), x(t), 1) times a potential over the state at `start`."""
    n = len(potential) - 1
    _copy(out, factor)
    for i in range(n + 1):
        for j in range(n + 1):
            out[start + i if i < n else 2 * n, start + j if j < n else 2 * n] += potential[i, j]


@helper
def _marginal(joint: Array, start: int, out: Array) -> None:
    """Integrate the state at `start` out of `joint`, in place, and copy the other's potential to `out`."""
    n = len(out) - 1
    log_det = _sweep(joint, start, start + n, -1.0)
    joint[2 * n, 2 * n] += log_det
    for i in range(n + 1):
        for j in range(n + 1):
            out[i, j] = joint[n - start + i if i < n else 2 * n, n - start + j if j < n else 2 * n]


@helper
def _divide(moments: Array, reference: Array, spare: Array) -> None:
    """Turn a merged density back into a likelihood, narrowing it until its precision is at least the reference's."""
    n = len(moments) - 1
    for _ in range(60):
        _copy(spare, moments)
        _to_potential(spare)
        _add(spare, reference, spare, -1.000001)
        if not np.isnan(_log_det(spare, spare)):
            break
        for i in range(n):
            for j in range(n):
                moments[i, j] *= 0.95
    _to_potential(moments)
    _add(moments, moments, reference, -1.0)


@kernel
def forward_filter(
    factors: Array, costs: Array, prior: Array, alphas: Array, counts: Array, references: Array
) -> float:
    """Fill alphas[t, mode, :counts[t]] and the filter's collapsed Gaussians. Returns log p(y).

    factors[t, j] is mode j's dynamics times its output, costs[i, j] is -2 log P(j | i), prior[i] is (x(0), s(0) = i).
    """
    modes, cap, n = alphas.shape[1], alphas.shape[2], alphas.shape[3] - 1
    joint, spare = np.zeros((2 * n + 1, 2 * n + 1)), np.zeros((n + 1, n + 1))
    mixture, bounds = np.zeros((modes * cap, n + 1, n + 1)), np.zeros((modes * cap, modes * cap))
    for i in range(modes):
        _copy(alphas[0, i, 0], prior[i])
    counts[0], total = 1, 0.0
    for t in range(len(factors)):
        count, collapsed = modes * counts[t], references[t + 1]
        counts[t + 1] = min(count, cap)
        for j in range(modes):
            for c in range(count):
                _join(factors[t, j], alphas[t, c % modes, c // modes], 0, joint)
                _marginal(joint, 0, mixture[c])
                _to_moments(mixture[c])
                mixture[c, n, n] += costs[c % modes, j]
            _reduce(mixture, count, cap, bounds, spare)
            for c in range(counts[t + 1]):
                _copy(alphas[t + 1, j, c], mixture[c])
                if j + c:
                    _merge(collapsed, mixture[c], collapsed)
                else:
                    _copy(collapsed, mixture[c])
        total += collapsed[n, n]
        for j in range(modes):
            for c in range(counts[t + 1]):
                alphas[t + 1, j, c, n, n] -= collapsed[n, n]
                _to_potential(alphas[t + 1, j, c])
        _to_potential(collapsed)
    return -0.5 * total


@kernel
def backward_smoother(
    factors: Array, costs: Array, alphas: Array, counts: Array, references: Array, moments: Array, switches: Array
) -> None:
    """Fill moments[t, j] = E[(x(t-1), x(t), 1)(…)ᵀ; s(t) = j] and add up the expected `switches`[i, j]."""
    modes, cap, n = alphas.shape[1], alphas.shape[2], alphas.shape[3] - 1
    size = modes * cap
    betas, held = np.zeros((modes, cap, n + 1, n + 1)), 1
    joints, likelihoods = np.zeros((size, 2 * n + 1, 2 * n + 1)), np.zeros((size, n + 1, n + 1))
    mixture, bounds, spare = np.zeros((size, n + 1, n + 1)), np.zeros((size, size)), np.zeros((n + 1, n + 1))
    pair_costs, lift = np.zeros((size, size)), np.zeros((2 * n + 1, n + 1))
    for t in range(len(factors) - 1, -1, -1):
        ahead, behind, least = modes * held, modes * counts[t], np.inf
        for b in range(ahead):  # p(y(t..T) | x(t-1), s(t)), then x(t-1) given it and each forward component
            _join(factors[t, b % modes], betas[b % modes, b // modes], n, joints[b])
            _marginal(joints[b], n, likelihoods[b])
            for a in range(behind):
                _add(spare, alphas[t, a % modes, a // modes], likelihoods[b], 1.0)
                _to_moments(spare)
                pair_costs[a, b] = spare[n, n] = spare[n, n] + costs[a % modes, b % modes]
                if a:
                    _merge(mixture[b], spare, mixture[b])
                else:
                    _copy(mixture[b], spare)
            least = min(least, mixture[b, n, n])
        total = 0.0
        for b in range(ahead):
            total += np.exp(0.5 * (least - mixture[b, n, n]))
        for b in range(ahead):
            for a in range(behind):
                switches[a % modes, b % modes] += np.exp(0.5 * (least - pair_costs[a, b])) / total
            _add_joint(
                mixture[b], joints[b], np.exp(0.5 * (least - mixture[b, n, n])) / total, lift, moments[t, b % modes]
            )
        held = min(ahead, cap)
        for i in range(modes if t else 0):
            for b in range(ahead):
                _add(mixture[b], likelihoods[b], references[t], 1.0 if ahead > cap else 0.0)
                mixture[b, n, n] += costs[i, b % modes] - least
                if ahead > cap:
                    _to_moments(mixture[b])
            _reduce(mixture, ahead, cap, bounds, spare)
            for b in range(held):
                if ahead > cap:
                    _divide(mixture[b], references[t], spare)
                _copy(betas[i, b], mixture[b])


@helper
def _add_joint(earlier: Array, swept: Array, weight: float, lift: Array, out: Array) -> None:
    """Add the second moments of (x(t-1), x(t), 1), from x(t-1)'s moments and the regression of x(t) on it."""
    n = len(earlier) - 1
    for i in range(2 * n + 1):  # the vector is lift @ (x(t-1), 1) + noise, whose last column becomes its mean
        for j in range(n + 1):
            source = j if j < n else 2 * n
            lift[i, j] = swept[i, source] if n <= i < 2 * n else 1.0 * (i == source)
        for j in range(n):
            lift[i, n] += lift[i, j] * earlier[n, j]
    for i in range(2 * n + 1):
        for k in range(n):
            pulled = 0.0
            for j in range(n):
                pulled -= weight * lift[i, j] * earlier[j, k]
            for j in range(2 * n):
                out[i, j] += pulled * lift[j, k]
        for j in range(2 * n + 1):
            out[i, j] += weight * (
                lift[i, n] * lift[j, n] - (swept[i, j] if n <= min(i, j) and max(i, j) < 2 * n else 0.0)
            )
