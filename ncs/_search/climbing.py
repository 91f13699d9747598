"""Quasi-Newton runs: side by side where the values can be trusted, or on EP's score with particles as the judge."""

from typing import NamedTuple

import numpy as np

from ncs_core._checks import Array
from ncs_core._estep import known_modes_loglik
from ncs_core._model import Model
from ncs_core._mstep import GIVEN
from ncs_core._runs import CONVERGED, ITERATION_LIMIT, Tick, silent

from .._filters.particles import Loglik
from .._models.stacks import joined
from .bfgs import Ascent
from .information import identifiable_directions, rough_information
from .judging import by_particles
from .objective import ByEP, ByForwardFilter, Objective
from .runs import STALLED, SearchRun

_CHECK_EVERY = 10  # steps between particle estimates
_SCORE_NOISE = 1000  # times the default tol, the gain per parameter that EP's score cannot resolve
_PATIENCE = 20  # steps without a gain in EP's value, which jitters
_LEAST_WINDOW, _LONGEST_WINDOW = 6, 20  # the steps over which progress is judged; between, half the parameters more
_LEVEL = 0.05  # nats within which two runs that have converged are at one optimum
_REACH = 10  # windows for which a point's progress might last


def _ascent(objective: Objective, models: list[Model], tolerance: float, slack: float | None = None) -> Ascent:
    coordinates, constraints = objective.coordinates, objective.constraints
    information = coordinates.per_place(joined([rough_information(model, objective.record) for model in models]))
    span = np.eye(coordinates.size)
    if constraints.boundary == GIVEN:  # that prior stays put while the basis turns, so turning would tune it
        span = identifiable_directions(models[-1], coordinates, constraints)
    return Ascent(objective, objective.vectors(models), information, span, tolerance, slack)


def _stop_reason(ascent: Ascent, row: int) -> str:
    return CONVERGED if ascent.converged[row] else ITERATION_LIMIT if ascent.active[row] else STALLED


