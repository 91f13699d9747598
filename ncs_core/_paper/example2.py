"""Example 2: Table 3 and the price figure, scored in sample, on hidden months and on forecasts."""

import textwrap
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator

from .._checks import Array
from .._fitting.prediction import forecast
from .._fitting.result import Fit
from .._fitting.selection import select
from .._inference.smoothing import smooth
from .._learning.em import FAILURES
from .._measures import output_error
from .._model.parameters import mode_counts, state_sizes
from .._parallel import run_jobs
from .._plots import COLOURS
from . import printed
from .prices import Prices
from .report import grid
from .scoring import METHODS, quiet_fit

YEAR, HELD_OUT_YEARS, HIDDEN_EVERY = 12, 5, 11  # every eleventh month visits the whole calendar
PAPER_ROWS = {"1 mode, tied": (1, True), "1 mode": (1, False), "2 modes": (2, False), "2 modes, tied": (2, True)}
SELECTED = "chosen by select"


@dataclass(frozen=True)
class Split:
    """Parameters are learnt from `training`, which lacks the `hidden` months and the last five years."""

    y: Array  # [T, series]; the first series is the one that is scored
    hidden: Array

    @classmethod
    def of(cls, data: Any) -> "Split":
        y = pd.DataFrame(data).to_numpy(dtype=float)
        if len(y) < 2 * HELD_OUT_YEARS * YEAR:
            raise ValueError(f"the series has {len(y)} months; Example 2 needs {2 * HELD_OUT_YEARS * YEAR}")
        inner = np.flatnonzero(~np.isnan(y[: -HELD_OUT_YEARS * YEAR, 0]))
        return cls(y, inner[HIDDEN_EVERY - 1 : -1 : HIDDEN_EVERY])

    @property
    def training(self) -> Array:
        y = self.y[: -HELD_OUT_YEARS * YEAR].copy()
        y[self.hidden] = np.nan
        return y

    def scores(self, filled: Array, predict: Callable[[Array], Array]) -> dict[str, float]:
        """`predict` gives the year after a stretch of history; it is asked at the start of each held-out year."""
        start, scores = len(self.training), {"hidden": output_error(self.y[self.hidden, 0], filled[self.hidden])}
        try:
            ahead = np.concatenate([predict(self.y[:origin]) for origin in range(start, len(self.y), YEAR)])
        except FAILURES:
            return scores
        return scores | {"forecast": output_error(self.y[start:, 0], ahead)}


@dataclass(frozen=True)
class Entry:
    row: dict[str, Any]
    fitted: Array | None = None


def _scored(name: str, fit: Fit, split: Split, iterations: int) -> Entry:
    scores = split.scores(fit.posterior.y_hat[:, 0], lambda past: forecast(fit.model, past, YEAR).mean[:, 0])
    # In sample, as in the paper: the same model, its parameters refitted to every month.
    whole = quiet_fit(split.y, init=fit, method=fit.method, max_iter=iterations)
    fitted = smooth(whole.model, split.y, fit.method).y_hat[:, 0]
    n, m = state_sizes(fit.model), mode_counts(fit.model)
    row = {
        "model": name,
        "method": METHODS[fit.method],
        "states": f"{n[0]} + {n[1]}",
        "modes": f"{m[0] * bool(n[0])} + {m[1] * bool(n[1])}",
    }
    as_printed = printed.TABLE_3.get(name, np.nan)
    return Entry(
        row
        | {"printed": as_printed, "delta": output_error(split.y[:, 0], fitted)}
        | scores
        | {"stop_reason": fit.stop_reason},
        fitted,
    )


def _entry(name: str, split: Split, arguments: dict[str, Any]) -> Entry:
    try:
        return _scored(name, quiet_fit(split.training, **arguments), split, arguments["max_iter"])
    except FAILURES:
        return Entry({"model": name, "method": METHODS[arguments["method"]], "stop_reason": "failed"})


