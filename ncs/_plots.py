"""Plots. Each draws on the axes it is given, or on new ones, and returns them."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ncs_core._checks import Array, generator, is_pandas, one_of, whole
from ncs_core._model import SIDE_NAMES, SUFFIXES, Model, Simulation, mode_pairs, require_model, sides

from ._data.records import LabelledRecord
from ._estimation.diagnostics import SIDE_WORDS
from ._filters.smoothing import Posterior, side_of
from ._models.responses import frequency_response, impulse_response
from ._results.prediction import Prediction
from ._results.result import Fit
from ._results.uncertainty import simulate_like
from ._results.validation import normal_scores
from ._search.forms.likelihoods import unscored

COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
)  # Okabe and Ito's, safe for colour blindness
Window = tuple[int, int] | None


def _axes(ax: Any, columns: int = 1) -> Any:
    return plt.subplots(1, columns, figsize=(9, 3), layout="constrained")[1] if ax is None else ax


def _times(values: Any) -> Any:
    index = values.index if is_pandas(values) else pd.RangeIndex(len(values))
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    return index if index.dtype.kind in "iufM" else pd.RangeIndex(len(index))


def _finish(ax: Axes, ylabel: str, xlabel: str = "time", **legend: Any) -> Axes:
    ax.set_xlabel(xlabel)
    ax.set_ylabel(ylabel, parse_math=False)  # a column's name is text, even with dollar signs
    ax.legend(fontsize="small", **{"ncols": 2} | legend)
    return ax


def _side(result: Posterior | Fit, side: str | None) -> tuple[Posterior, int]:
    posterior = result.posterior if isinstance(result, Fit) else result
    if not isinstance(posterior, Posterior):
        raise ValueError("result must be one Posterior, or a Fit of one trajectory; for several, pass fit.posterior[i]")
    present = [name for name, x in zip(SIDE_NAMES, (posterior.x_c, posterior.x_a), strict=True) if x is not None]
    return posterior, SIDE_NAMES.index(one_of("side", side or present[0], present))


def _column(names: list[Any], column: int | str) -> int:
    if isinstance(column, int) and 0 <= column < len(names):
        return column
    return [str(name) for name in names].index(one_of("column", column, [str(name) for name in names]))


def plot_modes(
    result: Posterior | Fit,
    side: str | None = None,
    *,
    truth: Simulation | None = None,
    window: Window = None,
    ax: Axes | None = None,
) -> Axes:
    """The most probable modes, shaded by each mode's probability.

    Args:
        result: a posterior or a fit.
        side: "causal" or "anticausal"; by default the first that is present.
        truth: a simulation to draw beside it.
        window: the positions (start, stop) to show; all by default.
        ax: the axes to draw on.
    """
    (posterior, direction), shown = _side(result, side), slice(*window or (None,))
    ax, times, p = _axes(ax), _times(posterior.y_hat)[shown], side_of(posterior, direction, "p")[shown]
    for j, column in enumerate(p.T):
        label = None if j else "probability (band's width)"
        ax.fill_between(times, j - 0.4 * column, j + 0.4 * column, step="mid", color="0.87", linewidth=0, label=label)
    size = 5 if len(times) <= 200 else 2
    if truth is not None:
        ax.plot(times, side_of(truth, direction, "s")[shown], "x", color=COLOURS[0], markersize=size, label="true")
    ax.plot(times, p.argmax(axis=1), "o", color=COLOURS[1], fillstyle="none", markersize=size, label="estimated")
    ax.set(yticks=range(p.shape[1]), ylim=(-0.5, 1.15 * p.shape[1] - 0.5))  # room for the legend
    return _finish(ax, f"{SIDE_WORDS[direction]} mode", ncols=3, loc="upper right")


def plot_states(
    result: Posterior | Fit,
    side: str | None = None,
    *,
    truth: Simulation | None = None,
    window: Window = None,
    ax: Axes | None = None,
) -> Axes:
    """The states, ± two standard deviations. `result`, `side`, `truth`, `window` and `ax` are as in `plot_modes`."""
    (posterior, direction), shown = _side(result, side), slice(*window or (None,))
    ax, times = _axes(ax), _times(posterior.y_hat)[shown]
    spread = 2 * np.sqrt(np.maximum(side_of(posterior, direction, "cov")[shown].diagonal(axis1=1, axis2=2), 0))
    for i, x in enumerate(side_of(posterior, direction, "x")[shown].T):
        colour = COLOURS[i % len(COLOURS)]
        if truth is not None:
            ax.plot(
                times, side_of(truth, direction, "x")[shown, i], color=colour, linewidth=1, label=f"state {i}, true"
            )
        ax.plot(times, x, "-" if truth is None else "--", color=colour, linewidth=1, label=f"state {i}, estimated")
        ax.fill_between(
            times,
            x - spread[:, i],
            x + spread[:, i],
            color=colour,
            alpha=0.15,
            linewidth=0,
            label=f"state {i}, ± 2 s.d.",
        )
    return _finish(ax, f"{SIDE_WORDS[direction]} state")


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

    `regimes` shades the times at which a mode other than 0 is the likeliest: True for the first side that switches,
    or "causal" or "anticausal". `window` and `ax` are as in `plot_modes`.
    """
    record, shown, i = fit._record, slice(*window or (None,)), _column(fit._record.names, column)
    if whole("trajectory", trajectory, 0) >= len(record.lengths):
        raise ValueError(f"trajectory must be below {len(record.lengths)}")
    y_hat = fit._posteriors[trajectory].y_hat
    ax, times = _axes(ax), _times(y_hat)[shown]
    data, labels = record.y[record.spans[trajectory], i], record.labels[trajectory]
    ax.plot(times, (labels.given(data) if labels else data)[shown], ".", color=COLOURS[0], markersize=3, label="data")
    ax.plot(times, np.asarray(y_hat).reshape(len(y_hat), -1)[shown, i], color=COLOURS[1], linewidth=1, label="fitted")
    if regimes:
        switching = [SIDE_NAMES[direction] for direction, side in sides(fit.model).items() if side.m > 1]
        if not switching:
            raise ValueError("regimes needs a model with more than one mode")
        direction = SIDE_NAMES.index(one_of("regimes", switching[0] if regimes is True else regimes, switching))
        _shade_modes(ax, times, side_of(fit._posteriors[trajectory], direction, "s")[shown], SIDE_WORDS[direction])
    return _finish(ax, record.names[i])


