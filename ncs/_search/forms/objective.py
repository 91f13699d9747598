"""A form's likelihood as a function of one vector. The gradient is the model's score times the map's Jacobian."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ncs_core._checks import Array, trusting
from ncs_core._estep import known_modes_loglik
from ncs_core._model import Model, Stack, diagonals, stacked
from ncs_core._mstep import floors_for

from ..._data.records import LabelledRecord
from ..._filters.particles import Loglik
from ..._models.form import Bounds, Form, OutOfReach, Params, built
from ..units import Units
from .folding import Folds
from .likelihoods import OF_MODES, Given, likelihood_for, scored_values

_NUDGE = 1e-6


def _entries(model: Model) -> Stack:
    """With covariances as they are, since that is what a score refers to."""
    return stacked(model, root=lambda covariance: covariance)


def form_loglik(model: Model, record: LabelledRecord, given: Given, rng: np.random.Generator) -> Loglik:
    """The likelihood that a form's fit reports, of a model and a record in their own units."""
    units = Units.plain(record)
    standard = units.standard_model(model)
    with np.errstate(all="ignore"):
        found = likelihood_for(standard, units.standard_record(record), given).checked(standard, rng)
    return Loglik(float(found.value + units.log_jacobian(scored_values(record, given))), found.se)


@dataclass(frozen=True)
class FormProblem:
    form: Form  # made for this record
    record: LabelledRecord
    centre: Params  # every parameter, the held ones too
    bounds: Bounds  # of the free ones


