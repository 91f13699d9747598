"""The three regressions of a target z on regressors r, from their second moments S over N samples:

    Θ = S_zr S_rr⁻¹        Σ = (S_zz - Θ S_rz) / N        π_j = N_j / T

    a side, in each mode        z = x(t)    r = (far state, u, 1 for a drift, the other state for a coupling)
    the output, in each pair    z = y(t)    r = (x_c, x_a, 1, u)

EM passes expected moments, and the paper's Algorithm 1 those of its point estimates.
"""

from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._estep import Moments, count_switches, missing_output_gain, pairs_of, side_switches
from .._model import OUTPUT, Model, floored, mode_counts, mode_pairs, sides, state_count, state_slice, symmetric
from .._record import Record
from .floors import Floors
from .structure import (
    Structure,
    coefficients,
    covariances,
    with_coefficients,
    with_covariances,
    with_probabilities,
    with_transition,
)


class _Regression(NamedTuple):
    moments: Array  # [modes, ·, ·] over (regressors, target)
    counts: Array  # [modes]

    def residual_moments(self, values: Array) -> Array:
        """Σ residual × (regressors, target)ᵀ for each mode."""
        width = values.shape[2]
        return self.moments[:, width:] - values @ self.moments[:, :width]

    def scatter(self, values: Array) -> Array:
        """Σ residual × residualᵀ for each mode."""
        cross, width = self.residual_moments(values), values.shape[2]
        return symmetric(cross[..., width:] - cross[..., :width] @ values.mT)

    def pooled(self, values: Array, distinct: int) -> tuple[Array, Array]:
        """The scatter and the count behind each of the `distinct` covariances: one for each mode, or one for all."""
        scatter, counts = self.scatter(values), self.counts[:, None, None]
        return (scatter, counts) if distinct > 1 else (scatter.sum(axis=0)[None], counts.sum(axis=0)[None])


def _output_moments(model: Model, moments: Moments) -> Array:
    """Sum over patterns, with missing outputs replaced by their law given the states and the observed ones."""
    if moments.observed.all():
        return moments.outputs.sum(axis=0)
    R, mean = model.Sigma_m, coefficients(model, OUTPUT)
    width = mean.shape[2]
    gain = missing_output_gain(R, moments.observed)  # y = mean + gain (y - mean) + noise
    fill = np.tile(np.eye(width + model.n_y), (*moments.outputs.shape[:2], 1, 1))
    fill[..., width:, :width] = mean - gain[:, None] @ mean
    fill[..., width:, width:] = gain[:, None]
    filled = (fill @ moments.outputs @ fill.mT).sum(axis=0)
    n = state_count(model)
    filled[:, width:, width:] += np.einsum("pk,pij->kij", moments.outputs[:, :, n, n], R - gain @ R)
    return filled


def regressions_of(model: Model, moments: Moments) -> dict[int, _Regression]:
    n, found = state_count(model), {}
    for direction, side in sides(model).items():
        M, one, own = moments.dynamics[direction], side.n + n, state_slice(model, direction)
        regressors = [*range(side.n), *range(one + 1, M.shape[1])]  # M is over (far, w, 1, u)
        if side.drift is not None:
            regressors.append(one)
        if side.coupling is not None:
            regressors += range(side.n, one)[state_slice(model, 1 - direction)]
        keep = [*regressors, *range(side.n + own.start, side.n + own.stop)]
        found[direction] = _Regression(M[:, keep][:, :, keep], M[:, one, one])
    M = _output_moments(model, moments)
    return found | {OUTPUT: _Regression(M, M[:, n, n])}


def mode_totals(model: Model, moments: Moments, direction: int) -> Array:
    """The expected number of samples in each mode of one side."""
    n = state_count(model)
    return np.bincount(mode_pairs(model)[:, direction], moments.outputs[:, :, n, n].sum(axis=0))


