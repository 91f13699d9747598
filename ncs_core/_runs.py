"""What both algorithms share: the state of a run, the checks before it, and the result after it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ._checks import Array, NumericalError, check_tol, dependent_columns, whole
from ._model import Model, checked, shock_variances, state_sizes
from ._mstep import (
    SWITCHABLE,
    Constraints,
    Coordinates,
    name_list,
    read_constraints,
    with_fixed_values,
    without_idle_extras,
)
from ._record import Record

CONVERGED, ITERATION_LIMIT = "converged", "iteration limit"
FELL, DEGENERATE, INTERRUPTED = "likelihood fell", "degenerate", "interrupted"
Tick = Callable[[float], None]  # is told each new log-likelihood

# The M-step sums squares, so float64 keeps about two digits of the noise at this ratio.
LARGEST_FITTED_SIGNAL = 1e7


def silent(_: float) -> None:
    """A `Tick` that nobody listens to."""


class Iteration(NamedTuple):
    """One E-step and M-step."""

    model: Model
    loglik: float  # of `model`
    updated: Model


@dataclass
class Run:
    """A run under way. It is valid at every moment, so an interrupt loses nothing."""

    model: Model
    history: list[float] = field(default_factory=list)
    stop_reason: str = ITERATION_LIMIT

    @property
    def loglik(self) -> float:
        return self.history[-1] if self.history else -np.inf

    def advance(self, iteration: Iteration, tick: Tick) -> None:
        self.model = iteration.updated
        self.history.append(iteration.loglik)
        tick(iteration.loglik)

    def require_a_step(self, start: str) -> None:
        if not self.history:
            raise NumericalError(
                f"y cannot be weighed under {start}: its covariances are too small, or a known mode has pi = 0"
            )


@dataclass(frozen=True, eq=False)
class Result:
    """How a run ended.

    Attributes:
        model: the estimate.
        history: at each iteration, the log-likelihood before its M-step; for the paper's algorithm, the filter's score.
        stop_reason: "converged", "iteration limit", "likelihood fell", "degenerate" or "interrupted".
    """

    model: Model
    history: Array
    stop_reason: str


def check_columns(record: Record) -> None:
    if len(record) < 3:
        raise ValueError(f"y is too short: it has {len(record)} sample(s)")
    for name, column in zip(record.names, record.y.T, strict=True):
        seen = column[~np.isnan(column)]
        if not len(seen):
            raise ValueError(f"column {name} of y is all missing; drop it")
        if np.ptp(seen) <= 1e-14 * np.abs(seen).max():
            raise ValueError(f"column {name} of y is constant, so there is nothing to fit; drop it")
        if not 1e-100 < np.ptp(seen) < 1e100:
            raise ValueError(
                f"column {name} of y spans {np.ptp(seen):.1e}, too extreme to square in float64; rescale it"
            )
    complete = record.y[~np.isnan(record.y).any(axis=1)]
    if len(complete) > 2 * complete.shape[1]:
        tied = dependent_columns((complete - complete.mean(axis=0)) / np.nanstd(record.y, axis=0))
        if tied.any():
            names = ", ".join(np.array(record.names)[tied])
            raise ValueError(f"columns {names} of y are duplicates or exact combinations of each other; drop one")


def check_data(record: Record, model: Model, constraints: Constraints) -> None:
    check_columns(record)
    values, free = int(np.isfinite(record.y).sum()), Coordinates(model, constraints).size
    if values <= free or max(record.lengths) <= max(state_sizes(model)) + 1:
        raise ValueError(
            f"y is too short for this model: {values} observed values, at most {max(record.lengths)} in a row, "
            f"for {free} parameters; use more data, or fewer states or modes"
        )


def check_resolution(start: str, model: Model, y: Array) -> None:
    noise = np.sqrt(shock_variances(model).max(axis=0))
    # An output with no shock of its own, such as a position, may still have one a few steps on.
    ratio = (np.nanmax(np.abs(y), axis=0) / np.where(noise, noise, np.inf)).max()
    if ratio > LARGEST_FITTED_SIGNAL:
        raise NumericalError(
            f"y reaches {ratio:.1e} times the noise of {start}; past {LARGEST_FITTED_SIGNAL:.0e} its squares lose that "
            "noise to rounding. Use a shorter record, or a start in the data's units"
        )


def run_to_end(
    iterate: Callable[..., Run], model: Model, record: Record, fixed: list[str], max_iter: int, tol: float
) -> Result:
    """Check what a user gave, and `iterate` from `model`. Ctrl-C keeps what has been reached."""
    limits = whole("max_iter", max_iter, 1), check_tol(tol)
    constraints = without_idle_extras(read_constraints(SWITCHABLE, fixed, model.tied), model)
    check_data(record, model, constraints)
    check_resolution("model", model, record.y)
    run = Run(model)
    try:
        with np.errstate(all="ignore"):
            iterate(run, record, constraints, *limits)
        run.require_a_step("model")
    except KeyboardInterrupt:
        run.stop_reason = INTERRUPTED
    return Result(checked(with_fixed_values(run.model, model, constraints)), np.array(run.history), run.stop_reason)


def fixed_names(fixed: Iterable[str] | None) -> list[str]:
    if isinstance(fixed, Mapping):
        raise ValueError("fixed must list names, which are held at model's values; put the values in model")
    return name_list(fixed)
