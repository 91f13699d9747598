"""The E-step of the paper's Algorithm 1: its modified Kalman filter (section 4.1), with a hard choice of modes.

    x⁻ = A x̂(far) + B u        P⁻ = A P(far) Aᵀ + Σ                      for each side, in each mode
    e  = y - C_c x_c⁻ - C_a x_a⁻        S = C_c P_c⁻ C_cᵀ + C_a P_a⁻ C_aᵀ + Σ_m    for each pair; the likeliest is taken
    x̂  = x⁻ + K e        P = (I - K C) P⁻        K = P⁻ Cᵀ S⁻¹            for the side that the pass renews

Each side's update needs the other's prediction, so forward and backward passes alternate, each reading the other's
latest estimates.
"""

import numpy as np

from .._checks import Array, NumericalError
from .._kernels.paper_pass import Parameters, Predictions, filter_pass
from .._memory import fits_in_memory
from .._model import OPTIONAL, Model, mode_counts, mode_pairs, pair_probabilities, sides, state_sizes
from .._record import Record
from .factors import mode_penalties


def require_papers_form(model: Model) -> None:
    extras = [name for name in OPTIONAL if any(getattr(side, name) is not None for side in sides(model).values())]
    if model.n_u and "drift" in extras:  # it is one more input, a constant, as for a plant's operating point
        extras.remove("drift")
    if extras:
        raise ValueError(
            f'method="paper" has no form for a model with {" or ".join(extras)}: its sides are uncoupled, and '
            'its modes are independent over time and have no means of their own. Use method="ep"'
        )


class PaperFilter:
    """The filter's estimates for one record, kept between calls so that EM can warm-start them."""

    def __init__(self, model: Model, record: Record, sweeps: int | None = None) -> None:
        require_papers_form(model)
        self.record, self.sizes = record, state_sizes(model)
        n = max(self.sizes)  # the smaller side is padded with zeros
        fits_in_memory(f"The paper's filter on T={len(record)} samples", len(record) * (4 * n * (n + 1) + 20))
        self.modes = np.zeros((len(record), 2), dtype=np.int64)
        self._penalties = np.where(mode_penalties(model, record.modes) > 0, np.inf, 0.0)
        self._x = [np.zeros((2, length + 2, n)) for length in record.lengths]
        self._P = [np.zeros((2, length + 2, n, n)) for length in record.lengths]
        for direction, side in sides(model).items():
            for x, P in zip(self._x, self._P, strict=True):
                x[direction, :, : side.n], P[direction, :, : side.n, : side.n] = side.x0_mean, side.x0_cov
        self._alternations = sweeps or 3

    def run(self, model: Model) -> float:
        """`sweeps` passes each way at first, one after that. Returns the last pass's score, -∞ included."""
        record, pairs, n_y = self.record, mode_pairs(model), model.n_y
        m, n, K = max(mode_counts(model)), max(self.sizes), len(pairs)
        A, B, C, Sigma = (np.zeros((2, m, *shape)) for shape in ((n, n), (n, 1 + model.n_u), (n_y, n), (n, n)))
        for direction, side in sides(model).items():
            drives = np.dstack([np.zeros((side.m, side.n)) if side.drift is None else side.drift, side.B])
            for padded, value in ((A, side.A), (B, drives), (C, side.C), (Sigma, side.Sigma)):
                padded[direction][tuple(slice(size) for size in value.shape)] = value
        parameters = Parameters(A, B, C, Sigma, np.array(model.Sigma_m))
        per_mode = [np.zeros((2, m, *shape)) for shape in ((n,), (n, n), (n_y,), (n_y, n), (n_y, n_y))]
        work = Predictions._make([*per_mode, np.zeros((K, n_y, n_y)), np.zeros((K, n_y))])
        with np.errstate(divide="ignore"):
            costs = self._penalties - 2 * np.log(pair_probabilities(model))
        y = np.ascontiguousarray(record.y - model.offset - record.u @ model.D.T)
        score = -0.5 * np.log(2 * np.pi) * np.isfinite(y).sum()
        for span, x, P in zip(record.spans, self._x, self._P, strict=True):
            chosen, u = np.zeros(span.stop - span.start, dtype=np.int64), np.array(record.drive[span], order="C")
            for direction in list(sides(model)) * self._alternations:
                latest = filter_pass(direction, parameters, pairs, costs[span], y[span], u, x, P, chosen, work)
                if np.isnan(latest) or not np.isfinite(x).all():
                    raise NumericalError(
                        "the paper's filter diverged: its estimates left the range of float64, "
                        "or a given mode has probability 0"
                    )
                updated = slice(None) if model.tied else direction
                self.modes[span, updated] = pairs[chosen, updated]
            score += latest
        self._alternations = 1
        return float(score)

    def states(self, direction: int) -> Array:
        return np.concatenate([x[direction, 1:-1, : self.sizes[direction]] for x in self._x])

    def covariances(self, direction: int) -> Array:
        return np.concatenate([P[direction, 1:-1, : self.sizes[direction], : self.sizes[direction]] for P in self._P])
