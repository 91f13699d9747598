"""What can be wrong with a fit, each said in plain words."""

from itertools import combinations
from typing import Any

import numpy as np

from .._data.records import Record
from .._inference.ep import known_modes_loglik, settled_chain
from .._inference.particles import particle_loglik, rough_loglik
from .._learning.em import FAILURES, FELL, INTERRUPTED, Run, noise_floors, run_em
from .._learning.moves import Estimates, mirrored
from .._learning.mstep import floor_margin
from .._learning.search import allowance, is_spurious
from .._learning.starts import Problem
from .._learning.structure import OUTPUT, Structure
from .._model.parameters import Model, pair_shocks, sides
from .._model.stability import typical_covariance
from .._model.subsystem import SUFFIXES, Subsystem

SIDE_WORDS = ("causal", "anti-causal")
WEAK_SE = 0.1  # of an eigenvalue or a probability
_BLOCKS = 20


def _separation(model: Model, side: Subsystem, j: int, k: int) -> float:
    """About the Kullback-Leibler divergence of one sample in mode j from mode k, were the states known."""
    spread = typical_covariance(side.A, side.Sigma, side.pi)
    dA, dC, noise = side.A[j] - side.A[k], side.C[j] - side.C[k], (side.Sigma[j] + side.Sigma[k]) / 2
    dB, dSigma = side.B[j] - side.B[k], np.linalg.solve(noise, side.Sigma[j] - side.Sigma[k])
    drift = np.linalg.solve(noise, dA @ spread @ dA.T + dB @ dB.T)
    output = np.linalg.solve(pair_shocks(model).mean(axis=0), dC @ spread @ dC.T)
    return float(np.trace(drift) + np.trace(output) + np.trace(dSigma @ dSigma) / 2) / 2


def _mode_warnings(model: Model, record: Record) -> list[str]:
    found = []
    for direction, side in sides(model).items():
        for j, count in enumerate(side.pi * len(record)):
            if side.m > 1 and count < 3 * (side.n + 1):
                found.append(
                    f"The {SIDE_WORDS[direction]} mode {j} is empty or nearly so: it holds about {count:.0f} of "
                    f"{len(record)} samples, too few to estimate it. Try fewer modes, and look for outliers."
                )
        for j, k in combinations(range(side.m), 2):
            if _separation(model, side, j, k) < 0.02:
                found.append(f"The {SIDE_WORDS[direction]} modes {j} and {k} are near duplicates. Try fewer modes.")
    return found


def _collapse_warnings(problem: Problem) -> list[str]:
    model, record = problem.template, problem.record
    if is_spurious(model, record):
        return [
            "A covariance is collapsing: the model predicts some samples without error, as repeated or rounded values "
            "allow. The likelihood has no maximum there, so it, AIC and BIC mean little."
        ]
    floors, free = noise_floors(model, record), Structure(model, problem.constraints).free_covariances
    names = [
        "Sigma_m" if equation == OUTPUT else f"Sigma_{SUFFIXES[equation]}"
        for equation, floor in floors.items()
        if free[equation] and floor_margin(model, equation, floor).min() < 100
    ]
    return [
        f"The covariance {name} is collapsing toward zero in some direction: the data show no such noise. "
        "Standard errors are unreliable at that boundary."
        for name in names
    ]


def _data_warnings(record: Record) -> list[str]:
    found = []
    for name, column in zip(record.names, record.y.T, strict=True):
        steps = np.abs(np.diff(column[~np.isnan(column)]))
        stuck = np.diff(np.flatnonzero(np.r_[1, steps, 1])).max()
        if stuck > max(10, len(steps) / 20):
            found.append(
                f"{name} is constant for {stuck} samples in a row, which invites a collapsing covariance. "
                "Set them to NaN if they are a stuck sensor or filled-in values."
            )
        if len(steps) >= 20 and steps.max() > 12 * np.quantile(steps, 0.9, method="lower") > 0:
            found.append(
                f"{name} has a jump {steps.max() / np.quantile(steps, 0.9):.0f} times its ordinary large ones. "
                "An outlier can steer the fit; set it to NaN if it is an error."
            )
    return found


