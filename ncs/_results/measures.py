"""Measures of accuracy, the paper's among them, and the bound on its match rate."""

from typing import Any

import numpy as np

from ncs_core._checks import Array, NumericalError, as_floats, is_pandas, one_of, shaped
from ncs_core._model import (
    LARGEST_SIGNAL_TO_NOISE,
    SIDE_NAMES,
    SUFFIXES,
    Model,
    Simulation,
    Subsystem,
    acting_inputs,
    along,
    chain_direction,
    chances_of,
    check_inputs,
    require_model,
    sides,
)

from .._engines.hidden_chain import smoothed_modes


def _pair(truth: Any, estimate: Any, missing: bool = False) -> tuple[Array, Array]:
    a, b = as_floats("truth", truth, missing=missing), as_floats("estimate", estimate, missing=missing)
    if a.squeeze().shape != b.squeeze().shape or not a.size:
        raise ValueError(f"truth and estimate must have the same shape and not be empty, got {a.shape} and {b.shape}")
    return a.ravel(), b.ravel()


def _relative_squares(truth: Array, estimate: Array) -> float:
    if not truth.any() or np.isnan(estimate).any():
        raise ValueError("truth is all zero or missing, or estimate is missing where truth is not")
    return float(np.square(truth - estimate).sum() / np.square(truth).sum())


def match_rate(truth: Any, estimate: Any) -> float:
    """The share of times at which the modes `truth` and `estimate` agree."""
    return float(np.equal(*_pair(truth, estimate)).mean())


def state_error(truth: Any, estimate: Any) -> float:
    """The paper's δ_c or δ_a, ‖truth - estimate‖² / ‖truth‖²."""
    return _relative_squares(*_pair(truth, estimate))


def output_error(truth: Any, estimate: Any) -> float:
    """The paper's δ, ‖truth - estimate‖ / ‖truth‖, over the values of `truth` that are not missing."""
    a, b = _pair(truth, estimate, missing=True)
    return _relative_squares(a[~np.isnan(a)], b[~np.isnan(a)]) ** 0.5


def percent_fit(truth: Any, estimate: Any) -> Any:
    """100 (1 - ‖truth - estimate‖ / ‖truth - its mean‖), over the values of `truth` that are not missing.

    100 is perfect, and 0 is no better than the mean. A number for one output; for several, one for each column.
    """
    if is_pandas(truth) and is_pandas(estimate):
        if not truth.index.equals(estimate.index):
            raise ValueError("truth and estimate must be on the same index")
        if truth.ndim == estimate.ndim == 2 and set(truth.columns) == set(estimate.columns):
            estimate = estimate[truth.columns]
    a, b = (values.reshape(len(np.atleast_1d(truth)), -1) for values in _pair(truth, estimate, missing=True))
    found = []
    for true, guess in zip(a.T, b.T, strict=True):
        true, guess = true[~np.isnan(true)], guess[~np.isnan(true)]
        if len(np.unique(true)) < 2:
            raise ValueError("truth is constant or missing, so a percent fit has nothing to compare with")
        found.append(100 * (1 - _relative_squares(true - true.mean(), guess - true.mean()) ** 0.5))
    if len(found) == 1:
        return found[0]
    if not is_pandas(truth):
        return np.array(found)
    import pandas as pd

    return pd.Series(found, truth.columns, name="percent fit")


def _log_density(noise: Array, covariance: Array, values: Array) -> Array:
    """A variance is at least the rounding of the `values` that the noise is a difference of."""
    covariance = covariance + np.diag(1e-14 * covariance.diagonal() + 1e-28 * np.square(values).max() + 1e-200)
    return -0.5 * ((noise @ np.linalg.inv(covariance) * noise).sum(axis=1) + np.linalg.slogdet(covariance)[1])


def _true_path(truth: Simulation, direction: int, side: Subsystem) -> tuple[Array, Array]:
    names = [f"{kind}_{SUFFIXES[direction]}" for kind in "xs"]
    if getattr(truth, names[0]) is None or getattr(truth, names[1]) is None:
        raise ValueError(f"truth lacks {' or '.join(names)}, but the model has that side")
    states = shaped(f"truth.{names[0]}", getattr(truth, names[0]), (len(truth.y), side.n))
    modes = shaped(f"truth.{names[1]}", getattr(truth, names[1]), (len(truth.y),))
    if not np.isin(modes, np.arange(side.m)).all():
        raise ValueError(f"truth.{names[1]} must hold modes from 0 to {side.m - 1}")
    return states, modes.astype(np.int64)


def match_bound(model: Model, truth: Simulation, side: str, *, u: Any = None) -> float:
    """The match rate of the Bayes classifier that is told the model, every state and the other side's modes.

    No method that sees only y can beat it, except by chance. Tied modes are classified from both sides at once.

    Args:
        model: the model that was simulated.
        truth: its simulation.
        side: "causal" or "anticausal": whose modes are classified.
        u: the simulation's inputs, if the model has any.
    """
    present = sides(require_model("model", model))
    asked = SIDE_NAMES.index(one_of("side", side, [SIDE_NAMES[direction] for direction in present]))
    if not isinstance(truth, Simulation):
        raise ValueError(f"truth must be a Simulation, got {type(truth).__name__}")
    y = shaped("truth.y", truth.y, (len(truth.y), model.n_y))
    inputs = acting_inputs(check_inputs("u", u, len(y), model.n_u), model.delay)
    paths = {d: _true_path(truth, d, present[d]) for d in present}
    if 0 < LARGEST_SIGNAL_TO_NOISE * np.sqrt(np.diag(model.Sigma_m).max()) < np.abs(y).max():
        raise NumericalError("truth.y is so large that rounding has replaced its noise, so the bound means nothing")
    side_asked, scores = present[asked], np.zeros((present[asked].m, len(y)))
    if side_asked.transition is None:
        with np.errstate(divide="ignore"):
            scores += np.log(side_asked.pi)[:, None]
    for j, score in enumerate(scores):
        unexplained = y - model.offset - inputs @ model.D.T
        for direction, own in present.items():
            x, modes = paths[direction]
            if direction == asked or model.tied:
                modes = np.full(len(y), j)
                # The boundary state is not recorded, so its prior stands in for it.
                first, far = -1 if direction else 0, np.roll(x, -1 if direction else 1, axis=0)
                far[first] = own.x0_mean
                noise = x - far @ own.A[j].T - inputs @ own.B[j].T - (0 if own.drift is None else own.drift[j])
                if own.coupling is not None:
                    noise -= paths[1 - direction][0] @ own.coupling[j].T
                density = _log_density(noise, own.Sigma[j], x)
                density[first] = _log_density(noise[[first]], own.Sigma[j] + own.A[j] @ own.x0_cov @ own.A[j].T, x)[0]
                score += density
            unexplained -= np.einsum("tij,tj->ti", own.C[modes], x) + (0 if own.level is None else own.level[modes])
        score += _log_density(unexplained, model.Sigma_m, y)
    if side_asked.transition is not None:
        order = along(chain_direction(model, asked))
        chain = smoothed_modes(chances_of(side_asked, inputs[order])[:, None], scores.T[order, None])
        scores = chain.probabilities[order, 0].T
    return match_rate(paths[asked][1], scores.argmax(axis=0))
