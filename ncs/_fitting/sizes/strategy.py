"""Which kind of search a problem gets, and the two plainest: one run from a start, and the paper's from several."""

from functools import partial

import numpy as np

from ncs_core import paper
from ncs_core._checks import NumericalError
from ncs_core._model import has_modes
from ncs_core._runs import DEGENERATE, Tick, silent

from ..._engines.choose import RACING, check_memory, choose
from ..._parallel import run_jobs
from ..runs import SearchRun
from ..search import Build, Proposal, Search, started_runs
from ..settings import Settings
from ..tuning import Rounds
from .by_bfgs import SearchByBFGS, racing_sample
from .by_em import SearchByEM
from .one_mode import OneModeSearch
from .single_run import converge
from .starts import Problem, start_recipe


class OneRun(Search):
    """From the problem's template."""

    def run(self, count: int) -> SearchRun:
        settings, problem = self.settings, self.problem
        self.best = run = SearchRun(problem.template, boundary=problem.constraints.boundary)
        self.started = 1
        if settings.method == "paper":
            paper._iterate(run, problem.record, problem.constraints, settings.max_iter, settings.tol, self.tick)
        else:
            converge(run, problem, settings, self.tick)
        run.require_a_step("init")
        return run


def _paper_runs(problem: Problem, proposal: Proposal, settings: Settings) -> list[SearchRun]:
    runs = started_runs([proposal], np.random.default_rng([settings.seed, proposal.origin]))
    for run in runs:
        paper._iterate(run, problem.record, problem.constraints, settings.max_iter, settings.tol)
        run.spurious = run.stop_reason == DEGENERATE
    return runs


class PaperRestarts(Search):
    """Ranked by the filter's own score. A run that degenerated wins only if all did."""

    rounds = Rounds(same_optimum=1.0)

    def starts(self, count: int) -> list[Build]:
        return [partial(start_recipe(self.problem, number), self.problem) for number in range(count)]

    def climb(self, proposals: list[Proposal]) -> None:
        jobs = [(self.problem, proposal, self.settings) for proposal in proposals]
        for runs in run_jobs(_paper_runs, jobs, self.settings.n_jobs):
            self.enter(runs)
            self.tick(self.lead)

    def failure(self) -> Exception:
        return NumericalError("the paper's filter diverged from every start; try fewer states or modes")


def search_for(problem: Problem, settings: Settings, tick: Tick = silent) -> Search:
    model, record = problem.template, problem.record
    check_memory(model, record, settings.method)
    if settings.method == "paper":
        return PaperRestarts(problem, settings, tick)
    if not has_modes(model):
        return OneModeSearch(problem, settings, tick)
    if not choose(model, racing_sample(problem).record, RACING).order:
        return SearchByEM(problem, settings, tick)
    return SearchByBFGS(problem, settings, tick, search_for)
