"""The search for long records, many outputs and many modes: short runs of EM race on a sample of the record.

An optimiser can inflate EP's likelihood, so particles check every score that would change the standings.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ncs_core import em
from ncs_core._checks import FAILURES, NumericalError
from ncs_core._runs import CONVERGED, Tick

from .._filters.particles import allowance, rough_loglik
from .finishing import HANDOVER_STEPS, HANDOVER_TOL, settle_boundary
from .judging import by_particles, is_spurious
from .moves import moved, moves_for, resume
from .relabelling import relabellings
from .runs import STALLED, SearchRun
from .search import Build, Proposal, Search, started_runs
from .settings import Settings
from .starts import Problem, sample_of, start_recipe

_FIRST_HEAT, _SECOND_HEAT = (12, 0.0), (25, 1e-4)  # E-steps and tol: for every entrant, and for the better half
_MOVES_BY_PLACE = (4, 2, 2)  # the least that each of the leaders tries in a round
_NEWCOMERS = 2  # optima behind the leaders that get the standard moves in a round
_ENOUGH_AGREE = 3  # starts; with fewer, new ones join when the lead stalls
_SAME_BASIN, _WITHIN_REACH = 3, 10  # times `same_optimum`: a gain that calls for no new moves, and a finalist's gap


def _advance(problem: Problem, proposal: Proposal, limits: tuple[int, float], bar: float, seed: int) -> list[SearchRun]:
    """EM from a proposal, unless that fails. A score above `bar` is checked."""
    rng, record = np.random.default_rng(seed), problem.record
    with np.errstate(all="ignore"), suppress(*FAILURES):
        for run in started_runs([proposal], rng):
            if np.isfinite(em._iterate(run, record, problem.constraints, *limits, single_pass=True).loglik):
                if run.loglik > bar and (excess := run.loglik - rough_loglik(run.model, record, rng)) > allowance(
                    record
                ):
                    run.handicap = excess
                run.spurious = is_spurious(run.model, record)
                return [run]
    return []


def _polish(problem: Problem, proposal: Proposal, settings: Settings, seed: int) -> list[SearchRun]:
    """EM while it makes progress, scored by particles."""
    record, limits = problem.record, (min(settings.max_iter, HANDOVER_STEPS), max(settings.tol, HANDOVER_TOL))
    with np.errstate(all="ignore"):
        runs = started_runs([proposal], np.random.default_rng(seed))
        for run in runs:
            em._iterate(run, record, problem.constraints, *limits)
            run.handicap = run.loglik - by_particles(run.model, record, seed).value
            run.spurious = is_spurious(run.model, record)
    return [run for run in runs if np.isfinite(run.score)]


class SearchOnChain(Search):
    patience, most_rounds = (4, 3, 2, 1), 40

    def __init__(self, problem: Problem, settings: Settings, tick: Tick) -> None:
        super().__init__(settings, tick)
        self.problem, self._sample = problem, sample_of(problem)
        self.same_optimum = 1 + 0.0025 * len(self._sample.record)  # EP's value and a short run are that rough

    def starts(self, count: int) -> list[Build]:
        if self.runs:
            count = -(-count // 3) if self.held and self.starts_at_best() < _ENOUGH_AGREE else 0
        return [partial(start_recipe(self._sample, self.started + i), self._sample) for i in range(count)]

    def moves(self, leaders: list[SearchRun], count: int) -> list[Proposal]:
        always, at_random = moves_for(self._sample)
        newcomers = [run for run in leaders[len(_MOVES_BY_PLACE) :] if not run.explored][:_NEWCOMERS]
        found = []
        for run, least in [*zip(leaders, _MOVES_BY_PLACE, strict=False), *((run, 0) for run in newcomers)]:
            moves = [] if run.explored else list(always)
            moves += [at_random[i] for i in self.rng.permutation(len(at_random))[: max(least - len(moves), 0)]]
            found += [Proposal(run.origin, partial(moved, move, self._sample, run.model)) for move in moves]
            found += [] if run.explored else relabellings(self._sample, run, self.rng)
            run.explored = True
        return found

    def _heat(self, entries: list[tuple[Proposal, float]], limits: tuple[int, float]) -> Iterator[SearchRun]:
        for runs in self.in_workers(_advance, [(self._sample, proposal, limits, bar) for proposal, bar in entries]):
            for run in runs:
                yield run
                self.best = self.best or run
                self.tick(self.best.score * len(self.problem.record) / len(self._sample.record))

    def climb(self, proposals: list[Proposal]) -> None:
        holders = self.standings()

        def promise(run: SearchRun) -> float:
            """Its score after three times its recent progress, against what it has to beat."""
            projected = run.loglik + 3 * (run.loglik - run.history[-5:][0])
            return projected - holders[run.origin].score if run.origin in holders else projected

        entrants = sorted(self._heat([(each, np.inf) for each in proposals], _FIRST_HEAT), key=promise, reverse=True)
        going_on = [run for run in list(holders.values())[: len(_MOVES_BY_PLACE)] if run.stop_reason != CONVERGED]
        for is_move in (False, True):
            group = [run for run in entrants if (run.origin in holders) == is_move]
            going_on += group[: -(-len(group) // 2)]
        entries = [
            (self._resumed(run, self._sample), holders[run.origin].score if run.origin in holders else -np.inf)
            for run in going_on
        ]
        for run in self._heat(entries, _SECOND_HEAT):
            if holder := holders.get(run.origin):
                run.explored = holder.explored and run.score < holder.score + _SAME_BASIN * self.same_optimum
            self.enter([run])

    @staticmethod
    def _resumed(run: SearchRun, problem: Problem) -> Proposal:
        return Proposal(run.origin, partial(moved, resume, problem, run.model))

    def _on_whole_record(self, leaders: list[SearchRun]) -> SearchRun:
        problem, reach = self.problem, leaders[0].score - _WITHIN_REACH * self.same_optimum
        proposals = [self._resumed(run, problem) for run in leaders[: len(_MOVES_BY_PLACE)] if run.score >= reach]
        if len(self._sample.record) < len(problem.record):  # it may show a trap that the sample could not
            proposals += [
                Proposal(0, partial(moved, move, problem, leaders[0].model)) for move in moves_for(problem)[0]
            ]
        finalists = []
        for runs in self.in_workers(_polish, [(problem, proposal, self.settings) for proposal in proposals]):
            finalists += runs
            self.best = max(finalists, key=lambda run: run.rank, default=leaders[0])
            self.tick(self.best.score)
        if not finalists:
            raise NumericalError("every leading start failed on the whole record; try fewer states or modes")
        return max(finalists, key=lambda run: run.rank)

    def finish(self, leaders: list[SearchRun]) -> SearchRun:
        winner, rest = self._on_whole_record(leaders), (self.settings.tol, self.tick, self.rng)
        run = settle_boundary(winner.model, self.problem, max(self.settings.max_iter - len(winner.history), 1), *rest)
        if not run.history or (is_spurious(run.model, self.problem.record) and not winner.spurious):
            run = settle_boundary(winner.model, self.problem, 1, *rest)
            run.stop_reason = STALLED
        return replace(run, history=winner.history + run.history)
