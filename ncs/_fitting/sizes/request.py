"""A request to fit whole matrices: the problem in standard units, its search, and the way back."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import Model, checked, has_modes, sides, stacked, state_count, with_sides
from ncs_core._mstep import GIVEN, Constraints, Coordinates, with_fixed_values
from ncs_core._record import UNKNOWN
from ncs_core._runs import DEGENERATE, INTERRUPTED, Tick

from ..._data.records import LabelledRecord
from ..._engines.choose import SMOOTHING, choose
from ..._models.transforms import has_drifts, in_bases, levels_gathered, operating_points, relabelled
from ..._models.units import Units
from ..diagnostics import quick_warnings
from ..objective import Objective
from ..outcome import Estimate
from ..runs import SearchRun
from ..search import Search
from ..settings import Settings
from ..tuning import FEW_STARTS, STARTS
from .boundary import balanced_bases
from .matrices import objective_for
from .operating_point import coordinates_for, with_operating_point, without_operating_point
from .starts import Problem
from .strategy import OneRun, search_for


def _commonest_mode_first(model: Model, problem: Problem) -> Model:
    """Labels are arbitrary unless known modes or fixed probabilities pin them."""
    for direction, side in sides(model).items():
        pinned = any(problem.constraints.is_fixed(name, direction) for name in ("pi", "transition"))
        if not pinned and (problem.record.modes[:, direction] == UNKNOWN).all():
            model = with_sides(model, {direction: relabelled(side, np.argsort(-side.pi, kind="stable"))})
    return model


@dataclass(frozen=True)
class Request:
    record: LabelledRecord
    model: Model  # the start, or for a cold start only the sizes and the fixed values
    constraints: Constraints
    settings: Settings
    cold_start: bool

    @cached_property
    def _start(self) -> Model:
        """In the data's units. The fit of one mode gets its operating point back."""
        goes_on = not self.cold_start and self.constraints.boundary != GIVEN and not has_modes(self.model)
        return with_operating_point(self.model, self.constraints) if goes_on else self.model

    @cached_property
    def units(self) -> Units:
        """Inputs are measured from their mean, if the offset and the drifts can take that up."""
        derives_priors = self.cold_start or self.constraints.boundary != GIVEN
        return Units.of(
            self.record, derives_priors and has_drifts(self._start) and "offset" not in self.constraints.fixed
        )

    @cached_property
    def _bases(self) -> dict[int, Array]:
        """Quasi-Newton steps from a start need a balanced basis, where one step size suits every parameter."""
        needs_them = not self.cold_start and self.settings.method == "ep" and self.settings.tol
        return balanced_bases(self.units.standard_model(self._start)) if needs_them else {}

    @cached_property
    def shift(self) -> float:
        """What a log-likelihood in standard units needs added."""
        return self.units.log_jacobian(self.record)

    @cached_property
    def problem(self) -> Problem:
        template, constraints = in_bases(self.units.standard_model(self._start), self._bases), self.constraints
        if self._start is not self.model and np.abs(operating_points(stacked(template))).max() < 1e-6:
            template = without_operating_point(template)  # its search has left that at the inputs' mean
        if self.cold_start:  # the blank model is already in standard units, but for its fixed values
            template = with_fixed_values(self.model, template, constraints)
        if self.settings.method == "paper":  # its model has no offset to estimate
            constraints = replace(constraints, fixed=constraints.fixed | {"offset"})
        return Problem(template, self.units.standard_record(self.record), constraints)

    @property
    def starts(self) -> int:
        """One state and one mode leave little to search."""
        is_plain = state_count(self.model) == 1 and not has_modes(self.model) and self.settings.method == "ep"
        return self.settings.starts or (FEW_STARTS if is_plain else STARTS)

    @property
    def extent(self) -> tuple[str, int | None]:
        """What the progress bar counts, and up to what."""
        if not self.cold_start:
            return "steps", self.settings.max_iter
        return ("runs", self.starts) if self.settings.method == "paper" else ("steps", None)

    def search(self, tick: Tick) -> Search:
        return (search_for if self.cold_start else OneRun)(self.problem, self.settings, tick)

    def _original(self, model: Model) -> Model:
        """In the data's units, and the basis of the start."""
        original = self.units.original_model(in_bases(model, self._bases, back=True))
        is_plain_plant = (
            not has_modes(model) and has_drifts(original) and (self.cold_start or not has_drifts(self.model))
        )
        return without_operating_point(original) if is_plain_plant else original

    def linearised(self) -> tuple[Objective, SearchRun, Callable[[Array], Model]]:
        """The objective, a run that stands at the start, and the estimate that any vector stands for."""
        model, record, constraints = vars(self.problem).values()
        coordinates = coordinates_for(model, constraints)
        objective = objective_for(model, record, constraints)
        return objective, SearchRun(model), lambda vector: self._original(coordinates.model(vector))

    def model_at(self, objective: Any, vector: Array) -> Model:
        """For a vector of the `linearised` objective."""
        model = self._original(objective.parameters.model(vector))
        return checked(with_fixed_values(model, self.model, self.constraints))

    def _warnings(self, solved: Problem, run: SearchRun) -> list[str]:
        settings = self.settings
        found = quick_warnings(solved, run.stop_reason, Coordinates(solved.template, self.constraints).size)
        if settings.check and settings.method == "ep" and run.stop_reason != INTERRUPTED:
            found += choose(solved.template, solved.record, SMOOTHING).warnings()
        if run.noise_at_floor:
            found.append(
                "Sigma_m is held at a floor, because with less noise the fit collapses onto a few samples or cannot be "
                "computed reliably. Try fewer states, or let less switch."
            )
        if run.stop_reason == DEGENERATE and not found:
            found.append("The run degenerated: its next step could not be computed. This is the last model that could.")
        return found

    def wrap(self, search: Search, run: SearchRun) -> Estimate:
        """The winning `run` in the data's units, with what is wrong with it."""
        standard = _commonest_mode_first(run.model, self.problem) if self.cold_start else run.model
        model, held = self._original(standard), self.problem.constraints
        if self.cold_start:
            model, held = levels_gathered(model, with_offset="offset" not in self.constraints.fixed), self.constraints
        return Estimate(
            checked(with_fixed_values(model, self.model, held)),
            np.array(run.history) + self.shift,
            run.stop_reason,
            self.settings.method,
            search.started,
            search.starts_at_best(),
            tuple(self._warnings(replace(self.problem, template=standard), run)),
            self.record,
            replace(self.constraints, boundary=run.boundary),
            int(self.settings.seed),
        )
