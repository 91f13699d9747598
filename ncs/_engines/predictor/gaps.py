"""The law of missing outputs given all the others: from the smoother, with one Gaussian for each pair of modes."""

import numpy as np

from ncs_core._checks import Array
from ncs_core._estep import missing_output_gain
from ncs_core._model import diagonals, pair_offsets, pair_outputs, shock_variances

from ..engines import Engine
from .output_law import OutputLaw


def law_in_gaps(engine: Engine, times: Array) -> OutputLaw:
    model, record, R = engine.model, engine.record, engine.model.Sigma_m
    weights, means, covariances = engine.given_pairs(model, times)
    C, y = pair_outputs(model), record.y[times, None]
    signal = (C @ means[..., None])[..., 0] + pair_offsets(model) + record.u[times, None] @ model.D.T  # [T, K, n_y]
    gain = missing_output_gain(R, record.patterns[0])[record.patterns[1][times], None]
    mean = signal + (gain @ np.nan_to_num(y - signal)[..., None])[..., 0]
    loading = C - gain @ C
    variance = (loading @ covariances * loading).sum(axis=3) + diagonals(R - gain @ R)
    # A rough smoother can leave a pair no variance. That of its own shock then stands in.
    variance = np.where(variance > 0, variance, shock_variances(model))
    return OutputLaw.of(weights[:, None], mean.mT, variance.mT)
