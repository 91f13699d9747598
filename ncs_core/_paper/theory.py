"""Numerical checks of the paper's two lemmas, its theorem and its stability assumption."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._examples import example_system
from .._inference.particles import loglik
from .._inference.records import record_for
from .._inference.smoothing import side_of, smooth
from .._learning.em import Run, run_em, run_paper_em
from .._learning.structure import Constraints
from .._measures import align
from .._model.parameters import SIDE_NAMES, SUFFIXES, sides
from .._plots import COLOURS
from .example1 import SYSTEMS
from .report import grid
from .scoring import (
    CHANGED_SYSTEMS,
    METHODS,
    largest_error,
    least_squares,
    output_residuals,
    parameters,
    quiet_fit,
    residuals,
)
from .studies import Rows, run_study

EXACT = "exact EM, modes known"
REALISED = "Sigma, against the realised noise"


def stability() -> pd.DataFrame:
    rows = [
        {
            "system": name,
            "side": SIDE_NAMES[s],
            "mean_square_radius": side.mean_square_radius(),
            "lyapunov_exponent": side.lyapunov_exponent(),
        }
        for name in SYSTEMS
        for s, side in sides(example_system(name)).items()
    ]
    return pd.DataFrame(rows).round(3)


def _likelihood_path(system: str, method: str, T: int, iterations: int, seed: int) -> Rows:
    truth = example_system(system)
    sim, models = truth.simulate(T, seed), [truth]
    known = {"s_c": sim.s_c, "s_a": sim.s_a} if method == EXACT else {}
    run = (Run(truth), record_for(truth, sim.y, **known), Constraints(fixed=frozenset({"offset"})), iterations, 0)
    if method == "paper":
        run_paper_em(*run, tick=lambda state: models.append(state.model))
    else:
        run_em(*run, accelerate=False, tick=lambda state: models.append(state.model))
    values = [loglik(model, sim.y, 32, seed, **known) for model in models]
    head = {"system": system, "method": METHODS.get(method, method)}
    return [head | {"iteration": k, "gain": v.value - values[0].value, "se": v.se} for k, v in enumerate(values)]


def lemma_1(T: int, iterations: int, seed: int, n_jobs: int) -> pd.DataFrame:
    """The true log-likelihood of each iterate, less that of the start, which is the truth."""
    jobs = [(system, method, T, iterations, seed) for system in CHANGED_SYSTEMS for method in (EXACT, *METHODS)]
    return run_study(_likelihood_path, jobs, n_jobs).round(3)


def falls(paths: pd.DataFrame) -> pd.DataFrame:
    """A step counts as a fall if it loses more than three Monte Carlo standard errors."""

    def judge(path: pd.DataFrame) -> pd.Series:
        steps, error = path.gain.diff(), np.hypot(path.se, path.se.shift())
        return pd.Series({"iterations": len(path) - 1, "falls": (steps < -3 * error).sum(), "gain": path.gain.iloc[-1]})

    table = paths.groupby(["system", "method"], sort=False).apply(judge, include_groups=False)
    return table.astype({"iterations": int, "falls": int}).round(1).reset_index()


def plot_lemma_1(paths: pd.DataFrame) -> Any:
    figure, axes = grid(1, 2, "Lemma 1: the log-likelihood along the iterations, started at the truth", height=3.2)
    for ax, (system, rows) in zip(axes[0], paths.groupby("system", sort=False), strict=True):
        for (method, path), colour, marker in zip(
            rows.groupby("method", sort=False), COLOURS[2::-1], "^so", strict=True
        ):
            ax.plot(
                path.iteration,
                path.gain,
                marker=marker,
                markersize=9 if method == EXACT else 4,
                color=colour,
                label=method,
            )
        ax.set(yscale="symlog", title=system, xlabel="iteration", ylabel="gain over the truth (nats)")
        ax.locator_params(axis="x", integer=True)
        ax.legend()
    return figure


def lemma_2(lengths: Sequence[int], seed: int) -> pd.DataFrame:
    """The mean and the maximum, up to T, of ‖η_c‖² + ‖η_a‖² + ‖η_m‖², with the paper's filter's modes."""
    rows = []
    for system in CHANGED_SYSTEMS:
        truth = example_system(system)
        sim = truth.simulate(max(lengths), seed)
        posterior = smooth(truth, sim.y, "paper")
        modes = [side_of(posterior, s, "s") for s in (0, 1)]
        errors = [*(residuals(truth, sim, s, modes[s]) for s in (0, 1)), output_residuals(truth, sim, modes)]
        squares = np.square(np.hstack(errors)).sum(axis=1)
        rows += [{"system": system, "T": T, "mean": squares[:T].mean(), "maximum": squares[:T].max()} for T in lengths]
    return pd.DataFrame(rows).round(2)


def _errors(T: int, states: str, iterations: int, seed: int) -> Rows:
    truth = example_system("separated")
    sim = truth.simulate(T, seed)
    if states == "known":
        model = least_squares(truth, sim)
    else:
        model = align(quiet_fit(sim.y, init=truth, max_iter=iterations, tol=0, fixed=["offset"]).model, truth).model
    estimate, modes = parameters(model), [side_of(sim, s, "s") for s in (0, 1)]
    noise = output_residuals(truth, sim, modes)
    realised: dict[str, Any] = {"Sigma_m": noise.T @ noise / T}
    for s in (0, 1):
        inner = slice(None, -1) if s else slice(1, None)
        noise, own = residuals(truth, sim, s, modes[s])[inner], modes[s][inner]
        realised[f"Sigma_{SUFFIXES[s]}"] = [noise[own == j].T @ noise[own == j] / (own == j).sum() for j in (0, 1)]
    errors = {kind: largest_error(estimate, parameters(truth), kind) for kind in ("A", "C", "Sigma")}
    errors[REALISED] = largest_error(estimate, realised)
    return [{"states": states, "quantity": kind, "T": T, "error": error} for kind, error in errors.items()]


def theorem(lengths: Sequence[int], runs: int, iterations: int, seed: int, n_jobs: int) -> pd.DataFrame:
    """The median over runs of the largest entry's error, on `separated`. Unknown states start at the truth."""
    jobs = [
        (T, states, iterations, seed + run) for states in ("known", "unknown") for T in lengths for run in range(runs)
    ]
    return (
        run_study(_errors, jobs, n_jobs).groupby(["states", "quantity", "T"], sort=False).error.median().reset_index()
    )


