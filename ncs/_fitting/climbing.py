"""Quasi-Newton runs side by side, of which those that fall behind are given up."""

import numpy as np

from ncs_core._checks import Array
from ncs_core._estep import known_modes_loglik
from ncs_core._model import is_scale_mixture
from ncs_core._record import UNKNOWN
from ncs_core._runs import CONVERGED, ITERATION_LIMIT, Tick

from .._engines.particles import allowance
from .bfgs import Ascent
from .objective import Objective
from .runs import STALLED, SearchRun
from .tuning import (
    EP_GRADIENT_NOISE,
    EP_PATIENCE,
    GAUSS_NEWTON_STEPS,
    GRADIENTS_PER_STEP,
    LEAST_WINDOW,
    LEVEL,
    LONGEST_WINDOW,
    WINDOWS_AHEAD,
)


class Race:
    """The `runs` share their fixed values. They are up to date whenever `run` ends, so an interrupt loses nothing."""

    def __init__(self, runs: list[SearchRun], objective: Objective, tol: float) -> None:
        self.runs, self.objective = runs, objective
        engine, T = objective.engine, len(objective.engine.record)
        vectors, information, span = objective.parameters.starts(runs)
        tolerance, slack = 0.1 * tol * T, None
        if engine.is_noisy:
            unresolved = 0 if is_scale_mixture(engine.model) else EP_GRADIENT_NOISE * vectors.shape[1]
            tolerance, slack = tol * max(T, unresolved), allowance(engine.record) / 5
        self.ascent = Ascent(objective, vectors, information, span, tolerance, slack)
        self._earlier = [run.history for run in runs]
        self._trace = [self.ascent.values.copy()]  # of all runs, at each step
        self._values = [[value] for value in self.ascent.values.tolist()]

    def _of_known_modes(self, run: SearchRun) -> float:
        """The objective is log p(y, known modes), and a run's history is given those."""
        record = self.objective.engine.record
        return known_modes_loglik(run.model, record) if (record.modes != UNKNOWN).any() else 0.0

    def run(
        self, max_iter: int, tick: Tick, to_beat: float = -np.inf, within: float = LEVEL, verify: bool = True
    ) -> None:
        """Until `max_iter` steps in all. A run that cannot come `within` so many nats of the best, or of `to_beat`,
        is given up.

        Unless told to `verify` it, the best may be exploiting the filter's error, and the upper quartile stands for it.
        """
        try:
            self._climb(max_iter, tick, to_beat + self._of_known_modes(self.runs[0]), within, verify)
        finally:
            for row in np.flatnonzero(np.isfinite(self.ascent.values)).tolist():
                self._update(row)

    def _climb(self, max_iter: int, tick: Tick, to_beat: float, within: float, verify: bool) -> None:
        ascent, trace, verified = self.ascent, self._trace, -np.inf
        curvature = self.objective.curvature
        window = min(LEAST_WINDOW + ascent.points.shape[1] // 2, LONGEST_WINDOW)
        while len(trace) < max_iter and ascent.active.any():
            rows = np.flatnonzero(ascent.active).tolist()
            if curvature and len(trace) in GAUSS_NEWTON_STEPS:
                for row in rows:
                    ascent.assume_curvature(row, curvature(ascent.points[row]), len(self.objective.engine.record))
            if len(ascent.step()) == len(self.runs) == 1:
                self.objective.engine.keep_messages()
            for row in rows:
                self._values[row].append(ascent.values.item(row))

            best = int(ascent.values.argmax())
            has_risen = ascent.values[best] > max(verified + ascent.tolerance, to_beat)
            is_settled = self._most_have_ended_level()
            if verify and has_risen and self._needs_measuring(best, window, is_settled):
                verified = ascent.values[best]
                ascent.measure_curvature(best)

            trace.append(ascent.values.copy())
            tick(ascent.values[best])
            rival = ascent.values[best] if verify else np.sort(ascent.values)[3 * len(ascent.values) // 4]
            self._give_up(trace, max(rival, to_beat) - within, window)
            if is_settled:
                ascent.active &= ascent.values == ascent.values[best]

    def _most_have_ended_level(self) -> bool:
        """Runs that come to rest at one value confirm each other, so they need not wait out their quiet steps."""
        ascent = self.ascent
        at_rest = (ascent.converged | (ascent.quiet > 0)) & (ascent.values > ascent.values.max() - LEVEL)
        return bool(np.count_nonzero(at_rest) > max(len(at_rest) / 2, 1))

    def _needs_measuring(self, leader: int, window: int, is_settled: bool) -> bool:
        """The updates learn a narrow valley too slowly. So the leader's curvature is measured: at its end, and now and
        then if it runs long. Where that is expensive, Gauss-Newton steps first get their chance to converge.
        """
        ascent, steps = self.ascent, len(self._values[leader]) - 1
        if self.objective.curvature:
            if steps < 2 * GAUSS_NEWTON_STEPS[-1] and (ascent.active[leader] or ascent.converged[leader]):
                return False
            window = ascent.points.shape[1] // GRADIENTS_PER_STEP
        has_ended = not ascent.active[leader] or (is_settled and ascent.quiet[leader] > 0)
        return has_ended or (steps % window == 0 and steps > window and ascent.slack is None)

    def _give_up(self, trace: list[Array], goal: float, window: int) -> None:
        ascent, values = self.ascent, self.ascent.values
        if len(trace) > window:  # it would fall short, though its recent progress lasted much longer
            ascent.active &= values + WINDOWS_AHEAD * (values - trace[-window]) > goal
        if ascent.slack is not None and len(trace) > EP_PATIENCE:  # only the gradient's errors move it
            recent, earlier = np.max(trace[-EP_PATIENCE:], axis=0), np.max(trace[:-EP_PATIENCE], axis=0)
            ascent.active &= recent > earlier + ascent.tolerance

    def _update(self, row: int) -> None:
        run, ascent = self.runs[row], self.ascent
        self.objective.parameters.move(run, ascent.points[row].copy())
        of_known_modes = self._of_known_modes(run)
        run.history = self._earlier[row] + [value - of_known_modes for value in self._values[row]]
        run.stop_reason = CONVERGED if ascent.converged[row] else ITERATION_LIMIT if ascent.active[row] else STALLED

    def drop(self, row: int) -> None:
        """Its history is forgotten, and the runs that were given up for its sake can `run` again."""
        ascent, self.runs[row].history = self.ascent, []
        ascent.values[row], ascent.converged[row] = -np.inf, False
        ascent.active = np.isfinite(ascent.values) & ~ascent.converged
