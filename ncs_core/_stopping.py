"""When EM stops. EP's likelihood jitters, so it is judged by its best values over several iterations:

converged          the last 8 gained less than tol × T each on the best before them
likelihood fell    the last 3 all lie well below the best
degenerate         a step cannot be computed, or a mode holds less than half a sample
"""

from ._estep import samples_per_mode
from ._model import Model, sides
from ._record import Record
from ._runs import CONVERGED, FELL, Iteration

_WINDOW, _FALL_WINDOW = 8, 3


class StoppingRule:
    """Follows one run, and keeps its `best` model. With `tol` 0 it never stops it."""

    def __init__(self, start: Model, length: int, tol: float, exact: bool) -> None:
        self.best, self._logliks = start, list[float]()
        self._least_gain = tol * length * _WINDOW
        self._allowed_fall = 1e-6 * length if exact else 10 + 2e-3 * length  # rounding, or EP's errors

    def reason_after(self, iteration: Iteration) -> str | None:
        logliks = self._logliks
        logliks.append(iteration.loglik)
        if iteration.loglik == max(logliks):
            self.best = iteration.model
        if not self._least_gain:
            return None
        if max(logliks[-_FALL_WINDOW:]) < max(logliks) - self._allowed_fall:
            return FELL
        if len(logliks) > _WINDOW and max(logliks[-_WINDOW:]) - max(logliks[:-_WINDOW]) < self._least_gain:
            return CONVERGED
        return None


def has_empty_mode(model: Model, record: Record) -> bool:
    return any(samples_per_mode(model, record, direction).min() < 0.5 for direction in sides(model))
