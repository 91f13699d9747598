"""Table 2 and Figure 3: match rates against the process noise. Every fit starts at the truth."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._inference.smoothing import side_of
from .._learning.em import DEGENERATE, FAILURES
from .._model.simulation import Simulation
from .._plots import COLOURS
from . import baseline, printed
from .report import grid
from .scoring import CHANGED_SYSTEMS, METHODS, bound, commonest, match_rates, quiet_fit, with_noise
from .studies import Rows, run_study

BASELINES = {"baseline, 2 modes": 2, "baseline, 4 modes": 4}


def _by_baseline(sim: Simulation, m: int, iterations: int) -> dict[str, float]:
    """Two modes: two states, set to track the causal side. Four modes: four states and both sides' joint mode."""
    states, modes = side_of(sim, 0, "x"), side_of(sim, 0, "s")
    if m == 4:
        states, modes = np.hstack([states, side_of(sim, 1, "x")]), 2 * modes + side_of(sim, 1, "s")
    p = baseline.fit(sim.y, baseline.from_truth(sim.y, states, modes, m), iterations).probabilities.reshape(
        len(modes), 2, -1
    )
    rates = match_rates(sim, Simulation(sim.y, s_c=p.sum(axis=2).argmax(axis=1), s_a=p.sum(axis=1).argmax(axis=1)))
    return rates if m == 4 else {"match_c": rates["match_c"]}


def one_run(system: str, noise: float, T: int, iterations: int, seed: int, with_baselines: bool) -> Rows:
    """A run that fails outright is scored as guessing the commonest mode; one that degenerates, as it stands."""
    truth = with_noise(system, noise)
    sim = truth.simulate(T, seed)
    rows: Rows = [{"method": "bound", **bound(truth, sim)}, {"method": "commonest mode", **commonest(sim)}]
    for method in [*METHODS, *(BASELINES if with_baselines else ())]:
        try:
            if method in BASELINES:
                result: dict[str, Any] = _by_baseline(sim, BASELINES[method], iterations)
            else:
                fit = quiet_fit(sim.y, init=truth, method=method, max_iter=iterations, tol=0, fixed=["offset"])
                result = match_rates(sim, fit.posterior) | {"failed": fit.stop_reason == DEGENERATE}
        except FAILURES:
            result = commonest(sim) | {"failed": True}
        rows.append({"method": METHODS.get(method, method), **result})
    return [{"system": system, "Sigma": noise, "seed": seed, "failed": False} | row for row in rows]


def table_2(T: int, iterations: int, seed: int, n_jobs: int) -> pd.DataFrame:
    jobs = [(system, noise, T, iterations, seed, True) for system in CHANGED_SYSTEMS for noise in printed.TABLE_2]
    as_printed = [
        {"system": "as printed", "Sigma": noise, "failed": False} | row
        for noise, (other, c, a) in printed.TABLE_2.items()
        for row in (
            {"method": METHODS["paper"], "match_c": c, "match_a": a},
            {"method": "baseline, 2 modes", "match_c": other},
        )
    ]
    table = pd.concat([pd.DataFrame(as_printed), run_study(one_run, jobs, n_jobs)], ignore_index=True)
    return table[["system", "Sigma", "method", "match_c", "match_a", "failed"]].round(2)


def by_noise(table: pd.DataFrame) -> pd.DataFrame:
    """Table 2 with one column for each Σ, and "causal / anti-causal" in each cell."""
    cells = table.match_c.map("{:.1f}".format) + table.match_a.map(" / {:.1f}".format).replace(" / nan", "")
    wide = table.assign(cell=cells + table.failed.map({True: " (failed)", False: ""}))
    return (
        wide.pivot_table("cell", ["system", "method"], "Sigma", aggfunc="first", sort=False)
        .add_prefix("Σ = ")
        .reset_index()
    )


def shortfalls(table: pd.DataFrame) -> list[str]:
    """Where, on `separated` with Σ > 0, a rival's match rate is above our method's."""
    rows = table[(table.system == "separated") & (table.Sigma > 0)].set_index(["method", "Sigma"])[
        ["match_c", "match_a"]
    ]
    gaps = pd.concat(
        {rival: rows.loc[rival] - rows.loc[METHODS["ep"]] for rival in [METHODS["paper"], *BASELINES]}
    ).stack()
    return [
        f"{rival} leads by {gap:.2f} points in {side} at Σ = {noise}"
        for (rival, noise, side), gap in gaps.items()
        if gap > 0
    ]


def monte_carlo(noises: Sequence[float], runs: int, T: int, iterations: int, seed: int, n_jobs: int) -> pd.DataFrame:
    jobs = [
        (s, noise, T, iterations, seed + run, False) for s in CHANGED_SYSTEMS for noise in noises for run in range(runs)
    ]
    groups = run_study(one_run, jobs, n_jobs).groupby(["system", "Sigma", "method"], sort=False)
    spreads = {f"{how}_{side}": (f"match_{side}", how) for side in "ca" for how in ("mean", "std")}
    return groups.agg(**spreads, runs=("failed", "size"), failed=("failed", "sum")).round(2).reset_index()


def plot_figure_3(table: pd.DataFrame, T: int) -> Any:
    title = (
        f"Figure 3: match rates, mean ± s.d. of {table.runs.iloc[0]} runs started at the truth (T = {T}, all π = 0.5)"
    )
    figure, axes = grid(2, 2, title, height=2.6, sharex=True, sharey=True)
    styles = {"bound": ("black", "--"), METHODS["ep"]: (COLOURS[0], "-o"), METHODS["paper"]: (COLOURS[1], "-s")}
    for row, system in zip(axes, CHANGED_SYSTEMS, strict=True):
        for ax, (side, word) in zip(row, {"c": "causal", "a": "anti-causal"}.items(), strict=True):
            ax.axhline(printed.FIGURE_3, color=COLOURS[2], linestyle=":", label="as printed")
            for method, (colour, line) in styles.items():
                rows = table[(table.system == system) & (table.method == method)]
                label = "bound on any method" if method == "bound" else method
                ax.errorbar(
                    rows.Sigma,
                    rows[f"mean_{side}"],
                    rows[f"std_{side}"],
                    fmt=line,
                    color=colour,
                    label=label,
                    capsize=3,
                    markersize=4,
                )
            ax.set(xscale="log", title=f"{system} system, {word} modes")
            ax.set_xticks(rows.Sigma, [f"{noise:g}" for noise in rows.Sigma])
            ax.set(xlabel="process noise Σ", ylabel="match rate (%)")
            ax.label_outer()
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
