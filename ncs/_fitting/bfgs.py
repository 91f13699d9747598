"""BFGS ascent from several points at once. A step is one evaluation for each, so that they share Python's overhead."""

from collections.abc import Callable

import numpy as np

from ncs_core._checks import Array

_QUIET_STEPS = 3  # in a row with nothing left to gain
_LONGEST_STEP = 0.5  # in any one coordinate
_LEAST_DAMPING = 1e-6  # since changes of basis have no curvature at all


class Ascent:
    """A point has `converged` when its gradient promises a gain, ½ gᵀ H g, below `tolerance`.

    H is the inverse curvature, and `information` each point's first guess at the curvature's diagonal. Steps stay
    within the columns of `span`. With a `slack`, a step is judged by the gradients at its two ends, and the values
    only rule out a fall of more than that. `function` is called as an `Objective` is.
    """

    def __init__(
        self,
        function: Callable[..., tuple[Array, Array]],
        points: Array,
        information: Array,
        span: Array,
        tolerance: float,
        slack: float | None = None,
    ) -> None:
        self.function, self.points, self.span = function, points.copy(), span
        self.metric = span @ np.linalg.inv(span.T * information[:, None] @ span) @ span.T
        self._information, self.tolerance, self.slack = information, tolerance, slack
        values, self.gradients = function(points)
        self.active = np.isfinite(values)
        self.values = np.where(self.active, values, -np.inf)
        self.converged = np.zeros(len(points), dtype=bool)
        self._H, self._length = self.metric.copy(), np.ones(len(points))
        self.quiet, self._updates = np.zeros((2, len(points)), dtype=int)

    def _learn(self, rows: Array, s: Array, y: Array) -> None:
        """H y = s, after scaling H up if the curvature was less than it assumed."""
        H, sy = self._H[rows], (s * y).sum(axis=1)
        Hy = (H @ y[..., None])[..., 0]
        yHy = (y * Hy).sum(axis=1)
        scale = np.minimum(np.maximum(sy / yHy, self._updates[rows] > 0), 100.0)
        pull = (0.5 * (1 + scale * yHy / sy)[:, None] * s - scale[:, None] * Hy) / sy[:, None]
        change = s[:, :, None] * pull[:, None]
        self._H[rows] = scale[:, None, None] * H + change + change.mT
        self._updates[rows] += 1

    def measure_curvature(self, row: int) -> None:
        """Replace H by differences of the gradient, and resume if that shows more to gain.

        The updates learn only of directions already tried, so in a narrow valley they promise too little.
        """
        if not self.span.size:
            return
        values, vectors = np.linalg.eigh(self.span.T @ (self._H[row] + self.metric[row]) @ self.span)
        axes = self.span @ vectors * np.sqrt(np.abs(values))
        axes /= np.maximum(np.abs(axes).max(axis=0, initial=0) / _LONGEST_STEP, 1)
        probe = 1e-4 if self.slack is None else 0.3
        values, gradients = self.function(self.points[row] + probe * axes.T)
        changes = np.where(
            np.isfinite(values)[:, None], (self.gradients[row] - gradients) @ axes / probe, np.eye(len(values))
        )
        values, vectors = np.linalg.eigh((changes + changes.T) / 2)
        axes = axes @ vectors
        least = np.maximum(np.square(np.abs(axes).max(axis=0, initial=0) / _LONGEST_STEP), 1e-8)
        self._restart(row, axes / np.maximum(np.abs(values), least) @ axes.T)
        self.converged[row] = self.gradients[row] @ self._H[row] @ self.gradients[row] / 2 < self.tolerance
        self.active[row] = not self.converged[row]

    def assume_curvature(self, row: int, curvature: Array, samples: int) -> None:
        """Levenberg and Marquardt's damping adds some of the first guess: the more, the steeper the slope."""
        steepness = np.sqrt(self.gradients[row] @ self.metric[row] @ self.gradients[row] / samples)
        damped = curvature + np.diag((steepness + _LEAST_DAMPING) * self._information[row])
        self._restart(row, self.span @ np.linalg.solve(self.span.T @ damped @ self.span, self.span.T))

    def _restart(self, row: int, H: Array) -> None:
        self._H[row], self._length[row], self.quiet[row] = H, 1.0, 0
        self._updates[row] += 1

    def step(self) -> Array:
        """Try one step from each active point. Returns the rows that moved."""
        rows = np.flatnonzero(self.active)
        g = self.gradients[rows]
        direction = (self._H[rows] @ g[..., None])[..., 0]
        length = np.minimum(self._length[rows], _LONGEST_STEP / (np.abs(direction).max(axis=1, initial=0) + 1e-300))
        s = length[:, None] * direction
        slope, before = (g * s).sum(axis=1), self.values[rows]
        least = before + np.minimum(slope, 0) if self.slack is None else None  # below it, a step is refused
        values, gradients = self.function(self.points[rows] + s, least)
        end_slope, gain = (gradients * s).sum(axis=1), values - before
        if self.slack is not None:
            gain = np.where(gain > -self.slack, (slope + end_slope) / 2, gain)
        better = gain > 1e-4 * slope
        curved = better & (end_slope < 0.999 * slope)
        if curved.any():
            self._learn(rows[curved], s[curved], (g - gradients)[curved])
        moved = rows[better]
        self.points[moved] += s[better]
        self.values[moved], self.gradients[moved] = values[better], gradients[better]

        shrink = np.fmin(np.fmax(0.5 * slope / (slope - gain), 0.1), 0.5)  # to the top of a parabola
        self._length[rows] = np.where(curved, 1.0, length * np.where(better, 4.0, shrink))
        promise = 0.5 * (g * direction).sum(axis=1)
        quiet = (promise < self.tolerance) & ~(gain > self.tolerance) & (curved | ~better)
        self.quiet[rows] = (self.quiet[rows] + 1) * quiet
        self.converged[rows] = self.quiet[rows] >= _QUIET_STEPS
        self.active[rows] = ~self.converged[rows]
        stuck = rows[~better & ~quiet & ~(slope > 1e-4 * self.tolerance + 1e-12)]
        if len(stuck):  # H may be at fault; if a fresh one does no better, rounding or a wall is
            self.active[stuck] &= self._updates[stuck] > 0
            self._H[stuck], self._length[stuck], self._updates[stuck] = self.metric[stuck], 1.0, 0
        return moved