def _shade_modes(ax: Axes, times: Any, modes: Array, whose: str) -> None:
    for j, colour in zip(range(1, modes.max() + 1), cycle(("0.5", *COLOURS[2:]))):
        style: Any = {"color": colour, "alpha": 0.25, "linewidth": 0, "label": f"{whose} mode {j}", "zorder": 0}
        ax.fill_between(times, 0, 1.0 * (modes == j), step="mid", transform=ax.get_xaxis_transform(), **style)


def plot_convergence(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The history of a `fit`'s last run, on `ax`."""
    ax = _axes(ax)
    ax.plot(np.arange(1, len(fit.history) + 1), fit.history, ".-", color=COLOURS[0], label=fit.stop_reason)
    ax.ticklabel_format(axis="y", useOffset=False)
    return _finish(ax, "filter's score" if fit.method == "paper" else "log-likelihood", "step")


def _residual_checks(fit: Fit, record: LabelledRecord, i: int, lags: int) -> tuple[Array, Array]:
    if fit._form:  # many forms have no measurement noise, and so no smoothed residuals
        errors = np.where(unscored(record, fit._given).any(axis=0), np.nan, normal_scores(fit.model, record)[:, i])
    else:
        fitted = [p.y_hat[:, i] for p in fit._smoothed(record.unlabelled())]
        errors = record.y[:, i] - np.concatenate(fitted)
    errors = (errors - np.nanmean(errors)) / np.nanstd(errors)
    filled = np.nan_to_num(errors)
    return np.sort(errors[~np.isnan(errors)]), np.array([filled[k:] @ filled[:-k] for k in range(1, lags + 1)]) / (
        filled @ filled
    )


def plot_residuals(
    fit: Fit, column: int | str = 0, *, lags: int = 24, seed: int = 0, ax: Sequence[Axes] | None = None
) -> Sequence[Axes]:
    """The quantiles and autocorrelations of one `column`'s residuals, on the two axes `ax`.

    Smoothed residuals are neither white nor Gaussian even under the right model, so each is shown against
    its range over 19 records simulated from the `fit` with `seed`. `lags` is the longest lag.
    For a form the residuals are its `innovations`.
    """
    record, rng, i = fit._record, generator(seed), _column(fit._record.names, column)
    lags = min(whole("lags", lags, 1), len(record) - 1)
    quantiles, correlations = _residual_checks(fit, record, i, lags)
    simulated = [_residual_checks(fit, simulate_like(fit.model, record, rng), i, lags) for _ in range(19)]
    ranges = [np.array(values) for values in zip(*simulated, strict=True)]
    ax = _axes(ax, 2)
    panels = (
        (np.median(ranges[0], axis=0), quantiles, "quantile under the model", "standardised residual"),
        (np.arange(1, lags + 1), correlations, "lag", "autocorrelation"),
    )
    for axes, band, (x, observed, xlabel, ylabel) in zip(ax, ranges, panels, strict=True):
        axes.fill_between(x, band.min(axis=0), band.max(axis=0), color="0.85", label="range under the model")
        axes.plot(x, observed, ".", color=COLOURS[0], label="data")
        _finish(axes, f"{ylabel}\n{record.names[i]}", xlabel)
    return ax


def plot_forecast(prediction: Prediction, y: Any = None, column: int | str = 0, *, ax: Axes | None = None) -> Axes:
    """One `column` of a `prediction` from `forecast`, `predict` or `fill_gaps`, with the data `y` if given, on `ax`."""
    mean, lower, upper = (pd.DataFrame(band) for band in (prediction.mean, prediction.lower, prediction.upper))
    ax, times, i = _axes(ax), _times(mean), _column(list(mean.columns), column)
    if y is not None:
        data = pd.DataFrame(y)
        before, undated = _times(data), mean.index.name == "step" or not is_pandas(prediction.mean)
        if undated and len(mean) != len(data):
            before, times = np.arange(len(data)), len(data) + np.arange(len(mean))
        ax.plot(before, data.iloc[:, i], color=COLOURS[0], linewidth=1, label="data", zorder=3)
    ax.plot(times, mean.iloc[:, i], color=COLOURS[1], label="predicted")
    label = f"{100 * prediction.level:g}% interval"
    ax.fill_between(times, lower.iloc[:, i], upper.iloc[:, i], color=COLOURS[1], alpha=0.2, linewidth=0, label=label)
    return _finish(ax, str(mean.columns[i]) if is_pandas(prediction.mean) else f"y{i}")


def _channel(model: Model, response: Array, column: int, source: int) -> tuple[Array, str]:
    for name, index, count in (("column", column, response.shape[1]), ("source", source, response.shape[2])):
        if whole(name, index, 0) >= count:
            raise ValueError(f"{name} must be below {count}")
    return response[:, column, source], f"y{column} to {'u' if model.n_u else 'shock '}{source}"


def _held_modes(model: Model) -> dict[str, dict[str, int]]:
    """For each pair of modes, its label and the arguments that hold it."""
    present, found = sides(require_model("model", model)), {}
    for pair in mode_pairs(model).tolist():
        label = ", ".join(f"{SIDE_WORDS[d]} mode {pair[d]}" for d, side in present.items() if side.m > 1)
        found[label or "model"] = {f"s_{SUFFIXES[direction]}": pair[direction] for direction in present}
    return found


def plot_impulse_response(
    model: Model, lags: int = 20, column: int = 0, source: int = 0, *, ax: Axes | None = None
) -> Axes:
    """The `impulse_response` of one output `column` to one input or shock, `source`, with each pair of modes held.

    Negative lags are the anti-causal side's. `model` and `lags` are as in `impulse_response`; it draws on `ax`.
    """
    held, ax = _held_modes(model), _axes(ax)
    ax.axhline(0, color="0.8", linewidth=0.8)
    ax.axvline(0, color="0.8", linewidth=0.8)
    for (label, modes), colour in zip(held.items(), cycle(COLOURS)):
        response, name = _channel(model, impulse_response(model, lags, **modes), column, source)
        ax.plot(np.arange(-lags, lags + 1), response, ".-", color=colour, linewidth=0.8, label=label)
    return _finish(ax, f"response of {name}", "steps after the impulse", ncols=1)


def plot_frequency_response(
    model: Model, column: int = 0, source: int = 0, *, frequencies: Any = None, ax: Sequence[Axes] | None = None
) -> Sequence[Axes]:
    """A Bode plot on the two axes `ax`, at `frequencies` from π / 1000 to π by default.

    `model`, `column` and `source` are as in `plot_impulse_response`.
    """
    held, omega = _held_modes(model), np.geomspace(np.pi / 1000, np.pi, 600) if frequencies is None else frequencies
    ax = _axes(ax, 2)
    for (label, modes), colour in zip(held.items(), cycle(COLOURS)):
        gain, name = _channel(model, frequency_response(model, omega, **modes), column, source)
        ax[0].semilogx(omega, 20 * np.log10(np.abs(gain) + 1e-300), color=colour, label=label)
        ax[1].semilogx(omega, np.degrees(np.unwrap(np.angle(gain))), color=colour, label=label)
    for axes, ylabel in zip(ax, (f"gain of {name} (dB)", "phase (degrees)"), strict=True):
        _finish(axes, ylabel, "frequency (radians per sample)", ncols=1)
    return ax
