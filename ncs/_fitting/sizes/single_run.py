"""One run to an optimum: EM while it makes good progress, then quasi-Newton steps."""

from dataclasses import replace

import numpy as np

from ncs_core import em
from ncs_core._model import OUTPUT, Model, floor_margin, floored, mode_chains, shock_variances, sides
from ncs_core._mstep import GIVEN, Constraints, Structure, covariances, with_covariances, with_probabilities
from ncs_core._record import modes_are_known
from ncs_core._runs import CONVERGED, FELL, ITERATION_LIMIT, Tick

from ..._data.records import LabelledRecord
from ..._engines.choose import BY_EP, FITTING, choose, engines_to_try
from ..._engines.engines import Engine
from ..._engines.ep import is_ill_conditioned
from ..._engines.particles import allowance
from ..climbing import Race
from ..judge import by_particles, confirmed, judge
from ..objective import Objective
from ..runs import STALLED, SearchRun
from ..settings import Settings
from ..tuning import BENEFIT_OF_DOUBT, EP_STRETCH, HANDOVER_STEPS, HANDOVER_TOL, STEPS_BETWEEN_CHECKS, SUSPECT_GAIN
from .boundary import STATIONARY, WIDE, balanced, boundary_penalty, is_stationary
from .matrices import Matrices
from .starts import Problem


def _off_zero(model: Model, constraints: Constraints) -> list[Model]:
    """A free variance of zero has no gradient. If there is one, the model with a little of it."""
    least, moved = 1e-3 * shock_variances(model).min(axis=0).clip(1e-10), model
    for equation in Structure(model, constraints).free_covariances:
        noise = covariances(model, equation)
        floor = least if equation == OUTPUT else np.full(noise.shape[1], least.min())
        if floor_margin(noise, floor).min() < 1e-3:
            moved = with_covariances(moved, equation, floored(noise, floor))
    return [] if moved is model else [moved]


def may_not_be_stationary(model: Model, record: LabelledRecord, constraints: Constraints) -> bool:
    """Whether a fit under the stationary prior presses against growth, or the record opens with a transient."""
    for side in sides(model).values():
        slowest = side.mean_square_radius() if side.m > 1 else np.linalg.eigvals(side.A[0]).real.max()
        if slowest > (0.98 if side.m > 1 else 1 - 3 / max(record.lengths)):
            return True
    values, engine = [], choose(model, record, FITTING)
    for boundary in (STATIONARY, WIDE):
        matrices = Matrices(model, record, replace(constraints, boundary=boundary))
        values.append(Objective(matrices, engine)(matrices.vectors([model]))[0][0] - boundary_penalty(boundary, record))
    return not values[1] < values[0]


def _climb_while_confirmed(race: Race, max_iter: int, tick: Tick) -> None:
    """EP's errors can lead far downhill while its own value rises. Where particles see a fall, go back and stop."""
    (run,), engine, prior = race.runs, race.objective.engine, race.objective.penalty
    race.run(1, tick)
    kept, best = replace(run), by_particles(engine, run.model, prior)
    for steps in range(EP_STRETCH, max_iter + EP_STRETCH, EP_STRETCH):
        race.run(min(steps, max_iter), tick, verify=False)
        if abs(run.loglik - kept.loglik) > allowance(engine.record) / 10:
            value = by_particles(engine, run.model, prior)
            if value < best - BENEFIT_OF_DOUBT:
                run.model, run.history, run.stop_reason = kept.model, [*run.history, kept.loglik], STALLED
                return
            kept, best = replace(run), max(value, best)
        if not race.ascent.active[0]:
            return


def _climb_unless_exploited(race: Race, start: Model, max_iter: int, tick: Tick) -> None:
    """A run can climb the Gaussian-sum filter's errors without end. Particles then put it far below its start."""
    engine, prior = race.objective.engine, race.objective.penalty
    for steps in () if engine.stays_exact else range(STEPS_BETWEEN_CHECKS, max_iter, STEPS_BETWEEN_CHECKS):
        race.run(steps, tick)
        if not race.ascent.active.any():
            return
        leader = max(race.runs, key=lambda run: run.loglik)
        if by_particles(engine, leader.model, prior) < by_particles(engine, start, prior) - allowance(engine.record):
            return
    race.run(max_iter, tick)


