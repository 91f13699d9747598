"""Whether the inputs answer to the outputs' noise, by Granger's test. A fit without a delay is then biased.

The outputs themselves would not do: a slow plant remembers its input for long, and so foretells a periodic one.
"""

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import Model

from .._data.records import LabelledRecord
from .._models.gates import gate_only_inputs

_MOST_LAGS, _MOST_ROWS = 13, 5000  # a year of months, so that a shared season does not pass for feedback
_NOISE_LAGS = 3  # a controller answers promptly
_LEAST_SHARE, _BY_CHANCE = 0.01, 1e-4  # of an input's surprise that past noise explains; and the test's size
_MOST_REGRESSORS, _LEAST_FREEDOM = 100, 10


def _past(values: Array, lags: int) -> Array:
    """[T, lags × columns], with NaN for the times before the first."""
    padded = np.vstack([np.full((lags, values.shape[1]), np.nan), values])
    return np.hstack([padded[lags - k : -k] for k in range(1, lags + 1)])


def _errors(targets: Array, *regressors: Array) -> Array:
    """Of least squares with a constant; NaN in the rows that lack a value."""
    X, errors = np.hstack([np.ones((len(targets), 1)), *regressors]), np.full(targets.shape, np.nan)
    rows = np.isfinite(X).all(axis=1) & np.isfinite(targets).all(axis=1)
    errors[rows] = targets[rows] - X[rows] @ np.linalg.lstsq(X[rows], targets[rows])[0]
    return errors


def _answers_to_noise(u: Array, y: Array, lags: int) -> Array:
    from scipy.special import fdtrc

    last_seen = np.maximum.accumulate(np.where(np.isnan(y), 0, np.arange(len(y))[:, None]))
    past_u, past_y = _past(u, lags), _past(np.take_along_axis(y, last_seen, axis=0), lags)
    past_noise = _past(np.nan_to_num(_errors(y, u, past_u, past_y)), min(lags, _NOISE_LAGS))
    with_noise = _errors(u, past_u, past_noise)
    alone = _errors(u + 0 * with_noise, past_u)  # on the same rows
    rows, added = np.isfinite(alone[:, 0]).sum(), past_noise.shape[1]
    freedom, left = rows - past_u.shape[1] - added - 1, np.nansum(with_noise**2, axis=0)
    share = 1 - left / np.nansum(alone**2, axis=0)
    is_clear = (share > _LEAST_SHARE) & (fdtrc(added, freedom, share / (1 - share) * freedom / added) < _BY_CHANCE)
    has_surprise = left > 1e-10 * rows  # what its own past decides cannot answer to y(t)
    return np.asarray(is_clear & has_surprise & (freedom >= _LEAST_FREEDOM))


def feedback_warnings(model: Model, record: LabelledRecord) -> list[str]:
    """With an anti-causal side, y may well foretell u."""
    width = model.n_u + model.n_y
    lags = min(_MOST_LAGS, len(record) // (8 * width), _MOST_REGRESSORS // width)
    has_slope = ~gate_only_inputs(model)
    if not has_slope.any() or model.anticausal or min(model.delay, default=0) > 0 or not lags:
        return []
    data = np.hstack([record.given_u, record.y])
    data = (data - np.nanmean(data, axis=0)) / (np.nanstd(data, axis=0) + 1e-300)
    data = np.insert(data, [span.start for span in record.spans[1:]], np.nan, axis=0)[:_MOST_ROWS]
    answers = _answers_to_noise(data[:, : model.n_u], data[:, model.n_u :], lags)
    names = np.array(record.input_names)[answers & (np.array(model.delay or 0) == 0) & has_slope]
    if not len(names):
        return []
    return [
        f"The outputs' past noise helps to predict {', '.join(names)}. If that is feedback, and acts within the same "
        "step, this fit mixes the controller up with the plant: fit with delay=1 (--delay 1). If there is no loop, y "
        "comes before its input, as in a plant's inverse: fit an anti-causal side, with n_a (--n-a) in place of n_c."
    ]
