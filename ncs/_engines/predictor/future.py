"""What the steps still to come say of the present, before any output is seen.

Given x_c(t), the anti-causal state is x_a(t+1) = G x_c(t) + g + N(0, P), with one *part* (G, g, P) for each path of
later modes. Stepping backward branches the parts on the pair of modes, and merges those that are alike. A part is
held as a Gaussian of z(t) = (x_c(t), x_a(t+1)), in which x_c(t) has one fixed, typical law. If modes persist, the
parts are grouped by the pair at t.

An *edge* is one pair of modes at t with one part at t, after one last pair. Without an anti-causal side the parts are
empty, and the edges are the switches of the modes.
"""

from typing import NamedTuple

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import (
    OUTPUT,
    Model,
    decoupled,
    diagonals,
    is_persistent,
    is_scale_mixture,
    mode_pairs,
    pair_offsets,
    pair_outputs,
    shock_variances,
    sides,
    state_count,
    state_sizes,
    symmetric,
    typical_covariance,
)

from ..._models.gates import averaged
from ..._models.stacks import blocks
from ..._models.transforms import resting_states
from ..kernels.merging import Mixture, merged
from ..kernels.predicting import Edges
from . import budget
from .steps import LEAST_NOISE, Dynamics, Links, scales, shows_only_x_a

_FORGOTTEN, _MOST_STEPS = 1e-4, 2000  # what may be left of the far end's state, and the steps that this may take
_UNSTABLE_STEPS, _DIFFUSE = 200, 1e4  # for a side without a stationary variance; and its widest part, over the typical
_COVER = 2.0  # the artificial prior over the sum of the parts


class Step(NamedTuple):
    dynamics: Dynamics
    links: Array  # [lasts, K]
    d: Array


class _Branches(NamedTuple):
    """Each pair at t with each part at t, and each last pair that it can follow."""

    lasts: Array  # in rising order
    pairs: Array
    parts: Array
    M: Array  # (x_c(t), x_a(t), x_a(t+1)) = M (x_c(t-1), d) + N(0, N)
    N: Array
    gaussians: Array  # as parts at t - 1


def groups_of(mixture: Mixture) -> Array:
    return np.repeat(np.arange(len(mixture.bounds) - 1), np.diff(mixture.bounds))


def gaussians_of(G: Array, g: Array, P: Array, mean: Array, covariance: Array) -> Array:
    """Of z = (x_c, x_a), where x_c has that mean and covariance, and x_a = G x_c + g + N(0, P)."""
    n_c, n = len(mean), len(mean) + G.shape[1]
    loading = np.concatenate([np.broadcast_to(np.eye(n_c), (len(G), n_c, n_c)), G], axis=1)
    gaussians = np.zeros((len(G), n + 1, n + 1))
    gaussians[:, :n, :n] = loading @ covariance @ loading.mT
    gaussians[:, n_c:n, n_c:n] += P
    gaussians[:, n, :n] = loading @ mean
    gaussians[:, n, n_c:n] += g
    return gaussians