def _with_counted_shares(model: Model, problem: Problem) -> Model:
    """Those of known, independent modes have a closed form, which BFGS reaches only to its tolerance."""
    for direction, side in mode_chains(model).items():
        if side.m > 1 and side.transition is None and problem.constraints.is_free("pi", direction):
            counts = np.bincount(problem.record.modes[:, direction], minlength=side.m) + 1e-12
            model = with_probabilities(model, direction, pi=counts / counts.sum())
    return model


def climb(run: SearchRun, problem: Problem, max_iter: int, tol: float, tick: Tick) -> None:
    """Advance `run` by quasi-Newton steps."""
    start, matrices = replace(run), Matrices(run.model, problem.record, problem.constraints)

    def climb_on(engine: Engine) -> SearchRun:
        others = [] if engine.is_noisy else _off_zero(start.model, problem.constraints)
        runs = [replace(start, model=model) for model in (start.model, *others)]
        race = Race(runs, matrices.objective(engine), tol)
        try:
            if engine.order and not others and race.ascent.active[0]:
                race.ascent.measure_curvature(0)  # a lone run leaves lanes to spare for that
            if engine.is_noisy:
                _climb_while_confirmed(race, max_iter, tick)
            else:
                _climb_unless_exploited(race, start.model, max_iter, tick)
        finally:  # an interrupt loses nothing
            vars(run).update(vars(max(runs, key=lambda each: each.loglik)))
        end = replace(run)
        judge([end], engine, prior=matrices.prior)
        return end

    vars(run).update(vars(confirmed(engines_to_try(run.model, problem.record), climb_on)))
    if modes_are_known(run.model, problem.record) and not matrices.prior:
        run.model = _with_counted_shares(run.model, problem)


def settle_boundary(model: Model, problem: Problem, max_iter: int, tol: float, tick: Tick) -> SearchRun:
    """Climb from a search's `model` under the stationary prior, or the wide one, or where in doubt under both."""
    runs: list[SearchRun] = []
    for boundary in (STATIONARY, WIDE) if is_stationary(model) else (WIDE,):
        if not runs or may_not_be_stationary(model, problem.record, problem.constraints):
            runs.append(SearchRun(balanced(model), penalty=boundary_penalty(boundary, problem.record)))
            climb(runs[-1], problem.under(boundary), max_iter, tol, tick)
            model = runs[-1].model
    return max(runs, key=lambda run: run.value)


def converge(run: SearchRun, problem: Problem, settings: Settings, tick: Tick) -> None:
    """At most `max_iter` E-steps in all. With `tol` 0 they are all EM's, which then never hands over."""
    record, constraints, start = problem.record, problem.constraints, run.model
    max_iter, tol, is_exact = settings.max_iter, settings.tol, modes_are_known(start, record)
    # EM holds the boundary priors still, knows no other prior, and cannot move what a noise of zero pins.
    suits_em = constraints.boundary == GIVEN and not constraints.prior
    if not tol or (suits_em and not (is_exact and is_ill_conditioned(start, record))):
        hands_over = tol and settings.accelerate
        limits = (min(max_iter, HANDOVER_STEPS), max(tol, HANDOVER_TOL)) if hands_over else (max_iter, tol)
        em._iterate(run, record, constraints, *limits, settings.accelerate, tick=tick)
        if not tol:
            return
        is_suspect = run.stop_reason == FELL or np.ptp(run.history or 0) > SUSPECT_GAIN * len(record)
        if is_suspect and not is_exact:  # with little noise, EM can follow EP's errors far downhill
            engine = choose(start, record, BY_EP)
            if by_particles(engine, run.model) < by_particles(engine, start) - allowance(record):
                run.model, run.history, run.stop_reason = start, run.history[:1], ITERATION_LIMIT
    if run.stop_reason in (CONVERGED, ITERATION_LIMIT):
        run.stop_reason = ITERATION_LIMIT
        if len(run.history) < max_iter:
            climb(run, problem, max_iter - len(run.history), tol, tick)
