"""Example 1: Table 1 and Figures 1 and 2, on a ladder of how much the estimator is told."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._examples import example_system
from .._inference.particles import loglik
from .._inference.smoothing import Posterior, side_of
from .._learning.em import FAILURES
from .._measures import align, align_to_paths, state_error
from .._model.parameters import SUFFIXES, Model, sides
from .._model.simulation import LARGEST_SIGNAL_TO_NOISE, Simulation, run_states
from .._parallel import run_jobs
from .._plots import COLOURS, plot_modes, plot_states
from . import printed
from .report import grid
from .scoring import (
    CHANGED_SYSTEMS,
    METHODS,
    bound,
    commonest,
    largest_error,
    least_squares,
    match_rates,
    parameters,
    quiet_fit,
)

SYSTEMS = ("printed", *CHANGED_SYSTEMS)
FITTED_SIGNAL = 1e6  # least squares sums squares, which at this size keep four digits of the noise
RUNGS = [
    ("states and modes known", "least squares"),
    ("modes known", "ep"),
    *((start, method) for start in ("started at the truth", "cold start") for method in METHODS),
]
Key = tuple[str, str, str]  # system, knowledge, method


@dataclass(frozen=True)
class Outcome:
    stop_reason: str
    model: Model | None = None
    posterior: Posterior | None = None
    nats: float = np.nan


def growth(seed: int, T: int = printed.T) -> Any:
    """The size of the printed system's causal state, on the path that `simulate` draws from `seed`."""
    side, streams = sides(example_system("printed"))[0], np.random.default_rng(seed).spawn(5)
    states = run_states(side, streams[0].choice(side.m, size=T, p=side.pi), np.zeros((T, 0)), streams[2])
    return np.nan_to_num(np.abs(states).max(axis=1), nan=np.inf, posinf=np.inf)


def limits(seed: int) -> pd.Series:
    """The number of samples before each of float64's limits is reached."""
    size = growth(seed)
    levels = {
        "can be fitted": FITTED_SIGNAL,
        "keeps its noise": LARGEST_SIGNAL_TO_NOISE,
        "is finite": np.finfo(float).max,
    }
    return pd.Series(
        {name: int(np.argmax(np.r_[size > level, True])) for name, level in levels.items()}, name="samples"
    )


def plot_growth(seed: int) -> Any:
    figure, axes = grid(1, 2, "Why the printed system cannot run for 10⁴ samples", height=3.2)
    size, ends = np.log10(growth(seed)), limits(seed)
    for ax, stop in zip(axes[0], (2 * ends["keeps its noise"], printed.T), strict=True):
        ax.plot(size[:stop], color=COLOURS[0], label="causal state")
        for (name, end), colour in zip(ends.items(), COLOURS[1:], strict=False):
            if end < stop:
                ax.axvline(end, color=colour, linestyle="--", label=f"{name} until t = {end}")
        ax.set(xlabel="t", ylabel="log₁₀ of the largest |x_c|", xlim=(0, stop))
        ax.legend(loc="lower right")
    return figure


def records(T: int, seed: int) -> dict[str, Simulation]:
    lengths = {"printed": min(T, int(limits(seed)["can be fitted"]))}
    return {name: example_system(name).simulate(lengths.get(name, T), seed) for name in SYSTEMS}


def _climb(key: Key, sim: Simulation, iterations: int, starts: int, seed: int) -> Outcome:
    system, knowledge, method = key
    truth = example_system(system)
    if method == "least squares":
        return Outcome("", least_squares(truth, sim))
    told: dict[str, Any] = {
        "modes known": {"init": truth, "s_c": sim.s_c, "s_a": sim.s_a, "tol": 0},
        "started at the truth": {"init": truth, "tol": 0},
        "cold start": {"n_c": 2, "n_a": 2, "m_c": 2, "m_a": 2, "starts": starts},
    }
    try:
        fit = quiet_fit(
            sim.y, method=method, max_iter=iterations, seed=seed, fixed={"offset": truth.offset}, **told[knowledge]
        )
        posterior = align_to_paths(fit.model, fit.posterior, sim).apply(fit.posterior)
    except FAILURES:
        return Outcome("failed")
    model, nats = None, np.nan
    with suppress(ValueError):  # a collapsed model may have neither
        model = align(fit.model, truth).model
        nats = loglik(fit.model, sim.y, 16).value - loglik(truth, sim.y, 16).value
    return Outcome(fit.stop_reason, model, posterior, nats)


