"""A form's likelihood as a function of one vector. The gradient is the model's score times the map's Jacobian."""

from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ncs_core._checks import Array, trusting
from ncs_core._kernels.lanes import WIDTH
from ncs_core._model import Model, Stack, diagonals
from ncs_core._mstep import floors_for

from ..._data.records import LabelledRecord
from ..._filters.particles import Loglik
from ..._models.form import Bounds, Form, OutOfReach, Params, built
from ..._models.given import Given
from ..._models.stacks import entries_of, joined, packed, rows_of
from ..units import Units
from .affine import AffineMap
from .folding import Folds
from .likelihoods import likelihood_for

_NUDGE, _PROBE = 1e-6, 0.3  # steps of the vector: for a derivative, and to a model that is unlike the start


def form_loglik(model: Model, record: LabelledRecord, given: Given, rng: np.random.Generator) -> Loglik:
    """The likelihood that a form's fit reports, of a model and a record in their own units."""
    units = Units.plain(record)
    standard = units.standard_model(model)
    with np.errstate(all="ignore"):
        found = likelihood_for(standard, units.standard_record(record), given).checked(standard, rng)
    return Loglik(float(found.value + units.log_jacobian(given.scored_values(record))), found.se)


@dataclass(frozen=True)
class FormProblem:
    form: Form  # made for this record
    record: LabelledRecord
    centre: Params  # every parameter, the held ones too
    bounds: Bounds  # of the free ones
    ready_made: bool = False  # and so smooth, with a model everywhere within its bounds


