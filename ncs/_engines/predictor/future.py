"""What the steps still to come say of the present, before any output is seen.

Given x_c(t), the anti-causal state is x_a(t+1) = G x_c(t) + g + N(0, P), with one *part* (G, g, P) for each path of
later modes. Stepping backward branches the parts on the pair of modes, and merges those that are alike. A part is
held as a Gaussian of z(t) = (x_c(t), x_a(t+1)), in which x_c(t) has one fixed, typical law. If modes persist, the
parts are grouped by the pair at t.

An *edge* is one pair of modes at t with one part at t, after one last pair. Without an anti-causal side the parts are
empty, and the edges are the switches of the modes.
"""

from functools import cached_property

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import (
    OUTPUT,
    Model,
    decoupled,
    diagonals,
    is_persistent,
    is_scale_mixture,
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
from .steps import JITTER, Dynamics, Links, scales, shows_only_x_a

_FORGOTTEN, _MOST_STEPS = 1e-4, 2000  # what may be left of the far end's state, and the steps that this may take
_UNSTABLE_STEPS, _DIFFUSE = 200, 1e4  # for a side without a stationary variance; and its widest part, over the typical
_COVER = 2.0  # the artificial prior over the sum of the parts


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
    """Inputs that are not known are white noise, with the mean and covariance of `usual_u`.

    If `bounded`, a trajectory ends at the model's own boundary.
    """

    def __init__(self, model: Model, usual_u: Array, bounded: bool) -> None:
        self.model, self.usual_u, self.bounded, self.dynamics = model, usual_u, bounded, Dynamics.of(model)
        self.n_c, self.n_a = state_sizes(model)
        self.n, self.scales = state_count(model), scales(model)
        self.state_scales = np.concatenate([self.scales[direction] for direction in sides(model)])
        self._merging, self._thinning = budget.for_parts(model, self.state_scales)

        typical, centred = averaged(model, usual_u), usual_u - usual_u.mean(axis=0)
        input_covariance = centred.T @ centred / len(centred)
        self._usual_dynamics = self.dynamics.with_input_noise(input_covariance)
        self._rest = {0: np.zeros(0), 1: np.zeros(0)} | resting_states(typical, usual_u.mean(axis=0))
        self._spread = {0: np.eye(0), 1: np.eye(0)}
        for direction, side in sides(decoupled(typical)).items():
            noise = side.Sigma + side.B @ input_covariance @ side.B.mT + np.diag(JITTER * self.scales[direction])
            self._spread[direction] = typical_covariance(side.A, noise, side.pi)
        self._causal_spread = np.diag(self._spread[0].diagonal() + self.state_scales[: self.n_c])

        largest_shock = diagonals(self._usual_dynamics.N).max(axis=0)[self.n_c :]
        self._widest, self.radius = _DIFFUSE * (self._spread[1].diagonal() + largest_shock), 0.0
        if typical.anticausal:
            self._widest += typical.anticausal.x0_cov.diagonal()
            self.radius = typical.anticausal.mean_square_radius()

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

    def _branches(self, later: Mixture, dynamics: Dynamics) -> tuple[Array, Array, Array, Array]:
        """Each part at t with each pair that it allows; and (x_c(t), x_a(t), x_a(t+1)) = M (x_c(t-1), d) + N(0, N)."""
        n_c, n, size, K = self.n_c, self.n, self.n + self.n_a, len(dynamics.M)
        if is_persistent(self.model):
            parts, pairs = np.arange(len(later.gaussians)), groups_of(later)
        else:
            parts, pairs = np.divmod(np.arange(len(later.gaussians) * K), K)
        G, g, P = (values[parts] for values in self.unpacked(later))

        # The sources are the states at t as they would be with x_a(t+1) = 0, and g + N(0, P).
        M, N = np.zeros((len(parts), size, dynamics.M.shape[2])), np.zeros((len(parts), size, size))
        M[:, :n], M[:, n:, n_c] = dynamics.M[pairs], g
        N[:, :n, :n], N[:, n:, n:] = dynamics.N[pairs], P
        N[:, n_c:n, n_c:n] += np.diag(JITTER * self.state_scales[n_c:])
        mixing = np.tile(np.eye(size), (len(parts), 1, 1))
        mixing[:, n:, :n_c] = G
        mixing[:, :n] += dynamics.E[pairs] @ mixing[:, n:]
        return parts, pairs, mixing @ M, mixing @ N @ mixing.mT

    def earlier(self, later: Mixture, dynamics: Dynamics, links: Array, d: Array) -> Mixture:
        """The parts one step back. None grows much wider than a diffuse prior."""
        (parts, pairs, M, N), n_c, n = self._branches(later, dynamics), self.n_c, self.n
        lasts, possible = np.nonzero(links[:, pairs] > -np.inf)
        branches = self._as_parts(M[:, n_c:n, :n_c], M[:, n_c:n, n_c:] @ d, N[:, n_c:n, n_c:n], 0.0)[possible]
        branches[:, n, n] = links[lasts, pairs[possible]] + later.gaussians[parts[possible], n, n]
        found = merged(Mixture(branches, np.searchsorted(lasts, np.arange(len(links) + 1))), self._merging)
        if (is_wide := (diagonals(found.gaussians)[:, n_c:n] > self._widest).any(axis=1)).any():
            G, g, P = (values[is_wide] for values in self.unpacked(found))
            kept = np.linalg.inv(np.eye(self.n_a) + P / self._widest)  # as if x_a were seen at rest, with that variance
            g = self._rest[1] + (kept @ (g - self._rest[1])[..., None])[..., 0]
            found.gaussians[is_wide] = self._as_parts(kept @ G, g, symmetric(kept @ P), found.gaussians[is_wide, n, n])
        return found

    def earlier_at_usual_inputs(self, later: Mixture, links: Array) -> Mixture:
        return self.earlier(later, self._usual_dynamics, links, np.r_[1.0, self.usual_u.mean(axis=0)])

    def is_beyond_reach(self, y: Array) -> bool:
        """Whether heavy tails would need a larger shock for some y than the widest Gaussian of their mixture gives."""
        if not (self.model.anticausal and is_scale_mixture(self.model)):
            return False
        C, largest = self.model.anticausal.C[0], np.sqrt(shock_variances(self.model).max(axis=0))
        usual = np.sqrt((C @ self._spread[1] @ C.T).diagonal())
        return shows_only_x_a(self.model) and bool((np.abs(y - C @ self._rest[1]) > largest + 8 * usual).any())

    @cached_property
    def far(self) -> Mixture:
        """The parts far from any end, and from any known input or mode."""
        steps = 2 * np.log(_FORGOTTEN) / np.log(max(self.radius, 1e-9)) if self.radius < 1 else _UNSTABLE_STEPS
        # The typical spread is that of a radius of 0.999 at most. Beyond it, the start widens until it is diffuse.
        spread = self._spread[1] * np.clip(1e-3 / max(1 - self.radius, 1e-12), 1, _DIFFUSE)
        links = Links.of(self.model, self.usual_u[:1], self.usual_u)
        parts = self.boundary(self._rest[1], spread, links.far)
        for _ in range(int(min(steps + self.n_a, _MOST_STEPS))):
            parts = self.earlier_at_usual_inputs(parts, links.usual)
        return parts

    def thinned(self, parts: Mixture) -> Mixture:
        """Stepping backward may keep more parts than the filter can afford to meet."""
        return parts if self._thinning is self._merging else merged(parts, self._thinning)

    @cached_property
    def settled(self) -> Mixture:
        return self.thinned(self.far)

    @cached_property
    def settled_artificial(self) -> Mixture:
        return self.artificial(self.settled)

    @cached_property
    def settled_onward(self) -> Edges:
        return self.edges(self.settled_artificial, self.settled_artificial)

    def artificial(self, parts: Mixture) -> Mixture:
        """For each last pair the same prior. Dividing by it does no harm, since it is wider than any part or shock."""
        (G, g, P), own = self.unpacked(parts), slice(self.n_c, self.n)
        main, lasts = parts.gaussians[:, -1, -1].round(6).argmax(), len(parts.bounds) - 1
        prior = Mixture(self._as_parts(G[[main] * lasts], g[main], 0 * P[0], 0.0), np.arange(lasts + 1))
        apart = gaussians_of(G - G[main], g - g[main], P, self._rest[0], self._causal_spread)
        cover = apart[:, own, own].sum(axis=0) + apart[:, -1, own].T @ apart[:, -1, own]
        shocks, A = self._branches(prior, self.dynamics)[3][:, own, own].sum(axis=0), self.dynamics.E[:, own]
        for _ in range(self.n_a):  # by then they have reached every state that they will
            cover = cover + shocks
            shocks = (A @ shocks @ A.mT).mean(axis=0)
        prior.gaussians[:, own, own] += _COVER * cover
        return prior

    def edges(self, artificial: Mixture, later: Mixture, stands_still: bool = False) -> Edges:
        """From the `artificial` prior at t - 1 to the `later` parts at t, as kernels/predicting.py takes them.

        An edge that `stands_still` takes no step, and only exchanges that prior for one of the parts.
        """
        model, n_c, n_a, n = self.model, self.n_c, self.n_a, self.n
        branches = self._branches(later, self.dynamics.standing_still() if stands_still else self.dynamics)
        shape = (len(self.dynamics.M), len(later.bounds) - 1)
        kept, lasts = np.array(np.nonzero((np.eye(*shape) if stands_still else np.ones(shape))[branches[1]]))
        parts, pairs, of_states, noise = (values[kept] for values in branches)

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
        N[:, y, y] += model.Sigma_m + np.diag(JITTER * self.scales[OUTPUT])
        bounds = np.searchsorted(parts, np.arange(len(later.gaussians) + 1))
        if stands_still:
            pairs[:] = -1
        return Edges(M, N, lasts, pairs, bounds, later.gaussians[:, n, n].copy(), n_a)
