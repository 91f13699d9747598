"""A form's parameters as one vector. The pullback is the Jacobian of the form's function, by differences."""

from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ncs_core._checks import Array, trusting
from ncs_core._kernels.lanes import WIDTH
from ncs_core._model import Model, Stack
from ncs_core._record import UNKNOWN

from ..._data.records import LabelledRecord
from ..._engines.engines import Engine
from ..._models.form import Bounds, Form, OutOfReach, Params, built
from ..._models.gates import gated_chains
from ..._models.stacks import entries_of, joined, packed, with_roots
from ..._models.units import Units
from ..folding import Folds
from ..objective import Penalty, Pullback
from ..runs import SearchRun
from .affine import AffineMap
from .scaling import natural_steps

_NUDGE, _PROBE = 1e-6, 0.3  # steps of the vector: for a derivative, and to a model that is unlike the start


@dataclass(frozen=True)
class FormProblem:
    form: Form  # made for this record
    record: LabelledRecord
    centre: Params  # every parameter, the held ones too
    bounds: Bounds  # of the free ones
    ready_made: bool = False  # and so smooth, with a model everywhere within its bounds


class FormParameters:
    """The unfolded parameters are z₀ + steps sinh(x). A unit of x then suits them all, and far values are in reach."""

    longest_step = 1.0
    prior: Penalty | None = None

    def __init__(self, problem: FormProblem) -> None:
        self.problem, self.folds = problem, Folds(problem.bounds)
        self._like = built(problem.form, problem.centre)
        self.units = Units.of(problem.record, centres_inputs=not gated_chains(self._like))
        self.record = self.units.standard_record(problem.record)
        self.origin = self.unfolded(problem.centre)
        self.last_wall: OutOfReach | None = None
        # Zeros of the start may hide a memory of the modes that the fit will have, or a curve in the map.
        self._generic = _PROBE * np.sin(np.arange(1.0, len(self.origin) + 1))
        self._at_origin = self.units.standard_model(self._like)
        self.typical = self._at_origin
        with suppress(OutOfReach):
            self.typical = self.model(self._generic)

    def unfolded(self, params: Params) -> Array:
        return self.folds.unfolded(np.array([params[name] for name in self.problem.bounds]))

    def _z(self, vectors: Array) -> Array:
        return np.asarray(self.origin + np.sinh(vectors) @ self._steps.T)

    def _params_at(self, z: Array) -> Params:
        return self.problem.centre | dict(zip(self.problem.bounds, self.folds.values(z).tolist(), strict=True))

    def params(self, vector: Array) -> Params:
        return self._params_at(self._z(vector))

    def vector(self, params: Params) -> Array:
        sizes = np.linalg.norm(self._steps, axis=1)  # pivoting must not heed the parameters' units
        return np.arcsinh(np.linalg.solve(self._steps / sizes[:, None], (self.unfolded(params) - self.origin) / sizes))

    def _built(self, z: Array) -> Model:
        try:
            return built(self.problem.form, self._params_at(z), self._like)
        except OutOfReach as wall:
            self.last_wall = wall
            raise

    def model(self, vector: Array) -> Model:
        """In standard units."""
        return self.units.standard_model(self._built(self._z(vector)))

    def _entries_at(self, zs: Array) -> Stack:
        return self.units.standard_entries(joined([entries_of(self._built(z)) for z in zs]))

    @cached_property
    def _steps(self) -> Array:
        return natural_steps(self._entries_at, self._at_origin, self.origin, self.folds, self.record.u)

    def starts(self, runs: list[SearchRun], identifiable: bool = False) -> tuple[Array, Array, Array]:
        vectors = np.array([run.vector for run in runs])
        return vectors, np.full(vectors.shape, float(len(self.record))), np.eye(vectors.shape[1])

    def move(self, run: SearchRun, vector: Array) -> None:
        """Building a model is slow, so a run gets its own only if the chance of known modes depends on it."""
        run.vector = vector
        if (self.record.modes != UNKNOWN).any():
            run.model = self.model(vector)

    def _entries(self, vectors: Array, engine: Engine | None = None) -> Stack:
        problem, prepare = self.problem, engine and engine.prepare
        if prepare:
            return joined([entries_of(prepare(self.model(vector))) for vector in vectors])
        if problem.form._in_bulk is None:
            return self._entries_at(self._z(vectors))
        values = np.tile(list(problem.centre.values()), (len(vectors), 1))
        values[:, [name in problem.bounds for name in problem.centre]] = self.folds.values(self._z(vectors))
        return self.units.standard_entries(problem.form._in_bulk(values))

    def _by_differences(self, vectors: Array, entries: Stack, engine: Engine, gradient: Stack) -> Array:
        """The nudged copies of all the models are made at once, for so many as the memory allows."""
        count, size = vectors.shape
        base, of_entries = packed([entries[key] for key in gradient]), packed(list(gradient.values()))
        found = np.zeros(vectors.shape)
        for rows in np.array_split(np.arange(count), -(-count // WIDTH)) if size else ():
            nudge, nudges = _NUDGE, np.tile(np.eye(size), (len(rows), 1))
            try:
                nudged = self._entries(vectors[rows].repeat(size, axis=0) + nudge * nudges, engine)
            except OutOfReach:
                nudge = -nudge
                nudged = self._entries(vectors[rows].repeat(size, axis=0) + nudge * nudges, engine)
            changes = packed([nudged[key] for key in gradient]).reshape(len(rows), size, -1) - base[rows, None]
            # The gradient in a noise that stays zero may be anything.
            found[rows] = np.where(changes, changes * of_entries[rows, None], 0).sum(axis=2) / nudge
        return found

    @cached_property
    def _affine(self) -> AffineMap | None:
        if not (self.problem.ready_made and self.problem.bounds):
            return None
        vectors = np.vstack([0 * self._generic, _PROBE * np.eye(len(self._generic)), self._generic])
        with suppress(np.linalg.LinAlgError):
            found = AffineMap(self.folds.values(self._z(vectors)), self._entries(vectors))
            return found if found.holds else None
        return None

    def stack(self, vectors: Array, engine: Engine) -> tuple[Stack, Pullback]:
        with trusting() if self.problem.ready_made else nullcontext():
            z, affine = self._z(vectors), None if engine.prepare else self._affine
            entries = affine.stack(self.folds.values(z)) if affine else self._entries(vectors, engine)

        def pullback(gradient: Stack) -> Array:
            if affine:
                of_z = affine.gradients(entries, gradient) * self.folds.slopes(z)
                return np.asarray(of_z @ self._steps * np.cosh(vectors))
            with trusting():
                return self._by_differences(vectors, entries, engine, gradient)

        return with_roots(entries) if engine.takes_roots else entries, pullback
