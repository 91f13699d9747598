"""A model as the kernels read it: the three factors of f_t, and the messages that start the chain.

Each factor has the cost |G x + J d|² + c in its states x and the data d(t) = (1, u, y). With Wᵀ W = Σ⁻¹:

    a side       W (x(t) - A far - B u)            over x = (far, x_c(t), x_a(t))     c = log det Σ
    the output   W (y - C w - offset - D u)        over w = (x_c(t), x_a(t))          c = log det 2πΣ_m - 2 log P(pair)

In *deviations*, which keep the digits when the noise is small, the states are measured from a reference path r.
That joins the inputs: d(t) = (1, u, r_c(t), r_a(t), r_c(t-1), r_a(t+1), y).
"""

from functools import cache

import numpy as np

from .._checks import Array, NumericalError
from .._kernels.step import Sizes
from .._model import (
    Model,
    decoupled,
    diagonals,
    floored,
    is_persistent,
    mode_counts,
    mode_pairs,
    pair_offsets,
    pair_outputs,
    pair_probabilities,
    sides,
    state_count,
    state_sizes,
    state_slice,
    typical_covariance,
)
from .mode_prior import IMPOSSIBLE, cost_of


@cache
def _lower(size: int) -> tuple[Array, Array]:
    """Where each packed entry lies in the flat matrix, and where each entry of the matrix lies when packed."""
    rows, columns = np.tril_indices(size)
    position = np.zeros((size, size), dtype=np.int64)
    position[rows, columns] = position[columns, rows] = np.arange(len(rows))
    return rows * size + columns, position


def packed_length(size: int) -> int:
    return size * (size + 1) // 2


def pack(matrices: Array) -> Array:
    size = matrices.shape[-1]
    return matrices.reshape(*matrices.shape[:-2], size * size)[..., _lower(size)[0]]


def unpack(packed: Array, size: int) -> Array:
    return packed[..., _lower(size)[1]]


def sizes_of(model: Model, deviations: bool = False) -> Sizes:
    n, m = state_sizes(model), mode_counts(model)
    n_drive = 1 + model.n_u
    if deviations:
        n_drive += 2 * sum(n)
    driven = n_drive > 1 or any(side.drift is not None for side in sides(model).values())
    return Sizes(*n, *m, len(mode_pairs(model)), model.n_y, n_drive + model.n_y, n_drive, driven)


def _whitener(covariances: Array) -> tuple[Array, Array]:
    """W with Wᵀ W = Σ⁻¹, and log det Σ."""
    try:
        root = np.linalg.cholesky(covariances)
    except np.linalg.LinAlgError:
        raise NumericalError("a covariance of the model is singular to working precision") from None
    return np.linalg.inv(root), 2 * np.log(diagonals(root)).sum(axis=-1)


def missing_output_gain(Sigma_m: Array, observed: Array) -> Array:
    """For each pattern of `observed` outputs, the regression of the measurement noise on its observed entries."""
    both = observed[:, :, None] & observed[:, None, :]
    if observed.shape[1] == 1:
        return both.astype(float)
    sds = np.sqrt(np.where(Sigma_m.diagonal() > 0, Sigma_m.diagonal(), 1.0))
    return Sigma_m @ (np.linalg.pinv(both * Sigma_m / sds / sds[:, None], hermitian=True) / sds / sds[:, None])


def _stored(J: Array, G: Array, constant: Array, with_rows: bool) -> Array:
    """A factor as `load_factor` reads it: the packed potential of GᵀG and c, then the rows of [J, G]."""
    size = G.shape[-1]
    parts = [pack(G.mT @ G), np.zeros((*G.shape[:-2], size)), constant[..., None]]
    if with_rows:
        parts.append(np.concatenate([J, G], axis=-1).reshape(*G.shape[:-2], -1))
    return np.concatenate(parts, axis=-1)


