"""The search for the best optimum: starts race on a sample of the record, and the leaders try moves.

Each start keeps its own best model, so starts that end level are independent evidence for an optimum.
Every job has its own seed, drawn before it is sent out, so the number of workers changes nothing.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ncs_core import em
from ncs_core._checks import FAILURES, NumericalError
from ncs_core._estep import Chain
from ncs_core._model import Model
from ncs_core._mstep import Constraints, Structure, maximise, run_floors
from ncs_core._record import Record
from ncs_core._runs import CONVERGED, Tick

from .._filters.gibbs import Sampler
from .._filters.particles import allowance, particle_loglik, rough_loglik
from .._parallel import run_jobs
from .finishing import HANDOVER_STEPS, HANDOVER_TOL, settle_boundary
from .judging import is_spurious
from .moves import Estimates, Move, moves_for, resume
from .runs import STALLED, SearchRun
from .starts import Problem, sample_of, start_recipe

_HEAT, _FINAL_HEAT = 12, 25  # E-steps for every entrant, and for those that go on
_LEADERS, _RACE_TOL, _GIBBS_ITERATIONS = 3, 1e-4, 30


@dataclass(frozen=True)
class Candidate:
    start: int  # the start it descends from
    run: SearchRun
    score: float  # EP's log-likelihood, or the particle estimate where EP's is inflated
    spurious: bool = False  # a mode fits some samples exactly, or holds only a handful
    explored: bool = False  # the standard moves have been tried on it

    @property
    def rank(self) -> tuple[bool, float]:
        return not self.spurious, self.score


def _advance(
    problem: Problem, parent: Candidate, recipe: Any, steps: int, tol: float, bar: float, seed: int
) -> Candidate | None:
    """Build a model, by a start if `parent` has no history and else by a move, and run EM from it.

    Scores above `bar` would change the standings, so they are checked by particles.
    """
    rng, record = np.random.default_rng(seed), problem.record
    try:
        with np.errstate(all="ignore"):
            model = recipe(Estimates(problem, parent.run.model, rng)) if parent.run.history else recipe(problem, rng)
            run = SearchRun(model, list(parent.run.history) if recipe is resume else [])
            score = em._iterate(run, record, problem.constraints, steps, tol, single_pass=True).loglik
            if score > bar:
                chain = Chain(run.model, record)
                chain.converge(sweeps=2)
                estimate = rough_loglik(chain, rng)
                score = score if score - estimate < allowance(record) else estimate
            spurious = is_spurious(run.model, record)
    except FAILURES:
        return None
    return Candidate(parent.start, run, score, spurious) if np.isfinite(score) else None


def run_gibbs_em(
    model: Model, record: Record, constraints: Constraints, iterations: int, rng: np.random.Generator
) -> Model:
    """Monte Carlo EM, which EP's errors cannot mislead."""
    structure, floors = Structure(model, constraints), run_floors(model, record)
    chain = Chain(model, record)
    chain.converge()
    sampler = Sampler(chain, rng)
    for _ in range(2):
        sampler.expectations(model)
    for _ in range(iterations):
        model = maximise(model, sampler.expectations(model), structure, floors)
    return model


def _polish(problem: Problem, parent: Candidate, move: Move, max_iter: int, tol: float, seed: int) -> Candidate | None:
    """EM while it makes progress, scored by particles. Where EP has misled it, the Gibbs E-step gets a turn."""
    rng, record = np.random.default_rng(seed), problem.record

    def judged(run: SearchRun) -> Candidate:
        score = particle_loglik(run.model, record, rng, particles=16, repeats=3).value
        return Candidate(parent.start, run, score, is_spurious(run.model, record))

    found = None
    with np.errstate(all="ignore"), suppress(*FAILURES):
        start = move(Estimates(problem, parent.run.model, rng))
        run = SearchRun(start)
        em._iterate(run, record, problem.constraints, min(max_iter, HANDOVER_STEPS), max(tol, HANDOVER_TOL))
        found = judged(run)
        if abs(run.loglik - found.score) > allowance(record):
            recovered = run_gibbs_em(start, record, problem.constraints, _GIBBS_ITERATIONS, rng)
            found = max(found, judged(SearchRun(recovered, run.history, by_gibbs=True)), key=lambda c: c.rank)
    return found


