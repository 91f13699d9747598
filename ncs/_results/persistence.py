"""Whether the modes persist: the evidence of a fit's own modes, and `select`'s verdict."""

from contextlib import suppress

import numpy as np

from ncs_core import em
from ncs_core._checks import FAILURES, Array
from ncs_core._model import Model, along, mode_chains, stationary
from ncs_core._mstep import OUTPUT_PARAMETERS, SWITCHABLE, Constraints, full_names, with_probabilities

from .._engines.choose import BY_EP, choose
from .._fitting.diagnostics import SIDE_WORDS
from .._fitting.judge import by_particles
from .._fitting.runs import SearchRun
from .._fitting.sizes.starts import Problem
from .._models.markov import durations


def stays(model: Model) -> str:
    """Such as "the causal modes last 4.1 and 10.4 steps"."""
    parts = []
    for direction, side in mode_chains(model).items():
        if side.transition is not None:
            *others, last = (f"{steps:.3g}" for steps in durations(side.transition))
            whose = "tied" if model.tied else SIDE_WORDS[direction]
            parts.append(f"the {whose} modes last {', '.join(others)} and {last} steps")
    return "; ".join(parts)


def persistence_warnings(problem: Problem, probabilities: dict[int, Array]) -> list[str]:
    """Read a transition off the smoothed `probabilities` [T, m] of independent modes, refine it, and see its gain."""
    model = lasting = problem.template
    for direction, side in mode_chains(model).items():
        p = probabilities[direction][along(direction)]
        counts = p[:-1].T @ p[1:] + 1e-3
        transition = counts / counts.sum(axis=1, keepdims=True)
        if side.transition is None and np.trace(transition) > 1.05:  # independent modes give 1
            lasting = with_probabilities(lasting, direction, transition=transition, pi=stationary(transition))
    if lasting is model:
        return []
    record, others = problem.record, {full for name in (*SWITCHABLE, *OUTPUT_PARAMETERS) for full in full_names(name)}
    with np.errstate(all="ignore"), suppress(*FAILURES):
        lasting = em._iterate(SearchRun(lasting), record, Constraints(fixed=frozenset(others)), 10, 0).model
    engine = choose(model, record, BY_EP)
    gain = by_particles(engine, lasting) - by_particles(engine, model)
    added = sum((side.m - 1) ** 2 for side in mode_chains(model).values())
    if not 5 + added * np.log(len(record)) / 2 < gain < np.inf:  # clear of what BIC would charge
        return []
    return [
        f"The modes persist, though this model takes them as independent: letting them last adds at least {gain:.0f} "
        "to the log-likelihood. Fit with persistent=True (--persistent)."
    ]


def clustering_warnings(probabilities: Array) -> list[str]:
    """For shocks whose modes are a rising grid of variances, with these smoothed `probabilities` [T, m]."""
    ranks = (probabilities @ np.arange(probabilities.shape[1])).argsort().argsort() - (len(probabilities) - 1) / 2
    correlation = np.mean([ranks[lag:] @ ranks[:-lag] for lag in range(1, 6)]) / (ranks @ ranks)
    if correlation < 0.05 + 3 / np.sqrt(5 * len(ranks)):
        return []
    return [
        f"Large shocks come in spells, though this model takes them as independent: their sizes have a rank "
        f"correlation of {correlation:.2f} over 5 steps. Such spells can imitate leads. Compare each split of the "
        "lags and leads with a wandering variance, as in ncs.forms.autoregression(1, 1, shocks='volatility')."
    ]


def persistence_verdict(bics: dict[bool, float], error: float, best_persistent: Model) -> tuple[str, str]:
    """`bics` are those of the best candidates with and without a transition; `error` is that of their difference."""
    lead = bics[False] - bics[True]
    evidence = f"the best model {'with' if lead > 0 else 'without'} persistent modes leads by {abs(lead):.1f} in BIC"
    if lead < -2 * error:
        return "independent", f"There is no sign that the modes persist: {evidence}."
    if lead < max(6, 2 * error):
        return "cannot tell", f"The data cannot tell whether the modes persist: {evidence}."
    lasts = any(s.transition is not None and np.trace(s.transition) > 1 for s in mode_chains(best_persistent).values())
    finding = "The modes persist" if lasts else "Each mode depends on the last, though they alternate rather than last"
    return "persistent", f"{finding}: {evidence}, and {stays(best_persistent)}."
