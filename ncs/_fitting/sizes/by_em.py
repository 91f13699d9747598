"""The search for long records, many outputs and many modes: short runs of EM race on a sample of the record.

An optimiser can inflate EP's likelihood, so particles check every value that would change the standings.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ncs_core import em
from ncs_core._checks import FAILURES, NumericalError
from ncs_core._runs import CONVERGED, Tick

from ..._engines.choose import BY_EP, choose
from ..._engines.particles import allowance, rough_loglik
from ..judge import is_spurious, judge
from ..runs import SearchRun
from ..search import Build, Proposal, Search, started_runs
from ..settings import Settings
from ..tuning import (
    BY_EM,
    BY_EM_ROUGHNESS,
    EM_LEADERS,
    ENOUGH_AGREE,
    FIRST_BATCH,
    HANDOVER_STEPS,
    HANDOVER_TOL,
    SECOND_BATCH,
    WITHIN_REACH,
)
from .moves import relabellings, resume, standard_moves
from .perturbations import restart_mode, shake
from .single_run import settle_boundary
from .starts import Problem, sample_of, start_recipe


def _advance(
    problem: Problem, proposal: Proposal, limits: tuple[int, float], to_beat: float, single_pass: bool, seed: int
) -> list[SearchRun]:
    """EM from a proposal, unless that fails. It is judged if it ends above `to_beat`."""
    record = problem.record
    with np.errstate(all="ignore"), suppress(*FAILURES):
        for run in started_runs([proposal], np.random.default_rng(seed)):
            em._iterate(run, record, problem.constraints, *limits, single_pass=single_pass)
            run.spurious = is_spurious(run.model, record)
            if not single_pass:
                judge([run], choose(run.model, record, BY_EP))
            elif run.loglik > to_beat:
                rough = rough_loglik(run.model, record, np.random.default_rng(seed))
                if run.loglik - rough > allowance(record):
                    run.checked = rough
            if np.isfinite(run.value):
                return [run]
    return []


def _resumed(run: SearchRun, problem: Problem) -> Proposal:
    return Proposal(run.origin, partial(resume, problem, run.model))


class SearchByEM(Search):
    def __init__(self, problem: Problem, settings: Settings, tick: Tick) -> None:
        super().__init__(problem, settings, tick)
        self._sample = sample_of(problem)
        self.rounds = BY_EM._replace(same_optimum=BY_EM.same_optimum + BY_EM_ROUGHNESS * len(self._sample.record))

    def starts(self, count: int) -> list[Build]:
        if self.runs:
            count = -(-count // 3) if self.held and self.starts_at_best() < ENOUGH_AGREE else 0
        return [partial(start_recipe(self._sample, self.started + i), self._sample) for i in range(count)]

    def moves(self, leaders: list[SearchRun], count: int) -> list[Proposal]:
        found = relabellings(self._sample, leaders[0], self.rng)
        for place, run in enumerate(leaders[:EM_LEADERS]):
            moves = standard_moves(self._sample) + ([] if place else [restart_mode, shake])
            found += [Proposal(run.origin, partial(move, self._sample, run.model)) for move in moves]
        return found

    def _batch(self, entries: list[tuple[Proposal, float]], limits: tuple[int, float]) -> Iterator[SearchRun]:
        for runs in self.in_workers(
            _advance, [(self._sample, proposal, limits, to_beat, True) for proposal, to_beat in entries]
        ):
            for run in runs:
                yield run
                self.best = self.best or run
                self.tick(self.best.value * len(self.problem.record) / len(self._sample.record))

    def climb(self, proposals: list[Proposal]) -> None:
        """The better half of the starts go on, and of the moves those that come nearest to the run that they left."""
        standings = self.standings()
        to_beat = {origin: run.value for origin, run in standings.items()}
        entrants = list(self._batch([(each, np.inf) for each in proposals], FIRST_BATCH))
        entrants.sort(key=lambda run: to_beat.get(run.origin, 0) - run.loglik)
        going_on = [run for run in list(standings.values())[:EM_LEADERS] if run.stop_reason != CONVERGED]
        for is_move in (False, True):
            group = [run for run in entrants if (run.origin in to_beat) == is_move]
            going_on += group[: -(-len(group) // 2)]
        entries = [(_resumed(run, self._sample), to_beat.get(run.origin, -np.inf)) for run in going_on]
        self.enter(list(self._batch(entries, SECOND_BATCH)))

    def _on_whole_record(self, leaders: list[SearchRun]) -> SearchRun:
        reach = leaders[0].value - WITHIN_REACH * self.rounds.same_optimum
        proposals = [_resumed(run, self.problem) for run in leaders[:EM_LEADERS] if run.value >= reach]
        limits = min(self.settings.max_iter, HANDOVER_STEPS), max(self.settings.tol, HANDOVER_TOL)
        finalists = []
        for runs in self.in_workers(_advance, [(self.problem, each, limits, -np.inf, False) for each in proposals]):
            finalists += runs
            self.best = max(finalists, key=lambda run: run.rank, default=leaders[0])
            self.tick(self.best.value)
        if not finalists:
            raise NumericalError("every leading start failed on the whole record; try fewer states or modes")
        return max(finalists, key=lambda run: run.rank)

    def finish(self, leaders: list[SearchRun]) -> SearchRun:
        winner, rest = self._on_whole_record(leaders), (self.settings.tol, self.tick)
        run = settle_boundary(winner.model, self.problem, max(self.settings.max_iter - len(winner.history), 1), *rest)
        return replace(run, history=winner.history + run.history)
