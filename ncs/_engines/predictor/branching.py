"""Predictions for a causal side with hidden modes. Each Gaussian of the filter's sum branches on the next mode.

Nothing is sampled until the branches are too many, so a rare regime has its right weight in the tails.
"""

from typing import NamedTuple

import numpy as np

from ncs_core._checks import Array, NumericalError
from ncs_core._model import Model, Subsystem, chances_of, has_modes, mode_pairs, pair_offsets, sides
from ncs_core._record import Record

from ..._models.markov import drawn
from ..choose import AT_NEED, SMOOTHING, affordable_order
from ..gaussian_sum import GaussianSumFilter, as_covariances, can_follow
from ..kalman import NO_NOISE
from .output_law import OutputLaw

_MOST_BRANCHES = 4096


class Branches(NamedTuple):
    """Gaussians of the state, each under a mode. Any first axes are times."""

    modes: Array  # [B]
    weights: Array  # [·, B]
    means: Array  # [·, B, n]
    covariances: Array  # [·, B, n, n]

    def output_law(self, model: Model, u: Array) -> OutputLaw:
        """[T, B, n_y], for `u` [T, n_u]."""
        C = sides(model)[0].C[self.modes]
        means = (C @ self.means[..., None])[..., 0] + pair_offsets(model)[self.modes] + (u @ model.D.T)[:, None]
        variances = (C @ self.covariances * C).sum(axis=-1) + model.Sigma_m.diagonal()
        return OutputLaw(self.weights.reshape(len(u), -1, 1), means, variances.reshape(means.shape))

    def by_mode(self, m: int) -> "Branches":
        """One Gaussian for each mode, with the same moments. The branches must be all, in the order of `branched`."""
        weights = self.weights.reshape(*self.weights.shape[:-1], m, -1)
        totals, n = weights.sum(axis=-1), self.means.shape[-1]
        shares = (weights / np.maximum(totals, 1e-300)[..., None])[..., None]
        apart = self.means.reshape(*weights.shape, n)
        means = (shares * apart).sum(axis=-2)
        apart = apart - means[..., None, :]
        within = (shares[..., None] * self.covariances.reshape(*weights.shape, n, n)).sum(axis=-3)
        return Branches(np.arange(m), totals, means, within + (shares * apart).mT @ apart)


def branching_order(model: Model, record: Record, most_branches: int) -> int:
    """The Gaussian-sum filter's order for a causal side alone, which needs no look-ahead; 0 if it will not do."""
    if model.anticausal or not has_modes(model):
        return 0
    by_branches = int(np.log(most_branches + 0.5) / np.log(len(mode_pairs(model)))) - 1
    affordable = affordable_order(model, record, SMOOTHING) or min(affordable_order(model, record, AT_NEED), 2)
    order = min(affordable, by_branches)
    return order if order > 0 and can_follow(model, record, order) else 0


def _thinned(weights: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Which to keep, and their new weights. The chance goes with the root of the weight, which favours rare ones."""
    chances = np.sqrt(weights)
    if np.count_nonzero(weights) <= _MOST_BRANCHES:
        return np.flatnonzero(weights), weights[weights > 0]
    for _ in range(3):
        chances = np.minimum(chances * _MOST_BRANCHES / chances.sum(), 1)
    kept = np.flatnonzero(np.diff(np.floor(rng.random() + np.r_[0, chances.cumsum()])))
    return kept, weights[kept] / chances[kept] / (weights[kept] / chances[kept]).sum()


def branched(
    side: Subsystem, before: Branches, chances: Array, u: Array, rng: np.random.Generator | None = None
) -> Branches:
    """One step on, mode by mode, under its `mode_chances`. With `rng`, one time keeps only so many branches."""
    weights = (before.weights[..., None] * chances[..., before.modes, :]).mT.reshape(*before.weights.shape[:-1], -1)
    kept, weights = (np.arange(weights.shape[-1]), weights) if rng is None else _thinned(weights, rng)
    modes, parents = np.divmod(kept, len(before.modes))
    drives = np.einsum("jik,...k->...ji", side.B, u) + (0.0 if side.drift is None else side.drift)
    A = side.A[modes]
    means = (A @ before.means[..., parents, :, None])[..., 0] + drives[..., modes, :]
    return Branches(modes, weights, means, A @ before.covariances[..., parents, :, :] @ A.mT + side.Sigma[modes])


def _filtered(model: Model, record: Record, order: int, scored: Array | None, rows: Array) -> Branches:
    """Just after each of the `rows`."""
    forward = GaussianSumFilter(model, record, order, scored)
    if np.isnan(forward.loglik(model)):
        raise NumericalError(NO_NOISE)
    weights, means, covariances = forward.histories(rows)
    side = sides(model)[0]
    newest = np.arange(side.m).repeat(weights.shape[1] // side.m)
    return Branches(newest, weights, means, covariances)


def law_by_branching(model: Model, record: Record, steps: int, order: int, scored: Array | None) -> OutputLaw:
    """Of each y(t) given the outputs up to t - steps. Before the last step, the branches of each mode are merged."""
    side, firsts = sides(model)[0], [span.start for span in record.spans]
    branches, chances = _filtered(model, record, order, scored, np.arange(len(record))), chances_of(side, record.u)
    chances = np.broadcast_to(chances, (len(record), *chances.shape[1:])).copy()
    chances[firsts] = chances[firsts, -1:]  # whatever mode stands before them
    for left in reversed(range(steps)):
        before = Branches(branches.modes, *(np.roll(part, 1, axis=0) for part in branches[1:]))
        before.weights[firsts], before.means[firsts] = 1 / len(before.modes), side.x0_mean
        before.covariances[firsts] = side.x0_cov
        branches = branched(side, before, chances, record.u)
        if left:
            branches = branches.by_mode(side.m)
    return branches.output_law(model, record.u)


def branched_ahead(
    model: Model,
    record: Record,
    order: int,
    scored: Array | None,
    u: Array,
    level: float,
    paths: int,
    rng: np.random.Generator,
) -> tuple[Array, tuple[Array, Array, Array]]:
    """The `bands` of the outputs after the record; and `paths` of modes, each with the law of its first state."""
    side, bands = sides(model)[0], []
    last = _filtered(model, record, order, scored, np.array([-1]))
    branches = merged = Branches(last.modes, *(part[0] for part in last[1:]))
    chances = np.broadcast_to(chances_of(side, u), (len(u), side.m + 1, side.m))
    first = branched(side, branches, chances[0], u[0])
    for step, now in zip(chances, u[:, None], strict=True):
        branches = branched(side, branches, step, now[0], rng)
        merged = branched(side, merged, step, now[0]).by_mode(side.m)
        bands.append([merged.output_law(model, now).mean, *branches.output_law(model, now).bands(level)[1:]])

    places = (rng.permutation(paths) + rng.random()) / paths * first.weights.sum()
    chosen = np.searchsorted(first.weights.cumsum()[:-1], places)
    modes = [first.modes[chosen]]
    for step in chances[1:]:
        modes.append(drawn(step[modes[-1]], rng))
    return np.concatenate(bands, axis=1), (
        np.array(modes),
        first.means[chosen],
        as_covariances(first.covariances[chosen]),
    )
