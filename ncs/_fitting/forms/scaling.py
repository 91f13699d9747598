"""Steps for a form's parameters that follow from their effect on the model, so that their units do not matter."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import Model, Stack, diagonals
from ncs_core._mstep import floors_for

from ..._models.form import OutOfReach
from ..._models.gates import gated_chains
from ..._models.stacks import entries_of
from ..folding import Folds

_DISTINCT = 1e-9  # the least eigenvalue of the effects' correlations that is more than the error of the differences


def _natural_sizes(model: Model, u: Array) -> Stack:
    """For each entry of a model in standard units, about the change that matters. States count by their effect on y."""
    found = {}
    sizes = {equation: np.sqrt(scale) for equation, scale in floors_for(model, np.ones(model.n_y)).items()}
    for (name, equation), values in entries_of(model).items():
        own, other = sizes[equation], sizes.get(1 - equation, 1.0)
        if name == "Sigma":
            own = np.maximum(own, np.sqrt(diagonals(values)))
        rows, columns = own[..., None], own[..., None, :]
        unit: dict[str, Any] = {
            "A": rows / columns,
            "B": rows,
            "C": 1 / own,
            "Sigma": rows * columns,
            "coupling": rows / other,
        }
        unit |= {"drift": own, "x0_mean": np.inf, "x0_cov": np.inf}
        if gated_chains(model):  # the chances at u = 0 may be far from any that occur
            unit |= {"gate": 1 / np.maximum(u.std(axis=0), 1e-3), "pi": 1e3, "transition": 1e3}
        found[name, equation] = np.asarray(unit.get(name, 1.0))
    return found


def _effect(unitless: Callable[[Array], Array], origin: Array, base: Array, i: int) -> Array:
    """The change of the `unitless` entries per unit of z[i], from a step sized to show it."""
    step = 1e-5 * (abs(origin[i]) or 1.0)
    for _ in range(8):
        try:
            change = unitless(origin + step * np.eye(len(origin))[i]) - base
        except OutOfReach:
            step /= -100
            continue
        if 1e-9 < (size := np.abs(change).max()) < 1e-2:
            return change / step
        step *= 1e-5 / max(size, 1e-9)
    return 0 * base


def natural_steps(entries_at: Callable[[Array], Stack], start: Model, origin: Array, folds: Folds, u: Array) -> Array:
    """[z, x]: a bounded parameter's step heeds its distance to the bound, and the others' effects are whitened.

    `start` is the model at the `origin`, and `entries_at` takes rows of z.
    """
    sizes = _natural_sizes(start, u)

    def unitless(entries: Stack) -> Array:
        return np.concatenate([(entries[key] / size).ravel() for key, size in sizes.items()])

    base, room, unbounded = unitless(entries_of(start)), folds.room(origin), ~folds.bounded
    each = [_effect(lambda z: unitless(entries_at(z[None])), origin, base, i) for i in range(len(room))]
    effects = np.reshape(each, (len(room), len(base)))
    norms = np.linalg.norm(effects, axis=1)
    by_bound = np.where(room > 0, np.minimum(room, 10 / (norms + 1e-300)), 0.1)
    steps = np.diag(np.where(unbounded, 1.0, by_bound))

    norms = np.where(norms > 0, norms, 1.0)[unbounded, None]
    directions = effects[unbounded] / norms
    values, vectors = np.linalg.eigh(directions @ directions.T)  # an intercept and a slope may do nearly the same
    steps[np.ix_(unbounded, unbounded)] = vectors / np.sqrt(np.where(values > _DISTINCT, values, 1)) @ vectors.T / norms
    return steps
