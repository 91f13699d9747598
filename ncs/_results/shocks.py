"""The shocks that drove a record, for a model with one of them at each step."""

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import Model, along, is_shared, sides

from .._data.records import LabelledRecord
from .._engines.given import shocked_side
from .._engines.smoothing import Posterior, side_of
from .._types import DataFrame


def shocks(model: Model, record: LabelledRecord, posterior: Posterior, scored: Array) -> DataFrame:
    """Of one trajectory, from its unlabelled `posterior`: what the first state's equation leaves unexplained."""
    import pandas as pd

    direction = shocked_side(model)
    side = sides(model)[min(sides(model)) if direction is None else direction]
    is_plain = is_shared(side, "A", "B") and side.drift is None and side.coupling is None
    if direction is None or not is_plain or side.Sigma[:, 1:].any():
        raise ValueError("shocks needs the fit of an autoregression of one output; for others, use innovations()")
    states, order = side_of(posterior, direction, "x"), along(direction)
    far = np.vstack([side.x0_mean, states[order][:-1]])[order]
    found = states[:, 0] - far @ side.A[0, 0] - record.u @ side.B[0, 0]
    values = np.column_stack([found, np.sqrt(side_of(posterior, direction, "p") @ side.Sigma[:, 0, 0])])
    values[~scored | record.unexplained] = np.nan
    labels, names = record.labels[0], ["shock", "sd"]
    return labels.frame(values, names) if labels else pd.DataFrame(values, columns=names)
