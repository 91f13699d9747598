"""Joint draws of the outputs after a record. The states are a Markov process along time too, since

    p(edge | z(t-1)) ∝ the edge's weight × its density of x_a(t) given x_c(t-1)

and under an edge, y(t) and z(t) are Gaussian given z(t-1).
"""

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import covariance_root, diagonals, is_persistent

from ..._models.markov import drawn
from ..kernels.merging import Mixture
from ..kernels.predicting import Edges
from .future import groups_of
from .trellis import Trellis

_RIDGE = 1e-13  # keeps the root of x_a's covariance invertible
_AT_ONCE = 200_000  # paths × edges


def _drawn_edges(
    edges: Edges, whitened: Array, log_weights: Array, given: Array, lasts: Array, rng: np.random.Generator
) -> Array:
    """`whitened` [E, n_a, ·] turns each path's `given` (z, d) into the shock that the edge would need."""
    chosen = np.empty(len(given), dtype=np.int64)
    for last in np.unique(lasts):
        own, paths = np.flatnonzero(edges.lasts == last), np.flatnonzero(lasts == last)
        for some in np.array_split(paths, 1 + len(paths) * len(own) // _AT_ONCE):
            logs = log_weights[own] - 0.5 * np.square(given[some] @ whitened[own].transpose(1, 2, 0)).sum(axis=0)
            chosen[some] = own[drawn(np.exp(logs - logs.max(axis=1, keepdims=True)), rng)]
    return chosen


def drawn_paths(
    trellis: Trellis, states: Mixture, start: int, stop: int, draws: int, rng: np.random.Generator
) -> Array:
    """[draws, steps, n_y], from the filter's `states` before the step `start`."""
    n, n_a, n_y = trellis.future.n, trellis.future.n_a, trellis.future.model.n_y
    parts, own = trellis.parts_before(start), groups_of(states)
    gaussians = states.gaussians[: len(own)]
    logs = gaussians[:, n, n] + parts.gaussians[own, n, n]
    totals = np.exp(logs - logs.max()).cumsum()
    chosen = np.searchsorted(totals[:-1], (rng.permutation(draws) + rng.random()) / draws * totals[-1])
    shocks = covariance_root(gaussians[:, :n, :n])[chosen] @ rng.standard_normal((draws, n, 1))
    z, lasts, outputs = gaussians[chosen, n, :n] + shocks[..., 0], groups_of(parts)[own[chosen]], []

    for run, rows in trellis.runs(start, stop):
        edges = trellis.into_future(run.start)
        kept = np.r_[:n_a, 2 * n_a : edges.N.shape[1]]  # without the division
        M, roots = edges.M[:, kept], covariance_root(edges.N[:, kept][:, :, kept] * (1 + _RIDGE * np.eye(len(kept))))
        whitened = -np.linalg.solve(roots[:, :n_a, :n_a], M[:, :n_a])
        log_weights = edges.later.repeat(np.diff(edges.bounds)) - np.log(np.abs(diagonals(roots)[:, :n_a])).sum(axis=1)
        for d, links in zip(rows.d, rows.links, strict=True):
            given = np.column_stack([z, np.tile(d, (draws, 1))])
            edge = _drawn_edges(edges, whitened, log_weights + links[edges.lasts, edges.pairs], given, lasts, rng)
            shocks = np.hstack([whitened[edge] @ given[..., None], rng.standard_normal((draws, n_y + n, 1))])
            y, z = np.split((M[edge] @ given[..., None] + roots[edge] @ shocks)[:, n_a:, 0], [n_y], axis=1)
            outputs.append(y)
            lasts = edges.pairs[edge] * is_persistent(trellis.future.model)
    return np.stack(outputs, axis=1) + trellis.known_outputs[start:stop]