def _simple_rivals(split: Split) -> list[Entry]:
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    y, training = split.y[:, 0], pd.Series(split.training[:, 0])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        airline = SARIMAX(training.to_numpy(), order=(0, 1, 1), seasonal_order=(0, 1, 1, YEAR)).fit(disp=False)
        seasonal = split.scores(
            airline.smoother_results.smoothed_forecasts[0], lambda past: airline.apply(past[:, 0]).forecast(YEAR)
        )
    last = split.scores(
        training.ffill().to_numpy(), lambda past: np.full(YEAR, pd.Series(past[:, 0]).dropna().iloc[-1])
    )
    rows = {
        "last month's value": last | {"delta": output_error(y[1:], pd.Series(y).ffill().to_numpy()[:-1])},
        "linear interpolation": {
            "hidden": output_error(y[split.hidden], training.interpolate().to_numpy()[split.hidden])
        },
        "seasonal ARIMA (0,1,1)(0,1,1)": seasonal,
    }
    return [Entry({"model": name, "method": "reference"} | scores) for name, scores in rows.items()]


def run(
    prices: Prices,
    states: int,
    candidates: list[dict[str, Any]],
    joint: dict[str, Any],
    search: dict[str, Any],
    n_jobs: int,
) -> tuple[list[Entry], Any]:
    """Every row of Table 3, and the `Selection`. `search` holds starts, max_iter and seed; every fit starts cold."""
    split = Split.of(prices.series)
    jobs = [
        (name, split, search | {"n_c": states, "n_a": states, "m_c": m, "m_a": m, "tied": tied, "method": method})
        for name, (m, tied) in PAPER_ROWS.items()
        for method in METHODS
    ]
    if prices.companions is not None:
        jobs.insert(0, ("five series together", Split.of(prices.companions), search | joint | {"method": "ep"}))
    entries = sorted(run_jobs(_entry, jobs, n_jobs), key=lambda entry: entry.row["model"] not in PAPER_ROWS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        selection = select(split.training, candidates, n_jobs=n_jobs, progress=False, **search)
    return [*entries, _scored(SELECTED, selection.best, split, search["max_iter"]), *_simple_rivals(split)], selection


def table_3(entries: list[Entry], prices: Prices) -> pd.DataFrame:
    columns = ["model", "method", "states", "modes", "printed", "delta", "hidden", "forecast", "stop_reason"]
    return pd.DataFrame([entry.row for entry in entries], columns=columns).assign(data=prices.label)


def plot_figure_4(entries: list[Entry], prices: Prices) -> Any:
    title = "\n".join(["Figure 4: true and estimated prices, in sample", *textwrap.wrap(prices.caption, 110)])
    figure, axes = grid(2, 3, title, height=2.9, sharey="row")
    y = prices.series
    for column, name in enumerate(printed.TABLE_3):
        for ax, shown in zip(axes[:, column], (slice(None), slice(-4 * YEAR, None)), strict=True):
            ax.plot(y.iloc[shown], color="0.6", linewidth=3, label="data")
            for entry in (e for e in entries if e.row["model"] == name and e.fitted is not None):
                ours = entry.row["method"] == METHODS["ep"]
                label = f"{entry.row['method']}, δ = {entry.row['delta']:.2g}"
                fitted = pd.Series(entry.fitted, y.index).iloc[shown]
                ax.plot(fitted, "-" if ours else "--", color=COLOURS[not ours], linewidth=1, label=label)
        axes[0, column].set_title(f"({'abc'[column]}) {name}")
        axes[0, column].xaxis.set_major_locator(AutoDateLocator(minticks=3, maxticks=6))
        axes[0, column].legend(fontsize="small")
        years = y.index[-4 * YEAR :][y.index[-4 * YEAR :].month == 1]
        axes[1, column].set_xticks(years, years.year)
        axes[1, column].set_xlabel("year (the last four, enlarged)")
    for ax in axes[:, 0]:
        ax.set_ylabel("price index")
    return figure
