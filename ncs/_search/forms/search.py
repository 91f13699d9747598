"""The search over a form's parameters: its starts race side by side, with others scattered about them."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ncs_core._checks import FAILURES, Array, NumericalError
from ncs_core._estep import known_modes_loglik
from ncs_core._record import UNKNOWN
from ncs_core._runs import DEGENERATE, Tick

from ..._filters.forward import ForwardFilter
from ..._models.form import Params, in_words
from ..bfgs import Ascent
from ..climbing import Race
from ..relabelling import orders_to_try
from ..runs import SearchRun
from ..search import Build, Proposal, Search, distinct
from ..settings import Settings
from .objective import FormObjective

_SCATTER = (0.3, 1.2)  # the least and the most, in units of the objective's vector
_OFF_BOUND = 0.3  # a start on a bound moves this far, since the gradient is zero there
_PER_ROUND = 2  # scattered starts, and as many about the leader
_FINALISTS, _WITHIN_REACH = 3, 10.0  # optima, and nats, that particles weigh again
_BETWEEN_CHECKS = 80  # steps, after which the runs are looked at for a collapse


def _scattered(centre: Array, size: float, rng: np.random.Generator) -> Array:
    return centre + size * rng.standard_normal(len(centre))


class FormSearch(Search):
    """The form's own starts come first. More are scattered while no two meet at the top, unless it is `one_run`.

    A form that draws its starts does so afresh for each round.
    """

    same_optimum, patience = 0.2, (2, 0)

    def __init__(
        self, objective: FormObjective, starts: list[Params], one_run: bool, settings: Settings, tick: Tick
    ) -> None:
        super().__init__(settings, tick)
        self.objective, self._starts, self.most_rounds = objective, starts, 0 if one_run else 4
        form = objective.problem.form
        self._draw = form._draw_starts if starts is form._starts and objective.problem.bounds else None
        self._contained = {name: 0.0 for name in form._extras if name in objective.problem.bounds}
        self._tolerance = (1.0 if objective.likelihood.noisy else 0.1) * settings.tol * len(objective.record)

    def _vector(self, params: Params) -> Array:
        on_bound = self.objective.folds.room(self.objective.unfolded(params)) == 0
        return np.asarray(self.objective.vector(params) + _OFF_BOUND * on_bound)

    def starts(self, count: int) -> list[Build]:
        if self._draw:
            return [partial(_scattered, self._vector(params), 0.0) for params in self._draw(count, self.rng)]
        own = [self._vector(params) for params in self._starts[:count]]
        sizes = [] if self.runs else [0.0] * len(own)
        sizes += [*np.linspace(*_SCATTER, _PER_ROUND if self.runs else count - len(own))]
        return [partial(_scattered, own[(self.started + i) % len(own)], size) for i, size in enumerate(sizes)]

    def _contained_optimum(self, count: int) -> list[Array]:
        """Once, that of the smaller model which the form contains. No run from there can end below it."""
        problem, held, self._contained = self.objective.problem, self._contained, {}
        if not held:
            return []
        bounds = {name: ends for name, ends in problem.bounds.items() if name not in held}
        smaller = FormObjective(replace(problem, centre=problem.centre | held, bounds=bounds))
        winner = FormSearch(smaller, self._starts, not bounds, self.settings, self.tick).run(count)
        return [self.objective.vector(smaller.params(np.asarray(winner.vector)))]

    def moves(self, leaders: list[SearchRun], count: int) -> list[Proposal]:
        leader = leaders[0]
        sizes = np.linspace(*_SCATTER, 0 if self._draw else _PER_ROUND)  # drawn starts have had their moves
        builds = [partial(_scattered, np.asarray(leader.vector), size) for size in sizes]
        builds += [partial(_scattered, vector, 0.0) for vector in self._contained_optimum(count)]
        return [Proposal(leader.origin, build) for build in builds]

    def _relabellings(self, vector: Array) -> list[Array]:
        """With a few modes known, a start may have its labels the wrong way round. Only some forms can turn them."""
        objective, relabel = self.objective, self.objective.problem.form._relabel
        if relabel is None or not self.most_rounds:
            return []
        params, orders = objective.params(vector), orders_to_try(objective.like, objective.record, 0, self.rng)
        return [self._vector(relabel(params, order)) for order in orders]

    @property
    def _bar(self) -> float:
        return max((run.score for run in self.runs if not run.spurious), default=-np.inf)

    @cached_property
    def _scored(self) -> Array:
        return self.objective.problem.form._given.scored(self.objective.record)

    @cached_property
    def _smoother(self) -> ForwardFilter:
        return ForwardFilter(self.objective.like, self.objective.record, 1, self._scored, whole=True)

    def _has_collapsed(self, vector: Array) -> bool:
        """Whether a mode holds fewer samples than the form allows. Its covariance could shrink onto them."""
        objective, least = self.objective, self.objective.problem.form._least_samples
        if not least:
            return False
        weights = self._smoother.by_pair(objective.model(vector)).weights[self._scored]
        samples = weights.T @ np.isfinite(objective.record.y[self._scored])  # [modes, outputs]
        return bool(samples.max(axis=1).min() < least)

    def _run(self, race: Race) -> None:
        """A run that collapses would outrun all others, so it is taken out of the race."""
        left = self.settings.max_iter
        stretch = _BETWEEN_CHECKS if self.objective.problem.form._least_samples else left
        while left > 1 and race.ascent.active.any():
            race.run(min(left, stretch), self.tick, self._bar, within=self.same_optimum / 2)
            left -= stretch - 1
            if collapsed := [row for row in race.finite_rows() if self._has_collapsed(race.ascent.points[row])]:
                race.drop(collapsed)
                first = self.objective.vector(self._starts[0])  # the last resort
                history = self.objective(first[None])[0].tolist()
                self.enter([SearchRun(self.objective.like, history, DEGENERATE, -1, vector=first, spurious=True)])

    def climb(self, proposals: list[Proposal]) -> None:
        objective, entries = self.objective, [(origin, build(self.rng)) for origin, build in proposals]
        entries += [(origin, other) for origin, vector in entries for other in self._relabellings(vector)]
        vectors = np.array([vector for _, vector in entries])
        information = np.full(vectors.shape, float(len(objective.record)))
        slack = 0.5 if objective.likelihood.noisy else None
        race = Race(Ascent(objective, vectors, information, np.eye(vectors.shape[1]), self._tolerance, slack))
        try:
            self._run(race)
        finally:  # an interrupt loses nothing
            self.enter(
                SearchRun(objective.like, *race.outcome(row), entries[row][0], vector=race.ascent.points[row])
                for row in race.finite_rows()
            )

    def failure(self) -> Exception:
        return self.objective.last_wall or NumericalError(
            f"y has no likelihood under the form at its start, {in_words(self._starts[0])}. Every output needs some "
            "noise, and the model must be in the data's units"
        )

    def finish(self, leaders: list[SearchRun]) -> SearchRun:
        """EP can flatter an optimum, so the best few are weighed again."""

        def checked(run: SearchRun) -> float:
            with suppress(*FAILURES):
                model = self.objective.model(np.asarray(run.vector))
                return self.objective.likelihood.checked(model, np.random.default_rng(self.settings.seed)).value
            return -np.inf

        optima = distinct(self.runs, self.same_optimum)[:_FINALISTS]
        finalists = [run for run in optima if run.score > self.lead - _WITHIN_REACH]
        return max(finalists, key=checked) if self.objective.likelihood.noisy and len(finalists) > 1 else leaders[0]

    def history(self, run: SearchRun) -> Array:
        """In the data's units, and given any known modes."""
        objective, given = self.objective, 0.0
        if (objective.record.modes != UNKNOWN).any():
            given = known_modes_loglik(objective.model(np.asarray(run.vector)), objective.record)
        return np.array(run.history) + objective.shift - given


