"""The systems and records of the paper's noise study."""

from dataclasses import replace
from typing import Any

import numpy as np

import ncs

_IN_PLACE_OF_ZERO = 1e-10  # the paper's method and the baseline need a covariance


def _without_noise(model: Any, sim: Any) -> Any:
    """The same modes, first states and measurement noise, with no process noise."""
    x_c, x_a = sim.x_c.copy(), sim.x_a.copy()
    for t in range(1, len(sim.y)):
        x_c[t] = model.causal.A[sim.s_c[t]] @ x_c[t - 1]
        x_a[-1 - t] = model.anticausal.A[sim.s_a[-1 - t]] @ x_a[-t]
    y = sim.y + np.einsum("tij,tj->ti", model.causal.C[sim.s_c], x_c - sim.x_c)
    y += np.einsum("tij,tj->ti", model.anticausal.C[sim.s_a], x_a - sim.x_a)
    return replace(sim, y=y, x_c=x_c, x_a=x_a)


def at_noise(model: ncs.Model, noise: float, length: int, seed: int) -> tuple[ncs.Model, Any]:
    """The model with Σ = `noise` I and equally likely modes, and a record of it."""

    def changed(side: Any) -> ncs.Subsystem:
        Sigma = (noise or _IN_PLACE_OF_ZERO) * np.eye(side.n)
        return replace(side, Sigma=[Sigma] * side.m, pi=np.full(side.m, 1 / side.m))

    truth = replace(model, causal=changed(model.causal), anticausal=changed(model.anticausal))
    sim = truth.simulate(length, seed, strict=False)
    return truth, sim if noise else _without_noise(truth, sim)
