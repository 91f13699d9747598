"""Which filter a problem is searched on. Each has its own search, and all of them offer the same four things:

run(count)          search from that many starts, and return the winning run
best                the run to keep if that is interrupted, or None
started             how many starts were made
starts_at_best()    how many of them reached the best optimum
"""

import numpy as np

from ncs_core._estep import PaperFilter, lattice_for
from ncs_core._model import Model, has_modes, state_count
from ncs_core._record import Record, modes_are_known
from ncs_core._runs import Tick, silent

from .._filters.exact import track_shape
from .one_mode import OneModeSearch
from .one_side import OneSideSearch, suits
from .restarts import PaperRestarts
from .search import Search
from .settings import Settings
from .starts import Problem


def _check_memory(model: Model, record: Record, method: str) -> None:
    """The filters check for themselves, but a search may work for minutes before one meets the whole record."""
    if method == "paper":
        PaperFilter(model, record)
    elif has_modes(model):
        lattice_for(model, len(record))
    else:
        track_shape(len(record), model.n_y, state_count(model))


def search_for(
    problem: Problem, settings: Settings, tick: Tick = silent
) -> PaperRestarts | OneModeSearch | OneSideSearch | Search:
    _check_memory(problem.template, problem.record, settings.method)
    if settings.method == "paper":  # the paper's filter
        return PaperRestarts(problem, settings, tick)
    shared = (problem, np.random.default_rng(settings.seed), settings.max_iter, settings.tol, tick)
    if not has_modes(problem.template):  # the Kalman filter
        return OneModeSearch(*shared)
    if suits(problem) and not modes_are_known(problem.template, problem.record):  # the Gaussian-sum filter
        return OneSideSearch(*shared, settings.n_jobs)
    return Search(*shared, settings.n_jobs)  # EM on the chain
