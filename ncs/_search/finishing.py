"""One run to an optimum: EM while it makes good progress, then quasi-Newton steps."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ncs_core import em
from ncs_core._checks import FAILURES
from ncs_core._model import OUTPUT, Model, floor_margin, floored, shock_variances, sides
from ncs_core._mstep import GIVEN, Constraints, Structure, covariances, with_covariances, with_probabilities
from ncs_core._record import modes_are_known
from ncs_core._runs import CONVERGED, FELL, ITERATION_LIMIT, Tick, silent

from .._data.records import LabelledRecord
from .._filters.choice import CHAIN, SECOND_TRY, work
from .._filters.ep import is_stiff
from .._filters.particles import allowance
from .boundary import STATIONARY, WIDE, balanced, handicap, is_stationary
from .climbing import climb_by_score, climb_together
from .judging import by_particles
from .objective import ByEP, ByForwardFilter, objective_for
from .runs import SearchRun
from .starts import Problem

HANDOVER_TOL, HANDOVER_STEPS = 3e-5, 60
_SUSPECT_GAIN = 0.1  # nats a sample


def _off_zero(model: Model, structure: Structure) -> Model | None:
    """A free variance of zero has no gradient. If there is one, the model with a little of it."""
    least, moved = 1e-3 * shock_variances(model).min(axis=0).clip(1e-10), model
    for equation in structure.free_covariances:
        noise = covariances(model, equation)
        floor = least if equation == OUTPUT else np.full(noise.shape[1], least.min())
        if floor_margin(noise, floor).min() < 1e-3:
            moved = with_covariances(moved, equation, floored(noise, floor))
    return None if moved is model else moved


def may_not_be_stationary(model: Model, record: LabelledRecord, constraints: Constraints) -> bool:
    """Whether a fit under the stationary prior presses against growth, or the record opens with a transient."""
    for side in sides(model).values():
        slowest = side.mean_square_radius() if side.m > 1 else np.linalg.eigvals(side.A[0]).real.max()
        if slowest > (0.98 if side.m > 1 else 1 - 3 / max(record.lengths)):
            return True
    values = []
    for boundary in (STATIONARY, WIDE):
        objective = objective_for(model, record, replace(constraints, boundary=boundary))
        values.append(objective(objective.vectors([model]))[0][0] - handicap(boundary, record))
    return not values[1] < values[0]


def _confirm(
    run: SearchRun,
    start: SearchRun,
    used: ByForwardFilter,
    max_iter: int,
    tol: float,
    tick: Tick,
    rng: np.random.Generator,
) -> None:
    """If particles deny the `run`, the filter misled it. One with a longer memory then gets a turn, and then EP."""
    record, constraints, deeper = used.record, used.constraints, used.memory + 1
    checked = by_particles(run.model, record).value
    for memory in (deeper, CHAIN) if work(run.model, record, deeper) <= SECOND_TRY else (CHAIN,):
        if checked >= run.loglik - allowance(record):
            return
        again = replace(start, history=list(start.history))
        with suppress(*FAILURES):
            if memory == CHAIN:
                climb_by_score(again, ByEP(again.model, record, constraints), max_iter, tol, tick, rng)
            else:
                climb_together([again], ByForwardFilter(again.model, record, constraints, memory), max_iter, tol, tick)
        if again.history and (value := by_particles(again.model, record).value) > checked:
            vars(run).update(vars(again))
            checked = value


def climb(
    run: SearchRun,
    record: LabelledRecord,
    constraints: Constraints,
    max_iter: int,
    tol: float,
    tick: Tick,
    rng: np.random.Generator,
) -> None:
    """Advance `run` by quasi-Newton steps."""
    structure = Structure(run.model, constraints)
    for direction in structure.free_probabilities if modes_are_known(run.model, record) else ():
        if (side := sides(run.model)[direction]).transition is None:
            counts = np.maximum(np.bincount(record.modes[:, direction], minlength=side.m), 1e-12)
            run.model = with_probabilities(run.model, direction, pi=counts / counts.sum())
    objective = objective_for(run.model, record, constraints)
    if isinstance(objective, ByEP) and objective.noisy:
        climb_by_score(run, objective, max_iter, tol, tick, rng)
        return
    start, moved = replace(run, history=list(run.history)), _off_zero(run.model, structure)
    runs = [run] + ([replace(run, model=moved, history=list(run.history))] if moved else [])
    try:
        climb_together(runs, objective, max_iter, tol, tick)
    finally:
        vars(run).update(vars(max(runs, key=lambda each: each.loglik)))
    if isinstance(objective, ByForwardFilter) and not modes_are_known(run.model, record):
        _confirm(run, start, objective, max_iter, tol, tick, rng)


def settle_boundary(
    model: Model, problem: Problem, max_iter: int, tol: float, tick: Tick, rng: np.random.Generator
) -> SearchRun:
    """Climb from a search's `model` under the stationary prior, or the wide one, or where in doubt under both."""
    record, runs = problem.record, list[SearchRun]()
    for boundary in (STATIONARY, WIDE) if is_stationary(model) else (WIDE,):
        if not runs or may_not_be_stationary(runs[0].model, record, problem.constraints):
            runs.append(SearchRun(balanced(runs[0].model if runs else model)))
            climb(runs[-1], record, replace(problem.constraints, boundary=boundary), max_iter, tol, tick, rng)
    return max(runs, key=lambda run: run.loglik - handicap(run.boundary, record))


def _was_misled(run: SearchRun, start: Model, history: list[float], record: LabelledRecord) -> bool:
    """With little noise, EM can follow EP's errors far downhill. Particles are asked after a fall or a large gain."""
    if not history or modes_are_known(start, record):
        return False
    if run.stop_reason != FELL and max(history) - history[0] < _SUSPECT_GAIN * len(record):
        return False
    return by_particles(run.model, record).value < by_particles(start, record).value - allowance(record)


def converge(
    run: SearchRun,
    record: LabelledRecord,
    constraints: Constraints,
    max_iter: int,
    tol: float,
    rng: np.random.Generator,
    accelerate: bool = True,
    tick: Tick = silent,
) -> SearchRun:
    """At most `max_iter` E-steps in all. With `tol` 0 they are all EM's, which then never hands over."""
    if not tol:
        em._iterate(run, record, constraints, max_iter, 0, accelerate, tick=tick)
        return run
    # EM holds the prior still, and cannot move what a noise of zero pins.
    if constraints.boundary == GIVEN and not (modes_are_known(run.model, record) and is_stiff(run.model, record)):
        limits = (min(max_iter, HANDOVER_STEPS), max(tol, HANDOVER_TOL)) if accelerate else (max_iter, tol)
        start, before = run.model, len(run.history)
        em._iterate(run, record, constraints, *limits, accelerate, tick=tick)
        if _was_misled(run, start, run.history[before:], record):
            run.model, run.history, run.stop_reason = start, run.history[: before + 1], ITERATION_LIMIT
    if run.stop_reason in (CONVERGED, ITERATION_LIMIT):
        run.stop_reason = ITERATION_LIMIT
        if len(run.history) < max_iter:
            climb(run, record, constraints, max_iter - len(run.history), tol, tick, rng)
    return run
