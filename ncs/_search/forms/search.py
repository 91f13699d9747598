"""The search over a form's parameters: its starts race side by side, with others scattered about them."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ncs_core._checks import FAILURES, Array, NumericalError
from ncs_core._estep import known_modes_loglik
from ncs_core._runs import Tick

from ..._models.form import Params, in_words
from ..bfgs import Ascent
from ..climbing import Race
from ..settings import Settings
from .objective import FormObjective

_SAME_OPTIMUM = 0.1  # nats within which two runs count as having met


@dataclass(frozen=True)
class FormRun:
    vector: Array
    history: list[float]  # in standard units, with the known modes' probability
    stop_reason: str


class FormSearch:
    """The form's own `starts` come first. Up to `spare` more are scattered while no two meet at the top."""

    def __init__(
        self, objective: FormObjective, starts: list[Params], spare: int, settings: Settings, tick: Tick
    ) -> None:
        self.objective, self.starts, self.spare, self.settings, self.tick = objective, starts, spare, settings, tick
        self.tolerance = (1.0 if objective.likelihood.noisy else 0.1) * settings.tol * len(objective.record)
        self.rng, self.runs, self.started = np.random.default_rng(settings.seed), list[FormRun](), 0

    @property
    def best(self) -> FormRun | None:
        return max(self.runs, key=lambda run: run.history[-1], default=None)

    def _race(self, vectors: Array) -> None:
        objective, size = self.objective, vectors.shape[1]
        self.started += len(vectors)
        information = np.full(vectors.shape, float(len(objective.record)))
        slack = 0.5 if objective.likelihood.noisy else None
        race = Race(Ascent(objective, vectors, information, np.eye(size), self.tolerance, slack))
        try:
            bar = self.best.history[-1] if self.best else -np.inf
            race.run(self.settings.max_iter, self.tick, bar, within=_SAME_OPTIMUM)
        finally:  # an interrupt loses nothing
            self.runs += [FormRun(race.ascent.points[row], *race.outcome(row)) for row in race.finite_rows()]

    def _by_particles(self) -> FormRun:
        """EP can flatter an optimum, so the best few distinct ones are weighed again."""
        finalists = list[FormRun]()
        for run in sorted(self.runs, key=lambda run: -run.history[-1]):
            if not finalists or _SAME_OPTIMUM < finalists[-1].history[-1] - run.history[-1] < 10:
                finalists.append(run)

        def checked(run: FormRun) -> float:
            with suppress(*FAILURES):
                model = self.objective.model(run.vector)
                return self.objective.likelihood.checked(model, np.random.default_rng(self.settings.seed)).value
            return -np.inf

        return max(finalists[:3], key=checked) if len(finalists) > 1 else finalists[0]

    def _scattered(self, centres: Array, count: int) -> Array:
        jolts = np.linspace(0.3, 1.2, count)[:, None] * self.rng.standard_normal((count, centres.shape[1]))
        return centres[np.arange(count) % len(centres)] + jolts

    def run(self, count: int) -> FormRun:
        objective, starts = self.objective, self.starts[:count]
        on_bound = [objective.folds.room(objective.unfolded(start)) == 0 for start in starts]  # the gradient is 0 there
        vectors = np.array([objective.vector(start) for start in starts]) + 0.3 * np.array(on_bound)
        self._race(np.vstack([vectors, self._scattered(vectors, count - len(vectors))]))
        while self.best and self.started < count + self.spare and self.starts_near(self.best) < 2:
            self._race(self._scattered(np.array([self.best.vector]), 3))
        if self.best is None:
            raise objective.last_wall or NumericalError(
                f"y has no likelihood under the form at its start, {in_words(starts[0])}. Every output needs some "
                "noise, and the model must be in the data's units"
            )
        return self._by_particles() if objective.likelihood.noisy else self.best

    def starts_near(self, winner: FormRun) -> int:
        return int(sum(abs(run.history[-1] - winner.history[-1]) < 2 * _SAME_OPTIMUM for run in self.runs))

    def history(self, run: FormRun) -> Array:
        """In the data's units, and given any known modes."""
        given = known_modes_loglik(self.objective.model(run.vector), self.objective.record)
        return np.array(run.history) + self.objective.shift - given


def unfolded_spreads(objective: FormObjective, vector: Array) -> Array:
    """The standard errors of the unfolded parameters at `vector`, from differences of the gradient; infinite if flat.

    As in `covariance_factor`, each step is resized to about one standard error, along the curvature's eigenvectors.
    """
    size, probe = len(objective.origin), 0.3 if objective.likelihood.noisy else 0.01
    steps, values = np.eye(size) / np.sqrt(len(objective.record)), np.ones(size)
    for _ in range(5 if size else 0):
        found, gradients = objective(vector + probe * np.vstack([-steps.T, steps.T]))
        usable = np.isfinite(found).reshape(2, size).all(axis=0)
        if not usable.all():
            steps, values = steps / np.where(usable, 1, 10), np.full(size, np.nan)
            continue
        curvature = (gradients[:size] - gradients[size:]) @ steps / (2 * probe)
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        steps = steps @ vectors
        stretch = np.minimum(1 / np.sqrt(np.abs(values) + 1e-12), 1 / np.abs(steps).max(axis=0))
        steps, values = steps * stretch, values * stretch**2
        if ((stretch < 3) & (stretch > 0.1)).all():
            break
    if np.isnan(values).any():
        return np.full(size, np.inf)
    local = objective.steps * np.cosh(vector)  # dz / dx
    spreads = np.linalg.norm(local @ steps / np.sqrt(np.maximum(values, 1e-4)), axis=1)
    return np.where(spreads < 10 * np.linalg.norm(local, axis=1), spreads, np.inf)
