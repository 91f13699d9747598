"""Quantiles of mixtures of Gaussians."""

import math

import numpy as np

from ncs_core._checks import Array
from ncs_core._kernels.compiling import kernel

_MOST_STEPS, _CLOSE = 200, 1e-5  # Newton's last step squares that relative error of the probability


@kernel
def lower_quantiles(weights: Array, means: Array, sds: Array, probability: float, z: float, found: Array) -> None:
    """For each row of the mixtures [rows, parts], with z = Φ⁻¹(probability) ≤ 0, where the tail keeps its digits.

    Newton's method on the log of the probability, with bisection where it would leave the bracket.
    """
    for row in range(len(found)):
        low, high, x = np.inf, -np.inf, 0.0
        for k in range(weights.shape[1]):
            if weights[row, k] > 0:
                own = means[row, k] + z * sds[row, k]
                low, high, x = min(low, own), max(high, own), x + weights[row, k] * own
        for _ in range(_MOST_STEPS if low < high else 0):
            below, density = 0.0, 0.0
            for k in range(weights.shape[1]):
                if weights[row, k] > 0:
                    place = (means[row, k] - x) / sds[row, k] / math.sqrt(2)
                    below += weights[row, k] * math.erfc(place) / 2
                    density += weights[row, k] * math.exp(-place * place) / sds[row, k] / math.sqrt(2 * math.pi)
            low, high = (x, high) if below < probability else (low, x)
            miss = np.log(below / probability)
            following = x - miss * below / density
            x = following if low <= following <= high else (low + high) / 2
            if abs(miss) < _CLOSE and x == following:
                break
        found[row] = x
