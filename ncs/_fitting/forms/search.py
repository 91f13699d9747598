"""The search over a form's parameters: its starts race side by side, with others scattered about them."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from ncs_core._checks import Array, NumericalError, trusting
from ncs_core._model import Model
from ncs_core._runs import DEGENERATE, Tick

from ..._engines.choose import engines_to_try
from ..._engines.engines import Engine
from ..._models.form import Params, in_words
from ..climbing import Race
from ..judge import confirmed, judge
from ..objective import Objective
from ..runs import SearchRun
from ..search import Build, Proposal, Search, distinct
from ..settings import Settings
from ..sizes.moves import orders_to_try
from ..tuning import (
    FINALISTS,
    FORM,
    OFF_BOUND,
    SCATTER,
    SCATTERED_PER_ROUND,
    STEPS_BETWEEN_CHECKS,
    WITHIN_REACH,
    Rounds,
)
from .parameters import FormParameters, FormProblem


def _scattered(centre: Array, size: float, rng: np.random.Generator) -> Array:
    return centre + size * rng.standard_normal(len(centre))


class FormSearch(Search):
    """The form's own starts come first. More are scattered while no two meet at the top, unless it is `one_run`.

    A form that draws its starts does so afresh for each round.
    """

    def __init__(
        self, problem: FormProblem, starts: list[Params], one_run: bool, settings: Settings, tick: Tick
    ) -> None:
        super().__init__(problem, settings, tick)
        with trusting() if problem.ready_made else nullcontext():
            self.parameters = FormParameters(problem)
        self.form, self._starts = problem.form, starts
        self.rounds = Rounds(FORM.same_optimum) if one_run else FORM
        self._draw = self.form._draw_starts if starts is self.form._starts and problem.bounds else None
        self._contained = {name: 0.0 for name in self.form._extras if name in problem.bounds}

    def run(self, count: int) -> SearchRun:
        def search_on(engine: Engine) -> SearchRun:
            self.objective, self.runs, self.held = Objective(self.parameters, engine), [], 0
            return Search.run(self, count)

        return confirmed(engines_to_try(self.parameters.typical, self.parameters.record, self.form._given), search_on)

    def _vector(self, params: Params) -> Array:
        on_bound = self.parameters.folds.room(self.parameters.unfolded(params)) == 0
        return np.asarray(self.parameters.vector(params) + OFF_BOUND * on_bound)

    def starts(self, count: int) -> list[Build]:
        if self._draw:
            return [partial(_scattered, self._vector(params), 0.0) for params in self._draw(count, self.rng)]
        own = [self._vector(params) for params in self._starts[:count]]
        if self.runs:
            sizes = [*np.linspace(*SCATTER, SCATTERED_PER_ROUND)]
        else:
            sizes = [*np.zeros(len(own)), *np.linspace(*SCATTER, count - len(own))]
        return [partial(_scattered, own[(self.started + i) % len(own)], size) for i, size in enumerate(sizes)]

    def _contained_optimum(self, count: int) -> list[Array]:
        """Once, that of the smaller model which the form contains. No run from there can end below it."""
        problem, held, self._contained = self.problem, self._contained, {}
        if not held:
            return []
        bounds = {name: ends for name, ends in problem.bounds.items() if name not in held}
        smaller = replace(problem, centre=problem.centre | held, bounds=bounds)
        search = FormSearch(smaller, self._starts, not bounds, self.settings, self.tick)
        return [self.parameters.vector(search.parameters.params(search.run(count).vector))]

    def moves(self, leaders: list[SearchRun], count: int) -> list[Proposal]:
        return [Proposal(leaders[0].origin, partial(_scattered, each, 0.0)) for each in self._contained_optimum(count)]

    def _relabellings(self, vector: Array) -> list[Array]:
        """With a few modes known, a start may have its labels the wrong way round. Only some forms can turn them."""
        parameters, relabel = self.parameters, self.form._relabel
        if relabel is None or not self.rounds.most:
            return []
        orders = orders_to_try(parameters.typical, parameters.record, 0, self.rng)
        return [self._vector(relabel(parameters.params(vector), order)) for order in orders]

    def _is_too_rare(self, model: Model) -> bool:
        """Whether a mode holds fewer samples than the form allows. Its covariance could shrink onto them."""
        record = self.form._given.scored_values(self.parameters.record)
        samples = self.objective.engine.posterior(model).marginals.weights.T @ np.isfinite(record.y)  # [modes, outputs]
        return bool(samples.max(axis=1).min() < self.form._least_samples)

    def _race(self, runs: list[SearchRun]) -> None:
        """A run that collapses would outrun all others, so it is taken out of the race."""
        race, max_iter = Race(runs, self.objective, self.settings.tol), self.settings.max_iter
        to_beat = max((run.value for run in self.runs if not run.spurious), default=-np.inf)
        stretch = STEPS_BETWEEN_CHECKS if self.form._least_samples else max_iter
        for steps in range(stretch, max_iter + stretch, stretch):
            if not race.ascent.active.any():
                break
            race.run(min(steps, max_iter), self.tick, to_beat, within=self.rounds.same_optimum / 2)
            for row, run in enumerate(runs if self.form._least_samples else ()):
                if run.history and self._is_too_rare(self.parameters.model(run.vector)):
                    race.drop(row)
                    self._enter_the_start()

    def _enter_the_start(self) -> None:
        """The last resort, if every run collapses."""
        vector = self.parameters.vector(self._starts[0])
        history = self.objective(vector[None])[0].tolist()
        self.enter([SearchRun(self.parameters.typical, history, DEGENERATE, -1, vector=vector, spurious=True)])

    def climb(self, proposals: list[Proposal]) -> None:
        entries = [(origin, build(self.rng)) for origin, build in proposals]
        entries += [(origin, other) for origin, vector in entries for other in self._relabellings(vector)]
        runs = [SearchRun(self.parameters.typical, origin=origin, vector=vector) for origin, vector in entries]
        try:
            self._race(runs)
        finally:  # an interrupt loses nothing
            self.enter(runs)

    def failure(self) -> Exception:
        return self.parameters.last_wall or NumericalError(
            f"y has no likelihood under the form at its start, {in_words(self._starts[0])}. Every output needs some "
            "noise, and the model must be in the data's units"
        )

    def finish(self, leaders: list[SearchRun]) -> SearchRun:
        """An approximate likelihood can flatter an optimum, so the best few are weighed again."""
        finalists = distinct(self.runs, self.rounds.same_optimum)[:FINALISTS]
        if not self.objective.engine.stays_exact:
            for run in finalists:
                run.model = self.parameters.model(run.vector)
            judge(finalists, self.objective.engine, WITHIN_REACH)
        return max(finalists, key=lambda run: run.rank)
