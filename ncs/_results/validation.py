"""Checking a model against a record: predictions all along it, and their standardised errors."""

import warnings
from typing import Any

import numpy as np

from ncs_core._checks import Array, FitWarning, fraction, is_pandas, whole
from ncs_core._model import Model, is_scale_mixture, require_model
from ncs_core._record import modes_are_known

from .._data.records import LabelledRecord, labelled, record_for
from .._filters.filtering import output_law
from .._types import Values
from .prediction import Prediction, bands_of, packaged


def _unobserved(model: Model, u: Any) -> Any:
    """A y with nothing in it, as long as `u` and on its index."""
    if not np.ndim(u := labelled(u)):
        raise ValueError("y may be None only if u is given, which then sets the length")
    y = np.full((len(u), require_model("model", model).n_y), np.nan)
    if not is_pandas(u):
        return y
    import pandas as pd

    return pd.DataFrame(y, u.index).add_prefix("y")


def predict(
    model: Model, y: Any, steps: int | None = 1, level: float = 0.9, *, u: Any = None, s_c: Any = None, s_a: Any = None
) -> Prediction | Any:  # Any stands for the list, so that `.mean` passes a type checker
    """A `Prediction` of each y(t) from the outputs up to t - steps; a list of them for a list of trajectories.

    It is exact with one mode or known modes. With hidden modes it is approximate, most of all on the anti-causal side,
    where `forecast` is the accurate way to predict from one origin.

    Args:
        model: the model.
        y: outputs [T, n_y] with NaN for missing values. To simulate on from some time, set the later ones to NaN.
        steps: how far ahead. None uses no outputs, and so simulates from the inputs alone; y may then be None.
        level: the intervals' coverage.
        u: inputs [T, n_u], if the model has any. All of them count as known, later ones too.
        s_c: known causal modes [T], -1 where unknown. They too count as known throughout.
        s_a: known anti-causal modes, likewise.
    """
    steps, level = None if steps is None else whole("steps", steps, 1), fraction("level", level)
    record = record_for(model, _unobserved(model, u) if y is None and steps is None else y, u, s_c, s_a)
    if is_scale_mixture(model) and (model.anticausal or steps != 1) and not modes_are_known(model, record):
        text = "With heavy-tailed shocks predict() is rough, and its intervals too wide; forecast() is accurate."
        warnings.warn(text, FitWarning, stacklevel=2)
    bands = bands_of(output_law(model, record, steps), level)
    parts = [packaged(bands[:, span], labels, level) for span, labels in zip(record.spans, record.labels, strict=True)]
    return parts if record.several else parts[0]


def normal_scores(model: Model, record: LabelledRecord) -> Array:
    """Φ⁻¹ of each value's place in its one-step law, through the nearer tail so that outliers keep their size."""
    from scipy.special import log_ndtr, logsumexp, ndtri_exp

    law = output_law(model, record, 1)
    z = (record.y[:, None] - law.means) / law.sds
    if z.shape[1] == 1:
        return np.asarray(z[:, 0])
    below, above = (logsumexp(log_ndtr(sign * np.nan_to_num(z)), axis=1, b=law.weights) for sign in (1, -1))
    scores = np.where(below < above, 1, -1) * ndtri_exp(np.minimum(below, above))
    return np.where(np.isnan(record.y), np.nan, scores)


def innovations(model: Model, y: Any, *, u: Any = None, s_c: Any = None, s_a: Any = None) -> Values | Any:
    """The standardised one-step errors [T, n_y], NaN where y is missing. Under the model each column is white N(0, 1).

    With one mode they are (y - mean) / sd. With hidden modes they are the normal scores of y in its predicted law.
    `model`, `y`, `u`, `s_c` and `s_a` are as in `predict`.
    """
    record = record_for(model, y, u, s_c, s_a)
    scores, parts = normal_scores(model, record), []
    for span, labels in zip(record.spans, record.labels, strict=True):
        parts.append(labels.outputs(scores[span]) if labels else scores[span])
    return parts if record.several else parts[0]
