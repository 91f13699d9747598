"""The observed information, by central differences of the gradient."""

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import symmetric

from .objective import Objective
from .runs import SearchRun

_FLAT = 1e-4  # the curvature granted to a longest step along which the likelihood does not fall
_PROBE, _NOISY_PROBE = 0.01, 0.5  # in standard errors; EP's gradient needs the longer
_MOST_ROUNDS = 5


def _times_information(objective: Objective, centre: Array, steps: Array) -> Array:
    """For each row of `steps`. One that leaves the likelihood's domain is shortened."""
    probe = _NOISY_PROBE if objective.engine.is_noisy else _PROBE
    values, gradients = objective(centre + probe * np.vstack([-steps, steps]))
    behind, ahead = np.split(gradients, 2)
    found = (behind - ahead) / (2 * probe)
    outside = np.isnan(values).reshape(2, -1).any(axis=0)
    found[outside] = 0
    if (again := outside & (np.abs(steps).max(axis=1) > 1e-9)).any():
        found[again] = 10 * _times_information(objective, centre, steps[again] / 10)
    return found


def covariance_factor(objective: Objective, run: SearchRun) -> tuple[Array, Array]:
    """The run's vector, and R such that R Rᵀ is its covariance. Changes of basis are left out.

    The likelihood is not quadratic, so each step is resized until it is about one standard error long, along the
    eigenvectors of the curvature found so far.
    """
    (centre,), (information,), directions = objective.parameters.starts([run], identifiable=True)
    longest = objective.parameters.longest_step
    steps = directions * np.minimum(longest, 1 / np.sqrt(information @ directions**2))  # [vector, directions]
    if not steps.size:
        return centre, steps
    objective(centre[None])
    objective.engine.keep_messages()
    curvature = np.zeros((steps.shape[1],) * 2)
    stale = np.ones(len(curvature), dtype=bool)
    for _ in range(_MOST_ROUNDS):
        block = _times_information(objective, centre, steps.T[stale]) @ steps
        curvature[stale], curvature[:, stale] = block, block.T
        curvature[np.ix_(stale, stale)] = symmetric(block[:, stale])
        values, vectors = np.linalg.eigh(curvature)
        steps = steps @ vectors
        stretch = np.minimum(1 / np.sqrt(np.abs(values) + 1e-12), longest / np.abs(steps).max(axis=0))
        steps, values = steps * stretch, values * stretch**2
        curvature, stale = np.diag(values), (stretch > 2) | (stretch < 0.1)
        if not stale.any():
            break
    return centre, steps / np.sqrt(np.maximum(values, _FLAT))
