"""Predictions by Kalman's filter. With one mode or known modes they are Gaussian, and exact for any rank of noise."""

from dataclasses import replace

import numpy as np

from ncs_core._checks import Array, NumericalError
from ncs_core._memory import fits_in_memory
from ncs_core._model import Model, sides, stacked, symmetric, with_side, with_sides
from ncs_core._record import Record

from ..._models.transforms import relabelled
from ..kalman import NO_NOISE, KnownModes, UnstableFarSide, run_filter
from .output_law import OutputLaw


def going_on(model: Model, record: Record, G: Array, g: Array, P: Array) -> tuple[Model, Record]:
    """With x_a(T+1) = G x_c(T) + g + N(0, P). The last row gets a mode of its own, whose coupling takes up G."""
    model = with_side(model, 1, x0_mean=g, x0_cov=symmetric(P))
    if sides(model)[1].coupling is None:
        return model, record
    side, modes = relabelled(sides(model)[1], np.zeros(2, dtype=int)), np.zeros_like(record.modes)
    np.asarray(side.coupling)[1] += side.A[0] @ G
    modes[np.cumsum(record.lengths) - 1, 1] = 1
    return with_sides(model, {1: side}), replace(record, modes=modes)


class KalmanPredictor:
    """The model runs along time as a state-space model, whose anti-causal part has been whitened."""

    def __init__(self, model: Model, record: Record) -> None:
        try:
            way = KnownModes(record).forward(stacked(model))
        except UnstableFarSide:
            raise NumericalError(
                "the anti-causal side is unstable, so y has no law before the data are seen. A pole outside the unit "
                "circle on one side is one inside it on the other: fit with a state moved from n_a to n_c"
            ) from None
        self._F, self._G, self._H, B, D, self._R, self._mean0, self._root0, level = (part[0] for part in way.system)
        d, self._kinds, self._first = way.series[1:4]
        n = len(self._mean0)
        fits_in_memory(f"Predicting T={len(record)} samples", 6.0 * len(record) * n * n)
        logliks, self._track = run_filter(way.system, way.series)
        if np.isnan(logliks[0]):
            raise NumericalError(NO_NOISE)
        self._drive = B[self._kinds] @ d[..., None]
        self._levels = level[self._kinds] + d @ D.T + way.far_outputs

    def _filtered(self, rows: slice) -> tuple[Array, Array]:
        """The states' means, and the roots of their covariances."""
        track, at = self._track, self._track.block_at[rows]
        own = track.seen[at, :1] + np.arange(len(self._mean0))
        return track.means[rows, :, None], track.blocks[at[:, None, None], own[:, :, None], own[:, None]]

    def law(self, steps: int, start: int = 0) -> OutputLaw:
        """Of each y(t) from the row `start` on, given the outputs up to t - steps."""
        rows = slice(max(start - steps, 0), None)
        (mean, roots), kinds, first = self._filtered(rows), self._kinds[rows], self._first[rows]
        covariance = roots @ roots.mT
        F, H, noise = self._F[kinds], self._H[kinds], (self._G @ self._G.mT)[kinds]
        for _ in range(steps):
            mean, covariance = np.roll(mean, 1, axis=0), np.roll(covariance, 1, axis=0)
            mean[first], covariance[first] = self._mean0[:, None], self._root0 @ self._root0.T
            mean, covariance = F @ mean + self._drive[rows], F @ covariance @ F.mT + noise
        variance = (H @ covariance * H).sum(axis=2) + np.square(self._R).sum(axis=1)
        return OutputLaw.gaussian((H @ mean)[..., 0] + self._levels[rows], variance).at(slice(start - rows.start, None))

    def paths(self, start: int, stop: int, draws: int, rng: np.random.Generator) -> Array:
        """[draws, steps, n_y], given the outputs before `start`."""

        def noise(root: Array) -> Array:
            return np.asarray(root @ rng.standard_normal((root.shape[1], draws)))

        (mean,), (root,) = self._filtered(slice(start - 1, start))
        states, outputs = mean + noise(root), []
        for t in range(start, stop):
            kind = self._kinds[t]
            states = self._F[kind] @ states + self._drive[t] + noise(self._G[kind])
            outputs.append((self._H[kind] @ states + noise(self._R)).T + self._levels[t])
        return np.stack(outputs, axis=1)
