"""Plots of the outputs: fitted, predicted, taken apart and simulated."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_rgba

from ncs_core._checks import Array, is_pandas, one_of, whole
from ncs_core._model import SIDE_NAMES, sides

from .._engines.predictor.output_law import OutputLaw
from .._engines.smoothing import side_of
from .._fitting.diagnostics import SIDE_WORDS
from .._results.prediction import Prediction
from .._results.result import Fit
from .axes import COLOURS, Window, finish, new_axes, one_output, one_trajectory, output_name, position_of, times_of

_HISTORY = 8  # times the length of a forecast: how much of a fit's data is drawn before it
_DENSITY_CELLS = 200
_MOST_DRAWS = 10_000  # of simulated records in one plot


def _data(fit: Fit, column: int | str, trajectory: int) -> tuple[Any, Array]:
    return one_output(fit, fit._data.labelled_outputs(fit._data.y), column, trajectory)


def plot_fit(
    fit: Fit,
    column: int | str = 0,
    *,
    trajectory: int = 0,
    window: Window = None,
    ax: Axes | None = None,
    regimes: bool | str = False,
) -> Axes:
    """One output of a `fit`, `column` by position or name, of one `trajectory`.

    The curve is the smoothed output. Where that is the data themselves, it is the prediction one step ahead.

    `regimes` shades the times at which a mode other than 0 is the likeliest: True for the first side that switches,
    or "causal" or "anticausal". `window` and `ax` are as in `plot_modes`.
    """
    (times, data), shown = _data(fit, column, trajectory), slice(*window or (None,))
    label, curve = (
        "fitted",
        one_output(fit, fit._data.one_or_all([p.y_hat for p in fit._posteriors]), column, trajectory)[1],
    )
    if np.nanstd(data - curve) < 1e-3 * np.nanstd(data):
        predicted = fit._data.labelled_outputs(fit._one_step.mean)
        label, curve = "predicted one step ahead", one_output(fit, predicted, column, trajectory)[1]
    ax, times = new_axes(ax), times[shown]
    ax.plot(times, data[shown], ".", color=COLOURS[0], markersize=3, label="data")
    ax.plot(times, curve[shown], color=COLOURS[1], linewidth=1, label=label)
    if regimes:
        switching = [SIDE_NAMES[direction] for direction, side in sides(fit.model).items() if side.m > 1]
        if not switching:
            raise ValueError("regimes needs a model with more than one mode")
        direction = SIDE_NAMES.index(one_of("regimes", switching[0] if regimes is True else regimes, switching))
        _shade_modes(ax, times, side_of(fit._posteriors[trajectory], direction, "s")[shown], SIDE_WORDS[direction])
    return finish(ax, output_name(fit, column))


def _shade_modes(ax: Axes, times: Any, modes: Array, whose: str) -> None:
    for j, colour in zip(range(1, modes.max() + 1), cycle(("0.5", *COLOURS[2:]))):
        style: Any = {"color": colour, "alpha": 0.25, "linewidth": 0, "label": f"{whose} mode {j}", "zorder": 0}
        ax.fill_between(times, 0, 1.0 * (modes == j), step="mid", transform=ax.get_xaxis_transform(), **style)


def plot_components(
    fit: Fit, column: int | str = 0, *, trajectory: int = 0, ax: Sequence[Axes] | None = None
) -> Sequence[Axes]:
    """A `fit`'s `components`, each on one of the axes `ax`. `column` and `trajectory` are as in `plot_fit`."""
    parts, (times, data) = one_trajectory(fit, fit.components(), trajectory), _data(fit, column, trajectory)
    count, i = parts.shape[1] // fit.model.n_y, position_of(fit._data.names, column)
    if ax is None:
        ax = list(plt.subplots(count, figsize=(9, 1.7 * count), sharex=True, layout="constrained")[1])
    if len(ax) != count:
        raise ValueError(f"ax must hold {count} axes, one for each component")
    ax[0].plot(times, data, ".", color=COLOURS[0], markersize=2, label="data")
    for axes, (name, values) in zip(ax, parts.iloc[:, i * count : (i + 1) * count].items(), strict=True):
        name = name if fit.model.n_y == 1 else name[-1]
        axes.plot(times, values.to_numpy(), color=COLOURS[1], linewidth=1, label=name)
        if axes is not ax[0] and values.std() < (
            least := 0.001 * np.nanstd(data)
        ):  # or rounding would look like a pattern
            axes.set_ylim(values.mean() - 5 * least, values.mean() + 5 * least)
        finish(axes, output_name(fit, column), "time" if axes is ax[-1] else "")
    return ax


