"""Joint draws of the outputs beyond a record."""

from typing import NamedTuple

import numpy as np

from .._checks import Array, fits_in_memory
from .._model.covariances import covariance_root
from .._model.parameters import Model, mode_pairs, pair_offsets, sides, state_slice
from .._model.subsystem import Subsystem


def _noise(roots: Array, rng: np.random.Generator) -> Array:
    return np.asarray(roots @ rng.standard_normal((*roots.shape[:-1], 1)))


def _drive(side: Subsystem, modes: Array, u: Array, rng: np.random.Generator) -> Array:
    """All that enters the state at one step, [draws, n, 1]."""
    drift = 0.0 if side.drift is None else side.drift[modes, :, None]
    return side.B[modes] @ u[:, None] + drift + _noise(covariance_root(side.Sigma)[modes], rng)


def _forward(side: Subsystem, modes: Array, u: Array, first: Array, steps: int, rng: np.random.Generator) -> Array:
    states = [first]
    for t in range(1, steps):
        states.append(side.A[modes[t]] @ states[-1] + _drive(side, modes[t], u[t], rng))
    return np.array(states)


def _backward(side: Subsystem, modes: Array, u: Array, first: Array, steps: int, rng: np.random.Generator) -> Array:
    """Draw from the far end back, then move each state by its regression on the first one, so as to hit `first`."""
    state = side.x0_mean[:, None] + _noise(np.tile(covariance_root(side.x0_cov), (len(first), 1, 1)), rng)
    spread, kept = side.x0_cov, []
    for t in range(len(modes) - 1, -1, -1):
        A = side.A[modes[t]]
        state, spread = A @ state + _drive(side, modes[t], u[t], rng), A @ spread @ A.mT + side.Sigma[modes[t]]
        if t < steps:
            kept.append((state, spread, A))
    scale = np.sqrt(spread.diagonal(axis1=1, axis2=2) + 1e-300)[..., None]
    pull, states = np.linalg.pinv(spread / scale / scale.mT, hermitian=True) @ ((first - state) / scale) / scale, []
    for state, spread, A in reversed(kept):
        states.append(state + spread @ pull)
        pull = A.mT @ pull
    return np.array(states)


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
        for direction, side in sides(model).items():
            modes, run = mode_pairs(model)[pairs, direction], _backward if direction else _forward
            states = run(side, modes, self.u, first[:, state_slice(model, direction)], steps, rng)
            y += (side.C[modes[:steps]] @ states)[..., 0]
        return np.ascontiguousarray(y.swapaxes(0, 1))
