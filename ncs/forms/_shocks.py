"""The laws of an autoregression's shocks, each as modes that differ only in their variance."""

from functools import lru_cache
from math import comb

import numpy as np

from ncs_core._checks import Array

from .._models.form import Bounds, Params

SHOCKS: dict[str, tuple[Params, Bounds]] = {  # where each law's own parameters start, and their bounds
    "t": ({"df": 4.0}, {"df": (0.7, 100)}),
    "gaussian": ({}, {}),
    "volatility": ({"spread": 1.0, "persistence": 0.85}, {"spread": (0, 4), "persistence": (0, 0.999)}),
}
_NODES = np.arange(18) - 2.5
_GRID, _SPACING = _NODES + 0.0025 * _NODES.clip(0) ** 3, 1 + 3 * 0.0025 * _NODES.clip(0) ** 2
_SWITCHES = 11  # they make 12 levels, which reach 3.3 standard deviations


def student_mixture(df: float) -> tuple[Array, Array]:
    """The variances and probabilities of 18 Gaussians that mix to Student's t, whose variance is df / χ²(df).

    It is the trapezoid rule in the log of that variance, on a grid that widens toward the rare large ones.
    """
    logs = _GRID * 1.04 / np.sqrt(df / 2 + 0.68)
    weights = _SPACING * np.exp(-df / 2 * (logs + np.exp(-logs) - 1))
    return np.exp(logs), weights / weights.sum()


def _binomial(count: int, chance: float) -> Array:
    return np.array([comb(count, k) * chance**k * (1 - chance) ** (count - k) for k in range(count + 1)])


@lru_cache(maxsize=64)  # most nudges of a search leave these two as they are
def wandering_variance(spread: float, persistence: float) -> tuple[Array, Array]:
    """Variances and their transition, by Rouwenhorst's method: the log variance counts the switches that are on.

    Each switch stays as it is with the chance (1 + persistence) / 2. The count then has exactly the autocorrelations of
    an AR(1), and looks the same in both directions of time.
    """
    counts, stays = np.arange(_SWITCHES + 1), (1 + persistence) / 2
    transition = [np.convolve(_binomial(on, stays), _binomial(_SWITCHES - on, 1 - stays)) for on in counts.tolist()]
    return np.exp(spread * (2 * counts - _SWITCHES) / np.sqrt(_SWITCHES)), np.array(transition)


def modes_of(p: Params, rounding: float) -> tuple[Array, dict[str, Array]]:
    """The shocks' variances under the parameters `p`, and their chances as a `Subsystem` takes them.

    A variance that wanders stays above that of the data's `rounding`, or repeated values would draw it to zero.
    """
    if "df" in p:
        variances, pi = student_mixture(p["df"])
        return p["scale"] ** 2 * variances, {"pi": pi}
    if "spread" in p:
        variances, transition = wandering_variance(p["spread"], p["persistence"])
        return p["scale"] ** 2 * variances + rounding**2, {"transition": transition, "pi": _binomial(_SWITCHES, 0.5)}
    return np.array([p["scale"] ** 2]), {}
