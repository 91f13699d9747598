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


def drawn(chances: Array, rng: np.random.Generator) -> Array:
    """One index for each row, in proportion to its entries."""
    totals = chances.cumsum(axis=1)
    return np.asarray((totals < rng.random((len(totals), 1)) * totals[:, -1:]).sum(axis=1))
