"""The operating point of a plant: the input u₀ at which every mode's state rests at zero, as the boundary state does.

Shifting an input gives each mode a drift of its own, which no offset can take up; nor can it an integrator's. So u₀ is
estimated, and a model holds it as drift(j) = -B(j) u₀. The fit then does not depend on the inputs' zero.
"""

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import Model, Stack, sides, stacked, unchecked, unstacked, with_side
from ncs_core._mstep import GIVEN, Constraints, Coordinates

from ..._models.stacks import directions
from ..._models.transforms import has_drifts, operating_points, resting_states


def with_operating_point(model: Model, constraints: Constraints) -> Model:
    """With drifts to hold u₀, if the offset is free to follow. The states are then measured from their x0_mean."""
    if not model.n_u or "drift" in constraints.switching or "offset" in constraints.fixed:
        return model
    for direction, side in sides(model).items():
        rest = side.x0_mean
        model = with_side(model, direction, drift=side.A @ rest - rest, x0_mean=0 * rest)
        model = unchecked(model, offset=model.offset + side.C[0] @ rest)
    return model


def without_operating_point(model: Model) -> Model:
    """The inverse, for one mode: it needs no drift, since its boundary state can rest at u₀ instead."""
    for direction, rest in resting_states(model, np.zeros(model.n_u)).items():
        model = with_side(model, direction, drift=None, x0_mean=-rest)
        model = unchecked(model, offset=model.offset + sides(model)[direction].C[0] @ rest)
    return model


def has_operating_point(model: Model, constraints: Constraints) -> bool:
    """A search's model with drifts that are not free themselves."""
    return (
        has_drifts(model) and model.n_u > 0 and constraints.boundary != GIVEN and "drift" not in constraints.switching
    )


class WithOperatingPoint:
    """`Coordinates`, followed by u₀."""

    def __init__(self, rest: Coordinates) -> None:
        self._rest, self.base, self.size = rest, rest.base, rest.size + rest.base.n_u

    def vectors(self, stack: Stack) -> Array:
        return np.hstack([self._rest.vectors(stack), operating_points(stack)])

    def vector(self, model: Model) -> Array:
        return self.vectors(stacked(model))[0]

    def stack(self, vectors: Array) -> Stack:
        rest, point = np.split(vectors, [self._rest.size], axis=1)
        stack = self._rest.stack(rest)
        return stack | {("drift", d): -np.einsum("bjik,bk->bji", stack["B", d], point) for d in directions(stack)}

    def model(self, vector: Array) -> Model:
        return unstacked(self.stack(vector[None]), 0, self.base)

    def gradients(self, stack: Stack, score: Stack) -> Array:
        point, of_point = operating_points(stack), 0.0
        for d in directions(stack):
            of_point = of_point - np.einsum("bjik,bji->bk", stack["B", d], score["drift", d])
            score = score | {("B", d): score["B", d] - score["drift", d][..., None] * point[:, None, None]}
        return np.hstack([self._rest.gradients(stack, score), of_point])

    def per_place(self, information: Stack) -> Array:
        """u₀ is known to about the spread of the inputs, which is 1."""
        return np.pad(self._rest.per_place(information), ((0, 0), (0, self.base.n_u)), constant_values=10.0)


def coordinates_for(model: Model, constraints: Constraints) -> Coordinates | WithOperatingPoint:
    plain = Coordinates(model, constraints)
    return WithOperatingPoint(plain) if has_operating_point(model, constraints) else plain
