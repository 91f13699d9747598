"""What all plots share."""

import textwrap
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from ncs_core._checks import Array, is_pandas, one_of, whole

from .._results.result import Fit

# Okabe and Ito's, safe for colour blindness
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_LABEL_WIDTH, _LABEL_LINES = 24, 3  # characters and lines that fit beside a low panel
Window = tuple[int, int] | None


def new_axes(ax: Any, columns: int = 1) -> Any:
    return plt.subplots(1, columns, figsize=(9, 3), layout="constrained")[1] if ax is None else ax


def times_of(values: Any) -> Any:
    index = values.index if is_pandas(values) else pd.RangeIndex(len(values))
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    return index if index.dtype.kind in "iufM" else pd.RangeIndex(len(index))


def finish(ax: Axes, ylabel: str, xlabel: str = "time", **legend: Any) -> Axes:
    ax.set_xlabel(xlabel)
    if isinstance(ticks := ax.xaxis.get_major_locator(), AutoDateLocator):  # whole dates would run into each other
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ticks))
    lines = [line for part in ylabel.splitlines() for line in textwrap.wrap(part, _LABEL_WIDTH)]
    cut = " …" if lines[_LABEL_LINES:] else ""
    ax.set_ylabel("\n".join(lines[:_LABEL_LINES]) + cut, parse_math=False)  # a name is text, even with dollar signs
    ax.legend(fontsize="small", **{"ncols": 2} | legend)
    return ax


def position_of(names: list[Any], column: int | str, what: str = "column") -> int:
    if isinstance(column, int | np.integer):
        if whole(what, column, 0) >= len(names):
            raise ValueError(f"{what} must be below {len(names)}, or one of {', '.join(map(str, names))}")
        return int(column)
    return [str(name) for name in names].index(one_of(what, column, [str(name) for name in names]))


def one_output(fit: Fit, results: Any, column: int | str, trajectory: int) -> tuple[Any, Array]:
    """The times and values of one column and trajectory, of `results` that are shaped like the fit's y."""
    result = one_trajectory(fit, results, trajectory)
    return times_of(result), np.asarray(result).reshape(len(result), -1)[:, position_of(fit._data.names, column)]


def one_trajectory(fit: Fit, results: Any, trajectory: int) -> Any:
    if whole("trajectory", trajectory, 0) >= len(fit._data.lengths):
        raise ValueError(f"trajectory must be below {len(fit._data.lengths)}")
    return results[trajectory] if fit._data.several else results


def output_name(fit: Fit, column: int | str) -> str:
    return fit._data.names[position_of(fit._data.names, column)]
