"""Changes of basis, labels and units, which keep the law of the output."""

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import (
    OPTIONAL,
    OUTPUT,
    Model,
    Stack,
    Subsystem,
    covariance_root,
    sides,
    stacked,
    unchecked,
    with_sides,
)

from .stacks import directions


def _carried(covariance: Array, G: Array) -> Array:
    """G Σ Gᵀ, by way of a root: rounding could otherwise give a singular Σ a negative eigenvalue."""
    root = G @ covariance_root(covariance)
    return np.asarray(root @ root.mT)


def in_basis(side: Subsystem, G: Array) -> Subsystem:
    """The same side with the state G x. If it drives another, use `in_bases`."""
    inverse = np.linalg.inv(G)
    return unchecked(
        side,
        A=G @ side.A @ inverse,
        B=G @ side.B,
        C=side.C @ inverse,
        Sigma=_carried(side.Sigma, G),
        drift=None if side.drift is None else side.drift @ G.T,
        coupling=None if side.coupling is None else G @ side.coupling,
        x0_mean=G @ side.x0_mean,
        x0_cov=_carried(side.x0_cov, G),
    )


def in_bases(model: Model, bases: dict[int, Array], back: bool = False) -> Model:
    """The same model with each side's state G x, or G⁻¹ x on the way `back`."""
    bases = {direction: np.linalg.inv(G) if back else G for direction, G in bases.items()}
    moved = sides(model) | {direction: in_basis(sides(model)[direction], G) for direction, G in bases.items()}
    for direction, side in moved.items():
        if side.coupling is not None and 1 - direction in bases:
            moved[direction] = unchecked(side, coupling=side.coupling @ np.linalg.inv(bases[1 - direction]))
    return with_sides(model, moved)


def relabelled(side: Subsystem, order: Array) -> Subsystem:
    """The side whose mode j is mode order[j] of `side`."""
    per_mode = {name: getattr(side, name) for name in ("A", "B", "C", "Sigma", "pi", *OPTIONAL)}
    per_mode |= {name: per_mode[name][:, order] for name in ("transition", "gate") if per_mode[name] is not None}
    return unchecked(side, **{name: values[order] for name, values in per_mode.items() if values is not None})


def levels_gathered(model: Model, with_offset: bool) -> Model:
    """The same model, with one side's levels holding the mean of the other's, and the offset too if asked."""
    levels = {direction: side.level for direction, side in sides(model).items() if side.level is not None}
    if not levels:
        return model
    first, last = min(levels), max(levels)
    mean, offset = levels[last] if model.tied else sides(model)[last].pi @ levels[last], model.offset * with_offset
    levels[last] = levels[last] - mean
    levels[first] = levels[first] + mean + offset
    changed = {direction: unchecked(sides(model)[direction], level=level) for direction, level in levels.items()}
    return with_sides(model, changed, offset=model.offset - offset)


def has_drifts(model: Model) -> bool:
    return all(side.drift is not None for side in sides(model).values())


def operating_points(stack: Stack) -> Array:
    """For each model, the inputs u₀ with which drift(j) = -B(j) u₀ holds best, over every mode of every side."""
    models, n_u = stack["D", OUTPUT].shape[::2]
    B = np.hstack([stack["B", d].reshape(models, -1, n_u) for d in directions(stack)])
    drift = np.hstack([stack["drift", d].reshape(models, -1, 1) for d in directions(stack)])
    return np.asarray(-np.linalg.pinv(B, 1e-9) @ drift)[..., 0]


def rests_at_one_point(model: Model) -> bool:
    """Whether its drifts only hold an operating point."""
    if not (model.n_u and has_drifts(model)):
        return False
    point = operating_points(stacked(model))[0]
    return all(np.allclose(np.asarray(side.drift), -side.B @ point, rtol=1e-6) for side in sides(model).values())


def resting_states(model: Model, u: Array) -> dict[int, Array]:
    """Where the constant inputs `u` [n_u] and the drifts hold each side's state, on average over its modes."""
    found: dict[int, Array] = {}
    for direction, side in sorted(sides(model).items(), key=lambda item: item[1].coupling is not None):
        drives = side.B @ u + (0.0 if side.drift is None else side.drift)
        if side.coupling is not None:
            drives = drives + side.coupling @ found[1 - direction]
        found[direction] = np.linalg.lstsq(np.eye(side.n) - np.tensordot(side.pi, side.A, 1), side.pi @ drives)[0]
    return found
