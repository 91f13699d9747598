"""The plots of `ncs fit`, as PNG."""

import io
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ncs_core._checks import NumericalError
from ncs_core._model import SIDE_NAMES, is_persistent, is_scale_mixture, sides

from .. import _plots as plots
from .._models.gates import gate_only_inputs, gated_chains
from .._results.result import Fit
from .holdout import HeldOut
from .workers import run_forked

_MARGINS = 0.5  # inches
_MOST_ROWS = 6  # of a figure that has one for each output, or each channel


class Picture(NamedTuple):
    name: str
    caption: str
    png: bytes


class _Plan(NamedTuple):
    """`draw` gets each of the `rows` as its arguments, and a grid of axes of that `shape`."""

    name: str
    caption: str
    draw: Callable[..., Any]
    rows: list[Any]
    shape: tuple[int, int] = (1, 1)


def _drawn(plan: _Plan) -> Picture | NumericalError:
    (down, across), count = plan.shape, len(plan.rows)
    height = _MARGINS + count * (2.3 if down == 1 else 1.7 * down)
    figure = Figure(figsize=(10, height))  # with margins by hand, since a layout engine would draw it twice
    margins = {
        "left": 0.1,
        "right": 0.98,
        "bottom": 0.5 / height,
        "top": 1 - 0.3 / height,
        "hspace": 0.4,
        "wspace": 0.25,
    }
    grid = figure.subplots(count * down, across, squeeze=False, gridspec_kw=margins).reshape(count, -1)
    try:
        for row, axes in zip(plan.rows, grid, strict=True):
            plan.draw(*row, ax=list(axes) if len(axes) > 1 else axes[0])
    except NumericalError as error:
        return error
    figure.savefig(file := io.BytesIO(), format="png", dpi=110, pil_kwargs={"compress_level": 3})
    return Picture(plan.name, plan.caption, file.getvalue())


def _held_out(held: HeldOut, name: str, column: int, ax: Any) -> None:
    plots.plot_forecast(held.predictions[name], held.y, column, ax=ax).set_title(name)


def _plans(fit: Fit, held: HeldOut | None) -> list[_Plan]:
    model, parts = fit.model, fit.components().shape[1] // fit.model.n_y
    present, outputs = [(fit, SIDE_NAMES[side]) for side in sides(model)], [(fit, i) for i in range(model.n_y)]
    channels = list(product(range(model.n_y), np.flatnonzero(~gate_only_inputs(model))))[:_MOST_ROWS]
    shocks = list(product(range(model.n_y), repeat=2))[:_MOST_ROWS] if fit._form and model.n_y > 1 else []
    gates = [(fit, k) for side in gated_chains(model).values() for k in np.flatnonzero(np.any(side.gate, axis=(0, 1)))]
    tests = list(product([held], held.predictions, range(model.n_y)[:_MOST_ROWS])) if held else []
    has_regimes = is_persistent(model) and not is_scale_mixture(model)
    return [
        _Plan("fit", "The data and the model", partial(plots.plot_fit, regimes=has_regimes), outputs),
        _Plan("holdout", "Rows that the fit never saw", _held_out, tests),
        _Plan("components", "The parts that add up to the data", plots.plot_components, outputs[:2], (parts, 1)),
        _Plan("residuals", "The residuals, against their range", plots.plot_residuals, outputs[:_MOST_ROWS], (1, 2)),
        _Plan("modes", "The modes", plots.plot_modes, present),
        _Plan("gates", "How the inputs move the odds", plots.plot_gate, gates[:_MOST_ROWS]),
        _Plan("states", "The states", plots.plot_states, present),
        _Plan(
            "impulse", "The impulse response", plots.plot_impulse_response, [(fit, 50, *c) for c in channels or shocks]
        ),
        _Plan(
            "frequency", "The frequency response", plots.plot_frequency_response, [(fit, *c) for c in channels], (1, 2)
        ),
        _Plan("convergence", "The last run of the search", plots.plot_convergence, [(fit,)]),
    ]


def pictures(fit: Fit, held: HeldOut | None, n_jobs: int) -> list[Picture]:
    plans, found = [plan for plan in _plans(fit, held) if plan.rows], []
    for plan, picture in zip(plans, run_forked(_drawn, [(plan,) for plan in plans], n_jobs), strict=True):
        if isinstance(picture, Picture):
            found.append(picture)
        else:
            warnings.warn(f"No plot of the {plan.name}: {picture}", stacklevel=1)
    return found
