"""The paper's Algorithm 1. It has the form of EM, with point estimates in place of the posterior:

    E-step    x̂(t) and ŝ(t) from the modified Kalman filter           _estep/paper_filter.py
    score     Σ_t log π_c(ŝ_c) π_a(ŝ_a) N(e(t); 0, S(t)), of the filter's innovations e
    M-step    least squares on x̂, mode by mode, as if x̂ and ŝ were data       _mstep/regressions.py

The score is not the likelihood, and either may fall. docs/departures.md lists the misprints that were corrected and
the gaps that were filled, and notebooks/method.ipynb has the same iteration in plain NumPy.

    result = run(model, y)
    result.model, result.history, result.stop_reason
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ._checks import FAILURES, Array, NumericalError
from ._estep import PaperFilter, known_modes_loglik
from ._model import Model, floor_margin, sides
from ._mstep import Constraints, Floors, Structure, covariances, maximise, point_moments, run_floors
from ._record import Record, array_record
from ._runs import (
    CONVERGED,
    DEGENERATE,
    FELL,
    ITERATION_LIMIT,
    Iteration,
    Result,
    Run,
    Tick,
    fixed_names,
    run_to_end,
    silent,
)

__all__ = ["run"]


def _step(model: Model, kalman: PaperFilter, structure: Structure, floors: Floors) -> Iteration:
    """One iteration. The filter starts from its estimates of the last."""
    score = kalman.run(model) - known_modes_loglik(model, kalman.record)  # E-step
    if not abs(score) < 1e150:
        raise NumericalError("the filter's estimates are too large to square")
    states = np.hstack([kalman.states(0), kalman.states(1)])
    updated = maximise(model, point_moments(model, kalman.record, states, kalman.modes), structure, floors)  # M-step
    return Iteration(model, score, updated)


def _is_degenerate(model: Model, modes: Array, structure: Structure, floors: Floors) -> bool:
    """Whether a mode has too few samples for its regression, or a covariance has sunk to its floor."""
    for direction, side in sides(model).items():
        if np.bincount(modes[:, direction], minlength=side.m).min() <= side.n:
            return True
    return any(floor_margin(covariances(model, free), floors[free]).min() < 2 for free in structure.free_covariances)


def _iterate(run: Run, record: Record, constraints: Constraints, max_iter: int, tol: float, tick: Tick = silent) -> Run:
    """Advance `run` by up to `max_iter` steps."""
    structure, floors = Structure(run.model, constraints), run_floors(run.model, record)
    kalman, least_gain = PaperFilter(run.model, record), tol * len(record)
    last = Iteration(run.model, -np.inf, run.model)
    run.stop_reason = ITERATION_LIMIT
    for _ in range(max_iter):
        try:
            iteration = _step(run.model, kalman, structure, floors)
        except FAILURES:
            run.model, run.stop_reason = last.model, DEGENERATE
            break
        run.advance(iteration, tick)
        gain, last = iteration.loglik - last.loglik, iteration
        if _is_degenerate(run.model, kalman.modes, structure, floors):
            run.stop_reason = DEGENERATE
            break
        if tol and gain < least_gain:
            run.stop_reason = FELL if gain < -least_gain else CONVERGED
            break
    return run


def run(
    model: Model,
    y: Any,
    max_iter: int = 1000,
    tol: float = 1e-6,
    *,
    u: Any = None,
    s_c: Any = None,
    s_a: Any = None,
    fixed: Iterable[str] | None = None,
) -> Result:
    """Algorithm 1 from one start, until its score settles or falls, or a mode or a covariance collapses.

    `model`, `y`, `max_iter`, `tol`, `u`, `s_c`, `s_a` and `fixed` are as in `ncs_core.em.run`. The offset is held,
    since the paper's model has none; and the modes must be independent over time, as its are.
    """
    record = array_record(model, y, u, s_c, s_a)
    return run_to_end(_iterate, model, record, [*fixed_names(fixed), "offset"], max_iter, tol)
