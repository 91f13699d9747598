"""What can be wrong with a fit, each said in plain words."""

from itertools import combinations, permutations
from typing import Any

import numpy as np

from ncs_core._checks import Array, dependent_columns
from ncs_core._estep import samples_per_mode
from ncs_core._model import (
    Model,
    Subsystem,
    against_staying,
    chances_of,
    driven_side,
    is_scale_mixture,
    mode_counts,
    pair_shocks,
    sides,
    typical_covariance,
)
from ncs_core._mstep import state_scales
from ncs_core._runs import FELL, INTERRUPTED

from .._data.records import LabelledRecord
from .._models.gates import averaged, gate_only_inputs, gated_chains
from .._models.markov import durations
from .judge import has_collapsed
from .sizes.starts import Problem

SIDE_WORDS = ("causal", "anti-causal")
WEAK_SE = 0.1  # of an eigenvalue or a probability
_STEEP, _FAR_APART = 15, 8  # log-odds: per standard deviation of a gate's inputs, and between their extremes
_SELDOM = 1e-3  # a move whose chance is never higher is simply not made
_FEW_STEPS = 2  # sizes: a binary test signal is meant to hold still
_LONGEST_ODDS = 500  # log-odds; beyond 700, a chance rounds to 0


def _separation(model: Model, side: Subsystem, j: int, k: int) -> float:
    """About the Kullback-Leibler divergence of one sample in mode j from mode k, were the states known."""
    spread = typical_covariance(side.A, side.Sigma, side.pi)
    dA, dB, dC, dSigma = (values[j] - values[k] for values in (side.A, side.B, side.C, side.Sigma))
    shocks = pair_shocks(model).mean(axis=0) + 1e-14 * np.eye(model.n_y)
    noise = (side.Sigma[j] + side.Sigma[k]) / 2 + 1e-3 * np.diag(state_scales(side, shocks.diagonal()))
    d_level, d_drift = (np.zeros(1) if values is None else values[j] - values[k] for values in (side.level, side.drift))
    of_noise = np.linalg.solve(noise, dSigma)
    drift = np.linalg.solve(noise, dA @ spread @ dA.T + dB @ dB.T + np.outer(d_drift, d_drift))
    if side.coupling is not None:
        driver, dK = model.anticausal if side is model.causal else model.causal, side.coupling[j] - side.coupling[k]
        assert driver is not None
        drift += np.linalg.solve(noise, dK @ typical_covariance(driver.A, driver.Sigma, driver.pi) @ dK.T)
    output = np.linalg.solve(shocks, dC @ spread @ dC.T + np.outer(d_level, d_level))
    return float(np.trace(drift) + np.trace(output) + np.trace(of_noise @ of_noise) / 2) / 2


def empty_mode_warnings(model: Model, record: LabelledRecord, only_lasting: bool = False) -> list[str]:
    return [
        f"The {SIDE_WORDS[direction]} mode {j} is empty or nearly so: it holds about {count:.0f} of "
        f"{len(record)} samples, too few to estimate it. Try fewer modes, and look for outliers."
        for direction, side in sides(model).items()
        if side.m > 1 and (not only_lasting or (side.transition is not None and not is_scale_mixture(model)))
        for j, count in enumerate(samples_per_mode(model, record, direction))
        if count < 3 * (side.n + 1)
    ]


def _duplicate_mode_warnings(model: Model, record: LabelledRecord) -> list[str]:
    found = []
    for direction, side in sides(model).items():
        for j, k in combinations(range(side.m), 2):
            stay = 1 if side.transition is None else min(durations(side.transition)[[j, k]].min(), len(record))
            if stay * _separation(model, side, j, k) < 0.02:
                found.append(f"The {SIDE_WORDS[direction]} modes {j} and {k} are near duplicates. Try fewer modes.")
    return found


def _is_a_step(chances: Array, logits: Array) -> bool:
    """Whether a move's `logits` [T] are so steep that no sample bounds them, as when logistic regression separates."""
    weights = chances * (1 - chances) + 1e-300
    z_squared = weights @ np.square(logits - np.average(logits, weights=weights))  # of their slope, by its curvature
    return bool(chances.max() > _SELDOM and (logits.std() > _STEEP or (np.ptp(logits) > _FAR_APART and z_squared < 1)))


def gate_warnings(model: Model, record: LabelledRecord) -> list[str]:
    found = []
    for direction, side in gated_chains(model).items():
        steps, gate = chances_of(side, record.u), np.asarray(side.gate)
        separating = set()
        for i, j in permutations(range(side.m), 2):
            slopes = against_staying(gate)[i, j]
            if _is_a_step(steps[:, i, j], record.u @ slopes):
                separating.add(record.input_names[np.abs(slopes * record.u.std(axis=0)).argmax()])
        if separating:
            found.append(
                f"{', '.join(sorted(separating))} separates the {SIDE_WORDS[direction]} modes perfectly, or nearly: "
                "a switch is certain or impossible, given it. The gate is then as steep as the search left it, and its "
                "size and error mean nothing. Only its sign and its threshold do."
            )
        if np.abs(gate @ record.u.mean(axis=0)).max() > _LONGEST_ODDS:
            found.append("A gate's input lies so far from 0 that the chances there barely fit in float64. Centre it.")
    return found


