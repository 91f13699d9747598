"""The law of outputs that have not been seen: a mixture of Gaussians, with its quantiles."""

from typing import NamedTuple

import numpy as np

from ncs_core._checks import Array


class OutputLaw(NamedTuple):
    """For each time and output."""

    weights: Array  # [T or 1, components or 1, 1]
    means: Array  # [T, components, n_y]
    variances: Array

    @classmethod
    def of_draws(cls, means: Array, variances: Array) -> "OutputLaw":
        return cls(np.full((1, 1, 1), 1 / means.shape[1]), means, variances)

    @property
    def sds(self) -> Array:
        return np.sqrt(np.maximum(self.variances, 1e-200))

    @property
    def mean(self) -> Array:
        return np.asarray((self.weights * self.means).sum(axis=1))

    def quantile(self, probability: float) -> Array:
        """By bisection, between the least and the greatest of the components' own."""
        from scipy.special import ndtr, ndtri

        sds = self.sds
        own = self.means + ndtri(probability) * sds
        low, high = own.min(axis=1), own.max(axis=1)
        for _ in range(30 if own.shape[1] > 1 else 0):
            middle = (low + high) / 2
            below = (self.weights * ndtr((middle[:, None] - self.means) / sds)).sum(axis=1) < probability
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return np.asarray((low + high) / 2)

    def bands(self, level: float) -> Array:
        """[3, T, n_y]: the mean, and the ends of the central interval."""
        return np.array([self.mean, self.quantile((1 - level) / 2), self.quantile((1 + level) / 2)])

    def normal_scores(self, y: Array) -> Array:
        """Φ⁻¹ of each value's place in its law, through the nearer tail so that outliers keep their size."""
        from scipy.special import log_ndtr, logsumexp, ndtri_exp

        z = (y[:, None] - self.means) / self.sds
        if z.shape[1] == 1:
            return np.asarray(z[:, 0])
        below, above = (logsumexp(log_ndtr(sign * np.nan_to_num(z)), axis=1, b=self.weights) for sign in (1, -1))
        scores = np.where(below < above, 1, -1) * ndtri_exp(np.minimum(below, above))
        return np.where(np.isnan(y), np.nan, scores)
