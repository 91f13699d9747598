"""The two plainest searches: one run from a given start, and the paper's algorithm from several."""

from dataclasses import replace

import numpy as np

from ncs_core import paper
from ncs_core._checks import FAILURES, NumericalError
from ncs_core._runs import DEGENERATE, Tick

from .._models.transforms import in_bases
from .._parallel import run_jobs
from .boundary import balanced_bases
from .finishing import converge
from .runs import SearchRun, count_near
from .settings import Settings
from .starts import Problem, start_recipe

_SAME_OPTIMUM = 1.0  # nats within which two of the paper's scores count as one optimum


class OneRun:
    """From the problem's template, in a balanced basis if quasi-Newton steps will follow."""

    started = 1

    def __init__(self, problem: Problem, settings: Settings, tick: Tick) -> None:
        self.problem, self.settings, self.tick = problem, settings, tick
        self._bases = balanced_bases(problem.template) if settings.method == "ep" and settings.tol else {}
        self._run = SearchRun(in_bases(problem.template, self._bases), boundary=problem.constraints.boundary)

    @property
    def best(self) -> SearchRun:
        return replace(self._run, model=in_bases(self._run.model, self._bases, back=True))

    def starts_at_best(self) -> int:
        return 1

    def run(self, _: int) -> SearchRun:
        settings = self.settings
        task = (self._run, self.problem.record, self.problem.constraints, settings.max_iter, settings.tol)
        if settings.method == "paper":
            paper._iterate(*task, self.tick)
        else:
            converge(*task, np.random.default_rng(settings.seed), settings.accelerate, self.tick)
        self._run.require_a_step("init")
        return self.best


def _paper_start(problem: Problem, number: int, settings: Settings) -> SearchRun | None:
    try:
        run = SearchRun(start_recipe(problem, number)(problem, np.random.default_rng([settings.seed, number])))
    except FAILURES:
        return None
    paper._iterate(run, problem.record, problem.constraints, settings.max_iter, settings.tol)
    return run if run.history else None


class PaperRestarts:
    """Ranked by the filter's own score. A run that degenerated wins only if all did."""

    def __init__(self, problem: Problem, settings: Settings, tick: Tick) -> None:
        self.problem, self.settings, self.tick = problem, settings, tick
        self.runs: list[SearchRun] = []

    @property
    def best(self) -> SearchRun | None:
        return max(self.runs, key=lambda run: (run.stop_reason != DEGENERATE, run.loglik), default=None)

    def starts_at_best(self) -> int:
        return count_near(self.runs, self.best, _SAME_OPTIMUM)

    def run(self, count: int) -> SearchRun:
        self.started = count
        jobs = [(self.problem, number, self.settings) for number in range(count)]
        for run in filter(None, run_jobs(_paper_start, jobs, self.settings.n_jobs)):
            self.runs.append(run)
            self.tick(run.loglik)
        if self.best is None:
            raise NumericalError("the paper's filter diverged from every start; try fewer states or modes")
        return self.best
