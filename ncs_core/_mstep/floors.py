"""Floors under the covariances: Σ ⪰ diag(floor) for each equation.

The chain inverts every covariance, and the likelihood has no bound as one goes to zero. A floor is a tiny share of the
data's variance, or of the state's variance that would move the outputs as much, so no choice of units matters.
"""

import numpy as np

from .._checks import Array
from .._model import (
    OUTPUT,
    Model,
    Subsystem,
    decoupled,
    diagonals,
    driven_side,
    floor_margin,
    floored,
    sides,
    unchecked,
    with_side,
)
from .._record import Record
from .structure import covariances

Floors = dict[int, Array]  # for each equation, the least variances of its noise


def floors_for(model: Model, output_variances: Array) -> Floors:
    """Those variances, and each side's `state_scales` for them."""
    of_states = {d: state_scales(side, output_variances) for d, side in sides(decoupled(model)).items()}
    driven = driven_side(model)
    if driven is not None:  # to the driver, the states that it pushes are more outputs
        side, driver = sides(model)[driven], sides(model)[1 - driven]
        pushes = np.vstack(list(np.sqrt(side.pi)[:, None, None] * np.asarray(side.coupling)))
        seen = unchecked(driver, C=np.hstack([driver.C, np.tile(pushes, (driver.m, 1, 1))]))
        of_states[1 - driven] = state_scales(seen, np.r_[output_variances, np.tile(of_states[driven], side.m)])
    return of_states | {OUTPUT: output_variances}


def state_scales(side: Subsystem, output_variances: Array) -> Array:
    """The variance of each state that alone would move the next few outputs by `output_variances`."""
    weights = side.pi[:, None, None]
    seen = (weights * side.C.mT / output_variances @ side.C).sum(axis=0)
    effect = seen.diagonal()
    for _ in range(side.n):
        seen = (weights * side.A.mT @ seen @ side.A).sum(axis=0)
        effect = np.maximum(effect, seen.diagonal())
    own = np.maximum(side.x0_cov.diagonal(), diagonals(side.Sigma).max(axis=0))
    return np.where(effect > 1e-200, 1 / np.maximum(effect, 1e-200), np.where(own > 0, own, 1.0))


def with_floors(model: Model, floors: Floors, share: float = 1.0) -> Model:
    """Every covariance raised to that `share` of its floor."""
    for direction, side in sides(model).items():
        floor = share * floors[direction]
        model = with_side(model, direction, Sigma=floored(side.Sigma, floor), x0_cov=floored(side.x0_cov, floor))
    return unchecked(model, Sigma_m=floored(model.Sigma_m, share * floors[OUTPUT]))


def noise_floors(model: Model, record: Record) -> Floors:
    """The least variances with which the chain keeps enough digits: far below the scale of the data and the states."""
    spread = np.nanvar(record.y, axis=0)
    steps = np.square(np.diff(record.y, axis=0))
    typical = [np.median(column[column > 0]) if (column > 0).any() else 1.0 for column in steps.T]
    floors = {OUTPUT: np.maximum(1e-8 * np.array(typical), 1e-14 * spread)}
    seen = floors_for(model, spread)
    for direction, side in sides(model).items():
        floors[direction] = 1e-9 * np.clip(side.x0_cov.diagonal(), 1e-2 * seen[direction], seen[direction])
    return floors


def run_floors(model: Model, record: Record) -> Floors:
    """Lowered to admit the start where they can be, or the first step could lose likelihood."""
    floors = noise_floors(model, record)
    for direction, side in sides(model).items():  # a record that explodes says nothing of the size of the noise
        if floor_margin(side.Sigma, floors[direction]).min() < 1e6 and side.x0_cov.diagonal().all():
            floors[direction] = np.minimum(floors[direction], 1e-9 * side.x0_cov.diagonal())
    for equation, floor in floors.items():
        margin = floor_margin(covariances(model, equation), floor).min()
        if 1e-6 < margin < 1:
            floors[equation] = floor * margin
    return floors
