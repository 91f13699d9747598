"""The score, the gradient of log p(y). By Fisher's identity it is the gradient of Q at the current parameters:

∂/∂Θ = Σ⁻¹ (S_zr - Θ S_rr)        ∂/∂Σ = ½ Σ⁻¹ (scatter of the residuals - N Σ) Σ⁻¹        ∂/∂π_j = N_j / π_j
"""

import numpy as np

from .._checks import Array
from .._estep import Moments, side_switches
from .._model import OUTPUT, Model, Stack, in_mode, mode_chains, sides, state_count, state_slice
from .regressions import mode_totals, regressions_of
from .structure import coefficients, covariances, split_dynamics


def _gaussian_score(covariance: Array, scatter: Array, count: Array) -> Array:
    precision = np.linalg.inv(covariance)
    return 0.5 * precision @ (scatter - count * covariance) @ precision


def score(model: Model, moments: Moments) -> Stack:
    """A stack of one gradient, from the moments of a chain with `boundaries`."""
    found, n, regressions = {}, state_count(model), regressions_of(model, moments)
    of_coefficients = {}
    for equation, regression in regressions.items():
        values, noise = coefficients(model, equation), covariances(model, equation)
        of_coefficients[equation] = np.linalg.solve(noise, regression.residual_moments(values)[..., : values.shape[2]])
        found["Sigma", equation] = _gaussian_score(noise, *regression.pooled(values, len(noise)))
    of_output = of_coefficients[OUTPUT]
    found |= {("offset", OUTPUT): of_output[..., n].sum(axis=0), ("D", OUTPUT): of_output[..., n + 1 :].sum(axis=0)}
    found["Sigma", OUTPUT] = found["Sigma", OUTPUT][0]
    for direction, side in sides(model).items():
        found |= {(name, direction): part for name, part in split_dynamics(side, of_coefficients[direction]).items()}
        from_pairs = in_mode(model, direction).T
        found["C", direction] = np.tensordot(from_pairs, of_output[..., state_slice(model, direction)], 1)
        if side.level is not None:
            found["level", direction] = from_pairs @ of_output[..., n]
        counts = {"pi": mode_totals(model, moments, direction)}
        if side.transition is not None and moments.switches is not None:
            counts["transition"], counts["pi"] = side_switches(model, moments.switches, direction)
        for name, count in counts.items():
            if direction in mode_chains(model):
                found[name, direction] = count / np.maximum(getattr(side, name), 1e-300)
            else:  # a tied side has no modes of its own
                found[name, direction] = np.zeros_like(count)
        at_boundary, about_mean = moments.boundaries[direction], np.column_stack([np.eye(side.n), -side.x0_mean])
        scatter = about_mean @ at_boundary @ about_mean.T
        found["x0_cov", direction] = _gaussian_score(side.x0_cov, scatter, at_boundary[-1, -1])
        found["x0_mean", direction] = np.linalg.solve(side.x0_cov, about_mean @ at_boundary[-1])
    return {key: values[None] for key, values in found.items()}
