"""The search for the best optimum: propose starts, climb, judge, try moves on the leaders, stop when the lead holds.

Each kind of model supplies its `starts`, its `moves` and how to `climb`. A run remembers the start that it descends
from, and only different starts that end level count as evidence for an optimum.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ncs_core._checks import FAILURES, NumericalError
from ncs_core._model import Model
from ncs_core._runs import Tick

from .._parallel import run_jobs
from .runs import SearchRun
from .settings import Settings
from .tuning import Rounds

Build = Callable[[np.random.Generator], Any]  # draws the point that a run starts from


class Proposal(NamedTuple):
    origin: int
    build: Build


def started_runs(
    proposals: Iterable[Proposal], rng: np.random.Generator, prepare: Callable[[Model], Model] | None = None
) -> list[SearchRun]:
    """A new run for each proposal that can be built."""
    runs = []
    for origin, build in proposals:
        with suppress(*FAILURES):
            model = build(rng)
            runs.append(SearchRun(prepare(model) if prepare else model, origin=origin))
    return runs


def distinct(runs: Iterable[SearchRun], gap: float = Rounds().same_optimum) -> list[SearchRun]:
    """The best run at each optimum, best first. Runs within `gap` nats count as one."""
    kept: list[SearchRun] = []
    for run in sorted(runs, key=lambda run: run.rank, reverse=True):
        if run.history and (not kept or abs(run.value - kept[-1].value) > gap):
            kept.append(run)
    return kept


class Search:
    """`runs` holds every run so far, and `best` the one to keep if the search is interrupted."""

    rounds = Rounds()

    def __init__(self, problem: Any, settings: Settings, tick: Tick) -> None:
        self.problem = problem
        self.settings, self.tick, self.rng = settings, tick, np.random.default_rng(settings.seed)
        self.runs: list[SearchRun] = []
        self.best: SearchRun | None = None
        self.started = self.held = 0  # how many starts were made, and for how many rounds the lead has held

    def starts(self, count: int) -> list[Build]:
        """The independent starts of the next round, given the `count` that the search opens with."""
        raise NotImplementedError

    def moves(self, leaders: list[SearchRun], count: int) -> list[Proposal]:
        return []

    def climb(self, proposals: list[Proposal]) -> None:
        """Make a run of each, judge it, and `enter` it."""
        raise NotImplementedError

    def finish(self, leaders: list[SearchRun]) -> SearchRun:
        return leaders[0]

    def failure(self) -> Exception:
        return NumericalError("every start failed: y cannot be fitted with these sizes; try fewer states or modes")

    def enter(self, runs: Iterable[SearchRun]) -> None:
        self.runs += [run for run in runs if run.history]
        self.best = max(self.runs, key=lambda run: run.rank, default=self.best)

    @property
    def lead(self) -> float:
        return max(self.runs, key=lambda run: run.rank).value if self.runs else -np.inf

    def standings(self) -> dict[int, SearchRun]:
        """Each start's best run, best first."""
        found: dict[int, SearchRun] = {}
        for run in sorted(self.runs, key=lambda run: run.rank, reverse=True):
            found.setdefault(run.origin, run)
        return found

    def starts_at_best(self) -> int:
        lead = self.lead
        level = [run for run in self.standings().values() if abs(run.value - lead) <= self.rounds.same_optimum]
        return max(len(level), 1)

    def in_workers(self, function: Callable[..., Any], jobs: list[tuple[Any, ...]]) -> Iterator[Any]:
        """function(*job, seed) for each. The seeds are drawn here, so the number of workers changes nothing."""
        return run_jobs(function, [(*job, int(self.rng.integers(2**62))) for job in jobs], self.settings.n_jobs)

    def run(self, count: int) -> SearchRun:
        self.until_lead_holds(count)
        return self.finish(list(self.standings().values()))

    def until_lead_holds(self, count: int) -> None:
        """Whoever asks for few starts wants a short search, so the `count` also limits the rounds."""
        for _ in range(1 + min(self.rounds.most, 2 * count)):
            before, leaders = self.lead, list(self.standings().values())
            proposals = [Proposal(*start) for start in enumerate(self.starts(count), self.started)]
            self.started += len(proposals)
            self.climb(proposals + (self.moves(leaders, count) if leaders else []))
            if not self.runs:
                raise self.failure()
            self.held = self.held + 1 if abs(self.lead - before) <= self.rounds.same_optimum else 0
            needed = self.rounds.patience[min(self.starts_at_best(), len(self.rounds.patience)) - 1]
            if self.held >= min(needed, count):
                break
