"""Plots of the impulse and frequency responses."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ncs_core._checks import Array
from ncs_core._model import SUFFIXES, Model, mode_pairs, require_model, sides

from .._fitting.diagnostics import SIDE_WORDS
from .._models.responses import answering, frequency_response, impulse_response
from .._results.result import Fit
from .axes import COLOURS, finish, new_axes, position_of


def _channel(model: Model, fit: Fit | None, response: Array, column: int | str, source: int | str) -> tuple[Array, str]:
    outputs = fit._data.names if fit else [f"y{i}" for i in range(model.n_y)]
    if answering(model, shocks=False).n_u:
        sources = fit._data.input_names if fit else [f"u{j}" for j in range(model.n_u)]
        j = position_of(sources, source, "source")
    else:
        sources, are_outputs = [f"shock {j}" for j in range(response.shape[2])], fit and _states_are_outputs(model)
        j = outputs.index(source) if are_outputs and source in outputs else position_of(sources, source, "source")
        if are_outputs and j < model.n_y:
            sources[j] = f"a shock to {outputs[j]}"
    i = position_of(outputs, column)
    return response[:, i, j], f"{outputs[i]} to {sources[j]}"


def _states_are_outputs(model: Model) -> bool:
    """As in a vector autoregression."""
    side = model.causal
    return side is not None and 1 < model.n_y <= side.n and bool((np.eye(model.n_y, side.n) == side.C).all())


def _held_modes(model: Model) -> dict[str, dict[str, Any]]:
    """For each pair of modes, its label and the arguments that hold it."""
    present, found = sides(require_model("model", model)), {}
    for pair in mode_pairs(model).tolist():
        label = ", ".join(f"{SIDE_WORDS[d]} mode {pair[d]}" for d, side in present.items() if side.m > 1)
        found[label or "model"] = {f"s_{SUFFIXES[direction]}": pair[direction] for direction in present}
    return found


def plot_impulse_response(
    model: Model | Fit, lags: int = 20, column: int | str = 0, source: int | str = 0, *, ax: Axes | None = None
) -> Axes:
    """The `impulse_response` of one output `column` to one input or shock, `source`, with each pair of modes held.

    Negative lags are the anti-causal side's. `model` and `lags` are as in `impulse_response`; it draws on `ax`.
    With a `Fit` as the model, outputs and inputs go by their names too, as do the shocks of a vector autoregression.
    """
    fit, model = (model, model.model) if isinstance(model, Fit) else (None, model)
    held, ax = _held_modes(model), new_axes(ax)
    ax.axhline(0, color="0.8", linewidth=0.8)
    ax.axvline(0, color="0.8", linewidth=0.8)
    for (label, modes), colour in zip(held.items(), cycle(COLOURS)):
        response, name = _channel(model, fit, impulse_response(model, lags, **modes), column, source)
        ax.plot(np.arange(-lags, lags + 1), response, ".-", color=colour, linewidth=0.8, label=label)
    return finish(ax, f"response of {name}", "steps after the impulse", ncols=1)


def plot_frequency_response(
    model: Model | Fit,
    column: int | str = 0,
    source: int | str = 0,
    *,
    frequencies: Any = None,
    ax: Sequence[Axes] | None = None,
) -> Sequence[Axes]:
    """A Bode plot on the two axes `ax`, at `frequencies` from π / 1000 to π by default.

    `model`, `column` and `source` are as in `plot_impulse_response`.
    """
    fit, model = (model, model.model) if isinstance(model, Fit) else (None, model)
    held, omega = _held_modes(model), np.geomspace(np.pi / 1000, np.pi, 600) if frequencies is None else frequencies
    ax = new_axes(ax, 2)
    for (label, modes), colour in zip(held.items(), cycle(COLOURS)):
        gain, name = _channel(model, fit, frequency_response(model, omega, **modes), column, source)
        ax[0].semilogx(omega, 20 * np.log10(np.abs(gain) + 1e-300), color=colour, label=label)
        ax[1].semilogx(omega, np.degrees(np.unwrap(np.angle(gain))), color=colour, label=label)
    for axes, ylabel in zip(ax, (f"gain of {name} (dB)", "phase (degrees)"), strict=True):
        finish(axes, ylabel, "frequency (radians per sample)", ncols=1)
    return ax