def plot_simulation(fit: Fit, column: int | str = 0, *, draws: int = 5, seed: int = 0, ax: Axes | None = None) -> Axes:
    """One `column` of the data beside `draws` records that the `fit` simulates from `seed` on, on `ax`."""
    (times, data), ax, i = _data(fit, column, 0), new_axes(ax), position_of(fit._data.names, column)
    for draw in range(whole("draws", draws, 1, _MOST_DRAWS)):
        y = np.reshape(np.asarray(fit.simulate(len(data), seed + draw).y), (len(data), -1))[:, i]
        ax.plot(times, y, color=COLOURS[1], linewidth=0.7, alpha=0.5, label=None if draw else "simulated")
    ax.plot(times, data, color=COLOURS[0], linewidth=1.2, label="data")
    return finish(ax, output_name(fit, column))


def _shade_density(ax: Axes, times: Any, law: OutputLaw, level: float) -> None:
    """Each step is scaled to its own peak. The root of the density keeps a low, wide peak in sight."""
    tail = min((1 - level) / 2, 0.02)
    edges = np.linspace(law.quantile(tail).min(), law.quantile(1 - tail).max(), _DENSITY_CELLS + 1)
    masses = np.diff([law.cdf(np.array(edge))[:, 0] for edge in edges], axis=0).clip(0)
    places = np.asarray(ax.convert_xunits(times), dtype=float)
    half = np.diff(places).min() / 2 if len(places) > 1 else np.ptp(ax.get_xlim()) / 100
    shades = LinearSegmentedColormap.from_list("", [to_rgba(COLOURS[1], 0), to_rgba(COLOURS[1], 0.6)])
    sides_of_steps = np.r_[places - half, places[-1] + half]
    mesh = ax.pcolormesh(
        sides_of_steps, edges, np.sqrt(masses / masses.max(axis=0)), cmap=shades, vmin=0, rasterized=True
    )
    mesh.sticky_edges.x[:] = mesh.sticky_edges.y[:] = []
    ax.fill_between([], [], color=COLOURS[1], alpha=0.4, linewidth=0, label="density")


def plot_forecast(prediction: Prediction, y: Any = None, column: int | str = 0, *, ax: Axes | None = None) -> Axes:
    """One `column` of any `prediction`, on `ax`, with the data `y`; by default those of the fit that made it.

    A forecast that is not Gaussian is shaded by its density, so that two peaks show.
    """
    mean, lower, upper = (pd.DataFrame(band) for band in (prediction.mean, prediction.lower, prediction.upper))
    ax, times, i = new_axes(ax), times_of(mean), position_of(list(mean.columns), column)
    is_own, is_forecast = y is None, prediction._draw is not None
    if (y := prediction._data if is_own else y) is not None:
        data = pd.DataFrame(y)
        before, undated = times_of(data), mean.index.name == "step" or not is_pandas(prediction.mean)
        undated |= isinstance(times, pd.RangeIndex) and not times.equals(mean.index)  # labels that an axis cannot show
        if undated and (is_forecast or len(mean) != len(data)):
            before, times = np.arange(len(data)), len(data) + np.arange(len(mean))
        shown = slice(-max(_HISTORY * len(mean), 100), None) if is_own and is_forecast else slice(None)
        ax.plot(before[shown], data.iloc[shown, i], color=COLOURS[0], linewidth=1, label="data", zorder=3)
    ax.plot(times, mean.iloc[:, i], color=COLOURS[1], label="predicted")
    label = f"{100 * prediction.level:g}% interval"
    width = (upper - lower).iloc[:, i]
    is_shown = (width < 30 * width.median()) | is_forecast  # a diffuse prior's would flatten all else
    low, high = lower.iloc[:, i].where(is_shown), upper.iloc[:, i]
    if is_forecast and prediction._whole_law.means.shape[2] > 1:
        _shade_density(ax, times, prediction._whole_law.at((slice(None), [i])), prediction.level)
        ax.plot(times, high, "_--", times, low, "_--", color=COLOURS[1], linewidth=0.8)[0].set_label(label)
    else:
        ax.fill_between(times, low, high, color=COLOURS[1], alpha=0.2, linewidth=0, label=label)
    return finish(ax, str(mean.columns[i]) if is_pandas(prediction.mean) else f"y{i}")