def slope(T: Any, values: Any) -> float:
    return float(np.polyfit(np.log(T), np.log(values), 1)[0])


def slopes(errors: pd.DataFrame) -> pd.DataFrame:
    """Fitted slopes of log error on log T, beside the slope of the printed rate over the same lengths."""
    rows = []
    for (states, quantity), line in errors.groupby(["states", "quantity"], sort=False):
        rate = (np.log(line["T"]) / line["T"]) ** (1 if quantity.startswith("Sigma") else 0.5)
        rows.append(
            {
                "states": states,
                "quantity": quantity,
                "slope": slope(line["T"], line.error),
                "printed_slope": slope(line["T"], rate),
            }
        )
    return pd.DataFrame(rows).round(2)


def plot_theorem(errors: pd.DataFrame) -> Any:
    figure, axes = grid(
        1, 2, "The theorem: errors against the record's length, on the separated system", height=3.6, sharey=True
    )
    axes[0, 0].set(yscale="log", ylim=(errors.error.min() / 8, errors.error.max() * 2))  # room for the legend
    for ax, (states, rows) in zip(axes[0], errors.groupby("states", sort=False), strict=True):
        for (quantity, line), colour, marker in zip(
            rows.groupby("quantity", sort=False), COLOURS, "os^d", strict=False
        ):
            ax.loglog(
                line["T"],
                line.error,
                marker=marker,
                color=colour,
                label=f"{quantity}: slope {slope(line['T'], line.error):.2f}",
            )
        ax.set(title=f"states and modes {states}", xlabel="T", ylabel="largest error of an entry")
        ax.legend(loc="lower left", fontsize="small")
    return figure
