"""The models that `ncs fit` compares, and the sentence that it ends on."""

import ast
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from ncs_core._checks import one_of
from ncs_core._model import has_modes, sides

from .. import forms
from .._estimation.diagnostics import SIDE_WORDS
from .._estimation.form_request import FormRequest
from .._estimation.request import Request
from .._fit import request_from
from .._models.form import Form
from .._results.result import Fit
from .._select import Selection

_SIZES: list[dict[str, Any]] = [
    {"n_c": 1},
    {"n_c": 2},
    {"n_c": 4},
    {"n_c": 1, "m_c": 2},
    {"n_a": 1, "m_a": 2},
    {"n_c": 1, "n_a": 1, "m_c": 2, "m_a": 2},
]
_SEASONS = {(28, 31): 12, (89, 92): 4, (1, 1): 7}  # by the step in days
_LEAST_FOR_FORMS = 30  # observed values
_FINDINGS = {
    "anticausal": ", and the series has an anti-causal part",
    "causal": ", and the series shows no anti-causal part",
    "cannot tell": ", but the data cannot tell which way in time the series runs",
}


def read_form(text: str) -> Form:
    """A ready-made form from its name or its call. Nothing is executed."""
    name = one_of("--form", text.partition("(")[0].strip().removeprefix("ncs.").removeprefix("forms."), forms.__all__)
    try:
        call = ast.parse("form(" + (text.partition("(")[2] or ")"), mode="eval").body
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and all(k.arg for k in call.keywords)):
            raise SyntaxError
        arguments = [ast.literal_eval(each) for each in call.args]
        options = {str(each.arg): ast.literal_eval(each.value) for each in call.keywords}
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):  # all that `ast` raises for text
        raise ValueError(
            f"--form must be a call with plain values, such as \"regimes(2, switching=['variance'])\", got {text!r}"
        ) from None
    try:
        form: Form = getattr(forms, name)(*arguments, **options)
    except TypeError as error:
        raise ValueError(f"--form: {error}") from None
    return form


def _seasons(index: pd.Index) -> int | None:
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if not isinstance(index, pd.DatetimeIndex) or index.freqstr in ("B", "C"):
        return None
    days = index.to_series().diff().median() / pd.Timedelta(days=1)
    return next((count for (least, most), count in _SEASONS.items() if least <= days <= most), None)


def _usual_forms(y: pd.DataFrame) -> list[Form]:
    found = [forms.autoregression(lags, order - lags) for order in (1, 2) for lags in range(order, -1, -1)]
    found += [forms.regimes(2), forms.regimes(2, lags=1), forms.structural(), forms.structural(slope=True)]
    if (seasons := _seasons(y.index)) and y.count().sum() >= 5 * seasons:
        found += [forms.structural(True, seasons), forms.structural(True, seasons, harmonics=True)]
    return found


def usual_requests(y: pd.DataFrame, options: Mapping[str, Any]) -> list[Request | FormRequest]:
    """Those that the record and the options allow: forms take one output, and set their own switching."""
    requests = [request_from(y, {**_SIZES[0], **options})]
    usual_forms = _usual_forms(y) if y.shape[1] == 1 and y.count().sum() >= _LEAST_FOR_FORMS else []
    for candidate in _SIZES[1:] + [{"form": form} for form in usual_forms]:
        with suppress(ValueError):
            requests.append(request_from(y, {**candidate, **options}))
    return requests


def _in_words(fit: Fit) -> str:
    if fit._form:
        return fit._form.name
    parts = [
        f"{side.n} {SIDE_WORDS[direction]} state{'s' if side.n > 1 else ''}"
        + (f" in {side.m} modes" if side.m > 1 else "")
        for direction, side in sides(fit.model).items()
    ]
    return f"a {'switching' if has_modes(fit.model) else 'linear'} model with {' and '.join(parts)}"


def finding(selection: Selection) -> str:
    best, count = selection.best, len(selection.best.summary().warnings)
    caveat = f"; read the {'warning' if count == 1 else f'{count} warnings'} above" if count else ""
    return (
        f"Of the {len(selection.fits)} models tried, the best is {_in_words(best)}"
        f"{_FINDINGS.get(selection.direction, '')}{caveat}."
    )