class FormObjective:
    """The unfolded parameters are z₀ + steps sinh(x). A unit of x then suits them all, and far values are in reach."""

    def __init__(self, problem: FormProblem) -> None:
        self.problem, self.folds, self.units = problem, Folds(problem.bounds), Units.plain(problem.record)
        self.like = built(problem.form, problem.centre)
        self.record = self.units.standard_record(problem.record)
        self.shift = self.units.log_jacobian(problem.form._given.scored_values(problem.record))
        self.origin = self.unfolded(problem.centre)
        self.last_wall: OutOfReach | None = None
        # Zeros of the start may hide a memory of the modes that the fit will have, or a curve in the map.
        generic, model = _PROBE * np.sin(np.arange(1.0, len(self.origin) + 1)), self.units.standard_model(self.like)
        with suppress(OutOfReach):
            model = self.model(generic)
        self.likelihood = likelihood_for(model, self.record, problem.form._given)
        self._in_bulk = problem.form._in_bulk
        self.affine = self._affine_map(generic) if problem.ready_made and problem.bounds else None

    def _affine_map(self, generic: Array) -> AffineMap | None:
        vectors = np.vstack([0 * generic, _PROBE * np.eye(len(generic)), generic])
        entries = self._bulk_entries(vectors) if self._in_bulk else joined([self._entries(each) for each in vectors])
        with suppress(np.linalg.LinAlgError):
            found = AffineMap(self.folds.values(self._z(vectors)), entries)
            return found if found.holds else None
        return None

    def _z(self, vectors: Array) -> Array:
        return np.asarray(self.origin + np.sinh(vectors) @ self.steps.T)

    def unfolded(self, params: Params) -> Array:
        return self.folds.unfolded(np.array([params[name] for name in self.problem.bounds]))

    def _params_at(self, z: Array) -> Params:
        return self.problem.centre | dict(zip(self.problem.bounds, self.folds.values(z).tolist(), strict=True))

    def params(self, vector: Array) -> Params:
        return self._params_at(self._z(vector))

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
        for (name, equation), values in entries_of(model).items():
            own, other = sizes[equation], sizes.get(1 - equation, 1.0)
            if name == "Sigma":
                own = np.maximum(own, np.sqrt(diagonals(values)))
            unit = {"A": own[..., None] / own[..., None, :], "C": 1 / own, "coupling": own[..., None] / other}
            unit |= {"Sigma": own[..., None] * own[..., None, :], "B": own[..., None], "drift": own, "x0_mean": own}
            found[name, equation] = np.asarray(np.inf if name == "x0_cov" else unit.get(name, 1.0))
        for direction in (equation for name, equation in list(found) if name == "gate"):
            # What counts is an input's spread. The chances at u = 0 may be far from any that occur.
            found["gate", direction] = 1 / np.maximum(self.record.u.std(axis=0), 1e-3)
            found["pi", direction] = found["transition", direction] = np.array(1e3)
        return found

    def _unitless(self, z: Array) -> Array:
        entries = entries_of(self._standard(self._params_at(z)))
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

    def _entries(self, vector: Array) -> Stack:
        return entries_of(self.likelihood.prepared(self.model(vector)))

    def _gradient(self, vector: Array, entries: Stack, score: Stack) -> Array:
        """The `score` of one model times the map's Jacobian, by differences."""
        base, changes = packed([entries[key] for key in score]), []
        with trusting():
            for nudge in _NUDGE * np.eye(len(vector)):
                try:
                    sign, nudged = 1, self._entries(vector + nudge)
                except OutOfReach:
                    sign, nudged = -1, self._entries(vector - nudge)
                changes.append(sign * (packed([nudged[key] for key in score]) - base))
        jacobian = np.reshape(changes, (len(vector), base.size)) / _NUDGE
        moved = jacobian.any(axis=0)  # the score of a noise that stays zero may be anything
        return np.asarray(jacobian[:, moved] @ packed(list(score.values()))[0, moved])

    def _by_building(self, vectors: Array) -> tuple[Array, Array]:
        values, gradients, entries = np.full(len(vectors), np.nan), np.zeros(vectors.shape), {}
        for row, vector in enumerate(vectors):
            with suppress(OutOfReach), trusting() if self.problem.ready_made else nullcontext():
                entries[row] = self._entries(vector)
        if entries:
            found, scores = self.likelihood.score(joined(list(entries.values())))
        for i, row in enumerate(entries):
            with suppress(OutOfReach):
                if np.isfinite(found[i]):
                    gradients[row] = self._gradient(vectors[row], entries[row], rows_of(scores, slice(i, i + 1)))
                    values[row] = found[i]
        return values, gradients

    def _bulk_entries(self, vectors: Array) -> Stack:
        assert self._in_bulk is not None
        centre = self.problem.centre
        values = np.tile(list(centre.values()), (len(vectors), 1))
        values[:, [name in self.problem.bounds for name in centre]] = self.folds.values(self._z(vectors))
        return self.units.standard_entries(self._in_bulk(values))

    def _by_bulk(self, vectors: Array) -> tuple[Array, Array]:
        """As `_by_building`, with the models and all their nudged copies made at once."""
        count, size = vectors.shape
        if count > WIDTH:  # the copies take much memory
            parts = [self._by_bulk(vectors[i : i + WIDTH]) for i in range(0, count, WIDTH)]
            return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
        entries = self._bulk_entries((vectors[:, None] + _NUDGE * np.eye(size + 1, size, -1)).reshape(-1, size))
        values, scores = self.likelihood.score(rows_of(entries, slice(None, None, size + 1)))
        flat = packed([entries[key] for key in scores]).reshape(count, size + 1, -1)
        changes = flat[:, 1:] - flat[:, :1]
        score = np.where(changes.any(axis=1), packed(list(scores.values())), 0)
        return values, (changes @ score[..., None])[..., 0] / _NUDGE

    def __call__(self, vectors: Array) -> tuple[Array, Array]:
        """The value and gradient at each row of `vectors`. The value is NaN where there is none."""
        if self.affine is None:
            values, gradients = self._by_bulk(vectors) if self._in_bulk else self._by_building(vectors)
        else:
            z = self._z(vectors)
            stack = self.affine.stack(self.folds.values(z))
            values, scores = self.likelihood.score(stack)
            gradients = (self.affine.gradients(stack, scores) * self.folds.slopes(z)) @ self.steps * np.cosh(vectors)
        return np.where(np.isfinite(gradients).all(axis=1), values, np.nan), gradients
