"""Markov chains of modes: what the toolbox needs beyond the core's."""

from typing import NamedTuple

import numpy as np

from ncs_core._checks import Array


def durations(transition: Array) -> Array:
    """How many steps each mode is expected to last."""
    with np.errstate(divide="ignore"):
        return np.asarray(1 / (1 - transition.diagonal()))


def sticky(pi: Array, keep: float) -> Array:
    """With chance `keep` the mode stays, and otherwise it is drawn from `pi`, which is then the stationary law."""
    return keep * np.eye(len(pi)) + (1 - keep) * pi


def drawn(chances: Array, rng: np.random.Generator) -> Array:
    """One index for each row, in proportion to its entries."""
    totals = chances.cumsum(axis=1)
    return np.asarray((totals < rng.random((len(totals), 1)) * totals[:, -1:]).sum(axis=1))


class HiddenChain(NamedTuple):
    probabilities: Array  # [T, ·, m]
    counts: Array  # [·, m, m], of the steps
    loglik: Array  # [·]


def smoothed_modes(chances: Array, log_densities: Array) -> HiddenChain:
    """The posterior of hidden Markov chains, by the forward-backward recursion.

    Their `mode_chances` are [1 or T, ·, m + 1, m], and the `log_densities` of what is seen [T, ·, m].
    """
    largest = log_densities.max(axis=-1, keepdims=True)
    densities = np.maximum(np.exp(log_densities - largest), 1e-150)
    steps = np.broadcast_to(chances[..., :-1, :], (*densities.shape, densities.shape[-1]))
    filtered, totals, ahead = np.empty(densities.shape), np.empty(largest.shape), chances[0, ..., -1, :]
    for t, density in enumerate(densities):
        joint = density * (np.einsum("...i,...ij->...j", filtered[t - 1], steps[t]) if t else ahead)
        totals[t] = np.einsum("...j->...", joint)[..., None]
        filtered[t] = joint / totals[t]
    later, surprises = np.ones(densities.shape), densities / totals  # p(what follows t | the mode at t), scaled
    for t in range(len(densities) - 1, 0, -1):
        later[t - 1] = np.einsum("...ij,...j->...i", steps[t], surprises[t] * later[t]).clip(max=1e150)
    counts = np.einsum("t...i,t...ij,t...j->...ij", filtered[:-1], steps[1:], (surprises * later)[1:])
    return HiddenChain(filtered * later, counts, (np.log(totals) + largest).sum(axis=(0, -1)))