class Future:
    """For one model. Inputs that are not known are white noise, with the mean and covariance of `usual_u`."""

    def __init__(self, model: Model, usual_u: Array) -> None:
        self.model, self.usual_u, self.dynamics = model, usual_u, Dynamics.of(model)
        self.n_c, self.n_a = state_sizes(model)
        self.n, self.scales = state_count(model), scales(model)
        self.state_scales = np.concatenate([self.scales[direction] for direction in sides(model)])
        self._merging = budget.for_parts(model, self.state_scales)

        typical = averaged(model, usual_u)
        self._input_covariance = np.cov(usual_u.T, ddof=0).reshape(model.n_u, model.n_u) if model.n_u else np.eye(0)
        self._rest, self._spread = {0: np.zeros(0), 1: np.zeros(0)}, {0: np.eye(0), 1: np.eye(0)}
        self._rest |= resting_states(typical, usual_u.mean(axis=0))
        for direction, side in sides(decoupled(typical)).items():
            noise = side.Sigma + side.B @ self._input_covariance @ side.B.mT
            least = np.diag(LEAST_NOISE * self.scales[direction])
            self._spread[direction] = typical_covariance(side.A, noise, side.pi) + least
        self._causal_spread = np.diag(self._spread[0].diagonal() + self.state_scales[: self.n_c])
        self._widest = self._spread[1].diagonal() + diagonals(self.dynamics.N).max(axis=0)[self.n_c :]
        if model.anticausal:
            self._widest += model.anticausal.x0_cov.diagonal() / _DIFFUSE
        self.radius = typical.anticausal.mean_square_radius() if typical.anticausal else 0.0

    def _as_parts(self, G: Array, g: Array, P: Array, log_weights: Array | float) -> Array:
        parts = gaussians_of(G, g, P, self._rest[0], self._causal_spread)
        parts[:, -1, -1] = log_weights
        return parts

    def unpacked(self, parts: Mixture) -> tuple[Array, Array, Array]:
        """G, g and P."""
        n_c, n, gaussians = self.n_c, self.n, parts.gaussians
        G = gaussians[:, n_c:n, :n_c] / self._causal_spread.diagonal()
        P = gaussians[:, n_c:n, n_c:n] - G @ gaussians[:, :n_c, n_c:n]
        return G, gaussians[:, n, n_c:n] - G @ self._rest[0], P

    def boundary(self, mean: Array, covariance: Array, log_weights: Array) -> Mixture:
        """One part for each last pair that has weight."""
        is_possible = log_weights > -np.inf
        G = np.zeros((is_possible.sum(), self.n_a, self.n_c))
        return Mixture(self._as_parts(G, mean, covariance, log_weights[is_possible]), np.r_[0, is_possible.cumsum()])

    def _branches(self, later: Mixture, step: Step) -> _Branches:
        n_c, n, K = self.n_c, self.n, len(mode_pairs(self.model))
        if is_persistent(self.model):
            pairs, parts = groups_of(later), np.arange(len(later.gaussians))
        else:
            parts, pairs = np.divmod(np.arange(len(later.gaussians) * K), K)
        G, g, P = (values[parts] for values in self.unpacked(later))

        # The sources are the states at t as they would be with x_a(t+1) = 0, and g + N(0, P).
        M, N = np.zeros((len(G), n + self.n_a, step.dynamics.M.shape[2])), np.zeros((len(G), *[n + self.n_a] * 2))
        M[:, :n], M[:, n:, n_c] = step.dynamics.M[pairs], g
        N[:, :n, :n], N[:, n:, n:] = step.dynamics.N[pairs], P
        mixing = np.tile(np.eye(n + self.n_a), (len(G), 1, 1))
        mixing[:, n:, :n_c] = G
        mixing[:, :n] += step.dynamics.E[pairs] @ mixing[:, n:]
        M, N = mixing @ M, mixing @ N @ mixing.mT
        own = np.arange(n_c, n)
        N[:, own, own] += LEAST_NOISE * self.state_scales[n_c:]

        gaussians = self._as_parts(M[:, own, :n_c], M[:, own, n_c:] @ step.d, N[:, n_c:n, n_c:n], 0.0)
        lasts, kept = np.nonzero(step.links[:, pairs] > -np.inf)
        gaussians = gaussians[kept]
        gaussians[:, n, n] = step.links[lasts, pairs[kept]] + later.gaussians[parts[kept], n, n]
        return _Branches(lasts, pairs[kept], parts[kept], M[kept], N[kept], gaussians)

    def earlier(self, later: Mixture, step: Step) -> Mixture:
        """The parts one step back. None grows much wider than a diffuse prior."""
        branches, n_c, n = self._branches(later, step), self.n_c, self.n
        bounds = np.searchsorted(branches.lasts, np.arange(len(step.links) + 1))
        parts = merged(Mixture(branches.gaussians, bounds), self._merging)
        widest = _DIFFUSE * self._widest
        if (is_wide := (diagonals(parts.gaussians)[:, n_c:n] > widest).any(axis=1)).any():
            G, g, P = (values[is_wide] for values in self.unpacked(parts))
            kept = np.linalg.inv(np.eye(self.n_a) + P / widest)  # as if x_a were seen at rest, with that variance
            g = self._rest[1] + (kept @ (g - self._rest[1])[..., None])[..., 0]
            parts.gaussians[is_wide] = self._as_parts(kept @ G, g, symmetric(kept @ P), parts.gaussians[is_wide, n, n])
        return parts

    def is_beyond_reach(self, y: Array) -> bool:
        """Whether heavy tails would need a larger shock for some y than the widest Gaussian of their mixture gives."""
        if not (self.model.anticausal and is_scale_mixture(self.model)):
            return False
        C, largest = self.model.anticausal.C[0], np.sqrt(shock_variances(self.model).max(axis=0))
        usual = np.sqrt((C @ self._spread[1] @ C.T).diagonal())
        return shows_only_x_a(self.model) and bool((np.abs(y - C @ self._rest[1]) > largest + 8 * usual).any())

    def usual_step(self, links: Array) -> Step:
        d = np.r_[1.0, self.usual_u.mean(axis=0)]
        return Step(self.dynamics.with_input_noise(self._input_covariance), links, d)

    def settled(self, links: Links) -> Mixture:
        """The parts far from any end, and from any known input or mode."""
        spread, steps = np.diag(_DIFFUSE * self._widest), _UNSTABLE_STEPS
        if self.radius < 1:
            spread, steps = self._spread[1], 2 * np.log(_FORGOTTEN) / np.log(max(self.radius, 1e-9))
        parts, step = self.boundary(self._rest[1], spread, links.far), self.usual_step(links.usual)
        for _ in range(int(min(steps + self.n_a, _MOST_STEPS))):
            parts = self.earlier(parts, step)
        return parts

    def artificial(self, parts: Mixture) -> Mixture:
        """For each last pair the same prior, wider than all the parts, so that dividing by it can do no harm."""
        G, g, P = self.unpacked(parts)
        main, lasts = parts.gaussians[:, -1, -1].argmax(), len(parts.bounds) - 1
        apart = gaussians_of(G - G[main], g - g[main], P, self._rest[0], self._causal_spread)[
            :, self.n_c :, self.n_c : -1
        ]
        P = _COVER * (apart[:, :-1].sum(axis=0) + apart[:, -1].T @ apart[:, -1])
        return Mixture(self._as_parts(G[[main] * lasts], g[main], P, 0.0), np.arange(lasts + 1))

    def edges(self, artificial: Mixture, later: Mixture, step: Step) -> Edges:
        """From the `artificial` prior at t - 1 to the `later` parts at t, as kernels/predicting.py takes them."""
        model, n_c, n_a, n = self.model, self.n_c, self.n_a, self.n
        branches = self._branches(later, step)
        order = np.argsort(branches.parts, kind="stable")
        lasts, pairs, parts, of_states, noise = (values[order] for values in branches[:5])

        match, division, y, z = blocks(n_a, n_a, model.n_y, n)
        x_c, x_a, x_next = np.split(np.eye(n + n_a), [n_c, n])
        picking = np.zeros((len(pairs), z.stop, n + n_a))
        picking[:, match] = x_a
        picking[:, y] = pair_outputs(model)[pairs] @ np.r_[x_c, x_a]
        picking[:, z] = np.r_[x_c, x_next]

        G, g, P = (values[0] for values in self.unpacked(artificial))
        M = np.insert(picking @ of_states, [n_c] * n_a, 0.0, axis=2)
        M[:, match, n_c:n] = -np.eye(n_a)
        M[:, division, : n + 1] = np.linalg.solve(np.linalg.cholesky(P), np.c_[-G, np.eye(n_a), -g])
        M[:, y, n] += (pair_offsets(model) - model.offset)[pairs]
        N = picking @ noise @ picking.mT
        N[:, division, division] = -np.eye(n_a)
        N[:, y, y] += model.Sigma_m + np.diag(LEAST_NOISE * self.scales[OUTPUT])
        bounds = np.searchsorted(parts, np.arange(len(later.gaussians) + 1))
        return Edges(M, N, lasts, pairs, bounds, later.gaussians[:, n, n].copy(), n_a)

    def standing_edges(self, artificial: Mixture, parts: Mixture) -> Edges:
        """They take no step, and only exchange the `artificial` prior for the `parts`."""
        lasts, K = len(parts.bounds) - 1, len(self.dynamics.M)
        links = np.where(np.eye(lasts, K), 0.0, -np.inf)
        edges = self.edges(artificial, parts, Step(self.dynamics.standing_still(), links, np.zeros(1 + self.model.n_u)))
        return edges._replace(pairs=np.full_like(edges.pairs, -1))
