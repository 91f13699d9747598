"""Changes of basis, labels and units. None of them changes the law of the output."""

import numpy as np

from .._checks import Array
from .covariances import symmetric
from .parameters import Model, sides, unchecked, with_sides
from .subsystem import Subsystem


def in_basis(side: Subsystem, G: Array) -> Subsystem:
    """The same side with the state G x."""
    inverse = np.linalg.inv(G)
    return unchecked(
        side,
        A=G @ side.A @ inverse,
        B=G @ side.B,
        C=side.C @ inverse,
        Sigma=symmetric(G @ side.Sigma @ G.T),
        x0_mean=G @ side.x0_mean,
        x0_cov=symmetric(G @ side.x0_cov @ G.T),
    )


def in_bases(model: Model, bases: dict[int, Array], back: bool = False) -> Model:
    """The same model with each side's state G x, or G⁻¹ x on the way `back`."""
    moved = {d: in_basis(sides(model)[d], np.linalg.inv(G) if back else G) for d, G in bases.items()}
    return with_sides(model, moved)


def relabelled(side: Subsystem, order: Array) -> Subsystem:
    """The side whose mode j is mode order[j] of `side`."""
    return unchecked(side, **{name: getattr(side, name)[order] for name in ("A", "B", "C", "Sigma", "pi")})


def about_inputs(model: Model, point: Array) -> Model:
    """The same model with one mode, driven by u - point; its states are measured from where `point` holds them."""
    if not point.any():
        return model
    moved, offset = {}, model.offset + model.D @ point
    for direction, side in sides(model).items():
        held = np.linalg.solve(np.eye(side.n) - side.A[0], side.B[0] @ point)
        moved[direction], offset = unchecked(side, x0_mean=side.x0_mean - held), offset + side.C[0] @ held
    return with_sides(model, moved, offset=offset)


def in_units(model: Model, gain: Array, shift: Array, input_gain: Array) -> Model:
    """The model of gain·y + shift, driven by input_gain·u."""
    return with_sides(
        model,
        {
            direction: unchecked(side, C=gain[:, None] * side.C, B=side.B / input_gain)
            for direction, side in sides(model).items()
        },
        Sigma_m=model.Sigma_m * np.outer(gain, gain),
        offset=gain * model.offset + shift,
        D=gain[:, None] * model.D / input_gain,
    )
