"""Plots that check a fit."""

from collections.abc import Sequence
from itertools import cycle, product

import numpy as np
from matplotlib.axes import Axes

from ncs_core._checks import generator, whole

from .._results.misfit import correlations
from .._results.result import Fit
from .._results.scoring import Backtest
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


def plot_residuals(
    fit: Fit, column: int | str = 0, *, lags: int = 24, seed: int = 0, ax: Sequence[Axes] | None = None
) -> Sequence[Axes]:
    """The quantiles and autocorrelations of one `column` of a `fit`'s innovations, on the two axes `ax`.

    Under the model they are white and N(0, 1), which gives each point its range. `lags` is the longest lag.
    Nothing is sampled, so `seed` has no effect.
    """
    from scipy.special import betaincinv, ndtri

    generator(seed)
    errors = fit._one_step.normal_scores[:, position_of(fit._data.names, column)]
    ordered, ax = np.sort(errors[~np.isnan(errors)]), new_axes(ax, 2)
    ranks, steps = np.arange(1, len(ordered) + 1), np.arange(1, min(whole("lags", lags, 1), len(errors) - 1) + 1)
    low, middle, high = ndtri(betaincinv(ranks, ranks[::-1], [[0.005], [0.5], [0.995]]))  # of each order statistic
    reach = ndtri(0.995) / np.sqrt(len(ordered))
    panels = (
        (middle, ordered, (low, high), "quantile under the model", "innovation"),
        (steps, correlations(errors, errors, steps), (-reach, reach), "lag", "autocorrelation"),
    )
    for axes, (x, observed, band, xlabel, ylabel) in zip(ax, panels, strict=True):
        axes.fill_between(x, *band, color="0.85", label="99% range under the model")
        axes.plot(x, observed, ".", color=COLOURS[0], label="data")
        finish(axes, f"{ylabel}\n{output_name(fit, column)}", xlabel, loc="upper left")
    ax[1].set_ylim(top=ax[1].get_ylim()[1] + 0.3 * np.ptp(ax[1].get_ylim()))  # room for the legend
    return ax
