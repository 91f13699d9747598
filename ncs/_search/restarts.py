"""The two plainest searches: one run from a given start, and the paper's algorithm from several."""

from dataclasses import replace
from functools import partial

import numpy as np

from ncs_core import paper
from ncs_core._checks import NumericalError
from ncs_core._runs import DEGENERATE, Tick

from .._models.transforms import in_bases
from .._parallel import run_jobs
from .boundary import balanced_bases
from .finishing import converge
from .runs import SearchRun
from .search import Build, Proposal, Search, started_runs
from .settings import Settings
from .starts import Problem, start_recipe


class OneRun(Search):
    """From the problem's template, in a balanced basis if quasi-Newton steps will follow."""

    def __init__(self, problem: Problem, settings: Settings, tick: Tick) -> None:
        super().__init__(settings, tick)
        self.problem = problem
        self._bases = balanced_bases(problem.template) if settings.method == "ep" and settings.tol else {}

    def starts(self, count: int) -> list[Build]:
        return [lambda _: in_bases(self.problem.template, self._bases)]

    def climb(self, proposals: list[Proposal]) -> None:
        settings, problem = self.settings, self.problem
        run = SearchRun(proposals[0].build(self.rng), boundary=problem.constraints.boundary)
        task = (run, problem.record, problem.constraints, settings.max_iter, settings.tol)
        try:
            if settings.method == "paper":
                paper._iterate(*task, self.tick)
            else:
                converge(*task, self.rng, settings.accelerate, self.tick)
        finally:
            self.best = replace(run, model=in_bases(run.model, self._bases, back=True))
        run.require_a_step("init")
        self.enter([self.best])


def _paper_runs(problem: Problem, proposal: Proposal, settings: Settings) -> list[SearchRun]:
    runs = started_runs([proposal], np.random.default_rng([settings.seed, proposal.origin]))
    for run in runs:
        paper._iterate(run, problem.record, problem.constraints, settings.max_iter, settings.tol)
        run.spurious = run.stop_reason == DEGENERATE
    return runs


class PaperRestarts(Search):
    """Ranked by the filter's own score. A run that degenerated wins only if all did."""

    same_optimum = 1.0

    def __init__(self, problem: Problem, settings: Settings, tick: Tick) -> None:
        super().__init__(settings, tick)
        self.problem = problem

    def starts(self, count: int) -> list[Build]:
        return [partial(start_recipe(self.problem, number), self.problem) for number in range(count)]

    def climb(self, proposals: list[Proposal]) -> None:
        jobs = [(self.problem, proposal, self.settings) for proposal in proposals]
        for runs in run_jobs(_paper_runs, jobs, self.settings.n_jobs):
            self.enter(runs)
            self.tick(self.lead)

    def failure(self) -> Exception:
        return NumericalError("the paper's filter diverged from every start; try fewer states or modes")
