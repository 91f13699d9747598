"""Whether the inputs answer to the outputs, by Granger's test. Without a delay, a fit then learns the controller."""

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import Model

from .._data.records import LabelledRecord

_MOST_LAGS, _MOST_ROWS = 13, 5000  # a year of months, so that a shared season does not pass for feedback
_LEAST_SHARE, _BY_CHANCE = 0.03, 1e-4  # of an input's surprise that past outputs explain; and the test's size
_MOST_REGRESSORS = 100


def _squared_errors(targets: Array, regressors: Array) -> Array:
    return np.asarray(np.square(targets - regressors @ np.linalg.lstsq(regressors, targets)[0]).sum(axis=0))


def feedback_warnings(model: Model, record: LabelledRecord) -> list[str]:
    """With an anti-causal side, y may well foretell u."""
    width = model.n_u + model.n_y
    lags = min(_MOST_LAGS, len(record) // (8 * width), _MOST_REGRESSORS // width)
    if not model.n_u or model.anticausal or min(model.delay, default=0) > 0 or not lags:
        return []
    from scipy.special import fdtrc

    data = np.hstack([record.given_u, record.y])
    data = (data - np.nanmean(data, axis=0)) / (np.nanstd(data, axis=0) + 1e-300)
    rows = np.concatenate([np.arange(span.start + lags, span.stop) for span in record.spans])[:_MOST_ROWS]
    past = data[rows[:, None] - np.arange(1, lags + 1)]  # [rows, lags, inputs and outputs]
    complete = np.isfinite(past).all(axis=(1, 2))
    rows, past = rows[complete], past[complete]
    if (freedom := len(rows) - lags * width - 1) < 10:
        return []
    inputs, ones = data[rows, : model.n_u], np.ones((len(rows), 1))
    alone, with_outputs = (
        _squared_errors(inputs, np.hstack([ones, part.reshape(len(rows), -1)]))
        for part in (past[..., : model.n_u], past)
    )
    chances = fdtrc(lags * model.n_y, freedom, (alone / with_outputs - 1) * freedom / (lags * model.n_y))
    answers = (with_outputs < (1 - _LEAST_SHARE) * alone) & (chances < _BY_CHANCE)
    answers &= with_outputs > 1e-10 * len(rows)  # what the past alone decides cannot answer to y(t)
    names = np.array(record.input_names)[answers & (np.array(model.delay or 0) == 0)]
    if not len(names):
        return []
    return [
        f"Past outputs help to predict the input {', '.join(names)}, as under feedback. If it also answers to y within "
        "the same step, this fit mixes the controller up with the plant, and its gain is wrong. Fit with delay=1 "
        "(--delay 1)."
    ]
