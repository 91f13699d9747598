"""The search where the outputs hide the states: many quasi-Newton runs on the Gaussian-sum filter, a lane each.

With few outputs and little measurement noise, which is the rule on real series, EP is too coarse to steer a search.
It first fits the smaller models that this one contains. They seed some of its starts, and it never ends below them.
Under the prior they are no rivals, and the noise needs no floor beyond the least.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ncs_core import em
from ncs_core._checks import FAILURES
from ncs_core._kernels.lanes import WIDTH
from ncs_core._model import Model, sides, state_count
from ncs_core._runs import Tick, silent

from ..._engines.choose import FINALS, RACING, RACING_UNDER_PRIOR, choose
from ..climbing import Race
from ..judge import by_particles, judge
from ..runs import SearchRun
from ..search import Build, Proposal, Search, distinct, started_runs
from ..settings import Settings
from ..tuning import (
    EM_STEPS,
    FINALISTS,
    HELD_BACK,
    LEADERS,
    NEXT_PLACE,
    NOISE_SHARES,
    ONE_SIDE,
    ROUGH_TOL,
    SAMPLE_ROWS,
    SEEDS,
    SEVERAL_OUTPUTS,
    STARTS,
    TWO_SIDES,
    UNDER_PRIOR,
    WITHIN_REACH,
    WORTH_FINISHING,
    Batches,
)
from .boundary import WIDE, balanced
from .contained import embedded, with_one_mode, with_one_side
from .continuation import Continuation, floored_objective
from .moves import Move, reflect, relabellings, standard_moves
from .perturbations import redraw_mode, restart_mode, shake, split
from .single_run import settle_boundary
from .starts import Problem, random_start, sample_of, subspace_start


def _plan(problem: Problem) -> Batches:
    if problem.template.n_y > 1:
        return SEVERAL_OUTPUTS
    if problem.constraints.prior:
        return UNDER_PRIOR
    return ONE_SIDE if len(sides(problem.template)) == 1 else TWO_SIDES


def racing_sample(problem: Problem) -> Problem:
    return sample_of(problem, SAMPLE_ROWS // problem.template.n_y)


def _as_it_is(model: Model, _: np.random.Generator) -> Model:
    return model


def _after_em(problem: Problem, build: Build, rng: np.random.Generator) -> Model:
    run = SearchRun(build(rng))
    return em._iterate(run, problem.record, problem.constraints, EM_STEPS, 0, single_pass=True).model


def _batch(
    problem: Problem, proposals: list[Proposal], steps: int, noise_share: float, to_beat: float, seed: int
) -> list[SearchRun]:
    with np.errstate(all="ignore"):
        runs = started_runs(proposals, np.random.default_rng(seed), balanced)
        if runs:
            purpose = RACING_UNDER_PRIOR if _plan(problem) is UNDER_PRIOR else RACING
            objective = floored_objective(problem.under(WIDE), problem.template, purpose, noise_share)
            Race(runs, objective, ROUGH_TOL).run(steps, silent, to_beat, WORTH_FINISHING, verify=False)
            judge(runs, objective.engine, WORTH_FINISHING, to_beat, objective.parameters.prior)
    return runs


class SearchByBFGS(Search):
    def __init__(self, problem: Problem, settings: Settings, tick: Tick, search_for: Callable[..., Search]) -> None:
        super().__init__(problem, settings, tick)
        self._sample, self._search_for = racing_sample(problem), search_for
        # A long record has few spurious maxima, so it needs no stages from the race's floor to none.
        self._is_long = len(self._sample.record) < len(problem.record)
        if self._is_long:  # nor the prior, which would weigh more on the sample than it does on the whole
            self._sample = self._sample.without_prior()
        self._plan = _plan(self._sample)
        self._steps, self.rounds = min(self._plan.steps, settings.max_iter), self._plan.rounds
        self._shares: tuple[float, ...] = NOISE_SHARES[-1:] if self._sample.constraints.prior else NOISE_SHARES
        self._contained: list[SearchRun] = []
        self._seeds: list[list[Model]] = []

    def _fit_contained(self, count: int) -> None:
        """With one output, each as `fit` would. With several they are seldom rivals, and get a brief search."""
        template = self.problem.template
        problem, count = (self.problem, count) if template.n_y == 1 else (self._sample, 1)
        smaller = [with_one_mode(self._sample if self._is_long else problem)]
        if len(sides(template)) == 2 and self._plan is not UNDER_PRIOR:
            smaller += [with_one_side(problem, direction) for direction in (0, 1)]
        for each in smaller:
            search = self._search_for(each, self.settings, self.tick)
            with suppress(*FAILURES):
                winner = search.run(count)
                self.best = replace(winner, model=embedded(winner.model, template))
                self._contained.append(self.best)
                optima = distinct(search.runs, search.rounds.same_optimum)[:SEEDS]
                self._seeds.append([embedded(run.model, template) for run in optima])

    def _place(self, count: int) -> int:
        return min(int(self.rng.geometric(1 - NEXT_PLACE)), count) - 1

    def starts(self, count: int) -> list[Build]:
        problem, n_y = self._sample, self.problem.template.n_y
        if not self.runs:
            self._fit_contained(count)
        plain: list[Build] = [partial(random_start, problem), partial(subspace_start, problem)]
        wanted = count * (self._plan.starts if self.runs else self._plan.opening)
        found: list[Build] = []
        while len(found) * STARTS < wanted:
            seeded = [partial(split, problem, seeds[self._place(len(seeds))]) for seeds in self._seeds]
            by_em = [partial(_after_em, problem, build) for build in plain]
            if n_y > 1:  # EM finds the modes; and of the contained models, only the two sides matter
                found += [*by_em, *by_em, *seeded[-2:]]
            elif self._plan is UNDER_PRIOR:  # which EM does not know
                found += [*plain, *seeded]
            else:
                found += [*plain, *seeded, by_em[0]]
        return found[: -(-wanted // STARTS)]

    def moves(self, leaders: list[SearchRun], count: int) -> list[Proposal]:
        problem, leaders = self._sample, distinct(leaders, self.rounds.same_optimum)[:LEADERS]
        kinds: list[Move] = [restart_mode, shake, redraw_mode]
        if problem.template.n_y > 1:
            kinds += [*standard_moves(problem), reflect]
        found, first = [], self.rng.integers(len(kinds))
        for i in range(-(-count * self._plan.moves // STARTS)):
            leader = leaders[self._place(len(leaders))]
            build = partial(kinds[(first + i) % len(kinds)], problem, leader.model)
            found.append(Proposal(leader.origin, build))
        return found + relabellings(problem, leaders[0], self.rng)

    def climb(self, proposals: list[Proposal]) -> None:
        size = self._plan.starts + self._plan.moves
        terms = (self._steps, self._shares[0], self.lead)
        batches = [(self._sample, proposals[i : i + size], *terms) for i in range(0, len(proposals), size)]
        for runs in self.in_workers(_batch, batches):
            self.enter(runs)
            self.tick(self.lead * len(self.problem.record) / len(self._sample.record))

    def _finalists(self) -> list[SearchRun]:
        return [run for run in distinct(self.runs)[:WIDTH] if run.value > self.lead - WITHIN_REACH]

    def until_lead_holds(self, count: int) -> None:
        """Two states have many optima below the floor. If it holds most finalists back, go on with a lower one."""
        super().until_lead_holds(count)
        if self._is_long or self._plan in (SEVERAL_OUTPUTS, UNDER_PRIOR) or state_count(self.problem.template) == 1:
            return
        finalists = self._finalists()
        again = [Proposal(run.origin, partial(_as_it_is, run.model)) for run in finalists]
        lowered = _batch(self._sample, again, self._steps, NOISE_SHARES[1], -np.inf, 0)
        gains = [new.loglik - old.loglik for new, old in zip(lowered, finalists, strict=False)]
        if gains and np.median(gains[:FINALISTS]) > HELD_BACK:
            self.runs, self.held, self._shares = [], 0, NOISE_SHARES[1:]
            self.enter(lowered)
            super().until_lead_holds(count)

    def finish(self, leaders: list[SearchRun]) -> SearchRun:
        problem, settings, winner = self.problem, self.settings, None
        engine = choose(problem.template, problem.record, FINALS)
        if engine.order:
            shares = self._shares[-1:] if self._is_long else self._shares
            # On a short record, two sides gain about the wide prior's penalty from it, so seeds would differ on it.
            tries_stationary = self._is_long or problem.template.n_y > 1 or len(sides(problem.template)) == 1
            continuation = Continuation(problem, settings, self._steps, self.tick)
            winner = continuation.winner(self._finalists(), shares, tries_stationary)
        if winner is None:
            winner = settle_boundary(leaders[0].model, problem, settings.max_iter, settings.tol, self.tick)
        rivals = [] if problem.constraints.prior else self._contained  # the prior is not theirs
        return max([winner, *rivals], key=lambda run: by_particles(engine, run.model))
