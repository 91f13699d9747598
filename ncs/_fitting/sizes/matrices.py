"""Whole matrices as one vector: the core's `Coordinates`, with floors under the noise and derived boundary priors."""

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import Model, Stack, driven_side, floored, has_modes, stacked, unstacked
from ncs_core._mstep import GIVEN, Constraints, covariances, with_covariances

from ..._data.records import LabelledRecord
from ..._engines.choose import FITTING, choose
from ..._engines.engines import Engine
from ..._models.stacks import directions, joined, packed, with_squares
from ..objective import Objective, Penalty, Pullback
from ..runs import SearchRun
from ..tuning import MOST_MEASURED
from .boundary import STATIONARY, PriorPullback, stationary_prior, wide_prior
from .floors import variance_floors
from .identifiability import identifiable_directions, rough_information
from .operating_point import coordinates_for
from .prior import Prior
from .whittle import Whittle


class Matrices:
    """For models shaped like `model`. The free covariances lie above the `variance_floors` for that `noise_share`."""

    longest_step = 0.1

    def __init__(
        self, model: Model, record: LabelledRecord, constraints: Constraints, noise_share: float = 0.0
    ) -> None:
        self.record, self.constraints = record, constraints
        self.coordinates = coordinates_for(model, constraints)
        self.prior: Penalty | None = Prior(model, record, constraints) if constraints.prior else None
        floors = variance_floors(model, record, noise_share)
        self._floors = {e: floor for e, floor in floors.items() if constraints.is_free("Sigma", e)}
        # Inputs are measured from their mean unless the offset is fixed. Far from zero, they hold the state far too.
        varying = record.u[:, record.u.var(axis=0) > 1e-12]
        self._width = 1 + float(np.sum(np.square(varying.mean(axis=0)) / varying.var(axis=0)))

    def _roots(self, vectors: Array) -> tuple[Stack, dict[int, PriorPullback]]:
        roots, pullbacks, rule = self.coordinates.stack(vectors), {}, self.constraints.boundary
        for direction in directions(roots) if rule != GIVEN else ():
            prior = (
                stationary_prior(roots, direction) if rule == STATIONARY else wide_prior(roots, direction, self._width)
            )
            roots["x0_cov", direction], pullbacks[direction] = prior
            roots["x0_mean", direction] = np.zeros(roots["x0_mean", direction].shape)
        return roots, pullbacks

    def _entries(self, roots: Stack) -> Stack:
        entries = with_squares(roots)
        for equation, floor in self._floors.items():
            entries["Sigma", equation] += np.diag(floor)
        return entries

    def stack(self, vectors: Array, engine: Engine) -> tuple[Stack, Pullback]:
        roots, of_priors = self._roots(vectors)

        def pullback(gradient: Stack) -> Array:
            for direction, of_prior in of_priors.items():
                for name, part in of_prior(gradient["x0_cov", direction]).items():
                    gradient[name, direction] = gradient.get((name, direction), 0) + part
            return self.coordinates.gradients(roots, gradient)

        return roots if engine.takes_roots else self._entries(roots), pullback

    def vectors(self, models: list[Model]) -> Array:
        """Those that lead to `models`, or as near as the floors allow."""
        for equation, floor in self._floors.items():
            models = [
                with_covariances(model, equation, floored(covariances(model, equation), 1.01 * floor) - np.diag(floor))
                for model in models
            ]
        return self.coordinates.vectors(joined([stacked(model) for model in models]))

    def starts(self, runs: list[SearchRun], identifiable: bool = False) -> tuple[Array, Array, Array]:
        models, coordinates = [run.model for run in runs], self.coordinates
        information = coordinates.per_place(joined([rough_information(model, self.record) for model in models]))
        span = np.eye(coordinates.size)
        # A given prior stays put while the basis turns, so turning would tune it.
        if identifiable or self.constraints.boundary == GIVEN:
            span = identifiable_directions(models[-1], coordinates, self.constraints)
        return self.vectors(models), information, span

    def move(self, run: SearchRun, vector: Array) -> None:
        entries = self._entries(self._roots(vector[None])[0])
        run.model = unstacked(entries, 0, self.coordinates.base, roots=())
        run.boundary = self.constraints.boundary

    def model(self, vector: Array) -> Model:
        """With the boundary priors of the base, which an unstable model could not derive."""
        return unstacked(self._entries(self.coordinates.stack(vector[None])), 0, self.coordinates.base, roots=())

    def _around(self, vector: Array) -> Stack:
        """The model at `vector`, and then those a unit step along each coordinate."""
        return self.coordinates.stack(vector + np.eye(len(vector) + 1, len(vector), -1))

    def is_noise(self) -> Array:
        """For each coordinate, whether it is of a covariance's root."""
        stack = self._around(np.zeros(self.coordinates.size))
        roots = packed([values for (name, _), values in stack.items() if name == "Sigma"])
        return np.asarray((roots[1:] != roots[0]).any(axis=1))

    def objective(self, engine: Engine) -> Objective:
        model = self.coordinates.base
        if self.coordinates.size <= MOST_MEASURED or has_modes(model) or driven_side(model) is not None:
            return Objective(self, engine, self.prior)
        whittle = Whittle(self.record)

        def curvature(vector: Array) -> Array:
            score = engine.score(self.stack(vector[None], engine)[0])[1]
            return whittle.curvature(self._around(vector), score)

        return Objective(self, engine, self.prior, curvature)


def objective_for(model: Model, record: LabelledRecord, constraints: Constraints) -> Objective:
    """For one run from `model`."""
    return Matrices(model, record, constraints).objective(choose(model, record, FITTING))
