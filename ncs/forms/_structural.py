"""Harvey's structural models: a level, a slope and seasons that each wander.

    y(t) = level(t) + season(t) + noise
    level(t) = level(t-1) + slope(t-1) + noise        slope(t) = slope(t-1) + noise

That is one causal side with one mode, whose A has a block for the trend and one for each season or wave.
This file runs wherever it is copied.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ncs._models.form import Form, number
from ncs._models.given import DIFFUSE, free_responses
from ncs.forms._shared import companion, filled, flag, listed, numbered, ready_made, regression
from ncs_core._checks import Array, whole
from ncs_core._model import Model, Subsystem
from ncs_core._record import MAX_STATES

_SHARES = (  # of the variance of the changes, in each start: a rough trend, a smooth one, and a steady one
    {"level": 0.3, "slope": 0.001, "seasonal": 0.01, "noise": 0.05},
    {"level": 0.002, "slope": 0.2, "seasonal": 0.003, "noise": 0.005},
    {"level": 0.02, "slope": 0.0001, "seasonal": 0.03, "noise": 0.2},
)


class _Block(NamedTuple):
    """Some states, of which y sees the first."""

    A: Array
    variances: list[str]  # of its first few states' noise


def _wave(frequency: float, variance: str) -> _Block:
    """`frequency` is in cycles a step. The fastest wave only changes sign, and needs one state."""
    if frequency == 0.5:
        return _Block(-np.eye(1), [variance])
    cos, sin = np.cos(2 * np.pi * frequency), np.sin(2 * np.pi * frequency)
    return _Block(np.array([[cos, sin], [-sin, cos]]), [variance, variance])


def _refuse_too_many(states: float, period: float) -> None:
    if states > MAX_STATES:
        raise ValueError(
            f"seasonal={period:g} needs {states:.0f} states in all; the limit is {MAX_STATES}. Give harmonics a small "
            "count of waves, which take two states each"
        )


def _read_seasons(seasonal: Any, harmonics: Any) -> dict[float, int]:
    """The count of waves for each length of season; 0 stands for one effect a season."""
    periods = list(seasonal) if np.ndim(seasonal) else [] if seasonal in (None, 0) else [seasonal]
    counts = list(harmonics) if np.ndim(harmonics) else [harmonics] * max(len(periods), 1)
    if not periods and any(counts):
        raise ValueError("harmonics needs seasonal, the number of seasons")
    if periods and len(counts) != len(periods):
        raise ValueError(f"harmonics must be one value, or one for each of the {len(periods)} seasons")
    found = {}
    for period, count in zip(periods, counts, strict=False):
        if number("seasonal", period) < 2 or period in found:
            raise ValueError(f"seasonal must be at least 2, and list each length once, got {seasonal!r}")
        most = int(period // 2)
        found[period] = most * bool(count) if isinstance(count, bool | np.bool_) else whole("harmonics", count, 1, most)
        if period % 1 and not found[period]:
            raise ValueError(f"seasonal={period:g} is not a whole number, so it needs harmonics, a count of waves")
    return found


def _blocks(slope: bool, seasons: dict[float, int]) -> list[_Block]:
    trend = ["level_variance", "slope_variance"] if slope else ["level_variance"]
    blocks, frequencies = [_Block(np.triu(np.ones((len(trend), len(trend)))), trend)], set[float]()
    for period, waves in sorted(seasons.items()):
        name = "seasonal_variance" if len(seasons) == 1 else f"seasonal{period:g}_variance"
        states = min(2 * waves, np.ceil(period) - 1) if waves else period - 1
        _refuse_too_many(sum(len(block.A) for block in blocks) + states, period)
        if not waves:  # any `period` successive effects sum to noise
            blocks.append(_Block(companion(-np.ones(int(period) - 1)), [name]))
        for k in range(1, (waves or int(period // 2)) + 1):
            if waves and k / period not in frequencies:  # a shorter season may hold this wave already
                blocks.append(_wave(k / period, f"{name}{k}"))
            frequencies.add(k / period)
    return blocks


@ready_made
def structural(
    slope: bool = False,
    seasonal: float | Sequence[float] | None = None,
    harmonics: bool | int | Sequence[bool | int] = False,
    noise: bool = True,
) -> Form:
    """y = level + season + input0 u0 + … + noise, with a random walk as the level, as in `UnobservedComponents`.

    The parameters are `level_variance`, `slope_variance`, `seasonal_variance` and `noise_variance`. Of several seasons,
    each has its length in its names, as in `seasonal7_variance`. The states are the level less the data's mean, the
    slope, and the seasons from the shortest on. The likelihood leaves out the values that first fix them.

    Args:
        slope: whether the level drifts by a slope that is a random walk too.
        seasonal: the length of the seasonal pattern in steps, such as 12 for months; or several, such as [7, 365.25].
        harmonics: how many waves make up each pattern, slowest first, with variances `seasonal_variance1`, 2, ….
            True means all. By default a pattern is one effect a season, with one variance.
        noise: whether y is measured with noise.
    """
    from scipy.linalg import block_diag

    flag("slope", slope)
    flag("noise", noise)
    seasons = _read_seasons(seasonal, harmonics)
    blocks = _blocks(slope, seasons)
    A, C = block_diag(*(block.A for block in blocks)), np.hstack([np.eye(1, len(block.A)) for block in blocks])
    of_states = [name for block in blocks for name in (block.variances + [""] * len(block.A))[: len(block.A)]]
    variances = dict.fromkeys(filter(None, [*of_states, "noise_variance"] if noise else of_states), (0, None))

    def for_data(y: Array, u: Array) -> Form:
        series, n_u = filled(y, len(A) + 3), u.shape[1]
        patterns = free_responses(A, C, len(series))[:, len(blocks[0].A) :]
        slopes, changes = regression(np.diff(series), np.diff(np.hstack([u, patterns]), axis=0))
        centre, u_mean, prior = series.mean(), u.mean(axis=0), DIFFUSE * series.var() * np.eye(len(A))

        def build(**p: float) -> Model:
            side = Subsystem([A], [C], [np.diag([p.get(name, 0.0) for name in of_states])], x0_cov=prior)
            D = listed(p, "input", n_u)
            return Model(side, None, p.get("noise_variance", 0.0), offset=centre - D @ u_mean, D=[D])

        size, inputs = max(changes.var(), 1e-10 * series.var()), numbered("input", slopes[:n_u])
        kinds = {name: name.split("_")[0].rstrip("0123456789.") for name in variances}
        starts = [{name: size * shares[kind] for name, kind in kinds.items()} | inputs for shares in _SHARES]
        form = Form(build, starts, variances, given=(len(A), 0))
        form._diffuse, form._seasons = (A, C), sorted(seasons)
        form._shifted = lambda params, *_: params  # the level takes up any constant
        return form

    return Form.from_data(for_data)
