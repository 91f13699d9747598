"""Least squares on a simulation's true states and modes, and the distance between two sets of parameters."""

from dataclasses import replace
from typing import Any

import numpy as np

import ncs

from . import Array


def _side(side: ncs.Subsystem, x: Array, modes: Array, C: Array) -> ncs.Subsystem:
    """`x` and `modes` run in the side's own direction of time."""
    A, Sigma = [], []
    for j in range(side.m):
        rows = np.flatnonzero(modes[1:] == j)
        A.append(np.linalg.lstsq(x[rows], x[rows + 1])[0].T)
        noise = x[rows + 1] - x[rows] @ A[-1].T
        Sigma.append(noise.T @ noise / len(rows))
    return replace(side, A=np.array(A), C=C, Sigma=np.array(Sigma), pi=np.bincount(modes, minlength=side.m) / len(x))


def least_squares(truth: ncs.Model, sim: Any) -> ncs.Model:
    """The paper's M-step, for a two-sided model without inputs. notebooks/method.ipynb has its equations."""
    causal, anticausal = truth.causal, truth.anticausal
    if causal is None or anticausal is None:
        raise ValueError("truth must have both sides")
    paths = [(causal, sim.x_c, sim.s_c), (anticausal, sim.x_a, sim.s_a)]
    regressors = np.hstack([x * (modes == j)[:, None] for side, x, modes in paths for j in range(side.m)])
    C = np.linalg.lstsq(regressors, sim.y)[0]
    C_c, C_a, noise = C[: causal.m * causal.n], C[causal.m * causal.n :], sim.y - regressors @ C
    return ncs.Model(
        _side(causal, sim.x_c, sim.s_c, C_c.reshape(causal.m, causal.n, -1).mT),
        _side(anticausal, sim.x_a[::-1], sim.s_a[::-1], C_a.reshape(anticausal.m, anticausal.n, -1).mT),
        noise.T @ noise / len(noise),
    )


def parameters(model: ncs.Model) -> dict[str, Array]:
    sides = {"c": model.causal, "a": model.anticausal}
    kinds = ("A", "C", "Sigma", "pi")
    per_side = {f"{kind}_{suffix}": getattr(side, kind) for suffix, side in sides.items() for kind in kinds}
    return per_side | {"Sigma_m": model.Sigma_m}


def largest_error(estimate: dict[str, Any], truth: dict[str, Any], kind: str = "") -> float:
    """The largest error of any entry of the parameters whose names start with `kind`."""
    return max(float(np.abs(np.subtract(estimate[name], truth[name])).max()) for name in truth if name.startswith(kind))
