"""What a model leaves in its innovations: a season, autocorrelation, the inputs' effect, or intervals too narrow.

A finding must be both beyond chance and large enough to matter, since on a long record any model is a little off.
"""

from statistics import NormalDist

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import Model, state_count

from .._data.records import LabelledRecord

_BEYOND_CHANCE = 3.7  # standard errors: over two dozen lags, a true model gets there once in 200 records
_LEAST_CORRELATION, _MOST_LAGS = 0.1, 24
_TOO_OFTEN = {0.9: 0.14, 0.99: 0.025}  # for each level, the share of values outside their intervals that matters
_LEAST_VALUES = 20


def correlations(series: Array, other: Array, lags: Array) -> Array:
    """Of series(t) with other(t - lag). A missing value counts as the mean."""
    first, second = (np.nan_to_num(values - np.nanmean(values)) for values in (series, other))
    products = np.array([first[lag:] @ second[: len(second) - lag] for lag in lags])
    return np.asarray(products / np.sqrt((first @ first) * (second @ second) + 1e-300))


def _strongest(errors: Array, other: Array, lags: Array) -> str:
    """The largest correlation in words, if it is a finding."""
    found = correlations(errors, other[: len(errors)], lags := lags[lags < len(errors)])
    least = max(_LEAST_CORRELATION, _BEYOND_CHANCE / np.sqrt(np.isfinite(errors).sum()))
    if not (np.abs(found) > least).any():
        return ""
    return f"{found[np.abs(found).argmax()]:.2f} at lag {lags[np.abs(found).argmax()]}"


def _season(errors: Array, length: int) -> str:
    """Errors that merely persist are correlated at that lag too, but less than at the one before."""
    found = _strongest(errors, errors, np.array([length]))
    return found if found and np.diff(correlations(errors, errors, np.array([length - 1, length]))) > 0 else ""


def _of_the_past(model: Model, record: LabelledRecord, errors: Array, is_form: bool) -> list[str]:
    """Of one output's errors. One cause explains most of another's signs, so only the first is given."""
    from .._data.seasons import season_lengths, usual_season  # imports pandas

    season, lags = usual_season(record.labels[0]), np.arange(_MOST_LAGS + 1)
    larger = "a model with more lags or states" if is_form else f"more than {state_count(model)} state(s)"
    has_a_form = model.n_y == 1 and not season_lengths(model)
    if season and has_a_form and (found := _season(errors, season)):
        return [f"hold a season, with a correlation of {found}. Try ncs.forms.structural(True, seasonal={season})."]
    for name, u, delay in zip(record.input_names, record.given_u.T, model.delay or [0] * model.n_u, strict=True):
        if found := _strongest(errors, u, max(delay, 0) + lags):
            return [f"follow the input {name}, with a correlation of {found}. Try {larger}, or another delay."]
    if found := _strongest(errors, errors, lags[1:]):
        return [f"are autocorrelated, by {found}, so the estimates and their intervals may be off. Try {larger}."]
    return []


def _of_the_width(errors: Array) -> list[str]:
    errors = errors[np.isfinite(errors)]
    for level, too_often in _TOO_OFTEN.items():
        outside = np.mean(np.abs(errors) > NormalDist().inv_cdf(0.5 + level / 2))
        if outside > max(too_often, 1 - level + _BEYOND_CHANCE * np.sqrt(level * (1 - level) / len(errors))):
            return [
                f"are too often large: {level:.0%} intervals cover {1 - outside:.1%}. Let the variance switch, as with "
                "m_c=2, or take an autoregression with shocks='t' or 'volatility'."
            ]
    return []


def misfit_warnings(model: Model, record: LabelledRecord, innovations: Array, is_form: bool) -> list[str]:
    """The `innovations` [·, n_y] are those of the record's first rows."""
    return [
        f"The one-step errors of {name} {finding}"
        for name, errors in zip(record.names, innovations.T, strict=True)
        if np.isfinite(errors).sum() >= _LEAST_VALUES
        for finding in _of_the_past(model, record, errors, is_form) + _of_the_width(errors)
    ]
