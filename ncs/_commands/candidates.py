"""The models that `ncs fit` compares, and their contest."""

import ast
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import pandas as pd

from ncs_core._checks import one_of
from ncs_core._model import has_modes

from .. import forms
from .._fit import request_from
from .._fitting.estimate import AnyRequest
from .._models.form import Form
from .._results.result import Fit
from .._select import Contest
from .workers import run_forked

_BRIEF_STARTS = 3  # of one switching state on one output: on eleven real series they reach what nine do
_TWO_SIDED = {"n_c": 1, "n_a": 1, "m_c": 2, "m_a": 2}
_WITHIN_REACH = 20  # in BIC: how far one switching side may trail a form, for two to be worth their minutes
_ONE_WAY = ((2, 0), (0, 2), (1, 0), (0, 1))  # lags and leads
_SEASONS = {(28, 31): 12, (89, 92): 4, (1, 1): 7}  # by the step in days
_LEAST_CYCLES, _YEAR = 5, 365.25
_LEAST_FOR_FORMS = 30  # observed values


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


def _season(index: pd.Index) -> int | None:
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if not isinstance(index, pd.DatetimeIndex):
        return None
    days = index.to_series().diff().median() / pd.Timedelta(days=1)
    count = next((count for (least, most), count in _SEASONS.items() if least <= days <= most), None)
    return index.day_of_week.nunique() if count == 7 else count


def _usual_forms(y: pd.DataFrame) -> list[dict[str, Any]]:
    """With lags alone or leads alone, least squares gives the one start that is needed."""
    one_way = [{"form": forms.autoregression(*terms), "starts": 1} for terms in _ONE_WAY]
    one_way += [{"form": forms.autoregression(*terms, "volatility"), "starts": 1} for terms in _ONE_WAY]
    found = [forms.autoregression(1, 1), forms.autoregression(1, 1, "volatility")]
    if (season := _season(y.index)) and y.count().sum() >= _LEAST_CYCLES * season:
        found += [forms.structural(True, season, harmonics=True), forms.structural(True, season)]
    if season == 7 and len(y) > 2 * _YEAR:
        found.append(forms.structural(seasonal=[season, _YEAR], harmonics=[3, 2]))
    found += [forms.regimes(2), forms.regimes(2, lags=1), forms.structural(), forms.structural(slope=True)]
    found += [forms.regimes(2, lags, ["variance"]) for lags in (0, 1, 2)]
    return [{"form": form} for form in found] + one_way


def _allowed(y: pd.DataFrame, candidates: list[dict[str, Any]], options: Mapping[str, Any]) -> list[AnyRequest]:
    """Those that the record and the options allow: forms take one output, and set their own switching."""
    requests = []
    for candidate in candidates:
        with suppress(ValueError):
            requests.append(request_from(y, {**candidate, **options}))
    return requests


def usual_contest(
    y: pd.DataFrame, options: Mapping[str, Any], thorough: bool, tell: Callable[[Fit, Contest], None]
) -> tuple[Contest, bool]:
    """Each candidate has one worker, but the slow two-sided one has all. Also returns whether that one was left out."""
    usual_forms = _usual_forms(y) if y.shape[1] == 1 and y.count().sum() >= _LEAST_FOR_FORMS else []
    alone, brief = {**options, "n_jobs": 1, "progress": False}, {"starts": _BRIEF_STARTS} if usual_forms else {}
    others = [{"n_c": 1, "m_c": 2} | brief, {"n_a": 1, "m_a": 2} | brief, {"n_c": 2}, {"n_c": 4}, *usual_forms]
    quick = [request_from(y, {"n_c": 1} | alone), *_allowed(y, others, alone)]
    slow = _allowed(y, [_TWO_SIDED], options)
    contest = Contest(quick + slow)
    contest.run(quick, True, lambda fit: tell(fit, contest), partial(run_forked, n_jobs=options["n_jobs"]))

    best = min(contest.scored, key=lambda each: each.bic)
    one_side = [each.bic for each in contest.scored if not each.fit._form and has_modes(each.fit.model)]
    is_promising = not best.fit._form or min(one_side, default=best.bic) < best.bic + _WITHIN_REACH
    if (thorough or is_promising) and not contest.was_interrupted:
        contest.run(slow, True, lambda fit: tell(fit, contest))
        return contest, False
    return contest, bool(slow)