class Race:
    """Steps an ascent's points side by side. It is valid at every moment, so an interrupt loses nothing."""

    def __init__(self, ascent: Ascent) -> None:
        self.ascent, self._histories = ascent, [[value] for value in ascent.values.tolist()]

    def run(self, max_iter: int, tick: Tick, bar: float, within: float, verify: bool = True) -> None:
        """A point that cannot come `within` the best, or `bar`, is given up.

        Unless told to `verify` the best point, that may be gaming the filter, and the upper quartile stands in for it.
        """
        ascent, trace, verified = self.ascent, [self.ascent.values.copy()], -np.inf
        window = min(_LEAST_WINDOW + ascent.points.shape[1] // 2, _LONGEST_WINDOW)
        while len(trace) < max_iter and ascent.active.any():
            rows = np.flatnonzero(ascent.active).tolist()
            ascent.step()
            for row in rows:
                self._histories[row].append(ascent.values.item(row))
            best = int(ascent.values.argmax())
            # The updates learn a narrow valley too slowly. So the leader's curvature is measured: at its end, and now
            # and then if it runs long.
            runs_long = len(trace) % window == 0 and len(trace) > window and ascent.slack is None
            is_news = ascent.values[best] > max(verified + ascent.tolerance, bar)
            if verify and is_news and (runs_long or not ascent.active[best]):
                verified = ascent.values[best]
                ascent.measure_curvature(best)
            trace.append(ascent.values.copy())
            tick(ascent.values[best])
            rival = ascent.values[best] if verify else np.sort(ascent.values)[3 * len(ascent.values) // 4]
            self._give_up(trace, max(rival, bar) - within, window)

    def _give_up(self, trace: list[Array], goal: float, window: int) -> None:
        ascent, values = self.ascent, self.ascent.values
        if len(trace) > window:  # it would fall short, though its recent progress lasted much longer
            ascent.active &= values + _REACH * (values - trace[-window]) > goal
        if (ascent.converged & (values > values.max() - _LEVEL)).mean() > 0.5:  # most have ended at the top
            ascent.active &= values == values.max()
        if ascent.slack is not None and len(trace) > 2 * _PATIENCE:  # only the score's errors move it
            ascent.active &= np.max(trace[-_PATIENCE:], axis=0) > np.max(trace[:-_PATIENCE], axis=0) + ascent.tolerance

    def drop(self, rows: list[int]) -> None:
        """The points that were given up for their sake can then `run` again."""
        self.ascent.values[rows] = -np.inf
        self.ascent.converged[rows] = False
        self.ascent.active = np.isfinite(self.ascent.values) & ~self.ascent.converged

    def finite_rows(self) -> list[int]:
        return np.flatnonzero(np.isfinite(self.ascent.values)).tolist()

    def outcome(self, row: int) -> tuple[list[float], str]:
        """A point's history, and why it stopped."""
        return self._histories[row], _stop_reason(self.ascent, row)


def climb_together(
    runs: list[SearchRun],
    objective: Objective,
    max_iter: int,
    tol: float,
    tick: Tick = silent,
    bar: float = -np.inf,
    within: float = _LEVEL,
    verify: bool = True,
) -> None:
    """Advance runs that share their fixed values, in a `Race`. Like their histories, `bar` is given any known modes."""
    if not runs:
        return
    race = Race(_ascent(objective, [run.model for run in runs], 0.1 * tol * len(objective.record)))
    try:
        if verify and isinstance(objective, ByForwardFilter) and len(runs) == 1 and race.finite_rows():
            race.ascent.measure_curvature(0)  # a lone run leaves lanes to spare for that
        race.run(max_iter, tick, bar + objective.of_known_modes(runs[0].model), within, verify)
    finally:
        for row in race.finite_rows():
            run = runs[row]
            run.model, run.boundary = objective.model(race.ascent.points[row]), objective.constraints.boundary
            (history, run.stop_reason), given = race.outcome(row), objective.of_known_modes(run.model)
            run.history += [value - given for value in history]


class _Checkpoint(NamedTuple):
    model: Model
    by_ep: float
    checked: Loglik | None = None


def climb_by_score(
    run: SearchRun, objective: ByEP, max_iter: int, tol: float, tick: Tick, rng: np.random.Generator
) -> None:
    """Follow EP's score, but keep only what particles confirm: where they see a fall, go back and stop."""
    record, seed = objective.record, int(rng.integers(2**62))
    tolerance = tol * max(len(record), _SCORE_NOISE * objective.coordinates.size)
    ascent = _ascent(objective, [run.model], tolerance, slack=1 + 1e-3 * len(record))
    run.model, run.boundary = objective.model(ascent.points[0]), objective.constraints.boundary
    kept = highest = _Checkpoint(run.model, ascent.values[0])
    steps = last_gain = 0
    while ascent.active[0] and steps < max_iter:
        if len(ascent.step()):
            objective.keep_messages()
        steps, now = steps + 1, _Checkpoint(objective.model(ascent.points[0]), ascent.values[0])
        if now.by_ep > highest.by_ep + tolerance:
            highest, last_gain = now, steps
        if ascent.active[0] and steps - last_gain > _PATIENCE:  # the score's errors are leading it astray
            now, ascent.active[0] = highest, False
        last = not ascent.active[0] or steps == max_iter
        if (last or steps % _CHECK_EVERY == 0) and abs(now.by_ep - kept.by_ep) > 1 + 2e-4 * len(record):
            before, after = (
                kept.checked or by_particles(kept.model, record, seed),
                by_particles(now.model, record, seed),
            )
            if after.value < before.value - np.hypot(before.se, after.se):
                now, last, ascent.active[0], ascent.converged[0] = kept, True, False, False
            kept = now._replace(checked=Loglik(max(before.value, after.value), after.se))
        run.model = now.model if last else kept.model
        run.history.append(now.by_ep - known_modes_loglik(now.model, record))
        tick(run.loglik)
    run.stop_reason = _stop_reason(ascent, 0)
