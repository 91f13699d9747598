"""Hidden Markov chains without states: Hamilton's filter and its smoother."""

from typing import NamedTuple

import numpy as np

from ncs_core._checks import Array

from .kernels.paths import forward_backward


class HiddenChain(NamedTuple):
    probabilities: Array  # [T, ·, m]
    counts: Array  # [·, m, m], of the steps
    loglik: Array  # [·]


def smoothed_modes(chances: Array, log_densities: Array) -> HiddenChain:
    """The chains' `mode_chances` are [1 or T, ·, m + 1, m], and the `log_densities` of what is seen [T, ·, m]."""
    largest = log_densities.max(axis=2, keepdims=True)
    densities = np.maximum(np.exp(log_densities - largest), 1e-150).copy()
    filtered, later, totals = np.zeros(densities.shape), np.ones(densities.shape), np.zeros(densities.shape[:2])
    counts = np.zeros(chances[0, :, :-1].shape)
    forward_backward(chances.copy(), densities, filtered, later, totals, counts)
    return HiddenChain(filtered * later, counts, (np.log(totals) + largest[..., 0]).sum(axis=0))
