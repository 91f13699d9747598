"""Harvey's structural models: a level, a slope and seasons that each wander.

    y(t) = level(t) + season(t) + noise
    level(t) = level(t-1) + slope(t-1) + noise        slope(t) = slope(t-1) + noise

That is one causal side with one mode. This file runs wherever it is copied.
"""

import numpy as np

from ncs._models.form import Form
from ncs.forms._shared import companion, filled, flag, listed, numbered, ready_made, regression
from ncs_core._checks import Array, whole
from ncs_core._model import Model, Subsystem
from ncs_core._record import MAX_STATES

_DIFFUSE = 1e6  # the prior's variance, relative to the data's
_SHARES = (  # of the variance of the changes, in each start: a rough trend, a smooth one, and a steady one
    {"level": 0.3, "slope": 0.001, "seasonal": 0.01, "noise": 0.05},
    {"level": 0.002, "slope": 0.2, "seasonal": 0.003, "noise": 0.005},
    {"level": 0.02, "slope": 0.0001, "seasonal": 0.03, "noise": 0.2},
)


def _seasons(period: int, harmonics: bool) -> tuple[Array, Array, Array]:
    """A, C, and for each state the number of the harmonic whose noise it gets; 0 for none."""
    if not harmonics:  # any `period` successive effects sum to noise
        return companion(-np.ones(period - 1)), np.eye(1, period - 1)[0], np.eye(1, period - 1, dtype=int)[0]
    A = np.zeros((period, period))
    for k in range(period // 2):
        angle = 2 * np.pi * (k + 1) / period
        cos, sin = np.cos(angle), np.sin(angle)
        A[2 * k : 2 * k + 2, 2 * k : 2 * k + 2] = [[cos, sin], [-sin, cos]]
    states = np.arange(period - 1)  # two for each wave, of which y sees the first; the fastest may need only that
    return A[:-1, :-1], np.where(states % 2, 0.0, 1.0), 1 + states // 2


def _changes(series: Array, period: int) -> Array:
    """What is left of a series when the seasons and the level are differenced away."""
    if period > 1:
        series = series[period - 1 :] - series[: 1 - period]
    return np.diff(series, axis=0)


@ready_made
def structural(slope: bool = False, seasonal: int | None = None, harmonics: bool = False, noise: bool = True) -> Form:
    """y = level + season + input0 u0 + … + noise, with a random walk as the level, as in `UnobservedComponents`.

    The parameters are `level_variance`, `slope_variance`, `seasonal_variance` and `noise_variance`. The states are the
    level less the data's mean, the slope, and the seasons. The likelihood leaves out the values that first fix them.

    Args:
        slope: whether the level drifts by a slope that is a random walk too.
        seasonal: the number of seasons, such as 12 for months.
        harmonics: whether the seasons are a sum of waves, each with its own `seasonal_variance1`, 2, …. By default they
            are one effect a season, with one variance.
        noise: whether y is measured with noise.
    """
    period = whole("seasonal", seasonal, 2) if seasonal not in (None, 0) else 1
    for name, value in (("slope", slope), ("harmonics", harmonics), ("noise", noise)):
        flag(name, value)
    if harmonics and period == 1:
        raise ValueError("harmonics needs seasonal, the number of seasons")
    names = ["level_variance", "slope_variance"] if slope else ["level_variance"]  # of each state that has noise
    trend = len(names)
    n = trend + period - 1
    if n > MAX_STATES:
        raise ValueError(f"seasonal={period} needs {n} states; the limit is {MAX_STATES}. Give long seasons as inputs")
    A, C = np.eye(n), np.eye(1, n)
    A[0, :trend] = 1
    if period > 1:
        A[trend:, trend:], C[0, trend:], waves = _seasons(period, harmonics)
        names += [f"seasonal_variance{k if harmonics else ''}" for k in waves if k]

    def for_data(y: Array, u: Array) -> Form:
        series = filled(y, n + 3)
        slopes, changes = regression(_changes(series, period), _changes(u, period))
        centre, prior = (series - u @ slopes).mean(), _DIFFUSE * series.var() * np.eye(n)

        def build(**p: float) -> Model:
            Sigma = np.diag(np.pad([p[name] for name in names], (0, n - len(names))))
            side = Subsystem([A], [C], [Sigma], x0_cov=prior)
            return Model(side, None, p.get("noise_variance", 0.0), offset=centre, D=[listed(p, "input", u.shape[1])])

        variances = dict.fromkeys([*names, "noise_variance"] if noise else names, (0, None))
        size = max(changes.var(), 1e-10 * series.var())
        starts = [
            {name: size * shares[name.split("_")[0]] for name in variances} | numbered("input", slopes)
            for shares in _SHARES
        ]
        seen = np.flatnonzero(np.isfinite(y[:, 0]))
        until_every_season = np.unique(seen % period, return_index=True)[1].max() + 1
        given = (int(max(n, until_every_season)), 0)
        return Form(build, starts, variances, given=given)

    return Form.from_data(for_data)