def unfolded_spreads(objective: FormObjective, vector: Array) -> Array:
    """The standard errors of the unfolded parameters at `vector`, from differences of the gradient; infinite if flat.

    As in `covariance_factor`, each step is resized to about one standard error, along the curvature's eigenvectors.
    """
    size, probe = len(objective.origin), 0.3 if objective.likelihood.noisy else 0.01
    steps, values = np.eye(size) / np.sqrt(len(objective.record)), np.ones(size)
    for _ in range(5 if size else 0):
        found, gradients = objective(vector + probe * np.vstack([-steps.T, steps.T]))
        usable = np.isfinite(found).reshape(2, size).all(axis=0)
        if not usable.all():
            steps, values = steps / np.where(usable, 1, 10), np.full(size, np.nan)
            continue
        curvature = (gradients[:size] - gradients[size:]) @ steps / (2 * probe)
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        steps = steps @ vectors
        stretch = np.minimum(1 / np.sqrt(np.abs(values) + 1e-12), 1 / np.abs(steps).max(axis=0))
        steps, values = steps * stretch, values * stretch**2
        if ((stretch < 3) & (stretch > 0.1)).all():
            break
    if np.isnan(values).any():
        return np.full(size, np.inf)
    local = objective.steps * np.cosh(vector)  # dz / dx
    spreads = np.linalg.norm(local @ steps / np.sqrt(np.maximum(values, 1e-4)), axis=1)
    return np.where(spreads < 10 * np.linalg.norm(local, axis=1), spreads, np.inf)
