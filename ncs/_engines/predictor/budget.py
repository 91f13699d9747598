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

# ---- How many
_WORK = 4e5  # multiplications for one row's law, where each Gaussian of the past meets each part of the future
_FEWEST, _MOST = 16, 64  # Gaussians in the past, in the future, and in an output's law
_WITHOUT_PAIRS = 4  # times that work where the law needs no branches on the pair: heavy tails need the room
_FINE = 256  # parts of a single switching state, while stepping backward
_FORECAST = 4  # times as many after a single origin

# ---- The power of its weight with which a Gaussian competes for a place. At 0, only its unlikeness counts.
_ONE_STATE = 0.1  # the future of one state has room for all sizes, and a bubble may wait for the rarest
_HEAVY_TAILS, _SEVERAL_STATES = 0.2, 0.3  # more states have too many corners to keep them all
_PAST = 0.4  # new outputs soon renew the past
_OUTPUT = 0.25  # log scores and wide intervals read the tails

# ---- The weighted divergence below which Gaussians merge even if there is room
_EQUAL = 1e-9  # only what is the same, so that the filter is exact where the outputs fix the state
_SMALL_STEP = 1e-4  # a variance that differs by 1.4%
_ALIKE = 1e-3  # costs about 0.001 of log-density
_ROUGHLY = 0.02  # for a causal side's steps without outputs, which forget what they merge
_RESOLUTION = 0.01  # of the `scales`: far smaller differences in a state are lost in the next shock


def _count(model: Model) -> int:
    size = state_count(model) + 2 * state_sizes(model)[1] + model.n_y
    work = _WORK * _WITHOUT_PAIRS if shows_only_x_a(model) else _WORK / len(mode_pairs(model))
    branches = work / (60 + size**3 / 3)
    return int(np.clip(np.sqrt(branches) if model.anticausal else branches, _FEWEST, _MOST))


def for_parts(model: Model, scales: Array) -> tuple[Merging, Merging]:
    """While stepping backward, and for what the filter then meets."""
    most = int(_count(model) * np.sqrt(len(mode_pairs(model)) if is_persistent(model) else 1))
    kept = Merging(most, 3 * _ALIKE, _ONE_STATE, _RESOLUTION * scales)
    if state_sizes(model)[1] > 1 and is_scale_mixture(model):
        kept = kept._replace(most=2 * most, power=_HEAVY_TAILS)
    elif state_sizes(model)[1] > 1:
        kept = kept._replace(power=_SEVERAL_STATES)
    elif model.anticausal and not is_shared(model.anticausal, "A"):
        # A switching A builds a heavy tail from many small steps, which is lost if each step's branches merge again.
        return Merging(max(most, _FINE), _SMALL_STEP, 0.0, kept.resolution), kept
    return kept, kept


def for_filter(model: Model, scales: Array, of_outputs: Array) -> Mergings:
    needs_all = shows_its_state(model) or (model.anticausal is not None and is_scale_mixture(model))
    seen = Merging(_count(model), _EQUAL if needs_all else _ALIKE, _PAST, _RESOLUTION * scales)
    unseen = seen if model.anticausal else Merging(_FEWEST, _ROUGHLY, _PAST, scales)  # shocks to come blur the rest
    return Mergings(seen, unseen, Merging(_MOST, _ALIKE, _OUTPUT, 1e-6 * of_outputs))


def for_forecast(model: Model, scales: Array) -> Merging:
    return Merging(_FORECAST * _count(model), _EQUAL, _PAST, _RESOLUTION * scales)
