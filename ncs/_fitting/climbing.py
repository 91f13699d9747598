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
from .tuning import EP_GRADIENT_NOISE, EP_PATIENCE, LEAST_WINDOW, LEVEL, LONGEST_WINDOW, WINDOWS_AHEAD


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
        window = min(LEAST_WINDOW + ascent.points.shape[1] // 2, LONGEST_WINDOW)
        while len(trace) < max_iter and ascent.active.any():
            rows = np.flatnonzero(ascent.active).tolist()
            if len(ascent.step()) == len(self.runs) == 1:
                self.objective.engine.keep_messages()
            for row in rows:
                self._values[row].append(ascent.values.item(row))

            # The updates learn a narrow valley too slowly. So the leader's curvature is measured: at its end, and now
            # and then if it runs long.
            best = int(ascent.values.argmax())
            runs_long = len(trace) % window == 0 and len(trace) > window and ascent.slack is None
            has_risen = ascent.values[best] > max(verified + ascent.tolerance, to_beat)
            if verify and has_risen and (runs_long or not ascent.active[best]):
                verified = ascent.values[best]
                ascent.measure_curvature(best)

            trace.append(ascent.values.copy())
            tick(ascent.values[best])
            rival = ascent.values[best] if verify else np.sort(ascent.values)[3 * len(ascent.values) // 4]
            self._give_up(trace, max(rival, to_beat) - within, window)

    def _give_up(self, trace: list[Array], goal: float, window: int) -> None:
        ascent, values = self.ascent, self.ascent.values
        if len(trace) > window:  # it would fall short, though its recent progress lasted much longer
            ascent.active &= values + WINDOWS_AHEAD * (values - trace[-window]) > goal
        if (ascent.converged & (values > values.max() - LEVEL)).mean() > 0.5:  # most have ended at the top
            ascent.active &= values == values.max()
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
