"""An ipywidgets explorer of the benchmark systems."""

import io
import warnings
from dataclasses import replace
from functools import lru_cache
from typing import Any

import ipywidgets as widgets
import numpy as np
from matplotlib.figure import Figure

from ncs_core._checks import FitWarning
from ncs_core._model import SIDE_NAMES, Simulation, sides, with_sides

from ._data.examples import example_system
from ._engines.smoothing import Posterior, side_of, smooth
from ._engines.warming import compile_kernels
from ._models.random_systems import with_persistence
from ._plots import plot_modes, plot_states
from ._results.measures import match_bound, match_rate, state_error

_BUSY = "<b> Computing…</b>"
_PRINTED_LENGTH = 200  # it diverges; see Example 1


@lru_cache(maxsize=32)
def _experiment(system: str, noise: float, length: int, method: str, keep: float) -> tuple[Simulation, Posterior, str]:
    model = example_system(system)
    model = with_sides(model, {d: replace(side, Sigma=noise * side.Sigma) for d, side in sides(model).items()})
    independent = model
    if keep:
        model = with_persistence(model, keep)
    sim = model.simulate(length)
    with warnings.catch_warnings(record=True, action="always", category=FitWarning) as caught:
        posterior = smooth(independent if method == "paper" else model, sim.y, method)
    notes = [str(warning.message) for warning in caught or ()]
    if keep and method == "paper":
        notes.append("The paper's filter takes the modes as independent.")
    titles = [f"{system}, T = {length}", "modes right", "bound", "commonest mode", "state error δ"]
    rows = ["".join(f"<th>{title}</th>" for title in titles)]
    for direction, name in enumerate(SIDE_NAMES):
        modes = side_of(sim, direction, "s")
        found = match_rate(modes, side_of(posterior, direction, "s"))
        rates = (found, match_bound(model, sim, name), np.bincount(modes).max() / length)
        error = state_error(side_of(sim, direction, "x"), side_of(posterior, direction, "x"))
        if error > 1:
            notes.append(f"<b>The {name} state's estimate has diverged:</b> zero would be nearer to the truth.")
        rows.append(f"<th>{name}</th>{''.join(f'<td>{rate:.1%}</td>' for rate in rates)}<td>{error:.3g}</td>")
    table = "".join(f"<tr>{row}</tr>" for row in rows)
    return sim, posterior, f'<table style="width:640px;text-align:right">{table}</table>' + " ".join(notes)


def explore() -> widgets.VBox:
    """A widget to choose a system, its noise and persistence, and a method, and see what true parameters recover."""
    compile_kernels(paper=True)
    system = widgets.Dropdown(options=["separated", "stabilised", "printed"], description="system")
    noise = widgets.Dropdown(options=[0.01, 0.1, 0.5, 1.0], value=1.0, description="noise Σ")
    length = widgets.Dropdown(options=[200, 500, 2000, 5000], value=2000, description="length")
    methods = [("the default smoother", "auto"), ("EP", "ep"), ("the paper's filter", "paper")]
    method = widgets.Dropdown(options=methods, description="method")
    keeps = [("independent", 0.0), *((f"held {keep:.0%} of the time", keep) for keep in (0.8, 0.95, 0.98))]
    persistence = widgets.Dropdown(options=keeps, description="modes")
    window = widgets.IntRangeSlider(value=(0, 100), max=2000, description="window", continuous_update=False)
    window.layout.width = "604px"
    scores, picture = widgets.HTML(), widgets.Image(format="png")
    figure = Figure(figsize=(10, 4.4), dpi=90)  # fixed margins: a layout engine would double the redraw time
    axes = figure.subplots(2, 2, gridspec_kw={"left": 0.06, "right": 0.99, "top": 0.91, "bottom": 0.1, "hspace": 0.15})

    wanted = list(window.value)  # what the user last chose, which a shorter record may not hold

    def redraw(change: Any = None) -> None:
        if change and change.owner is window:
            wanted[:] = window.value
        scores.value += _BUSY
        T = min(length.value, _PRINTED_LENGTH) if system.value == "printed" else length.value
        width = int(np.clip(wanted[1] - wanted[0], 2, T))
        start = min(wanted[0], T - width)
        window.unobserve(redraw, "value")
        window.max, window.value = T, (start, start + width)
        window.observe(redraw, "value")
        sim, posterior, table = _experiment(system.value, noise.value, T, method.value, persistence.value)
        for row, side in zip(axes, SIDE_NAMES, strict=True):
            for ax, plot in zip(row, (plot_modes, plot_states), strict=True):
                for artist in [*ax.lines, *ax.collections]:
                    artist.remove()
                ax.relim()
                plot(posterior, side, truth=sim, window=window.value, ax=ax)
                ax.get_legend().remove()
        for ax in axes[0]:
            ax.set_xlabel("")
            ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, fontsize=7, frameon=False, columnspacing=1)
        image = io.BytesIO()
        figure.savefig(image, format="png", pil_kwargs={"compress_level": 1})
        scores.value, picture.value = table, image.getvalue()

    for control in (system, noise, length, method, window, persistence):
        control.observe(redraw, "value")
    redraw()
    return widgets.VBox(
        [widgets.HBox([system, noise, length, persistence]), widgets.HBox([method, window]), scores, picture]
    )
