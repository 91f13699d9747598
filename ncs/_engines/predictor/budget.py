"""How many Gaussians the predictor keeps, and which. Nothing here depends on the data, or on their length.

The numbers were set on simulated records, against particles, closed forms and far larger budgets.
"""

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import Model, is_persistent, is_scale_mixture, mode_pairs, state_count, state_sizes

from ..engines import shows_its_state
from ..kernels.merging import Merging
from ..kernels.predicting import Mergings
from .steps import shows_only_x_a

_WORK = 4e5  # multiplications for one row's law, where each Gaussian of the past meets each part of the future
_FEWEST, _MOST = 16, 64  # Gaussians in the past, in the future, and in an output's law
_FORECAST = 4  # times as many after a single origin
_RESOLUTION = 0.01  # of the `scales`
_EQUAL = 1e-9  # a tolerance that merges only what is the same


def _count(model: Model) -> int:
    size = state_count(model) + 2 * state_sizes(model)[1] + model.n_y
    branches = _WORK / (60 + size**3 / 3) / (1 if shows_only_x_a(model) else len(mode_pairs(model)))
    return int(np.clip(np.sqrt(branches) if model.anticausal else branches, _FEWEST, _MOST))


def for_parts(model: Model, scales: Array) -> Merging:
    """With one state, size alone nearly decides, so the rarest shock keeps its part. With more, weight must too."""
    lasts = len(mode_pairs(model)) if is_persistent(model) else 1
    power = 0.1 if state_sizes(model)[1] == 1 else 0.3
    return Merging(int(_count(model) * np.sqrt(lasts)), 0.003, power, _RESOLUTION * scales)


def for_filter(model: Model, scales: Array, of_outputs: Array) -> Mergings:
    """Where the outputs fix the state, or a bubble may wait for the rarest shock, the filter is exact if it can be."""
    most, resolution = _count(model), _RESOLUTION * scales
    tolerance = _EQUAL if shows_its_state(model) or (model.anticausal and is_scale_mixture(model)) else 1e-3
    if model.anticausal:
        seen, unseen = Merging(most, tolerance, 0.3, resolution), Merging(most, min(tolerance, 1e-3), 0.3, resolution)
    else:
        seen, unseen = Merging(most, tolerance, 0.5, resolution), Merging(_FEWEST, 0.02, 0.5, resolution)
    return Mergings(seen, unseen, Merging(_MOST, 1e-3, 0.25, 1e-6 * of_outputs))


def for_forecast(model: Model, scales: Array) -> Merging:
    return Merging(_FORECAST * _count(model), 1e-5, 0.25, _RESOLUTION * scales)