def factor_table(model: Model, observed: Array, deviations: bool) -> Array:
    """One row for each pattern of `observed` outputs: every mode's dynamics, then every pair's output."""
    sizes = sizes_of(model, deviations)
    n, n_u, n_y = sizes.n_c + sizes.n_a, model.n_u, model.n_y
    now, before = slice(1 + n_u, 1 + n_u + n), slice(1 + n_u + n, 1 + n_u + 2 * n)
    dynamics = [np.zeros(packed_length(n + 1))] * 2
    for direction, side in sides(model).items():
        W, log_det = _whitener(side.Sigma)
        G, J = np.zeros((side.m, side.n, side.n + n)), np.zeros((side.m, side.n, sizes.n_drive))
        of_far, of_w, own = G[..., : side.n], G[..., side.n :], state_slice(model, direction)
        of_far[:], of_w[..., own] = -W @ side.A, W
        if side.coupling is not None:
            of_w[..., state_slice(model, 1 - direction)] = -W @ side.coupling
        J[..., 1 : 1 + n_u] = -W @ side.B
        if side.drift is not None:
            J[..., :1] = -W @ side.drift[..., None]
        if deviations:
            J[..., before][..., own], J[..., now] = of_far, of_w
        dynamics[direction] = _stored(J, G, log_det, sizes.driven).ravel()

    # A missing output gets unit variance and a zero row, so it drops out of every sum.
    both = observed[:, :, None] & observed[:, None, :]
    W, log_det = _whitener(np.where(both, model.Sigma_m, np.eye(n_y)))
    W = (W * both)[:, None]
    residual = np.zeros((sizes.K, n_y, sizes.n_data))
    residual[..., 0] = -pair_offsets(model)
    residual[..., 1 : 1 + n_u] = -model.D
    residual[..., -n_y:] = np.eye(n_y)
    C = pair_outputs(model)
    if deviations:
        residual[..., now] = -C
    prior_cost = np.zeros(sizes.K) if is_persistent(model) else cost_of(pair_probabilities(model))
    constant = (log_det + observed.sum(axis=1) * np.log(2 * np.pi))[:, None] + prior_cost
    outputs = _stored(W @ residual, -W @ C, constant, True).reshape(len(observed), -1)
    return np.concatenate([np.tile(np.concatenate(dynamics), (len(observed), 1)), outputs], axis=1)


def _gaussian_message(model: Model, direction: int, means: Array, covariance: Array) -> Array:
    """N(mean, covariance) on one side, flat in the other side; one message for each row of `means`."""
    n = state_count(model)
    W, log_det = _whitener(covariance)
    G = np.zeros((len(means), len(W), n + 1))
    G[:, :, state_slice(model, direction)], G[:, :, n] = W, -means @ W.T
    message = pack(G.mT @ G)
    message[:, -1] += log_det
    return message


def boundary_message(model: Model, direction: int, reference: Array) -> Array:
    """α(0) in direction 0 or β(T) in direction 1, about each trajectory's `reference` state."""
    side = sides(model).get(direction)
    if side is None:
        return np.zeros((len(reference), packed_length(state_count(model) + 1)))
    return _gaussian_message(model, direction, side.x0_mean - reference[:, state_slice(model, direction)], side.x0_cov)


def boundary_state(model: Model, direction: int, states: Array, u: Array) -> Array:
    """A side's likeliest boundary state behind each of the `states` [records, n_c + n_a], in its likeliest mode."""
    side, first = sides(model)[direction], states[:, state_slice(model, direction)]
    surprise = first - (side.A @ side.x0_mean)[:, None] - u @ side.B.mT
    if side.drift is not None:
        surprise -= side.drift[:, None]
    if side.coupling is not None:
        surprise -= states[:, state_slice(model, 1 - direction)] @ side.coupling.mT
    pulled = np.linalg.solve(side.A @ side.x0_cov @ side.A.mT + side.Sigma, surprise.mT).mT
    best = (surprise * pulled).sum(axis=2).argmin(axis=0)
    return side.x0_mean + (pulled @ side.A @ side.x0_cov)[best, np.arange(len(first))]


def vague_message(model: Model, direction: int) -> Array:
    """A stand-in for messages not yet computed: the side's typical spread."""
    side = sides(decoupled(model)).get(direction)
    if side is None:
        return boundary_message(model, direction, np.zeros((1, 0)))[0]
    spread = typical_covariance(side.A, side.Sigma, side.pi)
    spread = floored(spread, 1e-12 * np.maximum(spread.diagonal(), 1e-200))  # states may move as one
    return _gaussian_message(model, direction, np.zeros((1, side.n)), spread)[0]


def mode_penalties(model: Model, known: Array) -> Array:
    """[T, K]: IMPOSSIBLE for the pairs that contradict the `known` modes [T, 2]."""
    conflict = (known[:, None] >= 0) & (known[:, None] != mode_pairs(model))
    return np.where(conflict.any(axis=2), IMPOSSIBLE, 0.0)
