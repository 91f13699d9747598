"""A request to fit a form: its problem, its search, and the way back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import SUFFIXES, Model
from ncs_core._mstep import Constraints
from ncs_core._record import UNKNOWN
from ncs_core._runs import CONVERGED, DEGENERATE, INTERRUPTED, Tick, check_columns

from ..._data.records import LabelledRecord
from ..._engines.choose import FITTING, choose
from ..._engines.particles import allowance
from ..._models.form import Form, OtherSizes, OutOfReach, Params, built, check_within, number, with_first_laws
from ..._models.units import Units
from ..diagnostics import empty_mode_warnings, gate_warnings, record_warnings
from ..objective import Objective
from ..outcome import Estimate, FormEstimate
from ..runs import SearchRun
from ..settings import Settings
from ..tuning import STARTS
from .parameters import FormParameters, FormProblem
from .search import FormSearch

_FLAWLESS = 9  # nats a value, in standard units: errors of 3e-5 of the data's spread
_FAR_FROM_ZERO = 100  # standard deviations, from which an output's mean is worth making the form a second time


@dataclass(frozen=True)
class FormRequest:
    record: LabelledRecord
    form: Form
    settings: Settings
    init: Params = field(default_factory=dict)  # where the one run starts; none for a search
    fixed: Mapping[str, float | None] = field(default_factory=dict)  # None holds a parameter where it starts
    first_laws: Mapping[int, Array] = field(default_factory=dict)  # by direction, in place of the form's own
    made_for: LabelledRecord | None = None  # the record that the form sees, if not the one that it is fitted to
    extent = ("steps", None)  # of the progress bar

    def _made(self, record: LabelledRecord) -> Form:
        form = self.form._for_data(record)
        return with_first_laws(form, self.first_laws) if self.first_laws else form

    @cached_property
    def _form(self) -> Form:
        check_columns(self.record)
        return self._made(self.made_for or self.record)

    @cached_property
    def _scored(self) -> LabelledRecord:
        return self._form._given.scored_values(self.record)

    @cached_property
    def problem(self) -> FormProblem:
        """In the data's units. Making it checks the request."""
        record, form = self.record, self._form
        for what, names in (("init", self.init), ("fixed", self.fixed)):
            if unknown := [name for name in names if name not in form.start]:
                raise ValueError(f"{what} names {unknown[0]!r}, but the form's parameters are {', '.join(form.start)}")
        check_within("init", self.init, form.bounds)
        held = {name: (form.start | self.init)[name] if value is None else value for name, value in self.fixed.items()}
        check_within("fixed", held, form.bounds)
        free = {name: ends for name, ends in form.bounds.items() if name not in held and ends[0] < ends[1]}
        values = int(np.isfinite(self._scored.y).sum())
        if values <= len(free):
            raise ValueError(f"y is too short for this form: {values} values to score, for {len(free)} parameters")
        return FormProblem(form, record, form.start | held, free, bool(self.form._recipe) and not self.first_laws)

    @cached_property
    def _means(self) -> tuple[Array, Array] | None:
        """Of y and u, if a ready-made form is to be fitted to data without them. Its constants then take them up."""
        problem, record = self.problem, self.made_for or self.record
        means = np.nanmean(record.y, axis=0), record.u.mean(axis=0) * problem.form._may_shift
        is_far = record.u.size or (np.abs(means[0]) > _FAR_FROM_ZERO * np.nanstd(record.y, axis=0)).any()
        if not (is_far and self.form._recipe and problem.form._shifted):
            return None
        moved = problem.form._shifted(problem.centre, *means)
        moves_held_values = any(moved[name] != problem.centre[name] for name in self.fixed)
        return None if moves_held_values or not np.isfinite(list(moved.values())).all() else means

    def _shifted(self, params: Params, sign: int) -> Params:
        """From the centred data to the data as given, or back."""
        shifted = self.problem.form._shifted
        return shifted(params, *(sign * mean for mean in self._means)) if shifted and self._means else params

    @cached_property
    def _centred(self) -> FormProblem:
        problem, means = self.problem, self._means
        if means is None:
            return problem
        record, seen = (
            replace(each, y=each.y - means[0], u=each.u - means[1])
            for each in (self.record, self.made_for or self.record)
        )
        form = self._made(seen)
        held = {name: problem.centre[name] for name in self.fixed}
        return replace(problem, form=form, record=record, centre=form.start | held)

    @property
    def _is_one_run(self) -> bool:
        return bool(self.init) or not self.problem.bounds or self.settings.starts == 1

    @property
    def starts(self) -> int:
        form = self.problem.form
        return 1 if self._is_one_run else self.settings.starts or (len(form._starts) if form._lists_starts else STARTS)

    @cached_property
    def shift(self) -> float:
        """What a log-likelihood in standard units needs added."""
        return Units.of(self.record, False).log_jacobian(self._scored)

    def search(self, tick: Tick) -> FormSearch:
        problem = self._centred
        starts = [self._shifted(self.problem.centre | self.init, -1)] if self.init else problem.form._starts
        return FormSearch(problem, starts, self._is_one_run, self.settings, tick)

    def linearised(self) -> tuple[Objective, SearchRun, Callable[[Array], Params]]:
        """The objective, a run that stands at `init`, and the estimate that any vector stands for."""
        parameters = FormParameters(self._centred)
        engine = choose(parameters.typical, parameters.record, FITTING, self.problem.form._given)
        run = SearchRun(parameters.typical, vector=parameters.vector(self._shifted(self.init, -1)))
        return Objective(parameters, engine), run, lambda vector: self._shifted(parameters.params(vector), 1)

    def model_at(self, objective: Any, vector: Array) -> Model:
        """For a vector of the `linearised` objective."""
        return built(self.problem.form, self._shifted(objective.parameters.params(vector), 1))

    def wrap(self, search: FormSearch, run: SearchRun) -> Estimate:
        """The winning `run` as parameters and a model, with what is wrong with it."""
        form = self.problem.form
        wall = None if run.stop_reason in (CONVERGED, DEGENERATE, INTERRUPTED) else _wall_near(search, run.vector)
        if isinstance(wall, OtherSizes):
            raise wall
        params = self._shifted(search.parameters.params(run.vector), 1)
        if form.tidy and not self.init and not self.fixed and (self.record.modes == UNKNOWN).all():
            params = read_values("what tidy returns", form.tidy(params))
        model = built(form, params)
        return Estimate(
            model,
            np.array(run.history) + self.shift,
            run.stop_reason,
            self.settings.method,
            search.started,
            search.starts_at_best(),
            tuple(self._warnings(model, run, wall)),
            self.record,
            Constraints(fixed=frozenset(f"pi_{SUFFIXES[direction]}" for direction in self.first_laws)),
            int(self.settings.seed),
            FormEstimate(self.form, self.form.name, params, self.problem.bounds, form._given),
        )

    def _warnings(self, model: Model, run: SearchRun, wall: OutOfReach | None) -> list[str]:
        record = self._scored
        found = empty_mode_warnings(model, record, only_lasting=True) + gate_warnings(model, record)
        found += record_warnings(model, record, run.stop_reason, len(self.problem.bounds))
        if run.loglik > _FLAWLESS * np.isfinite(record.y).sum():
            found.append("The model predicts y almost without error, so its likelihood, AIC and BIC may mean little.")
        if run.stop_reason == DEGENERATE:
            found.append(
                "Every run ended with a regime collapsing onto a handful of samples, where the likelihood has no "
                "maximum. This is only the start: init, or else the fit without regimes. Look for outliers, take fewer "
                "regimes, or let less switch."
            )
        if wall:
            found.append(f"The search stopped where {wall}. The optimum may lie beyond; give bounds if it cannot.")
        if np.isinf(run.checked):
            found.append("The model is so near singular that its likelihood cannot be computed.")
        elif abs(gap := run.loglik - run.checked) > allowance(record):
            found.append(
                f"The approximate log-likelihood that the search followed and the particle estimate disagree by "
                f"{gap:.3g}, so the estimates are rough. The fit reports the particle estimate."
            )
        return found


def _wall_near(search: FormSearch, vector: Array) -> OutOfReach | None:
    """How the form's function fails just uphill of `vector`, if it does."""
    gradient = search.objective(vector[None])[1][0]
    for step in (gradient / (np.abs(gradient).max(initial=0) + 1e-300), *np.diag(np.sign(gradient))):
        try:
            search.parameters.model(vector + 0.01 * step)
        except OutOfReach as error:
            return error
    return None


def read_values(what: str, values: Mapping[str, Any]) -> Params:
    return {name: number(f"{what}[{name!r}]", value) for name, value in values.items()}
