"""Plots that check a fit."""

from collections.abc import Sequence
from itertools import cycle, product

import numpy as np
from matplotlib.axes import Axes

from ncs_core._checks import Array, generator, whole

from .._data.records import LabelledRecord
from .._results.result import Fit
from .._results.scoring import Backtest
from .._results.uncertainty import simulate_like
from .._results.validation import normal_scores
from .axes import COLOURS, finish, new_axes, one_output, output_name, position_of, times_of


def plot_convergence(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The history of a `fit`'s last run, on `ax`."""
    ax = new_axes(ax)
    ax.plot(np.arange(1, len(fit.history) + 1), fit.history, ".-", color=COLOURS[0], label=fit.stop_reason)
    ax.ticklabel_format(axis="y", useOffset=False)
    return finish(ax, "filter's score" if fit.method == "paper" else "log-likelihood", "step")


def plot_backtest(result: Backtest, *, ax: Axes | None = None) -> Axes:
    """Each candidate's log score less the best one's, added up along time, from the `result` of a backtest, on `ax`.

    A steady slope is a lasting difference, and a cliff one surprise.
    """
    if not isinstance(result, Backtest):
        raise ValueError(f"result must be what backtest returns, got {type(result).__name__}")
    scores, ax = result.scores.fillna(0), new_axes(ax)
    styles = cycle(product(("-", "--", ":"), COLOURS))
    for name, (line, colour) in zip(result.table.index, styles, strict=False):
        gaps = (scores[name] - scores[result.table.index[0]]).cumsum()
        ax.plot(times_of(scores), gaps, line, color=colour, label=name.replace("$", r"\$"))
    return finish(ax, "running gap to the best\n(log score)", ncols=1)


def plot_innovations(fit: Fit, column: int | str = 0, *, trajectory: int = 0, ax: Axes | None = None) -> Axes:
    """A `fit`'s `innovations` along time. `column`, `trajectory` and `ax` are as in `plot_fit`."""
    (times, errors), ax = one_output(fit, fit.innovations(), column, trajectory), new_axes(ax)
    ax.axhspan(-1.96, 1.96, color="0.9", linewidth=0, label="95% range under the model")
    ax.plot(times, errors, ".", color=COLOURS[0], markersize=3, label="data")
    return finish(ax, f"standardised innovation\n{output_name(fit, column)}")


def _residual_checks(fit: Fit, record: LabelledRecord, i: int, lags: int) -> tuple[Array, Array]:
    if fit._form:  # many forms have no measurement noise, and so no smoothed residuals
        errors = normal_scores(fit.model, record, fit._scored(record))[:, i]
    else:
        fitted = [p.y_hat[:, i] for p in fit._smoothed(record)]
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
    record, rng, i = fit._record, generator(seed), position_of(fit._record.names, column)
    lags = min(whole("lags", lags, 1), len(record) - 1)
    quantiles, correlations = _residual_checks(fit, record, i, lags)
    simulated = [_residual_checks(fit, simulate_like(fit.model, record, rng), i, lags) for _ in range(19)]
    ranges = [np.array(values) for values in zip(*simulated, strict=True)]
    ax = new_axes(ax, 2)
    panels = (
        (np.median(ranges[0], axis=0), quantiles, "quantile under the model", "standardised residual"),
        (np.arange(1, lags + 1), correlations, "lag", "autocorrelation"),
    )
    for axes, band, (x, observed, xlabel, ylabel) in zip(ax, ranges, panels, strict=True):
        axes.fill_between(x, band.min(axis=0), band.max(axis=0), color="0.85", label="range under the model")
        axes.plot(x, observed, ".", color=COLOURS[0], label="data")
        finish(axes, f"{ylabel}\n{record.names[i]}", xlabel)
    return ax
