"""Plots of the modes and the states."""

import numpy as np
from matplotlib.axes import Axes

from ncs_core._checks import one_of
from ncs_core._model import SIDE_NAMES, Simulation

from .._engines.smoothing import Posterior, side_of
from .._fitting.diagnostics import SIDE_WORDS
from .._results.result import Fit
from .axes import COLOURS, Window, finish, new_axes, times_of


def _side(result: Posterior | Fit, side: str | None) -> tuple[Posterior, int]:
    posterior = result.posterior if isinstance(result, Fit) else result
    if not isinstance(posterior, Posterior):
        raise ValueError("result must be one Posterior, or a Fit of one trajectory; for several, pass fit.posterior[i]")
    present = [name for name, x in zip(SIDE_NAMES, (posterior.x_c, posterior.x_a), strict=True) if x is not None]
    return posterior, SIDE_NAMES.index(one_of("side", side or present[0], present))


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
    ax, times, p = new_axes(ax), times_of(posterior.y_hat)[shown], side_of(posterior, direction, "p")[shown]
    for j, column in enumerate(p.T):
        label = None if j else "probability (band's width)"
        ax.fill_between(times, j - 0.4 * column, j + 0.4 * column, step="mid", color="0.87", linewidth=0, label=label)
    size = 5 if len(times) <= 200 else 2
    if truth is not None:
        ax.plot(times, side_of(truth, direction, "s")[shown], "x", color=COLOURS[0], markersize=size, label="true")
    ax.plot(times, p.argmax(axis=1), "o", color=COLOURS[1], fillstyle="none", markersize=size, label="estimated")
    ax.set(yticks=range(p.shape[1]), ylim=(-0.5, 1.15 * p.shape[1] - 0.5))  # room for the legend
    return finish(ax, f"{SIDE_WORDS[direction]} mode", ncols=3, loc="upper right")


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
    ax, times = new_axes(ax), times_of(posterior.y_hat)[shown]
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
    if spread.shape[1] > len(COLOURS):  # colours repeat, so the first state's entries stand for all
        for artist in [*ax.lines[1 if truth is None else 2 :], *ax.collections[1:]]:
            artist.set_label("_")
    return finish(ax, f"{SIDE_WORDS[direction]} state")
