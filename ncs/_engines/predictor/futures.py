"""Joint draws of the outputs beyond a record."""

from typing import NamedTuple

import numpy as np

from ncs_core._checks import Array
from ncs_core._memory import fits_in_memory
from ncs_core._model import Model, Subsystem, covariance_root, diagonals, mode_pairs, pair_offsets, sides, state_slice


def _noise(roots: Array, rng: np.random.Generator) -> Array:
    return np.asarray(roots @ rng.standard_normal((*roots.shape[:-1], 1)))


def _drives(side: Subsystem, modes: Array, u: Array, rng: np.random.Generator) -> Array:
    """What enters the state at each step, but for any coupling: [steps, draws, n, 1]."""
    drift, roots = np.zeros((side.m, side.n)) if side.drift is None else side.drift, covariance_root(side.Sigma)
    return np.array(
        [side.B[s] @ now[:, None] + drift[s, :, None] + _noise(roots[s], rng) for s, now in zip(modes, u, strict=True)]
    )


def _run(side: Subsystem, modes: Array, drives: Array, state: Array, other: Array) -> Array:
    """The states that follow `state`, with every array in the side's own direction of time."""
    states = drives.copy()
    for t, now in enumerate(modes):
        if side.coupling is not None:
            states[t] += side.coupling[now] @ other[t]
        states[t] = state = states[t] + side.A[now] @ state
    return states


class _Draw:
    """Both sides' states from the first step on, drawn so that they begin at `first`."""

    def __init__(self, model: Model, modes: Array, u: Array, first: Array, rng: np.random.Generator) -> None:
        self.sides, self.modes = sides(model), {d: modes[..., d] for d in sides(model)}
        self.first = {direction: first[:, state_slice(model, direction)] for direction in self.sides}
        self.drives = {d: _drives(side, self.modes[d], u, rng) for d, side in self.sides.items()}
        if side := model.anticausal:
            self.end = side.x0_mean[:, None] + _noise(np.tile(covariance_root(side.x0_cov), (len(first), 1, 1)), rng)
            self._hit_first(side)

    def states(self) -> dict[int, Array]:
        found: dict[int, Array] = {}
        for direction, side in sorted(self.sides.items(), key=lambda item: item[1].coupling is not None):
            modes, drives, other = self.modes[direction], self.drives[direction], found.get(1 - direction, np.zeros(0))
            if direction:
                found[1] = _run(side, modes[::-1], drives[::-1], self.end, other[::-1])[::-1]
            else:
                found[0] = np.r_[self.first[0][None], _run(side, modes[1:], drives[1:], self.first[0], other[1:])]
        return found

    def _hit_first(self, side: Subsystem) -> None:
        """Move every noise by its regression on the first anti-causal state, which then equals its `first`."""
        modes, spread, of_causal = self.modes[1], side.x0_cov, dict[int, Array]()
        carried: Array | float = 0.0
        for t in range(len(modes) - 1, -1, -1):
            A = side.A[modes[t]]
            spread = A @ spread @ A.mT + side.Sigma[modes[t]]
            if side.coupling is not None and t:  # M is how x_a(t) moves with x_c(t), now and through all later ones
                M, driver = side.coupling[modes[t]] + (A @ carried if of_causal else 0.0), self.sides[0]
                of_causal[t], carried = driver.Sigma[self.modes[0][t]] @ M.mT, M @ driver.A[self.modes[0][t]]
                spread = spread + M @ of_causal[t]
        scale = np.sqrt(diagonals(spread) + 1e-300)[..., None]
        miss = (self.first[1] - self.states()[1][0]) / scale
        pull = np.linalg.pinv(spread / scale / scale.mT, hermitian=True) @ miss / scale
        for t, now in enumerate(modes):
            self.drives[1][t] += side.Sigma[now] @ pull
            if t in of_causal:
                self.drives[0][t] += of_causal[t] @ pull
            pull = side.A[now].mT @ pull
        self.end = self.end + side.x0_cov @ pull


class Futures(NamedTuple):
    """Sampled paths of modes after a record, each with the law of the states at their first step."""

    model: Model
    pairs: Array  # [steps and beyond, paths]
    means: Array  # [paths, n]
    covariances: Array
    u: Array  # [steps and beyond, n_u]
    steps: int
    draws: int
    seed: int
    rows: Array | None = None  # the steps that are wanted, if not all

    def outputs(self) -> Array:
        """[draws, steps, n_y]. If there are more draws than paths of modes, those take turns."""
        model, rng, steps = self.model, np.random.default_rng(self.seed), self.steps
        fits_in_memory(f"{self.draws} paths", self.draws * len(self.u) * (2 * self.covariances[0].size + 3 * model.n_y))
        path = np.arange(self.draws) % len(self.means)
        pairs, first = (
            self.pairs[:, path],
            self.means[path, :, None] + _noise(covariance_root(self.covariances)[path], rng),
        )
        y = pair_offsets(model)[pairs[:steps]] + (self.u[:steps] @ model.D.T)[:, None]
        y += rng.standard_normal(y.shape) @ covariance_root(model.Sigma_m).T
        modes = mode_pairs(model)[pairs]
        for direction, states in _Draw(model, modes, self.u, first, rng).states().items():
            y += (sides(model)[direction].C[modes[:steps, :, direction]] @ states[:steps])[..., 0]
        return np.ascontiguousarray((y if self.rows is None else y[self.rows]).swapaxes(0, 1))
