"""What a search maximises: a likelihood and its gradient as functions of one vector, for data in standard units.

vector ──Parametrisation──▶ stack of models ──Engine──▶ log-likelihood, less any penalty
gradient ◀──── pullback ─── gradient in the models' entries
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ncs_core._checks import FAILURES, Array
from ncs_core._model import Stack

from .._engines.engines import Engine
from .._models.form import OutOfReach
from .._models.stacks import with_squares
from .runs import SearchRun

Pullback = Callable[[Stack], Array]  # from the gradient in a stack's entries, to that in the vectors
Penalty = Callable[[Stack], tuple[Array, Stack]]  # from covariances as they are: each model's nats, and their gradient


class Parametrisation(Protocol):
    """Whole matrices (sizes/matrices.py), or a form's parameters (forms/parameters.py)."""

    longest_step: float  # in any coordinate, over which the curvature is measured
    prior: Penalty | None

    def stack(self, vectors: Array, engine: Engine) -> tuple[Stack, Pullback]:
        """The models for the rows of `vectors`, as the engine takes them."""

    def starts(self, runs: list[SearchRun], identifiable: bool = False) -> tuple[Array, Array, Array]:
        """Each run's vector, a guess at the curvature's diagonal there, and the directions to move in."""

    def move(self, run: SearchRun, vector: Array) -> None:
        """Put the run at `vector`."""


@dataclass(frozen=True)
class Objective:
    parameters: Parametrisation
    engine: Engine
    penalty: Penalty | None = None
    curvature: Callable[[Array], Array] | None = None  # an approximation at one vector, where measuring is expensive

    def _evaluate(self, vectors: Array, least: Array | None) -> tuple[Array, Array]:
        stack, pullback = self.parameters.stack(vectors, self.engine)
        if least is None or self.penalty:
            values, of_entries = self.engine.score(stack)
        else:
            values, of_entries = self.engine.score_above(stack, least)
        if self.penalty:
            nats, slopes = self.penalty(with_squares(stack) if self.engine.takes_roots else stack)
            values = values - nats
            of_entries |= {key: of_entries.get(key, 0) - slope for key, slope in slopes.items()}
        gradients = pullback(of_entries)
        return np.where(np.isfinite(values + gradients.sum(axis=1)), values, np.nan), gradients

    def __call__(self, vectors: Array, least: Array | None = None) -> tuple[Array, Array]:
        """The value and gradient at each row of `vectors`. The value is NaN where there is none.

        A row whose value is below its `least` may be left without a gradient.
        """
        try:
            return self._evaluate(vectors, least)
        except (*FAILURES, OutOfReach):
            if len(vectors) == 1:
                return np.full(1, np.nan), np.zeros(vectors.shape)
            values, gradients = zip(*(self(vector[None]) for vector in vectors), strict=True)
            return np.concatenate(values), np.concatenate(gradients)
