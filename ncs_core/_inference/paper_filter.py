"""The paper's modified Kalman filter (its section 4.1), with a hard choice of modes.

Each direction's update needs the other's prior, so forward and backward passes alternate, each reading
the other's latest estimates. docs/departures.md lists the corrections and the gaps that were filled.
"""

import numpy as np

from .._checks import Array, NumericalError, fits_in_memory
from .._model.parameters import Model, mode_counts, mode_pairs, pair_probabilities, sides, state_sizes
from .compiling import helper, kernel
from .factors import mode_penalties
from .records import Record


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


@kernel("compiling")
def _filter_pass(
    side: int,
    parameters: tuple[Array, ...],
    pairs: Array,
    costs: Array,  # [T, K]: -2 log π_c π_a, huge where a given mode rules the pair out
    y: Array,
    u: Array,
    x: Array,  # [2, T + 2, n]: the estimates, with the boundary states at both ends
    P: Array,
    chosen: Array,  # [T]: the pair picked at each time
    work: tuple[Array, ...],
) -> float:
    """Update one side in its direction of time. Returns the sum of the chosen pairs' log scores."""
    A, B, C, Sigma, Sigma_m = parameters
    x_prior, P_prior, y_prior, CP, CPC, L, innovation = work
    T, n_y, n, score = len(y), y.shape[1], x.shape[2], 0.0
    for step in range(T):
        t = T - 1 - step if side else step
        for s in range(2):
            far = t + 2 * s
            for j in range(pairs[-1, s] + 1):
                for i in range(n):  # x⁻ = A x + B u,  P⁻ = A P Aᵀ + Σ
                    total = 0.0
                    for k in range(n):
                        total += A[s, j, i, k] * x[s, far, k]
                        P_prior[s, j, i, k] = Sigma[s, j, i, k]
                    for k in range(u.shape[1]):
                        total += B[s, j, i, k] * u[t, k]
                    x_prior[s, j, i] = total
                _sandwich(A[s, j], P[s, far], P[side, t + 1], P_prior[s, j])
                for i in range(n_y):
                    total = 0.0
                    for k in range(n):
                        total += C[s, j, i, k] * x_prior[s, j, k]
                    y_prior[s, j, i] = total
                    for k in range(i + 1):
                        CPC[s, j, i, k] = 0.0
                _sandwich(C[s, j], P_prior[s, j], CP[s, j], CPC[s, j])
        best, least = 0, np.inf
        for k in range(len(pairs)):  # S = C_c P_c⁻ C_cᵀ + C_a P_a⁻ C_aᵀ + Σ_m = L Lᵀ, on the observed outputs
            c, a, root_det = pairs[k, 0], pairs[k, 1], 1.0
            for i in range(n_y):
                seen = not np.isnan(y[t, i])
                innovation[k, i] = y[t, i] - y_prior[0, c, i] - y_prior[1, a, i] if seen else 0.0
                for j in range(i + 1):
                    value = 1.0 * (i == j)
                    if seen and not np.isnan(y[t, j]):
                        value = CPC[0, c, i, j] + CPC[1, a, i, j] + Sigma_m[i, j]
                    for r in range(j):
                        value -= L[k, i, r] * L[k, j, r]
                    L[k, i, j] = 1.0 / np.sqrt(value) if i == j else value * L[k, j, j]
                root_det *= L[k, i, i]
            cost = _whiten(L[k], innovation[k]) - 2.0 * np.log(root_det) + costs[t, k]
            if cost < least:
                best, least = k, cost
        chosen[t] = best
        score -= 0.5 * least
        j = pairs[best, side]
        gain = CP[side, j]  # becomes L⁻¹ C P⁻, so that K = P⁻ Cᵀ S⁻¹ = gainᵀ L⁻¹
        for i in range(n):
            for r in range(n_y):
                if np.isnan(y[t, r]):
                    gain[r, i] = 0.0
            _whiten(L[best], gain[:, i])
            x[side, t + 1, i] = x_prior[side, j, i]
            for r in range(n_y):
                x[side, t + 1, i] += gain[r, i] * innovation[best, r]
            for k in range(i + 1):  # P = (I - K C) P⁻
                total = P_prior[side, j, i, k]
                for r in range(n_y):
                    total -= gain[r, i] * gain[r, k]
                P[side, t + 1, i, k] = P[side, t + 1, k, i] = total
    return score


class PaperFilter:
    """The filter's estimates for one record, kept between calls so that EM can warm-start them."""

    def __init__(self, model: Model, record: Record) -> None:
        self.record, self.sizes = record, state_sizes(model)
        n = max(self.sizes)  # the smaller side is padded with zeros
        fits_in_memory(f"The paper's filter on T={len(record)} samples", len(record) * (4 * n * (n + 1) + 20))
        self.modes = np.zeros((len(record), 2), dtype=np.int64)
        self._penalties = mode_penalties(model, record.modes)
        self._x = [np.zeros((2, length + 2, n)) for length in record.lengths]
        self._P = [np.zeros((2, length + 2, n, n)) for length in record.lengths]
        for s, side in sides(model).items():
            for x, P in zip(self._x, self._P, strict=True):
                x[s, :, : side.n], P[s, :, : side.n, : side.n] = side.x0_mean, side.x0_cov
        self._alternations = 3

    def run(self, model: Model) -> float:
        """Three forward and backward passes at first, one after that. Returns the last pass's score."""
        record, pairs, n_y = self.record, mode_pairs(model), model.n_y
        m, n, K = max(mode_counts(model)), max(self.sizes), len(pairs)
        A, B, C, Sigma = (np.zeros((2, m, *shape)) for shape in ((n, n), (n, model.n_u), (n_y, n), (n, n)))
        for s, side in sides(model).items():
            for padded, value in ((A, side.A), (B, side.B), (C, side.C), (Sigma, side.Sigma)):
                padded[s][tuple(slice(size) for size in value.shape)] = value
        parameters = (A, B, C, Sigma, np.array(model.Sigma_m))
        per_mode = [np.zeros((2, m, *shape)) for shape in ((n,), (n, n), (n_y,), (n_y, n), (n_y, n_y))]
        work = (*per_mode, np.zeros((K, n_y, n_y)), np.zeros((K, n_y)))
        with np.errstate(divide="ignore"):
            costs = self._penalties - 2 * np.log(pair_probabilities(model))
        y = np.ascontiguousarray(record.y - model.offset - record.u @ model.D.T)
        score = -0.5 * np.log(2 * np.pi) * np.isfinite(y).sum()
        for span, x, P in zip(record.spans, self._x, self._P, strict=True):
            chosen, u = np.zeros(span.stop - span.start, dtype=np.int64), np.array(record.u[span], order="C")
            for s in list(sides(model)) * self._alternations:
                latest = _filter_pass(s, parameters, pairs, costs[span], y[span], u, x, P, chosen, work)
                updated = slice(None) if model.tied else s
                self.modes[span, updated] = pairs[chosen, updated]
            score += latest
        self._alternations = 1
        if not abs(score) < 1e150:
            raise NumericalError("the paper's filter diverged: its estimates left the range of float64")
        return float(score)

    def states(self, s: int) -> Array:
        return np.concatenate([x[s, 1:-1, : self.sizes[s]] for x in self._x])

    def covariances(self, s: int) -> Array:
        return np.concatenate([P[s, 1:-1, : self.sizes[s], : self.sizes[s]] for P in self._P])
