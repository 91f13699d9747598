"""The models that `select` and `ncs fit` compare by default, and their contest."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ncs_core._checks import FitWarning
from ncs_core._model import has_modes

from .. import forms
from .._contest import Contest, Entrant
from .._data.records import LabelledRecord
from .._data.seasons import YEAR, usual_season
from .._parallel import check_jobs, run_jobs
from .._results.result import Fit

_BRIEF_STARTS = 3  # of one switching state on one output: on eleven real series they reach what nine do
_TWO_SIDED = {"n_c": 1, "n_a": 1, "m_c": 2, "m_a": 2}
_WITHIN_REACH = 20  # in BIC: how far one switching side may trail the best, for two to be worth their time
_ONE_WAY = ((2, 0), (0, 2), (1, 0), (0, 1))  # lags and leads
_LEAST_CYCLES = 3  # of a season
_LEAST_FOR_FORMS = 30  # observed values
_OF_A_MODEL = ("n_c", "n_a", "m_c", "m_a", "tied", "form", "init", "s_c", "s_a")


def _usual_forms(record: LabelledRecord) -> list[dict[str, Any]]:
    """With lags alone or leads alone, least squares gives the one start that is needed."""
    values, laws = np.isfinite(record.y).sum(), ("t", "volatility")
    if record.y.shape[1] > 1 or values < _LEAST_FOR_FORMS:
        return []
    found = [forms.autoregression(1, 1, shocks) for shocks in laws]
    if (season := usual_season(record.labels[0])) and values >= _LEAST_CYCLES * season:
        found += [forms.structural(True, season, harmonics=True), forms.structural(True, season)]
    if season == 7 and len(record) > 2 * YEAR:
        found.append(forms.structural(True, [season, YEAR], harmonics=[3, 2]))
    found += [forms.regimes(2), forms.regimes(2, lags=1), forms.structural(), forms.structural(slope=True)]
    found += [forms.regimes(2, lags, ["variance"]) for lags in (0, 1, 2)]
    one_way = [forms.autoregression(*terms, shocks) for shocks in laws for terms in _ONE_WAY]
    return [{"form": form} for form in found] + [{"form": form, "starts": 1} for form in one_way]


def _allowed(y: Any, candidates: list[dict[str, Any]], options: Mapping[str, Any]) -> list[Entrant]:
    """Those that the record and the options allow: forms take one output, and set their own switching."""
    entrants = []
    for candidate in candidates:
        with suppress(ValueError), warnings.catch_warnings(action="ignore", category=FitWarning):  # the first gave them
            entrants.append(Entrant.of(y, {**candidate, **options}))
    return entrants


def usual_contest(
    y: Any,
    options: Mapping[str, Any],
    thorough: bool,
    share: float | None,
    tell: Callable[[Fit, Contest], None],
    run_all: Callable[..., Iterator[Any]] = run_jobs,
) -> Contest:
    """Each candidate has one worker, but the slow two-sided one has all."""
    options = {name: value for name, value in options.items() if value is not None} | {"progress": False}
    if clashing := [name for name in _OF_A_MODEL if name in options]:
        raise ValueError(f"{clashing[0]} belongs to one model, so give select its candidates, or use fit")
    alone = options | {"n_jobs": 1}
    first = Entrant.of(y, {"n_c": 1} | alone)
    usual_forms = _usual_forms(record := first.request.record.as_given)
    brief = {"starts": _BRIEF_STARTS} if usual_forms else {}
    others = [{"n_c": 1, "m_c": 2} | brief, {"n_a": 1, "m_a": 2} | brief, {"n_c": 2}, {"n_c": 4}]
    if record.u.size:  # they show the direction of time even with one mode
        others += [{"n_a": 1}, {"n_a": 2}, {"n_a": 4}]
    quick = [first, *_allowed(y, others + usual_forms, alone)]
    slow = _allowed(y, [_TWO_SIDED | {"prior": options.get("method") != "paper"}], options)
    contest = Contest(quick + slow, share)
    contest.run(quick, True, tell, partial(run_all, n_jobs=check_jobs(options.get("n_jobs", 1))))

    best = min(each.bic for each in contest.scored)
    one_side = [each.bic for each in contest.scored if not each.fit._form and has_modes(each.fit.model)]
    if not thorough and min(one_side, default=best) > best + _WITHIN_REACH:
        contest.skipped_the_slowest = bool(slow)
    elif not contest.was_interrupted:
        contest.run(slow, True, tell)
    return contest
