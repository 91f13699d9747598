"""Which kind of search a problem gets."""

from ncs_core._estep import PaperFilter, lattice_for
from ncs_core._model import Model, has_modes, state_count
from ncs_core._record import Record, modes_are_known
from ncs_core._runs import Tick, silent

from .._filters.choice import CHAIN, RACING, memory_for_fitting
from .._filters.exact import track_shape
from .on_chain import SearchOnChain
from .on_filter import SearchOnFilter, racing_sample
from .one_mode import OneModeSearch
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


def search_for(problem: Problem, settings: Settings, tick: Tick = silent) -> Search:
    model, record = problem.template, problem.record
    _check_memory(model, record, settings.method)
    if settings.method == "paper":
        return PaperRestarts(problem, settings, tick)
    if not has_modes(model):
        return OneModeSearch(problem, settings, tick)
    if modes_are_known(model, record) or memory_for_fitting(model, racing_sample(problem).record, RACING) == CHAIN:
        return SearchOnChain(problem, settings, tick)
    return SearchOnFilter(problem, settings, tick, search_for)