def _solve(H: Array, right: Array) -> Array:
    # The ridge leaves in place what the data do not touch, such as an empty mode.
    return np.linalg.solve(H + np.diag(1e-15 * H.diagonal() + 1e-10), right)


def _least_squares(regression: _Regression, values: Array, selector: Array, noise: Array) -> Array:
    """Θ [modes, ·, ·], by a Newton step from `values` in the free columns. Q is quadratic, so one is enough."""
    width = values.shape[2]
    gradient = regression.residual_moments(values)[..., :width] @ selector
    curvature = selector.mT @ regression.moments[:, :width, :width] @ selector
    shared = (selector.sum(axis=(0, 1)) > 1).any()
    if shared and (noise != noise[0]).any():  # modes that share coefficients are weighted by their precisions
        precision = np.linalg.inv(noise)
        H = np.einsum("mik,mjl->ijkl", precision, curvature).reshape(gradient[0].size, -1)
        step = _solve(H, (precision @ gradient).sum(axis=0).ravel()).reshape(gradient.shape[1:])
    else:
        step = _solve(curvature.sum(axis=0), gradient.sum(axis=0).T).T
    return values + step @ selector.mT


def maximise(model: Model, moments: Moments, structure: Structure, floors: Floors) -> Model:
    """The parameters that maximise the expected complete log-likelihood."""
    updated = model
    for equation, regression in regressions_of(model, moments).items():
        values, noise = coefficients(model, equation), covariances(model, equation)
        if structure.selectors[equation].size:
            values = _least_squares(regression, values, structure.selectors[equation], noise)
            updated = with_coefficients(updated, equation, values, structure.free_levels)
        if equation in structure.free_covariances:
            distinct = structure.free_covariances[equation]
            scatter, counts = regression.pooled(values, distinct)
            estimate = np.where(counts > 1e-6, scatter / np.maximum(counts, 1e-6), noise[:distinct])
            updated = with_covariances(updated, equation, floored(estimate, floors[equation]))
    for direction in structure.free_probabilities:
        before = sides(model)[direction].transition
        if before is None:
            counts = np.maximum(mode_totals(model, moments, direction), 1e-12)
            updated = with_probabilities(updated, direction, pi=counts / counts.sum())
        else:  # the first mode's small say in it is left to the quasi-Newton steps
            assert moments.switches is not None
            counts = side_switches(model, moments.switches, direction)[0] + 1e-9 * before
            transition = counts / counts.sum(axis=1, keepdims=True)
            updated = with_transition(updated, direction, transition, structure.constraints)
    return updated


def successive(record: Record, direction: int) -> tuple[Array, Array]:
    """The times whose far neighbour, in `direction`, is in the same trajectory; and those neighbours."""
    later = np.delete(np.arange(len(record)), [span.start for span in record.spans])
    return (later - 1, later) if direction else (later, later - 1)


def point_moments(model: Model, record: Record, states: Array, modes: Array) -> Moments:
    """The moments when `states` [T, n] and `modes` [T, 2] are taken as known."""

    def by_group(rows: Array, groups: Array, count: int) -> Array:
        order = np.argsort(groups, kind="stable")
        parts = np.split(rows[order], np.searchsorted(groups[order], np.arange(1, count)))
        return np.array([part.T @ part for part in parts])

    rows, counts, dynamics = np.column_stack([states, record.drive]), mode_counts(model), []
    for direction in (0, 1):
        now, far = successive(record, direction)
        with_far = np.hstack([states[far, state_slice(model, direction)], rows[now]])
        dynamics.append(by_group(with_far, modes[now, direction], counts[direction]))
    (observed, pattern), K = record.patterns, len(mode_pairs(model))
    pair = pairs_of(model, modes)
    outputs = by_group(np.hstack([rows, np.nan_to_num(record.y)]), pattern * K + pair, len(observed) * K)
    outputs = outputs.reshape(len(observed), K, *outputs.shape[1:])
    return Moments((dynamics[0], dynamics[1]), outputs, observed, switches=count_switches(pair, record, K))
