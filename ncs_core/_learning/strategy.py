"""Which of the three searches a problem gets."""

import numpy as np

from .._inference.chain import modes_are_known
from .._model.parameters import mode_counts
from .climbing import Tick
from .one_mode import OneModeSearch
from .one_side import OneSideSearch, suits
from .search import Search
from .starts import Problem


def search_for(
    problem: Problem, seed: int, max_iter: int, tol: float, tick: Tick, n_jobs: int
) -> OneModeSearch | OneSideSearch | Search:
    shared = (problem, np.random.default_rng(seed), max_iter, tol, tick)
    if max(mode_counts(problem.template)) == 1:
        return OneModeSearch(*shared)
    if suits(problem) and not modes_are_known(problem.template, problem.record):
        return OneSideSearch(*shared, n_jobs)
    return Search(*shared, n_jobs)
