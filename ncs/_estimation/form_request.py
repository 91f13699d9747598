"""A request to fit a form: its problem, its search, and the way back."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ncs_core._checks import FAILURES, trusting
from ncs_core._model import Model
from ncs_core._mstep import Constraints
from ncs_core._record import UNKNOWN
from ncs_core._runs import CONVERGED, DEGENERATE, INTERRUPTED, Tick, check_columns

from .._data.records import LabelledRecord
from .._filters.particles import allowance
from .._models.form import Form, OtherSizes, OutOfReach, Params, built, check_within, number
from .._search.forms.objective import FormObjective, FormProblem
from .._search.forms.search import FormSearch
from .._search.runs import SearchRun
from .._search.settings import STARTS, Settings
from .diagnostics import empty_mode_warnings, gate_warnings, record_warnings
from .outcome import Estimate, FormEstimate

_FLAWLESS = 9  # nats a value, in standard units: errors of 3e-5 of the data's spread


@dataclass(frozen=True)
class FormRequest:
    record: LabelledRecord
    form: Form
    settings: Settings
    init: Params = field(default_factory=dict)  # where the one run starts; none for a search
    fixed: Mapping[str, float | None] = field(default_factory=dict)  # None holds a parameter where it starts
    extent = ("steps", None)  # of the progress bar

    @cached_property
    def problem(self) -> FormProblem:
        """Making it checks the request."""
        record = self.record
        check_columns(record)
        form = self.form._for_data(record)
        for what, names in (("init", self.init), ("fixed", self.fixed)):
            if unknown := [name for name in names if name not in form.start]:
                raise ValueError(f"{what} names {unknown[0]!r}, but the form's parameters are {', '.join(form.start)}")
        check_within("init", self.init, form.bounds)
        held = {name: (form.start | self.init)[name] if value is None else value for name, value in self.fixed.items()}
        check_within("fixed", held, form.bounds)
        free = {name: ends for name, ends in form.bounds.items() if name not in held and ends[0] < ends[1]}
        values = int(np.isfinite(form._given.scored_values(record).y).sum())
        if values <= len(free):
            raise ValueError(f"y is too short for this form: {values} values to score, for {len(free)} parameters")
        return FormProblem(form, record, form.start | held, free, self.form._recipe is not None)

    @property
    def _is_one_run(self) -> bool:
        return bool(self.init) or not self.problem.bounds or self.settings.starts == 1

    @property
    def starts(self) -> int:
        form = self.problem.form
        return 1 if self._is_one_run else self.settings.starts or (len(form._starts) if form._lists_starts else STARTS)

    def choose_search(self, tick: Tick) -> FormSearch:
        """The objective chooses the filter that suits the form's models."""
        with trusting() if self.problem.ready_made else nullcontext():
            objective = FormObjective(self.problem)
        starts = [self.problem.centre | self.init] if self.init else self.problem.form._starts
        return FormSearch(
            objective, starts, self._is_one_run, self.settings, lambda loglik: tick(loglik + objective.shift)
        )

    def wrap(self, search: FormSearch, run: SearchRun) -> Estimate:
        """The winning `run` as parameters and a model, with what is wrong with it."""
        form, objective, vector = self.problem.form, search.objective, np.asarray(run.vector)
        wall = None if run.stop_reason in (CONVERGED, DEGENERATE, INTERRUPTED) else objective.wall_near(vector)
        if isinstance(wall, OtherSizes):
            raise wall
        params = objective.params(vector)
        if form.tidy and not self.init and not self.fixed and (self.record.modes == UNKNOWN).all():
            params = read_values("what tidy returns", form.tidy(params))
        model = built(form, params)
        return Estimate(
            model,
            search.history(run),
            run.stop_reason,
            self.settings.method,
            search.started,
            search.starts_at_best(),
            tuple(_warnings(search, run, objective.units.standard_model(model), wall, self.settings.check)),
            self.record,
            Constraints(),
            int(self.settings.seed),
            FormEstimate(self.form, self.form.name, params, self.problem.bounds, form._given),
        )


def read_values(what: str, values: Mapping[str, Any]) -> Params:
    return {name: number(f"{what}[{name!r}]", value) for name, value in values.items()}


def _warnings(search: FormSearch, run: SearchRun, model: Model, wall: OutOfReach | None, check: bool) -> list[str]:
    """`model` is the run's, in standard units."""
    objective, likelihood = search.objective, search.objective.likelihood
    found = empty_mode_warnings(model, objective.record, only_lasting=True)
    found += gate_warnings(model, objective.record)
    found += record_warnings(model, objective.record, run.stop_reason, len(objective.origin))
    if run.history[-1] > _FLAWLESS * np.isfinite(objective.problem.form._given.scored_values(objective.record).y).sum():
        found.append("The model predicts y almost without error, so its likelihood, AIC and BIC may mean little.")
    if run.spurious:
        found.append(
            "Every run ended with a regime collapsing onto a handful of samples, where the likelihood has no maximum. "
            "This is only the start: init, or else the fit without regimes. Look for outliers, take fewer regimes, or "
            "let less switch."
        )
    if wall:
        found.append(f"The search stopped where {wall}. The optimum may lie beyond; give bounds if it cannot.")
    if check and likelihood.noisy and run.stop_reason != INTERRUPTED:
        try:
            gap = search.history(run)[-1] - objective.shift - likelihood.checked(model, search.rng).value
        except FAILURES:
            return [*found, "The model is so near singular that its likelihood cannot be computed."]
        if abs(gap) > allowance(objective.record):
            found.append(
                f"EP's log-likelihood and the particle estimate disagree by {gap:.3g}, so the estimates, which follow "
                "EP, are rough. The fit reports the particle estimate."
            )
    return found


def request_to_continue(
    found: FormEstimate, record: LabelledRecord, settings: Settings, form: Form | None = None
) -> FormRequest:
    """One run from the estimate, with the same parameters held."""
    form = form or found.form
    if form is None:
        raise ValueError(
            f"this fit was made with your own form, {found.name}, which a saved file cannot hold. Give it again, as in "
            "load(path, form=…) or resume(form=…)"
        )
    if not isinstance(form, Form):
        raise ValueError(f"form must be a Form, got {type(form).__name__}")
    if set(names := form._for_data(record).start) != set(found.params):
        raise ValueError(f"form has the parameters {', '.join(names)}, but the fit has {', '.join(found.params)}")
    return FormRequest(record, form, settings, found.params, dict.fromkeys(found.params.keys() - found.bounds.keys()))
