"""The search where the outputs hide the states: many quasi-Newton runs on the forward filter, a lane each.

With few outputs and little measurement noise, which is the rule on real series, EP is too coarse to steer a search.
It first fits the smaller models that this one contains. They seed some of its starts, and it never ends below them.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ncs_core import em
from ncs_core._checks import FAILURES
from ncs_core._kernels.lanes import WIDTH
from ncs_core._model import Model, sides, state_count
from ncs_core._runs import Tick

from .._filters.choice import CHAIN, CLIMBING, RACING, memory_for_fitting
from . import jolts
from .boundary import WIDE, balanced
from .climbing import climb_together
from .containing import embedded, with_one_mode, with_one_side
from .finishing import settle_boundary
from .judging import by_particles, judge
from .moves import moved, moves_for
from .objective import ByForwardFilter
from .relabelling import relabellings
from .runs import SearchRun
from .search import Build, Proposal, Search, distinct, started_runs
from .settings import STARTS, Settings
from .sharpening import FINALISTS, NOISE_SHARES, ROUGH_TOL, WITHIN_REACH, Sharpening
from .starts import SAMPLE_ROWS, Problem, random_start, sample_of, subspace_start

_WORTH_FINISHING = 3.0  # nats behind the lead, within which a run goes on, and is judged
_LEADERS, _NEXT_PLACE = 8, 0.6  # optima that get moves, and the chance of passing one over for the next
_SEEDS = 3  # optima of each contained model that starts are made from
_EM_STEPS = 15  # enough for EM to find the modes, and as dear as the run that follows
_HELD_BACK = 1.0  # nats that a finalist gains under a lower floor


class _Plan(NamedTuple):
    """How many runs a round has, at the default number of starts. They fill whole groups of lanes."""

    opening: int  # starts of the first round
    starts: int  # and of each later one
    moves: int
    steps: int  # of each run
    same_optimum: float  # nats, given so many steps
    patience: tuple[int, ...]


_ONE_SIDE = _Plan(opening=48, starts=16, moves=32, steps=400, same_optimum=0.5, patience=(6, 6, 5, 5, 4, 3, 2))
_TWO_SIDES = _ONE_SIDE._replace(opening=96, steps=100, patience=(4, 3, 2, 2, 1))  # a step costs 8 times as much
# Several outputs make a pass dear. They also let EM find the modes, which does more than many runs.
_SEVERAL_OUTPUTS = _Plan(opening=32, starts=4, moves=12, steps=50, same_optimum=3.0, patience=(3, 2, 1))


def _plan(problem: Problem) -> _Plan:
    if problem.template.n_y > 1:
        return _SEVERAL_OUTPUTS
    return _ONE_SIDE if len(sides(problem.template)) == 1 else _TWO_SIDES


def racing_sample(problem: Problem) -> Problem:
    return sample_of(problem, SAMPLE_ROWS // problem.template.n_y)


def _as_it_is(model: Model, _: np.random.Generator) -> Model:
    return model


def _after_em(problem: Problem, build: Build, rng: np.random.Generator) -> Model:
    run = SearchRun(build(rng))
    return em._iterate(run, problem.record, problem.constraints, _EM_STEPS, 0, single_pass=True).model


def _heat(
    problem: Problem, proposals: list[Proposal], steps: int, noise_share: float, bar: float, seed: int
) -> list[SearchRun]:
    template, record = problem.template, problem.record
    with np.errstate(all="ignore"):
        runs = started_runs(proposals, np.random.default_rng(seed), balanced)
        memory, constraints = memory_for_fitting(template, record, RACING), replace(problem.constraints, boundary=WIDE)
        objective = ByForwardFilter(template, record, constraints, memory, noise_share, steps)
        climb_together(runs, objective, steps, ROUGH_TOL, bar=bar, within=_WORTH_FINISHING, verify=False)
        judge(runs, record, _WORTH_FINISHING, bar)
    return runs


class SearchOnFilter(Search):
    most_rounds = 12

    def __init__(self, problem: Problem, settings: Settings, tick: Tick, search_for: Callable[..., Search]) -> None:
        super().__init__(settings, tick)
        self.problem, self._sample, self._search_for = problem, racing_sample(problem), search_for
        self._plan = plan = _plan(problem)
        self._steps = min(plan.steps, settings.max_iter)
        self.same_optimum, self.patience = plan.same_optimum, plan.patience
        # A long record has no needles, so it needs no steps from the race's floor to none.
        self._is_long = len(self._sample.record) < len(problem.record)
        self._shares: tuple[float, ...] = NOISE_SHARES
        self._contained: list[SearchRun] = []
        self._seeds: list[list[Model]] = []

    def _fit_contained(self, count: int) -> None:
        """With one output, each as `fit` would. With several they are seldom rivals, and get a brief search."""
        template = self.problem.template
        problem, count = (self.problem, count) if template.n_y == 1 else (self._sample, 1)
        smaller = [with_one_mode(self._sample if self._is_long else problem)]
        if len(sides(template)) == 2:
            smaller += [with_one_side(problem, direction) for direction in (0, 1)]
        for each in smaller:
            search = self._search_for(each, self.settings, self.tick)
            with suppress(*FAILURES):
                winner = search.run(count)
                self.best = replace(winner, model=embedded(winner.model, template))
                self._contained.append(self.best)
                optima = distinct(search.runs, search.same_optimum)[:_SEEDS]
                self._seeds.append([embedded(run.model, template) for run in optima])

    def _place(self, count: int) -> int:
        return min(int(self.rng.geometric(1 - _NEXT_PLACE)), count) - 1

    def starts(self, count: int) -> list[Build]:
        problem, n_y = self._sample, self.problem.template.n_y
        if not self.runs:
            self._fit_contained(count)
        plain: list[Build] = [partial(random_start, problem), partial(subspace_start, problem)]
        wanted = count * (self._plan.starts if self.runs else self._plan.opening)
        found: list[Build] = []
        while len(found) * STARTS < wanted:
            seeded = [partial(jolts.split, problem, seeds[self._place(len(seeds))]) for seeds in self._seeds]
            by_em = [partial(_after_em, problem, build) for build in plain]
            found += [*by_em, *by_em, *seeded[-2:]] if n_y > 1 else [*plain, *seeded, by_em[0]]
        return found[: -(-wanted // STARTS)]

    def moves(self, leaders: list[SearchRun], count: int) -> list[Proposal]:
        problem, leaders = self._sample, distinct(leaders, self.same_optimum)[:_LEADERS]
        kinds = [jolts.restart_mode, jolts.shake, jolts.redraw_mode]
        if problem.template.n_y > 1:
            kinds += [partial(moved, move) for move in moves_for(problem)[1]]
        found, first = [], self.rng.integers(len(kinds))
        for i in range(-(-count * self._plan.moves // STARTS)):
            leader = leaders[self._place(len(leaders))]
            build = partial(kinds[(first + i) % len(kinds)], problem, leader.model)
            found.append(Proposal(leader.origin, build))
        if not leaders[0].explored:
            found += relabellings(problem, leaders[0], self.rng)
            leaders[0].explored = True
        return found

    def climb(self, proposals: list[Proposal]) -> None:
        size = self._plan.starts + self._plan.moves
        terms = (self._steps, self._shares[0], self.lead)
        heats = [(self._sample, proposals[i : i + size], *terms) for i in range(0, len(proposals), size)]
        for runs in self.in_workers(_heat, heats):
            self.enter(runs)
            self.tick(self.lead * len(self.problem.record) / len(self._sample.record))

    def _finalists(self) -> list[SearchRun]:
        return [run for run in distinct(self.runs, Search.same_optimum)[:WIDTH] if run.score > self.lead - WITHIN_REACH]

    def until_lead_holds(self, count: int) -> None:
        """Two states have many optima below the floor. If it holds most finalists back, go on with a lower one."""
        super().until_lead_holds(count)
        if self._is_long or self._plan is _SEVERAL_OUTPUTS or state_count(self.problem.template) == 1:
            return
        finalists = self._finalists()
        again = [Proposal(run.origin, partial(_as_it_is, run.model)) for run in finalists]
        sharper = _heat(self._sample, again, self._steps, NOISE_SHARES[1], -np.inf, 0)
        gains = [new.loglik - old.loglik for new, old in zip(sharper, finalists, strict=False)]
        if gains and np.median(gains[:FINALISTS]) > _HELD_BACK:
            self.runs, self.held, self._shares = [], 0, NOISE_SHARES[1:]
            self.enter(sharper)
            super().until_lead_holds(count)

    def finish(self, leaders: list[SearchRun]) -> SearchRun:
        problem, settings, winner = self.problem, self.settings, None
        if memory_for_fitting(problem.template, problem.record, CLIMBING) != CHAIN:
            shares = self._shares[-1:] if self._is_long else self._shares
            # On a short record, two sides gain about the wide prior's handicap from it, so seeds would differ on it.
            tries_stationary = self._is_long or self._plan is not _TWO_SIDES
            sharpening = Sharpening(problem, settings, self._steps, self.tick)
            winner = sharpening.winner(self._finalists(), shares, tries_stationary)
        if winner is None:
            winner = settle_boundary(leaders[0].model, problem, settings.max_iter, settings.tol, self.tick, self.rng)
        return max([winner, *self._contained], key=lambda run: by_particles(run.model, problem.record).value)
