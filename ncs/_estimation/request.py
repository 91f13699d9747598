"""A request to fit whole matrices: the problem in standard units, its search, and the way back."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ncs_core._model import Model, checked, has_modes, sides, state_count, with_sides
from ncs_core._mstep import Constraints, Coordinates, with_fixed_values
from ncs_core._record import UNKNOWN
from ncs_core._runs import DEGENERATE, INTERRUPTED, Tick

from .._data.records import LabelledRecord
from .._filters.checking import checked_smoother
from .._models.transforms import levels_gathered, relabelled
from .._search.boundary import WIDE
from .._search.restarts import OneRun
from .._search.runs import SearchRun
from .._search.search import Search
from .._search.settings import STARTS, Settings
from .._search.starts import Problem
from .._search.strategy import search_for
from .._search.units import Units
from .diagnostics import quick_warnings
from .outcome import Estimate

_FEW_STARTS = 4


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
    def units(self) -> Units:
        derives_priors = self.cold_start and self.settings.method == "ep"
        constraints = replace(self.constraints, boundary=WIDE) if derives_priors else self.constraints
        return Units.of(self.record, self.model, constraints)

    @cached_property
    def shift(self) -> float:
        """What a log-likelihood in standard units needs added."""
        return self.units.log_jacobian(self.record)

    @cached_property
    def problem(self) -> Problem:
        template, constraints = self.units.standard_model(self.model), self.constraints
        if self.cold_start:  # the blank model is already in standard units, but for its fixed values
            template = with_fixed_values(self.model, template, constraints)
        if self.settings.method == "paper":  # its model has no offset to estimate
            constraints = replace(constraints, fixed=constraints.fixed | {"offset"})
        return Problem(template, self.units.standard_record(self.record), constraints)

    @property
    def starts(self) -> int:
        """One state and one mode leave little to search."""
        is_plain = state_count(self.model) == 1 and not has_modes(self.model) and self.settings.method == "ep"
        return self.settings.starts or (_FEW_STARTS if is_plain else STARTS)

    @property
    def extent(self) -> tuple[str, int | None]:
        """What the progress bar counts, and up to what."""
        if not self.cold_start:
            return "steps", self.settings.max_iter
        return ("runs", self.starts) if self.settings.method == "paper" else ("steps", None)

    def choose_search(self, tick: Tick) -> Search:
        choose = search_for if self.cold_start else OneRun
        return choose(self.problem, self.settings, lambda loglik: tick(loglik + self.shift))

    def _warnings(self, solved: Problem, run: SearchRun) -> list[str]:
        settings = self.settings
        found = quick_warnings(solved, run.stop_reason, Coordinates(solved.template, self.constraints).size)
        if settings.check and settings.method == "ep" and run.stop_reason != INTERRUPTED:
            found += checked_smoother(solved.template, solved.record)[1]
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
        model, held = self.units.original_model(standard), self.problem.constraints
        if self.cold_start:
            model, held = levels_gathered(model, with_offset="offset" not in self.constraints.fixed), self.constraints
        return Estimate(
            checked(with_fixed_values(model, self.model, held)),
            np.array(run.history) + self.shift,
            run.stop_reason,
            self.settings.method,
            search.started,
            max(search.starts_at_best(), 1),
            tuple(self._warnings(replace(self.problem, template=standard), run)),
            self.record,
            replace(self.constraints, boundary=run.boundary),
            int(self.settings.seed),
        )