class FormObjective:
    """The unfolded parameters are z₀ + steps sinh(x). A unit of x then suits them all, and far values are in reach."""

    def __init__(self, problem: FormProblem) -> None:
        self.problem, self.folds, self.units = problem, Folds(problem.bounds), Units.plain(problem.record)
        self.like = built(problem.form, problem.centre)
        self.record = self.units.standard_record(problem.record)
        self.shift = self.units.log_jacobian(scored_values(problem.record, problem.form.given))
        self.likelihood = likelihood_for(self.units.standard_model(self.like), self.record, problem.form.given)
        self.origin = self.unfolded(problem.centre)
        self.last_wall: OutOfReach | None = None

    def unfolded(self, params: Params) -> Array:
        return self.folds.unfolded(np.array([params[name] for name in self.problem.bounds]))

    def _params_at(self, z: Array) -> Params:
        return self.problem.centre | dict(zip(self.problem.bounds, self.folds.values(z).tolist(), strict=True))

    def params(self, vector: Array) -> Params:
        return self._params_at(self.origin + self.steps @ np.sinh(vector))

    def vector(self, params: Params) -> Array:
        return np.arcsinh(np.linalg.solve(self.steps, self.unfolded(params) - self.origin))

    def _standard(self, params: Params) -> Model:
        try:
            return self.units.standard_model(built(self.problem.form, params, self.like))
        except OutOfReach as wall:
            self.last_wall = wall
            raise

    @cached_property
    def _natural_sizes(self) -> Stack:
        """For each entry of the model, about the change that matters. States are measured by their effect on y."""
        model, found = self.units.standard_model(self.like), {}
        sizes = {equation: np.sqrt(scale) for equation, scale in floors_for(model, np.ones(model.n_y)).items()}
        for (name, equation), values in _entries(model).items():
            own, other = sizes[equation], sizes.get(1 - equation, 1.0)
            if name == "Sigma":
                own = np.maximum(own, np.sqrt(diagonals(values)))
            unit = {"A": own[..., None] / own[..., None, :], "C": 1 / own, "coupling": own[..., None] / other}
            unit |= {"Sigma": own[..., None] * own[..., None, :], "B": own[..., None], "drift": own, "x0_mean": own}
            found[name, equation] = np.asarray(np.inf if name == "x0_cov" else unit.get(name, 1.0))
        return found

    def _unitless(self, z: Array) -> Array:
        entries = _entries(self._standard(self._params_at(z)))
        return np.concatenate([(entries[key] / size).ravel() for key, size in self._natural_sizes.items()])

    def _effect(self, i: int, base: Array) -> Array:
        """The change of the `_unitless` entries per unit of z[i], from a step sized to show it."""
        step = 1e-5 * (abs(self.origin[i]) or 1.0)
        for _ in range(8):
            try:
                change = self._unitless(self.origin + step * np.eye(len(self.origin))[i]) - base
            except OutOfReach:
                step /= -100
                continue
            if 1e-9 < (size := np.abs(change).max()) < 1e-2:
                return change / step
            step *= 1e-5 / max(size, 1e-9)
        return 0 * base

    @cached_property
    def steps(self) -> Array:
        """[z, x]. A parameter's step follows from its effect on the model, and from its distance to a bound."""
        base, room = self._unitless(self.origin), self.folds.room(self.origin)
        effects = np.reshape([self._effect(i, base) for i in range(len(room))], (len(room), len(base)))
        norms, unbounded = np.linalg.norm(effects, axis=1), ~self.folds.bounded
        by_bound = np.where(room > 0, np.minimum(room, 10 / (norms + 1e-300)), 0.1)
        norms = np.where(norms > 0, norms, 1.0)
        steps, directions = np.diag(np.where(unbounded, 1.0, by_bound)), (effects / norms[:, None])[unbounded]
        values, vectors = np.linalg.eigh(directions @ directions.T)  # an intercept and a lag may do nearly the same
        whitened = vectors / np.sqrt(np.where(values > 1e-9, values, 1)) @ vectors.T
        steps[np.ix_(unbounded, unbounded)] = whitened / norms[unbounded, None]
        return steps

    def wall_near(self, vector: Array) -> OutOfReach | None:
        """How the form's function fails just uphill of `vector`, if it does."""
        gradient = self(vector[None])[1][0]
        for step in (gradient / (np.abs(gradient).max(initial=0) + 1e-300), *np.diag(np.sign(gradient))):
            try:
                self.model(vector + 0.01 * step)
            except OutOfReach as error:
                return error
        return None

    def model(self, vector: Array) -> Model:
        """In standard units."""
        return self._standard(self.params(vector))

    def _flat(self, prepared: Model, keys: list[tuple[str, int]]) -> Array:
        """The entries that a score has `keys` for. Where the filter has no score, its value stands in for them."""
        if not keys:
            return self.likelihood.score([prepared])[0]
        entries = _entries(prepared)
        if OF_MODES in keys:
            entries[OF_MODES] = np.array([known_modes_loglik(prepared, self.record)])
        return np.concatenate([entries[key].ravel() for key in keys])

    def _jacobian(self, vector: Array, base: Array, keys: list[tuple[str, int]]) -> Array:
        rows = []
        with trusting():
            for nudge in _NUDGE * np.eye(len(vector)):
                try:
                    rows.append(self._flat(self.likelihood.prepared(self.model(vector + nudge)), keys) - base)
                except OutOfReach:
                    rows.append(base - self._flat(self.likelihood.prepared(self.model(vector - nudge)), keys))
        return np.reshape(rows, (len(vector), len(base))) / _NUDGE

    def __call__(self, vectors: Array) -> tuple[Array, Array]:
        """The value and gradient at each row of `vectors`. The value is NaN where there is none."""
        values, gradients, models = np.full(len(vectors), np.nan), np.zeros(vectors.shape), {}
        for row, vector in enumerate(vectors):
            with suppress(OutOfReach):
                models[row] = self.likelihood.prepared(self.model(vector))
        if not models:
            return values, gradients
        found, scores = self.likelihood.score(list(models.values()))
        for i, (row, model) in enumerate(models.items()):
            if not np.isfinite(found[i]):
                continue
            score = np.concatenate([np.ravel(part[i]) for part in scores.values()]) if scores else np.ones(1)
            base = self._flat(model, list(scores)) if scores else found[i : i + 1]
            with suppress(OutOfReach):
                jacobian = self._jacobian(vectors[row], base, list(scores))
                moved = jacobian.any(axis=0)  # the score of a noise that stays zero may be anything
                values[row], gradients[row] = found[i], jacobian[:, moved] @ score[moved]
        return np.where(np.isfinite(gradients).all(axis=1), values, np.nan), gradients