class Search:
    """`standings` holds each start's best candidate, and `best` the one to keep if the search is interrupted."""

    def __init__(
        self, problem: Problem, rng: np.random.Generator, max_iter: int, tol: float, tick: Tick, n_jobs: int
    ) -> None:
        self.max_iter, self.tol = max_iter, tol
        self.problem, self.rng, self.n_jobs, self.tick = problem, rng, n_jobs, tick
        self.standings: dict[int, Candidate] = {}
        self._leader: Candidate | None = None
        self.started = 0
        self._stage = sample_of(problem)

    @property
    def best(self) -> SearchRun | None:
        return self._leader.run if self._leader else None

    def ranked(self) -> list[Candidate]:
        return sorted(self.standings.values(), key=lambda candidate: candidate.rank, reverse=True)

    def starts_at_best(self) -> int:
        ranked = self.ranked()
        return sum(c.spurious == ranked[0].spurious and c.score > ranked[0].score - self._margin for c in ranked)

    @property
    def _margin(self) -> float:
        return 1 + 0.0025 * len(self._stage.record)

    def _heat(self, entries: list[tuple[Candidate, Any]], steps: int, tol: float, final: bool) -> Iterator[Candidate]:
        jobs = []
        for parent, recipe in entries:
            holder = self.standings.get(parent.start)
            bar = np.inf if not final else holder.score if holder else -np.inf
            jobs.append((self._stage, parent, recipe, steps, tol, bar, int(self.rng.integers(2**62))))
        for found in run_jobs(_advance, jobs, self.n_jobs):
            if found is not None:
                yield found
                self.tick((self._leader or found).score * len(self.problem.record) / len(self._stage.record))

    def _enter(self, candidate: Candidate) -> None:
        holder = self.standings.get(candidate.start)
        if holder is None or candidate.rank > holder.rank:
            same = holder is not None and holder.explored and candidate.score < holder.score + 3 * self._margin
            self.standings[candidate.start] = replace(candidate, explored=same)
            self._leader = self.ranked()[0]

    def _fresh(self, count: int) -> list[tuple[Candidate, Any]]:
        blank, first = SearchRun(self.problem.template), self.started
        self.started += count
        return [(Candidate(i, blank, -np.inf), start_recipe(self.problem, i)) for i in range(first, self.started)]

    def _round(self, fresh: int) -> None:
        always, at_random = moves_for(self.problem.template)
        entries, continuing = self._fresh(fresh), []
        ranked = self.ranked()
        leaders = ranked[:_LEADERS] + [c for c in ranked[_LEADERS:] if not c.explored][:2]
        for place, leader in enumerate(leaders):
            moves: list[Move] = [] if leader.explored else list(always)
            draws = (4 if place == 0 else 2 if place < _LEADERS else 0) - len(moves)
            moves += [at_random[i] for i in self.rng.permutation(len(at_random))[: max(draws, 0)]]
            entries += [(leader, move) for move in moves]
            continuing += [leader] * (leader.run.stop_reason != CONVERGED and place < _LEADERS)
            self.standings[leader.start] = replace(leader, explored=True)
        entrants = []
        for found in self._heat(entries, _HEAT, 0, final=False):
            entrants.append(found)
            if not self.standings:
                self._leader = max(entrants, key=lambda c: c.rank)

        def promise(candidate: Candidate) -> float:
            """Its score after as much progress again, against what it has to beat."""
            history, holder = candidate.run.history, self.standings.get(candidate.start)
            projected = history[-1] + 3 * (history[-1] - history[max(len(history) - 5, 0)])
            return projected - holder.score if holder else projected

        for is_move in (False, True):
            group = sorted((c for c in entrants if (c.start in self.standings) == is_move), key=promise, reverse=True)
            continuing += group[: -(-len(group) // 2)]
        for found in self._heat([(c, resume) for c in continuing], _FINAL_HEAT, _RACE_TOL, final=True):
            self._enter(found)

    def _race(self, starts: int) -> None:
        """Run rounds until the lead has held: briefly if several starts agree on it, longer if not."""
        self._round(starts)
        stalled = 0
        for _ in range(2 * starts + 2 if self.standings else 0):
            lead = self.ranked()[0]
            self._round(-(-starts // 3) if stalled and self.starts_at_best() < 3 else 0)
            stalled = 0 if self.ranked()[0].rank > (not lead.spurious, lead.score + self._margin) else stalled + 1
            if stalled >= {1: 4, 2: 3, 3: 2}.get(self.starts_at_best(), 1):
                break

    def _final(self) -> Candidate:
        """Run the leaders on the whole record, and pick one by the particle likelihood."""
        ranked = self.ranked()
        if not ranked:
            raise NumericalError("every start failed: y cannot be fitted with these sizes; try fewer states or modes")
        within_reach = [c for c in ranked[:_LEADERS] if c.score >= ranked[0].score - 10 * self._margin]
        entries: list[tuple[Candidate, Move]] = [(c, resume) for c in within_reach]
        if len(self._stage.record) < len(
            self.problem.record
        ):  # the whole record may see a trap that the sample could not
            entries += [(ranked[0], move) for move in moves_for(self.problem.template)[0]]
        seeds = self.rng.integers(2**62, size=len(entries)).tolist()
        jobs = [
            (self.problem, *entry, self.max_iter, self.tol, seed) for entry, seed in zip(entries, seeds, strict=True)
        ]
        finalists = []
        for found in run_jobs(_polish, jobs, self.n_jobs):
            if found is not None:
                finalists.append(found)
                self._leader = max(finalists, key=lambda c: c.rank)
                self.tick(found.score)
        if not finalists:
            raise NumericalError("every leading start failed on the whole record; try fewer states or modes")
        return max(finalists, key=lambda c: c.rank)

    def run(self, starts: int) -> SearchRun:
        self._race(starts)
        winner = self._final()
        steps = max(self.max_iter - len(winner.run.history), 1)
        run = settle_boundary(winner.run.model, self.problem, steps, self.tol, self.tick, self.rng)
        if not run.history or (is_spurious(run.model, self.problem.record) and not winner.spurious):
            run = settle_boundary(winner.run.model, self.problem, 1, self.tol, self.tick, self.rng)
            run.stop_reason = STALLED
        return replace(run, history=winner.run.history + run.history, by_gibbs=winner.run.by_gibbs)