def ladder(sims: dict[str, Simulation], iterations: int, starts: int, seed: int, n_jobs: int) -> dict[Key, Outcome]:
    keys = [(system, *rung) for rung in reversed(RUNGS) for system in reversed(SYSTEMS)]  # the longest first
    outcomes = run_jobs(_climb, [(key, sims[key[0]], iterations, starts, seed) for key in keys], n_jobs)
    return dict(zip(keys, outcomes, strict=True))


def ladder_table(sims: dict[str, Simulation], outcomes: dict[Key, Outcome]) -> pd.DataFrame:
    error = largest_error(printed.TABLE_1, parameters(example_system("printed")))
    rows = [
        {
            "system": "printed",
            "T": printed.T,
            "knowledge": "",
            "method": "as printed",
            **printed.EXAMPLE_1,
            "parameter_error": error,
        }
    ]
    for system, sim in sims.items():
        truth, head = example_system(system), {"system": system, "T": len(sim.y)}
        rows.append(head | {"knowledge": "all but this side's modes", "method": "bound"} | bound(truth, sim))
        rows.append(head | {"knowledge": "nothing", "method": "commonest mode"} | commonest(sim))
        for knowledge, method in RUNGS:
            outcome = outcomes[system, knowledge, method]
            row = head | {"knowledge": knowledge, "method": METHODS.get(method, method)}
            if outcome.posterior:
                row |= {} if knowledge == "modes known" else match_rates(sim, outcome.posterior)
                for s in (0, 1):
                    row[f"delta_{SUFFIXES[s]}"] = state_error(side_of(sim, s, "x"), side_of(outcome.posterior, s, "x"))
            if outcome.model:
                row["parameter_error"] = largest_error(parameters(outcome.model), parameters(truth))
            rows.append(row | {"nats_over_truth": outcome.nats, "stop_reason": outcome.stop_reason})
    return pd.DataFrame(rows).round({"match_c": 1, "match_a": 1, "nats_over_truth": 1})


def _flat(values: dict[str, Any]) -> pd.Series:
    """Entries under names that count from 1, as the paper's do."""
    entries = {}
    for name, array in values.items():
        for cell, value in np.ndenumerate(array):
            mode, position = ("", cell) if name == "Sigma_m" else (f"({cell[0] + 1})", cell[1:])
            entries[name + mode + (str([i + 1 for i in position]) if position else "")] = value
    return pd.Series(entries)


def parameter_table(outcomes: dict[Key, Outcome]) -> pd.DataFrame:
    parts = {}
    for system in SYSTEMS:
        columns = {"true": _flat(parameters(example_system(system)))}
        if system == "printed":
            columns["as printed"] = _flat(printed.TABLE_1)
        for knowledge, method in RUNGS:
            if model := outcomes[system, knowledge, method].model:
                columns[f"{METHODS.get(method, method)}, {knowledge}"] = _flat(parameters(model))
        parts[system] = pd.DataFrame(columns).reindex(columns["true"].index)
    return pd.concat(parts, names=["system", "entry"]).round(4).reset_index()


def _panels(sims: dict[str, Simulation], outcomes: dict[Key, Outcome], title: str, draw: Any) -> Any:
    figure, axes = grid(2 * len(sims), len(METHODS), f"{title}; both methods started at the truth", height=1.7)
    for row, (system, sim) in enumerate(sims.items()):
        for column, (method, label) in enumerate(METHODS.items()):
            outcome = outcomes[system, "started at the truth", method]
            for s in (0, 1):
                ax = axes[2 * row + s, column]
                if outcome.posterior:
                    draw(outcome.posterior, ("causal", "anticausal")[s], truth=sim, window=(0, 100), ax=ax)
                    handles = ax.get_legend_handles_labels()
                    ax.get_legend().remove()
                ax.set_xlabel("t" if s else "")
                ax.set_title(
                    "" if s else f"{system} (T = {len(sim.y)}), {label}" + ", failed" * (not outcome.posterior)
                )
    figure.legend(*handles, loc="outside lower center", ncols=4)
    return figure


def plot_figure_1(sims: dict[str, Simulation], outcomes: dict[Key, Outcome]) -> Any:
    return _panels(sims, outcomes, "Figure 1: true and estimated modes over the first 100 samples", plot_modes)


def plot_figure_2(sims: dict[str, Simulation], outcomes: dict[Key, Outcome]) -> Any:
    return _panels(sims, outcomes, "Figure 2: true and estimated states over the first 100 samples", plot_states)
