"""Plots of the impulse and frequency responses."""

import warnings
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ncs_core._checks import Array, FitWarning, fraction
from ncs_core._model import SUFFIXES, Model, mode_pairs, sides, state_count, unchecked

from .._fitting.diagnostics import SIDE_WORDS
from .._models.responses import (
    answering,
    frequency_response,
    impulse_response,
    read_frequencies,
    resolving_frequencies,
    sides_that_switch,
)
from .._results.exporting import Signals
from .._results.result import Fit
from .axes import COLOURS, finish, new_axes, position_of

_DRAWS = 200  # behind a band, whose ends are then good to a tenth of its half-width


def _channel(signals: Signals, column: int | str, source: int | str) -> tuple[int, int, str]:
    """The positions of the output and of its source, and their names."""
    model, outputs, sources = signals.model, signals.outputs, signals.inputs
    if not answering(model, shocks=False).n_u:
        sources = [f"shock {j}" for j in range(state_count(model))]
        if _states_are_outputs(model):
            source = outputs.index(source) if source in outputs else position_of(sources, source, "source")
            sources[: model.n_y] = [f"a shock to {name}" for name in outputs]
    i, j = position_of(outputs, column), position_of(sources, source, "source")
    return i, j, f"{outputs[i]} to {sources[j]}"


def _states_are_outputs(model: Model) -> bool:
    """As in a vector autoregression."""
    side = model.causal
    return side is not None and 1 < model.n_y <= side.n and bool((np.eye(model.n_y, side.n) == side.C).all())


def _held_modes(model: Model) -> dict[str, dict[str, Any]]:
    """For each pair of modes with a response of its own, its label and the arguments that hold it."""
    found: dict[str, dict[str, Any]] = {}
    for pair in mode_pairs(model).tolist():
        label = ", ".join(f"{SIDE_WORDS[d]} mode {pair[d]}" for d in sides_that_switch(model))
        found.setdefault(label or "model", {f"s_{SUFFIXES[direction]}": pair[direction] for direction in sides(model)})
    return found


def _draws(source: Model | Fit, level: float | None) -> list[Model]:
    """No band suits the shocks of whole matrices: the data do not say which state's they are."""
    if level is None or not (fraction("level", level) and isinstance(source, Fit)):
        return []
    if not (source._form or answering(source.model, shocks=False).n_u):
        return []
    try:
        return source.draws(_DRAWS)
    except ValueError as error:
        warnings.warn(f"The plot has no band: {error}", FitWarning, stacklevel=3)
        return []


def _band(ax: Axes, x: Array, drawn: Any, level: Any, colour: str) -> None:
    if len(drawn):
        ends = np.quantile(drawn, [0.5 - level / 2, 0.5 + level / 2], axis=0)
        label = None if ax.collections else f"{100 * level:g}% interval"
        ax.fill_between(x, *ends, color=colour, alpha=0.25, linewidth=0, label=label)


def plot_impulse_response(
    model: Model | Fit,
    lags: int = 20,
    column: int | str = 0,
    source: int | str = 0,
    *,
    ax: Axes | None = None,
    level: float | None = 0.9,
) -> Axes:
    """The `impulse_response` of one output `column` to one input or shock, `source`, with each pair of modes held.

    Negative lags are the anti-causal side's. `model` and `lags` are as in `impulse_response`; it draws on `ax`.
    With a `Fit` as the model, outputs and inputs go by their names too, as do the shocks of a vector autoregression.
    A fit with inputs or of a form gets a band from its `draws`, which covers each point at that `level`; None omits it.
    """
    signals = Signals.of(model)
    (i, j, name), models = _channel(signals, column, source), [signals.model, *_draws(model, level)]
    ax = new_axes(ax)
    ax.axhline(0, color="0.8", linewidth=0.8)
    ax.axvline(0, color="0.8", linewidth=0.8)
    for (label, modes), colour in zip(_held_modes(signals.model).items(), cycle(COLOURS)):
        response, *drawn = (impulse_response(each, lags, **modes)[:, i, j] for each in models)
        steps = np.arange(-lags, lags + 1)
        ax.plot(steps, response, ".-", color=colour, linewidth=0.8, label=label)
        _band(ax, steps, drawn, level, colour)
    return finish(ax, f"response of {name}", "steps after the impulse", ncols=1)


def _gain_and_phase(models: list[Model], modes: dict[str, Any], i: int, j: int, omega: Any) -> tuple[Array, ...]:
    """The frequencies, and each model's dB and degrees there. The first model's phase is unwrapped on a fine grid."""
    fine = resolving_frequencies(models[0], modes, i, j)
    omega = fine if omega is None else read_frequencies(omega)
    fine, delays = np.union1d(fine, omega), answering(models[0], shocks=False).delay
    plain = frequency_response(unchecked(models[0], delay=()), fine, **modes)[:, i, j]
    phase = np.unwrap(np.angle(plain))[np.searchsorted(fine, omega)] - omega * (delays[j] if delays else 0)
    gains = np.array([frequency_response(each, omega, **modes)[:, i, j] for each in models])
    return omega, 20 * np.log10(np.abs(gains) + 1e-300), np.degrees(phase + np.angle(gains * gains[0].conj()))


def plot_frequency_response(
    model: Model | Fit,
    column: int | str = 0,
    source: int | str = 0,
    *,
    frequencies: Any = None,
    ax: Sequence[Axes] | None = None,
    dt: float | None = None,
    level: float | None = 0.9,
) -> Sequence[Axes]:
    """A Bode plot on the two axes `ax`. `model`, `column`, `source` and `level` are as in `plot_impulse_response`.

    It is in hertz if the sample time is known, from `dt` or from a fit's index. Any `frequencies` are in radians per
    sample, and are shown so unless `dt` is given. By default they reach π, and crowd around each resonance and notch.
    """
    signals = Signals.of(model, dt)
    (i, j, name), models = _channel(signals, column, source), [signals.model, *_draws(model, level)]
    per_unit, unit = 1.0, "radians per sample"
    if signals.dt and (dt or frequencies is None):
        per_unit, unit = 2 * np.pi * signals.dt, f"Hz, if {signals.clock} is in seconds" if signals.clock else "Hz"
    ax = new_axes(ax, 2)
    for (label, modes), colour in zip(_held_modes(signals.model).items(), cycle(COLOURS)):
        omega, *both = _gain_and_phase(models, modes, i, j, frequencies)
        for axes, curves in zip(ax, both, strict=True):
            axes.semilogx(omega / per_unit, curves[0], color=colour, label=label)
            _band(axes, omega / per_unit, curves[1:], level, colour)
    for axes, ylabel in zip(ax, (f"response of {name} (dB)", "phase (degrees)"), strict=True):
        finish(axes, ylabel, f"frequency ({unit})", ncols=1)
    return ax
