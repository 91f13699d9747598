"""The law of outputs that have not been seen: for each time and output, a mixture of Gaussians."""

from typing import Any, NamedTuple

import numpy as np

from ncs_core._checks import Array
from ncs_core._memory import fits_in_memory

from ..kernels.quantiles import lower_quantiles

_LEAST_SD = 1e-100  # stands for a value that is known


class OutputLaw(NamedTuple):
    """Each is [T, n_y, parts]. A part that a row does not need has no weight."""

    weights: Array
    means: Array
    sds: Array

    @classmethod
    def of(cls, weights: Array, means: Array, variances: Array) -> "OutputLaw":
        return cls(np.broadcast_to(weights, means.shape), means, np.sqrt(np.maximum(variances, _LEAST_SD**2)))

    @classmethod
    def gaussian(cls, means: Array, variances: Array) -> "OutputLaw":
        return cls.of(np.ones(1), means[..., None], variances[..., None])

    @classmethod
    def joined(cls, laws: list["OutputLaw"]) -> "OutputLaw":
        """One after the other in time."""
        ends, parts = np.cumsum([len(law.means) for law in laws]), max(law.means.shape[2] for law in laws)
        shape = (ends[-1], laws[0].means.shape[1], parts)
        fits_in_memory(f"Predicting T={ends[-1]} samples", 6.0 * np.prod(shape))
        whole = cls(np.zeros(shape), np.zeros(shape), np.ones(shape))
        for law, end in zip(laws, ends, strict=True):
            for target, values in zip(whole, law, strict=True):
                target[end - len(values) : end, :, : values.shape[2]] = values
        return whole

    def at(self, rows: Any) -> "OutputLaw":
        return OutputLaw(*(values[rows] for values in self))

    @property
    def mean(self) -> Array:
        return np.asarray(np.einsum("tik,tik->ti", self.weights, self.means))

    def quantile(self, probability: float) -> Array:
        from scipy.special import ndtri

        if probability > 0.5:
            return 0.0 - self._replace(means=-self.means).quantile(1 - probability)
        found = self.means[..., 0] + ndtri(probability) * self.sds[..., 0]
        if self.means.shape[2] > 1:
            found = np.empty(found.shape)
            mixtures = (np.require(values, requirements=["C", "W"]).reshape(found.size, -1) for values in self)
            lower_quantiles(*mixtures, probability, ndtri(probability), found.reshape(-1))
        is_known = (self.weights[..., 0] == 1) & (self.sds[..., 0] <= _LEAST_SD)
        return np.where(is_known, self.means[..., 0], found)

    def _places(self, values: Array) -> Array:
        return np.asarray((values[..., None] - self.means) / self.sds)

    def log_density(self, values: Array) -> Array:
        from scipy.special import logsumexp

        with np.errstate(over="ignore"):
            logs = -0.5 * np.square(self._places(values)) - np.log(np.sqrt(2 * np.pi) * self.sds)
        return np.asarray(logsumexp(logs, axis=2, b=self.weights))

    def cdf(self, values: Array) -> Array:
        from scipy.special import ndtr

        return np.asarray(np.einsum("tik,tik->ti", self.weights, ndtr(self._places(values))).clip(max=1))

    def crps(self, values: Array) -> Array:
        """The continuous ranked probability score, E|Y - value| - E|Y - Y′| / 2 for two independent draws."""
        found = self._mean_distance(values, 0.0)
        for weight, mean, sd in zip(*(np.moveaxis(part, 2, 0) for part in self), strict=True):
            found -= weight * self._mean_distance(mean, sd[..., None]) / 2
        return found

    def _mean_distance(self, mean: Array, sd: Array | float) -> Array:
        """E|Y - X| for X ~ N(mean, sd²)."""
        from scipy.special import erf

        apart, spread = self.means - mean[..., None], np.sqrt(2) * np.hypot(self.sds, sd)
        distances = apart * erf(apart / spread) + spread / np.sqrt(np.pi) * np.exp(-np.square(apart / spread))
        return np.asarray((self.weights * distances).sum(axis=2))

    def normal_scores(self, values: Array) -> Array:
        """Φ⁻¹ of each value's place in its law. Outliers go through the log of their tail, and so keep their size."""
        from scipy.special import log_ndtr, logsumexp, ndtri, ndtri_exp

        if self.means.shape[2] == 1:
            return self._places(values)[..., 0]
        scores = ndtri(self.cdf(values))
        far = np.nonzero(np.abs(scores) > 4)
        outliers, signs = self.at((far[0][:, None], far[1][:, None])), np.sign(scores[far])[:, None]
        tails = logsumexp(log_ndtr(-signs[..., None] * outliers._places(values[far][:, None])), 2, outliers.weights)
        scores[far] = (-signs * ndtri_exp(tails))[:, 0]
        return np.asarray(scores)
