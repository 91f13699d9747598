"""Candidates fitted in turn, scored on the same values, and ranked."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np

from ncs_core._checks import Array, FitWarning, generator
from ncs_core._model import Delay, given_mode_counts, is_persistent, mode_counts, state_sizes
from ncs_core._runs import check_data

from ._data.records import LabelledRecord
from ._fit import request_from
from ._fitting.estimate import AnyRequest, estimate
from ._fitting.forms.request import FormRequest
from ._fitting.sizes.request import Request
from ._models.given import Given
from ._results.measures import output_error
from ._results.result import Fit
from ._results.verdicts import NOT_COMPARED, Scored, on_direction, on_persistence
from ._types import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Ranking:
    """What a contest produces. `Selection` describes the fields, and adds the ways to show them."""

    table: DataFrame
    best: Fit
    fits: list[Fit]
    direction: str
    verdict: str
    persistence: str = NOT_COMPARED
    persistence_verdict: str = ""
    _note: str = ""  # on the values that are scored
    _arguments: Mapping[str, Any] = field(default_factory=dict)  # of `fit`, for the best
    _skipped_the_slowest: bool = False  # of the usual candidates


class Entrant(NamedTuple):
    arguments: Mapping[str, Any]
    request: AnyRequest

    @classmethod
    def of(cls, y: Any, arguments: Mapping[str, Any]) -> "Entrant":
        return cls(arguments, request_from(y, arguments))


def _common_given(requests: Sequence[AnyRequest]) -> Given:
    """If any candidate leaves out values at the ends, all leave out as many as any needs to get going."""
    of_forms = [each.problem.form._given for each in requests if isinstance(each, FormRequest)]
    if not any(of_forms):
        return Given()
    return Given.by_any(of_forms + [Given(*state_sizes(each.model)) for each in requests if isinstance(each, Request)])


def hidden_rows(record: LabelledRecord, share: float, seed: int) -> Array:
    """A random `share` of the times that have an observed value."""
    observed = np.flatnonzero(np.isfinite(record.y).any(axis=1))
    return np.sort(generator(seed).choice(observed, max(1, round(share * len(observed))), replace=False))


def _hidden_error(request: AnyRequest, share: float) -> float:
    """δ on hidden times, from a fit that never saw them."""
    record = request.record
    rows, y = hidden_rows(record, share, request.settings.seed), record.y.copy()
    y[rows] = np.nan
    masked = replace(record, y=y)
    if isinstance(request, Request):
        check_data(masked, request.model, request.constraints)
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        filled = [p.y_hat for p in Fit._of(estimate(replace(request, record=masked)))._smoothed(masked)]
    return output_error(record.y[rows], np.vstack(filled)[rows])


def _row(scored: Scored) -> dict[str, Any]:
    fit, n = scored.fit, state_sizes(scored.fit.model)
    m = given_mode_counts(n, mode_counts(fit.model))
    return {
        "form": fit._form.name if fit._form else "",
        "n_c": n[0],
        "n_a": n[1],
        "m_c": m[0],
        "m_a": m[1],
        "tied": fit.model.tied,
        "persistent": is_persistent(fit.model),
        "prior": fit._constraints.prior,
        "switching": " ".join(fit._constraints.switching_in(fit.model)) if max(m) > 1 and not fit._form else "",
        "delay": " ".join(map(str, fit.model.delay)),
        "parameters": fit.n_parameters,
        "loglik": scored.loglik.value,
        "loglik_se": scored.loglik.se,
        "aic": fit._aic(scored.loglik.value),
        "bic": scored.bic,
        "stop_reason": fit.stop_reason,
        "warnings": len(fit.warnings),
    }


def _table(scored: list[Scored]) -> DataFrame:
    """Without the columns that say nothing of these candidates."""
    import pandas as pd

    table = pd.DataFrame(map(_row, scored))
    idle = {name for name in ("form", "persistent", "prior", "delay") if not table[name].any()}
    if table.form.all():
        idle |= set(table.loc[:, "n_c":"switching"])
    return table.drop(columns=list(idle))


class Contest:
    """Candidates that are scored on the same values. With a `share`, each is also refitted with that much hidden."""

    def __init__(self, entrants: Sequence[Entrant], share: float | None = None) -> None:
        requests = [each.request for each in entrants]
        self.given, self.share, self.count = _common_given(requests), share, len(requests)
        self.delay = sum((request.record.as_given.delay for request in requests), ())
        self.scored, self.arguments, self.on_hidden = list[Scored](), list[Mapping[str, Any]](), list[float]()
        self.skipped_the_slowest = self.was_interrupted = False
        self.times = self.given.scored_times(requests[0].record.as_given.explained(self.delay))
        if not self.times:
            needed = sum(self.given.counts)
            raise ValueError(f"y is too short to compare these candidates, which need {needed} values to get going")

    def run(
        self,
        entrants: Sequence[Entrant],
        lenient: bool = False,
        tell: Callable[[Fit, "Contest"], None] | None = None,
        run_all: Callable[..., Iterator[Any]] = starmap,
    ) -> None:
        """If `lenient`, a candidate that fails is left out, unless it is the first. Each fit is passed to `tell`."""
        jobs = [(each.request, self.given, self.delay) for each in entrants]
        try:
            for (arguments, request), found in zip(entrants, run_all(_attempt, jobs), strict=True):
                try:
                    if isinstance(found, ValueError):
                        raise found
                    if lenient and found.fit._form and all(found.bic < each.bic for each in self.scored):
                        _ = found.fit.posterior  # a degenerate model has none, and would fail after winning
                except ValueError as error:
                    if not (lenient and self.scored):
                        raise
                    what = request.form.name if isinstance(request, FormRequest) else "A state-space model"
                    warnings.warn(f"{what} was left out: {error}", stacklevel=1)
                    continue
                interrupted = found.fit.stop_reason == "interrupted"
                self.on_hidden.append(_hidden_error(request, self.share) if self.share and not interrupted else np.inf)
                self.scored.append(found)
                self.arguments.append(arguments)
                if interrupted:
                    raise KeyboardInterrupt
                if tell:
                    tell(found.fit, self)
        except KeyboardInterrupt:
            if not self.scored:
                raise
            self.was_interrupted = True
            text = f"Interrupted: only {len(self.scored)} of {self.count} candidates were fitted."
            warnings.warn(text, FitWarning, stacklevel=3)

    def ranking(self, by: str = "bic") -> Ranking:
        table = _table(self.scored).assign(**{"hidden_error": self.on_hidden} if self.share else {})
        table, fits = table.sort_values(by, kind="stable"), [each.fit for each in self.scored]
        best, arguments, note = fits[table.index[0]], self.arguments[table.index[0]], ""
        direction, verdict = on_direction(self.scored)
        if direction != NOT_COMPARED:  # the verdict has the evidence, so the summary need not give it again
            vars(best)["_has_verdict"] = True
        if (own := best._given.scored_times(best._record)) != self.times:
            note = (
                f"To be comparable, all are scored on the same {self.times} samples. The best fit's own log-likelihood "
                f"differs, since it is of {own}."
            )
        verdicts = (direction, verdict, *on_persistence(self.scored))
        return Ranking(table, best, fits, *verdicts, note, arguments, self.skipped_the_slowest)


def _attempt(request: AnyRequest, given: Given, delay: Delay) -> Scored | ValueError:
    try:
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            return Scored.of(Fit._of(estimate(request)), given, delay)
    except ValueError as error:
        return error
