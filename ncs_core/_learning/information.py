"""The observed information, by differencing the score, with changes of basis taken out."""

import numpy as np

from .._checks import Array
from .._data.records import Record
from .._inference.chain import Chain
from .._model.parameters import Model, sides, with_sides
from .._model.transforms import in_basis
from .em import FAILURES
from .mstep import score
from .structure import SWITCHABLE, Structure

_LONGEST_STEP = 0.1  # in standardised parameters
_SWEEPS, _DAMPING = 3, 0.8  # per score; undamped, a few cycling messages drown the differences
_FLAT = 1e-3  # the curvature granted to a longest step along which the likelihood does not fall


def _row_and_null_space(matrix: Array) -> tuple[Array, Array]:
    _, values, Vt = np.linalg.svd(matrix)
    rank = int((values > 1e-6 * max(values.max(initial=0), 1)).sum())
    return Vt[:rank].T, Vt[rank:].T


def identifiable_directions(model: Model, structure: Structure) -> Array:
    """Orthonormal columns that span the free parameters, less the changes of basis that respect fixed ones."""

    def everything(changed: Model, direction: int) -> tuple[Array, Array]:
        held = [
            getattr(sides(changed)[direction], name).ravel()
            for name in SWITCHABLE
            if structure.constraints.is_fixed(name, direction)
        ]
        return structure.vector(changed), np.concatenate([np.zeros(1), *held])

    tangents = []
    for direction, side in sides(model).items():
        nudges = 1e-5 * np.eye(side.n**2).reshape(-1, side.n, side.n)
        ends = [
            [
                everything(with_sides(model, {direction: in_basis(side, np.eye(side.n) + sign * E)}), direction)
                for E in nudges
            ]
            for sign in (1, -1)
        ]
        free, held = (np.array([(a[i] - b[i]) / 2e-5 for a, b in zip(*ends, strict=True)]).T for i in (0, 1))
        tangents.append(free @ _row_and_null_space(held)[1])
    return _row_and_null_space(np.hstack(tangents).T)[1]


def covariance_root(model: Model, record: Record, structure: Structure) -> Array:
    """R such that R Rᵀ is the covariance of `structure`'s vector, for a model and record in standard units.

    EP's score is a little noisy and the likelihood is not quadratic, so each step is resized until it is
    about one standard error long, along the eigenvectors of the curvature found so far.
    """
    chain, centre = Chain(model, record), structure.vector(model)
    chain.converge()
    settled = [messages.copy() for messages in chain.lattice.messages]

    def score_at(vector: Array) -> Array:
        for messages, saved in zip(chain.lattice.messages, settled, strict=True):
            messages[:] = saved
        moved = structure.model(vector, model)
        chain.set_model(moved)
        for _ in range(0 if chain.exact else _SWEEPS - 1):
            chain.sweep(_DAMPING)
        return score(moved, chain.expectations(1.0 if chain.exact else _DAMPING)[1], structure)

    def pull(step: Array) -> Array:
        """The information times `step`."""
        try:
            return (score_at(centre - step) - score_at(centre + step)) / 2
        except FAILURES:
            return 10 * pull(step / 10) if np.abs(step).max() > 1e-9 else 0 * step

    steps = identifiable_directions(model, structure) * min(_LONGEST_STEP, 1 / np.sqrt(len(record)))
    if not steps.size:
        return steps
    curvature = np.zeros((steps.shape[1],) * 2)
    stale = np.ones(len(curvature), dtype=bool)
    for _ in range(4):
        block = steps.T @ np.array([pull(step) for step in steps.T[stale]]).T
        curvature[:, stale], curvature[stale] = block, block.T
        curvature[np.ix_(stale, stale)] = (block[stale] + block[stale].T) / 2
        values, vectors = np.linalg.eigh(curvature)
        steps = steps @ vectors
        stretch = np.minimum(1 / np.sqrt(np.abs(values) + 1e-12), _LONGEST_STEP / np.abs(steps).max(axis=0))
        steps, values = steps * stretch, values * stretch**2
        curvature, stale = np.diag(values), (stretch > 2) | (stretch < 0.1)
        if not stale.any():
            break
    return steps / np.sqrt(np.maximum(values, _FLAT))
