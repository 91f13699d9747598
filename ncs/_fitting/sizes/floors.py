"""The least noise that a fit with hidden modes may have. Without it, a mode that fits a few samples exactly has an
unbounded likelihood. The data are in standard units.
"""

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import OUTPUT, Model, shock_variances, sides
from ncs_core._mstep import Floors
from ncs_core._record import modes_are_known

from ..._data.records import LabelledRecord
from ..._engines.layout import near_side
from ..tuning import FAR_SIDE_SHARE, LEAST_NOISE
from .subspace import innovation_variances

_NO_STEP = 1e-9  # of the largest step: values that were equal before some arithmetic still count as equal


def rounding_floor(y: Array) -> Array:
    """The least Sigma_m with hidden modes. Without it, a mode that fits repeated values has unbounded likelihood.

    Values rounded to a grid of step q carry the noise q² / 12. The more steps are zero, the coarser the grid must be,
    but it is no coarser than the steps beside them.
    """
    floors = np.zeros(y.shape[1])
    for i, steps in enumerate(np.abs(np.diff(y, axis=0)).T):
        least = _NO_STEP * np.fmax.reduce(steps, initial=0)
        moved, still = steps > least, steps <= least
        if still.mean() > 0.01 and (beside := moved & (np.roll(still, 1) | np.roll(still, -1))).any():
            by_count = np.quantile(steps[moved], min(still.mean(), 0.5) / 2, method="lower")
            floors[i] = min(by_count, np.quantile(steps[beside], 0.25, method="lower")) ** 2 / 12
    return floors


def variance_floors(model: Model, record: LabelledRecord, noise_share: float) -> Floors:
    """Sigma_m is also held above `noise_share` of what a linear model leaves unexplained. None with known modes."""
    if modes_are_known(model, record):
        return {}
    linear = innovation_variances(model, record)
    least = LEAST_NOISE * np.clip(shock_variances(model).min(axis=0), 1e-2 * linear, linear)
    floors = {direction: np.full(side.n, least.min()) for direction, side in sides(model).items()}
    if (far := 1 - near_side(model)) in floors:
        floors[far] += FAR_SIDE_SHARE * noise_share * linear.min()
    return floors | {OUTPUT: np.max([least, rounding_floor(record.y), noise_share * linear], axis=0)}
