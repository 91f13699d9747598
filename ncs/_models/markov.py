"""Markov chains of modes: what the toolbox needs beyond the core's."""

import numpy as np

from ncs_core._checks import Array


def durations(transition: Array) -> Array:
    """How many steps each mode is expected to last."""
    with np.errstate(divide="ignore"):
        return np.asarray(1 / (1 - transition.diagonal()))


def sticky(pi: Array, keep: float) -> Array:
    """With chance `keep` the mode stays, and otherwise it is drawn from `pi`, which is then the stationary law."""
    return keep * np.eye(len(pi)) + (1 - keep) * pi


def smoothed_modes(pi: Array, transition: Array, log_densities: Array) -> Array:
    """[T, m]: the posterior of a hidden Markov chain, by the forward-backward recursion."""
    filtered, ahead = np.empty(log_densities.shape), pi
    for t, logs in enumerate(log_densities):
        logs = logs + np.log(np.maximum(ahead, 1e-300))
        filtered[t] = np.exp(logs - logs.max())
        filtered[t] /= filtered[t].sum()
        ahead = filtered[t] @ transition
    for t in range(len(filtered) - 2, -1, -1):
        filtered[t] *= transition @ (filtered[t + 1] / np.maximum(filtered[t] @ transition, 1e-300))
    return filtered
