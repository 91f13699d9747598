"""Which changes of whole matrices the data can see, and about how well."""

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import (
    OUTPUT,
    Model,
    Stack,
    decoupled,
    diagonals,
    has_modes,
    mode_counts,
    pair_probabilities,
    shock_variances,
    sides,
    state_count,
    state_spread,
    unchecked,
    with_side,
    with_sides,
)
from ncs_core._mstep import SWITCHABLE, Constraints, Coordinates, Structure, state_scales

from ..._data.records import LabelledRecord
from ..._models.transforms import in_bases
from .operating_point import WithOperatingPoint, coordinates_for, has_operating_point


def _row_and_null_space(matrix: Array) -> tuple[Array, Array]:
    _, values, Vt = np.linalg.svd(matrix)
    rank = int((values > 1e-6 * max(values.max(initial=0), 1)).sum())
    return Vt[:rank].T, Vt[rank:].T


def identifiable_directions(
    model: Model, coordinates: Coordinates | WithOperatingPoint, constraints: Constraints
) -> Array:
    """Orthonormal columns that span the free parameters, less the changes of basis that respect fixed ones."""
    for direction, side in sides(model).items():  # the root of a singular covariance has no derivative
        if constraints.is_free("Sigma", direction):
            least = 1e-6 * max(side.Sigma.max(), 1e-12)
            model = with_side(model, direction, Sigma=side.Sigma + least * np.eye(side.n))

    derived = ["drift"] if has_operating_point(model, constraints) else []

    def everything(changed: Model) -> tuple[Array, Array]:
        held = [
            getattr(side, name).ravel()
            for direction, side in sides(changed).items()
            for name in SWITCHABLE
            if getattr(side, name) is not None and not constraints.is_free(name, direction) and name not in derived
        ]
        return coordinates.vector(changed), np.concatenate([np.zeros(1), *held])

    nudges = [(d, 1e-5 * E) for d, side in sides(model).items() for E in np.eye(side.n**2).reshape(-1, side.n, side.n)]
    ends = [[everything(in_bases(model, {d: np.eye(len(E)) + sign * E})) for d, E in nudges] for sign in (1, -1)]
    free, held = (np.array([(a[i] - b[i]) / 2e-5 for a, b in zip(*ends, strict=True)]).T for i in (0, 1))
    tangents = [free @ _row_and_null_space(held)[1]]
    if len(Structure(model, constraints).free_levels) == 2:  # what one side's levels gain, the other's may lose
        m = mode_counts(model)[0] if model.tied else 1
        for step in np.eye(m * model.n_y).reshape(-1, m, model.n_y):
            traded = {
                d: unchecked(side, level=np.asarray(side.level) + (1 - 2 * d) * step)
                for d, side in sides(model).items()
            }
            tangents.append((coordinates.vector(with_sides(model, traded)) - coordinates.vector(model))[:, None])
    if derived and not (has_modes(model) and constraints.switching & {"A", "B", "C"}):  # u₀ only moves the boundary
        tangents.append(np.eye(coordinates.size)[:, -model.n_u :])
    return _row_and_null_space(np.hstack(tangents).T)[1]


def count_parameters(model: Model, constraints: Constraints) -> int:
    """Those that the law of y depends on. With one mode, that law has no more than its innovation form."""
    count = identifiable_directions(model, coordinates_for(model, constraints), constraints).shape[1]
    if has_modes(model):
        return int(count)
    n, n_y = state_count(model), model.n_y
    of_output = {"offset": n_y, "D": n_y * model.n_u}
    free = sum(size for name, size in of_output.items() if name not in constraints.fixed)
    return int(min(count, n * (2 * n_y + model.n_u) + n_y * (n_y + 1) // 2 + free))


def rough_information(model: Model, record: LabelledRecord) -> Stack:
    """The order of the curvature in each entry: a regressor's sum of squares over the noise that hides its effect.

    That noise includes what the outputs cannot resolve, so unlike EM's curvature it stays finite at a zero variance.
    """
    T, shocks = len(record), pair_probabilities(model) @ shock_variances(model) + 1e-14
    inputs, of_output = np.square(record.u).mean(axis=0) + 1e-6, T / shocks[:, None]
    found = {("offset", OUTPUT): of_output[:, 0], ("D", OUTPUT): of_output * inputs}
    found["Sigma", OUTPUT] = of_output.repeat(len(shocks), axis=1)
    alone = sides(decoupled(model))
    for direction, side in alone.items():
        shares, visible = np.maximum(side.pi, 0.02)[:, None, None], state_scales(side, np.ones(len(shocks)))
        spread = state_spread(side).diagonal()
        noise = diagonals(side.Sigma) + state_scales(side, shocks)
        of_state, spread = T * shares / noise[..., None], np.clip(spread, noise.min(axis=0), 3 * visible)
        parts = {"A": of_state * spread, "B": of_state * inputs, "C": shares * of_output * spread}
        parts |= {"Sigma": of_state.repeat(side.n, axis=2), "pi": T * shares[:, 0, 0] / 2}
        parts |= {"level": shares[:, 0] * of_output[:, 0], "drift": of_state[..., 0]}
        if sides(model)[direction].coupling is not None:
            parts["coupling"] = of_state * state_scales(alone[1 - direction], np.ones(len(shocks)))
        if side.transition is not None:
            parts["transition"] = T * shares[:, 0] * np.maximum(side.transition * (1 - side.transition), 0.02)
        if side.gate is not None:
            parts["gate"] = parts["transition"][..., None] * inputs
        found |= {(name, direction): values for name, values in parts.items()}
    return {key: values[None] for key, values in found.items()}
