"""How many Gaussians the predictor keeps, and which. Nothing here depends on the data, or on their length.

The numbers were set on simulated records, against particles, closed forms and far larger budgets.
"""

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import Model, is_persistent, is_scale_mixture, is_shared, mode_pairs, state_count, state_sizes

from ..engines import shows_its_state
from ..kernels.merging import Merging
from ..kernels.predicting import Mergings
from .steps import shows_only_x_a

_WORK = 4e5  # multiplications for one row's law, where each Gaussian of the past meets each part of the future
_FEWEST, _MOST = 16, 64  # Gaussians in the past, in the future, and in an output's law
_FINE = 256  # parts of a single switching state, while stepping backward
_FORECAST = 4  # times as many after a single origin
_RESOLUTION = 0.01  # of the `scales`
_EQUAL = 1e-9  # a tolerance that merges only what is the same


def _count(model: Model) -> int:
    size = state_count(model) + 2 * state_sizes(model)[1] + model.n_y
    branches = _WORK / (60 + size**3 / 3) / len(mode_pairs(model))
    if shows_only_x_a(model):  # the law then needs no branches on the pair, and heavy tails need the room
        branches *= 4 * len(mode_pairs(model))
    return int(np.clip(np.sqrt(branches) if model.anticausal else branches, _FEWEST, _MOST))


def for_parts(model: Model, scales: Array) -> tuple[Merging, Merging]:
    """While stepping backward, and for what the filter then meets.

    With one state size all but decides, so the rarest shock keeps its part. With more, the weight must count too.
    """
    n_a, most, resolution = state_sizes(model)[1], _count(model), _RESOLUTION * scales
    if is_persistent(model):
        most = int(most * np.sqrt(len(mode_pairs(model))))
    if n_a > 1:
        most, power = (2 * most, 0.2) if is_scale_mixture(model) else (most, 0.3)
        return (Merging(most, 3e-3, power, resolution),) * 2
    kept = Merging(most, 3e-3, 0.03, resolution)
    if model.anticausal is None or is_shared(model.anticausal, "A"):
        return kept, kept
    # A switching A builds a heavy tail from many small steps, which would be lost if each step's branches merged again.
    return Merging(max(most, _FINE), 1e-4, 0.0, resolution), kept


def for_filter(model: Model, scales: Array, of_outputs: Array) -> Mergings:
    """Where the outputs fix the state, or a bubble may wait for the rarest shock, the filter is exact if it can be."""
    most, resolution = _count(model), _RESOLUTION * scales
    tolerance = _EQUAL if shows_its_state(model) or (model.anticausal and is_scale_mixture(model)) else 1e-3
    if model.anticausal:
        seen, unseen = (Merging(most, tolerance, 0.4, resolution),) * 2
    else:
        seen, unseen = Merging(most, tolerance, 0.5, resolution), Merging(_FEWEST, 0.02, 0.5, resolution)
    return Mergings(seen, unseen, Merging(_MOST, 1e-3, 0.25, 1e-6 * of_outputs))


def for_forecast(model: Model, scales: Array) -> Merging:
    return Merging(_FORECAST * _count(model), 1e-9, 0.4, _RESOLUTION * scales)