def _data_warnings(record: LabelledRecord, expects_jumps: bool) -> list[str]:
    found = []
    for name, column in zip(record.names, record.y.T, strict=True):
        steps = np.abs(np.diff(column[~np.isnan(column)]))
        stuck = np.diff(np.flatnonzero(np.r_[1, steps, 1])).max()
        if stuck > max(10, len(steps) / 20) and len(np.unique(steps)) > _FEW_STEPS:
            found.append(
                f"{name} is constant for {stuck} samples in a row, which invites a collapsing covariance. "
                "Set them to NaN if they are a stuck sensor or filled-in values."
            )
        if not expects_jumps and len(steps) >= 20 and steps.max() > 12 * np.quantile(steps, 0.9, method="lower") > 0:
            found.append(
                f"{name} has a jump {steps.max() / np.quantile(steps, 0.9):.0f} times its ordinary large ones. "
                "An outlier can steer the fit; set it to NaN if it is an error. If it is real, take an autoregression "
                "with shocks='t'."
            )
    return found


def _input_warnings(u: Array, names: Array, output: str) -> list[str]:
    """Inputs whose effects on an output the rows `u` cannot tell apart, from each other or from the offset."""
    constant, found = np.ptp(u, axis=0) <= 1e-12 * np.abs(u).max(axis=0), []
    if constant.any():
        found.append(
            f"Input {', '.join(names[constant])} is constant{output}, so its effect cannot be told from the offset, "
            "and AIC and BIC charge for it. Drop it; for a step test, include the samples before the step."
        )
    varying = u[:, ~constant] - u[:, ~constant].mean(axis=0)
    if varying.shape[1] > 1 and (tied := dependent_columns(varying / varying.std(axis=0))).any():
        found.append(
            f"Inputs {', '.join(names[~constant][tied])} are duplicates or exact combinations of each other{output}, "
            "so only their joint effect is identified. Drop one."
        )
    return found


def quick_warnings(problem: Problem, stop_reason: str, n_parameters: int) -> list[str]:
    """Faults that show without further fitting; `problem.template` is the fitted model in standard units."""
    model, record = problem.template, problem.record
    found = empty_mode_warnings(model, record) + _duplicate_mode_warnings(averaged(model, record.u), record)
    if has_collapsed(model, record):
        found.append(
            "A covariance is collapsing: the model predicts some samples without error, as repeated or rounded values "
            "allow. The likelihood has no maximum there, so it, AIC and BIC mean little. Try fewer modes."
        )
    return found + gate_warnings(model, record) + record_warnings(model, record, stop_reason, n_parameters)


def record_warnings(model: Model, record: LabelledRecord, stop_reason: str, n_parameters: int) -> list[str]:
    """Those that do not depend on the estimates."""
    found = _data_warnings(record, expects_jumps=is_scale_mixture(model))
    is_gate, names = gate_only_inputs(model), np.array(record.input_names, dtype=str)
    for group in (~is_gate, is_gate) if model.n_u else ():  # one series may be given twice, for a slope and as a gate
        u = record.u[:, group]
        of_inputs = _input_warnings(u, names[group], "")
        for output, seen in zip(record.names, np.isfinite(record.y).T, strict=True):
            of_inputs = of_inputs or _input_warnings(u[seen], names[group], f" wherever {output} is observed")
        found += of_inputs
    values = int(np.isfinite(record.y).sum())
    if values < 5 * n_parameters:
        found.append(
            f"{n_parameters} parameters rest on only {values} values, so the model probably overfits. Try fewer."
        )
    if stop_reason == INTERRUPTED:
        found.append("The fit was interrupted; this is the best model so far, and resume() continues it.")
    if stop_reason == FELL:
        found.append("The likelihood fell, so the run stopped before it converged. Try another seed.")
    return found


def flatness_warnings(intervals: Any) -> list[str]:
    errors = intervals.se[intervals.index.str.match("eig_|pi_|transition_")]
    # A lasting mode's share is vague even where its transition is sharp.
    errors = errors[[name[:2] != "pi" or f"transition_{name[3]}[0,0]" not in errors for name in errors.index]]
    if errors.max() <= WEAK_SE:
        return []
    return [
        f"The parameters are weakly identified: the likelihood is nearly flat in some directions (the standard error "
        f"of {errors.idxmax()} is {errors.max():.2g}). Very different models fit about as well; do not read much "
        "into this one's values. It may still predict well; for values that mean something, try fewer states or modes."
    ]


def is_gaussian(model: Model, direction: int) -> bool:
    """Whether a side has one mode, and is not coupled to a side that has more."""
    return (max(mode_counts(model)) if driven_side(model) is not None else mode_counts(model)[direction]) == 1