def quick_warnings(problem: Problem, stop_reason: str, n_parameters: int) -> list[str]:
    """Faults that show without further fitting; `problem.template` is the fitted model in standard units."""
    model, record = problem.template, problem.record
    found = _mode_warnings(model, record) + _collapse_warnings(problem) + _data_warnings(record)
    values = int(np.isfinite(record.y).sum())
    if values < 5 * n_parameters:
        found.append(f"{n_parameters} parameters rest on only {values} values, so the model probably overfits.")
    if stop_reason == INTERRUPTED:
        found.append("The fit was interrupted; this is the best model so far, and resume() continues it.")
    if stop_reason == FELL:
        found.append("The likelihood fell, so the run stopped before it converged.")
    return found


def ep_warnings(problem: Problem, rng: np.random.Generator) -> list[str]:
    model, record = problem.template, problem.record
    try:
        chain = settled_chain(model, record)[0]
        by_ep = chain.sweep() - known_modes_loglik(model, record)
        gap = by_ep - rough_loglik(chain, rng)
        if abs(gap) > allowance(record):  # the rough estimate may be the one at fault
            gap = by_ep - particle_loglik(chain, rng).value
    except FAILURES:
        return ["The model is so near singular that its likelihood cannot be computed."]
    if abs(gap) <= allowance(record):
        return []
    return [
        f"EP's log-likelihood and the particle estimate disagree by {gap:.3g}, so EP is coarse for this model. "
        'The reported likelihood is the particle estimate; check the modes with smooth(..., method="gibbs").'
    ]


def flatness_warnings(intervals: Any) -> list[str]:
    errors = intervals.se[intervals.index.str.match("eig_|pi_")]
    if errors.max() <= WEAK_SE:
        return []
    return [
        f"The parameters are weakly identified: the likelihood is nearly flat in some directions (the standard error "
        f"of {errors.idxmax()} is {errors.max():.2g}). Very different models fit about as well; do not read much "
        "into this one's values."
    ]


def lead_error(*rivals: tuple[Model, Record]) -> float:
    """The sampling error of one model's lead in log-likelihood, from blocks of the record (Vuong's test)."""
    logliks = []
    for model, record in rivals:
        block = np.arange(len(record)) * _BLOCKS // len(record)
        logliks.append([settled_chain(model, record.part(block == i))[0].sweep() for i in np.unique(block)])
    leads = np.subtract(logliks[0], logliks[1])
    return float(np.sqrt(len(leads) * leads.var(ddof=1)))


def direction_warnings(problem: Problem, rng: np.random.Generator) -> list[str]:
    model, record = problem.template, problem.record
    gaussian = [SIDE_WORDS[direction] for direction, side in sides(model).items() if side.m == 1 and not model.n_u]
    if gaussian:
        return [
            f"The direction of time cannot be identified for the {' and the '.join(gaussian)} side: with one mode "
            "a side is Gaussian, and looks the same run backward."
        ]
    try:
        opposite, start = mirrored(Estimates(problem, model, rng))
        rival = run_em(Run(start), opposite.record, opposite.constraints, 100, 1e-5).model
        rivals = ((model, record), (rival, opposite.record))
        ours, theirs = (particle_loglik(settled_chain(*pair)[0], rng, 16, 3) for pair in rivals)
        error = np.sqrt(lead_error(*rivals) ** 2 + ours.se**2 + theirs.se**2)
    except FAILURES:
        return ["The direction of time could not be checked: the fit with the sides reversed failed."]
    lead = ours.value - theirs.value
    if lead > max(3, 2 * error):
        return []
    return [
        f"The direction of time cannot be identified from this fit: with the sides reversed the log-likelihood is "
        f"{abs(lead):.1f} {'lower' if lead > 0 else 'higher'}. Compare both directions with select()."
    ]
