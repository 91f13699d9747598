"""An ipywidgets explorer of the benchmark systems."""

import io
from functools import lru_cache
from typing import Any

import ipywidgets as widgets
from matplotlib.figure import Figure

from ._inference.smoothing import side_of, smooth
from ._inference.warming import compile_kernels
from ._measures import state_error
from ._model.parameters import SIDE_NAMES, SUFFIXES
from ._paper.scoring import bound, commonest, match_rates, with_noise
from ._plots import plot_modes, plot_states

_PRINTED_LENGTH = 200  # it diverges; see Example 1


@lru_cache(maxsize=32)
def _experiment(system: str, noise: float, length: int, method: str) -> tuple[Any, Any, str]:
    model = with_noise(system, noise, even=False)
    sim = model.simulate(length)
    posterior = smooth(model, sim.y, method)
    columns = {"modes right": match_rates(sim, posterior), "bound": bound(model, sim), "commonest mode": commonest(sim)}
    rows = "".join(
        f"<tr><th>{name}</th>{''.join(f'<td>{rates[key]:.1f}%</td>' for rates in columns.values())}"
        f"<td>{state_error(side_of(sim, s, 'x'), side_of(posterior, s, 'x')):.3f}</td></tr>"
        for s, (name, key) in enumerate(zip(SIDE_NAMES, (f"match_{suffix}" for suffix in SUFFIXES), strict=True))
    )
    head = "".join(f"<th>{name}</th>" for name in [f"{system}, T = {length}", *columns, "state error δ"])
    return sim, posterior, f'<table style="width:640px;text-align:right"><tr>{head}</tr>{rows}</table>'


def explore() -> Any:
    """A widget to choose a system, noise, length, method and window, and see what the true parameters recover."""
    compile_kernels(paper=True)
    system = widgets.Dropdown(options=["separated", "stabilised", "printed"], description="system")
    noise = widgets.Dropdown(options=[0.01, 0.1, 0.5, 1.0], value=1.0, description="noise Σ")
    length = widgets.Dropdown(options=[200, 500, 2000, 5000], value=2000, description="length")
    method = widgets.Dropdown(options=[("EP", "ep"), ("the paper's filter", "paper")], description="method")
    window = widgets.IntRangeSlider(value=(0, 100), max=2000, description="window", continuous_update=False)
    window.layout.width = "604px"
    scores, picture = widgets.HTML(), widgets.Image(format="png")
    figure = Figure(figsize=(10, 4.4), dpi=90)  # fixed margins: a layout engine would double the redraw time
    axes = figure.subplots(2, 2, gridspec_kw={"left": 0.06, "right": 0.99, "top": 0.93, "bottom": 0.1, "hspace": 0.15})

    def redraw(_: object = None) -> None:
        T = min(length.value, _PRINTED_LENGTH) if system.value == "printed" else length.value
        if window.max != T:
            window.unobserve(redraw, "value")
            window.max = T
            window.observe(redraw, "value")
        start = min(window.value[0], T - 2)
        sim, posterior, scores.value = _experiment(system.value, noise.value, T, method.value)
        for row, side in zip(axes, SIDE_NAMES, strict=True):
            for ax, plot in zip(row, (plot_modes, plot_states), strict=True):
                for artist in [*ax.lines, *ax.collections]:
                    artist.remove()
                ax.relim()
                plot(posterior, side, truth=sim, window=(start, max(window.value[1], start + 2)), ax=ax)
                ax.get_legend().remove()
        for ax in axes[0]:
            ax.set_xlabel("")
            ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, fontsize=7, frameon=False, columnspacing=1)
        image = io.BytesIO()
        figure.savefig(image, format="png", pil_kwargs={"compress_level": 1})
        picture.value = image.getvalue()

    for control in (system, noise, length, method, window):
        control.observe(redraw, "value")
    redraw()
    return widgets.VBox([widgets.HBox([system, noise, length]), widgets.HBox([method, window]), scores, picture])
