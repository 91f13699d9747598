"""The plots of a report, as PNG. They are narrow, so that their text can be read on a phone."""

import io
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ncs_core._checks import NumericalError
from ncs_core._model import SIDE_NAMES, has_modes, is_persistent, is_scale_mixture, sides, state_count

from .. import _plots as plots
from .._models.gates import gate_only_inputs, gated_chains
from .._results.prediction import Prediction
from .._results.result import Fit
from .holdout import HeldOut

_WIDTH, _PANEL, _MARGINS = 6.4, 2.2, 0.3  # inches
_MOST_ROWS = 6  # of a figure that has one for each output, or each channel
_MOST_STATES = 4  # that one panel can tell apart
_UNSEEN = 1e-3  # a part's spread, as a share of the largest


class Picture(NamedTuple):
    name: str
    caption: str  # empty for one that is kept as a file, but says too little for the page
    png: bytes


class _Plan(NamedTuple):
    """`draw` gets each of the `rows` as its arguments, and so many `panels`, one below the other."""

    name: str
    caption: str
    draw: Callable[..., Any]
    rows: list[Any]
    panels: int = 1


def _drawn(plan: _Plan) -> Picture | NumericalError:
    count = len(plan.rows) * plan.panels
    height = _MARGINS + count * _PANEL
    figure = Figure(figsize=(_WIDTH, height))  # with margins by hand, since a layout engine would draw it twice
    margins = {"left": 0.19, "right": 0.97, "bottom": 0.5 / height, "top": 1 - 0.3 / height, "hspace": 0.45}
    grid = figure.subplots(count, squeeze=False, gridspec_kw=margins).reshape(len(plan.rows), -1)
    try:
        for row, axes in zip(plan.rows, grid, strict=True):
            plan.draw(*row, ax=list(axes) if plan.panels > 1 else axes[0])
    except NumericalError as error:
        return error
    figure.savefig(file := io.BytesIO(), format="png", dpi=130, pil_kwargs={"compress_level": 3})
    return Picture(plan.name, plan.caption, file.getvalue())


def _held_out(held: HeldOut, name: str, column: int, ax: Any) -> None:
    plots.plot_forecast(held.predictions[name], held.y, column, ax=ax).set_title(name)


def _plans(fit: Fit, held: HeldOut | None, forecast: Prediction | None) -> list[_Plan]:
    """Of the first trajectory."""
    model, posterior, columns = fit.model, fit._posteriors[0], range(fit.model.n_y)[:_MOST_ROWS]
    parts = fit._data.for_each("components", fit.components())[0]
    varying = np.count_nonzero(parts.std() > _UNSEEN * parts.std().max())
    on_parts = "The parts that add up to the data" if varying > 1 else ""
    present, outputs = [(posterior, SIDE_NAMES[side]) for side in sides(model)], [(fit, i) for i in columns]
    channels = list(product(range(model.n_y), np.flatnonzero(~gate_only_inputs(model))))[:_MOST_ROWS]
    shocks = list(product(range(model.n_y), repeat=2))[:_MOST_ROWS] if fit._form and model.n_y > 1 else []
    gates = [(fit, k) for side in gated_chains(model).values() for k in np.flatnonzero(np.any(side.gate, axis=(0, 1)))]
    tests = list(product([held], held.predictions, columns)) if held else []
    has_regimes = has_modes(model) and not is_scale_mixture(model)
    switching = [row for row, side in zip(present, sides(model).values(), strict=True) if side.m > 1] or present
    shows_states = not fit._form and state_count(model) <= _MOST_STATES  # a form's show in its components
    draw_fit = partial(plots.plot_fit, regimes=has_regimes and is_persistent(model))
    impulses = [(fit, 50, *channel) for channel in channels or shocks]
    return [
        _Plan("fit", "The data and the model", draw_fit, outputs),
        _Plan("holdout", "Rows that the fit never saw", _held_out, tests),
        _Plan("components", on_parts, plots.plot_components, outputs[:2], parts.shape[1] // model.n_y),
        _Plan("residuals", "The one-step errors, against their range", plots.plot_residuals, outputs, 2),
        _Plan("modes", "The modes" if has_regimes else "", plots.plot_modes, switching),
        _Plan("gates", "How the inputs move the odds", plots.plot_gate, gates[:_MOST_ROWS]),
        _Plan("states", "The states" if shows_states else "", plots.plot_states, present),
        _Plan("impulse", "The impulse response", plots.plot_impulse_response, impulses),
        _Plan("frequency", "The frequency response", plots.plot_frequency_response, [(fit, *c) for c in channels], 2),
        _Plan("convergence", "", plots.plot_convergence, [(fit,)]),
        _Plan("forecast", "The forecast", plots.plot_forecast, [(forecast, None, i) for i in columns if forecast]),
    ]


def pictures(
    fit: Fit, held: HeldOut | None, forecast: Prediction | None, run_all: Callable[..., Iterator[Any]]
) -> list[Picture]:
    plans, found = [plan for plan in _plans(fit, held, forecast) if plan.rows], []
    for plan, picture in zip(plans, run_all(_drawn, [(plan,) for plan in plans]), strict=True):
        if isinstance(picture, Picture):
            found.append(picture)
        else:
            warnings.warn(f"No plot of the {plan.name}: {picture}", stacklevel=1)
    return found
