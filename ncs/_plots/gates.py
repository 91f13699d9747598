"""The plot of how the inputs move the odds."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from ncs_core._checks import one_of
from ncs_core._model import SIDE_NAMES, chances_of, sides

from .._results.result import Fit
from .axes import COLOURS, finish, new_axes, position_of

_POINTS, _MOST_MARKS = 400, 2000


def plot_gate(fit: Fit, source: int | str | None = None, side: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each mode's chance of lasting another step, against one input. The other inputs are at their means.

    Args:
        fit: the fit of a model with a gate.
        source: the input, by name or number; by default the one that moves the odds most.
        side: "causal" or "anticausal"; by default the first with a gate.
        ax: the axes to draw on.
    """
    present = sides(fit.model) if isinstance(fit, Fit) else {}
    gated = {SIDE_NAMES[direction]: each for direction, each in present.items() if each.gate is not None}
    if not gated:
        raise ValueError("fit must be the Fit of a model with a gate, such as that of forms.regimes(gates=[…])")
    shown = gated[one_of("side", side or next(iter(gated)), list(gated))]
    u, names = fit._record.u, fit._data.input_names
    effects = np.ptp(np.asarray(shown.gate), axis=1).max(axis=0) * u.std(axis=0)
    k = int(effects.argmax()) if source is None else position_of(names, source, "source")
    grid, ax = np.tile(u.mean(axis=0), (_POINTS, 1)), new_axes(ax)
    grid[:, k] = np.linspace(u[:, k].min(), u[:, k].max(), _POINTS)
    for j, (staying, colour) in enumerate(zip(chances_of(shown, grid).diagonal(axis1=1, axis2=2).T, cycle(COLOURS))):
        ax.plot(grid[:, k], staying, color=colour, label=f"mode {j}")
    marks = np.sort(u[:, k])[:: 1 + len(u) // _MOST_MARKS]
    ax.plot(marks, np.full(len(marks), -0.04), "|", color="0.3", alpha=0.4, label="values in the record")
    finish(ax, "chance of staying", ncols=1).set_xlabel(names[k], parse_math=False)
    return ax
