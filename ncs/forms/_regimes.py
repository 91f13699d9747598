"""Markov switching regressions and autoregressions. With the regime s, they come in two shapes:

    about a mean         z(t) = lag1 z(t-1) + … + N(0, variance)        for z = y - mean(s) - input0 u0 - …
    with an intercept    y(t) = intercept(s) + lag1 y(t-1) + … + input0 u0 + … + N(0, variance)

Either is one causal side, whose state holds the last few values. This file runs wherever it is copied.
"""

from collections.abc import Iterable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ncs._models.form import Form, Params
from ncs.forms._shared import companion, filled, flag, least_noise, on_own_past, ready_made, regression
from ncs_core._checks import Array, one_of, whole
from ncs_core._model import Model, Subsystem
from ncs_core._record import MAX_PAIRS, MAX_STATES

_CHOICES = ("mean", "intercept", "variance", "lags", "inputs")
_WITH_INTERCEPT = {"intercept", "inputs"}
_FAR_OUT, _BRIEF = 4.0, 0.4  # a rare regime's start: how many times as far out as a common one, and its chance to stay


def _chain_names(count: int) -> list[list[tuple[int, str]]]:
    """For each regime, where it may go and the name of that chance. The last place takes what is left."""
    rows = []
    for i in range(count):
        moves = [(j, f"move_{i}_{j}") for j in range(count) if j != i]
        rows.append([(i, f"stay_{i}"), *moves[:-1]])
    return rows


def _transition(p: Params, count: int) -> Array:
    """Each chance is a share of what the earlier ones left, so all may lie anywhere between 0 and 1."""
    transition = np.full((count, count), np.nan)
    for row, names in zip(transition, _chain_names(count), strict=True):
        left = 1.0
        for j, name in names:
            row[j] = left * p[name]
            left *= 1 - p[name]
        row[np.isnan(row)] = left
    return transition


def _chances(transition: Array) -> Params:
    """The inverse of `_transition`."""
    found = {}
    for row, names in zip(transition, _chain_names(len(transition)), strict=True):
        left = 1.0
        for j, name in names:
            found[name] = min(row[j] / max(left, 1e-300), 1.0)
            left -= row[j]
    return found


class _Regimes:
    """The form for one record. A *table* holds one kind of parameter, such as the lags, as [regimes, ·]."""

    def __init__(self, count: int, lags: int, switching: set[str], noise: bool, y: Array, u: Array) -> None:
        self.count, self.lags, self.switching, self.noise, self.u = count, lags, switching, noise, u
        self.series, self.rounding = filled(y, 2 * lags + 3), least_noise(y)
        if "inputs" in switching and not u.size:
            raise ValueError('switching names "inputs", but u was not given')
        self.centre, self.spread = self.series.mean(), self.series.var()
        self.constant = "intercept" if switching & _WITH_INTERCEPT else "mean"
        self.names = {
            self.constant: [self.constant],
            "variance": ["variance"],
            "lags": [f"lag{k + 1}" for k in range(lags)],
            "inputs": [f"input{i}" for i in range(u.shape[1])],
        }

    def _name(self, kind: str, name: str, regime: int) -> str:
        return f"{name}_{regime}" if kind in self.switching else name

    def tables(self, p: Params) -> dict[str, Array]:
        return {
            kind: np.array([[p[self._name(kind, name, j)] for name in names] for j in range(self.count)])
            for kind, names in self.names.items()
        }

    def params(self, tables: dict[str, Array], transition: Array) -> Params:
        found = {}
        for kind, names in self.names.items():
            for (i, name), j in product(enumerate(names), range(self.count)):
                found[self._name(kind, name, j)] = tables[kind][j, i]
        return found | _chances(transition)

    def build(self, **p: float) -> Model:
        tables, n = self.tables(p), max(self.lags, 1)
        first, Sigma_m = np.eye(n, 1), p.get("noise_variance", 0.0)
        side = partial(
            Subsystem,
            A=[companion(row) for row in tables["lags"]],
            C=[first.T] * self.count,
            Sigma=tables["variance"][..., None] * (first @ first.T),
            x0_cov=self.spread * np.eye(n),
            transition=_transition(p, self.count),
        )
        if self.constant == "mean":  # the state is z
            return Model(side(level=tables["mean"]), None, Sigma_m, D=tables["inputs"][:1])
        drifts = tables["intercept"] - self.centre * (1 - tables["lags"].sum(axis=1, keepdims=True))  # of y - centre
        B = first * tables["inputs"][:, None]
        return Model(side(B=B, drift=drifts * first.T), None, Sigma_m, offset=self.centre)

    def relabelled(self, p: Params, order: Array) -> Params:
        transition = _transition(p, self.count)[order][:, order]
        return p | self.params({kind: table[order] for kind, table in self.tables(p).items()}, transition)

    def lowest_first(self, p: Params) -> Params:
        leading = self.tables(p)[min(self.switching, key=_CHOICES.index)]
        return self.relabelled(p, np.argsort(leading[:, 0], kind="stable"))

    def _least_squares(self, lag_share: float) -> tuple[float, Array, Array, Array]:
        """Without regimes: the constant, the slopes of the lags and of the inputs, and the shocks."""
        lags, u = self.lags, self.u
        if self.constant == "mean":
            slopes, z = regression(self.series, u)
            phi = lag_share * on_own_past(z, lags, u[:, :0])
            return z.mean(), phi, slopes, np.convolve(z, np.r_[1, -phi], "valid")
        phi = lag_share * on_own_past(self.series, lags, u)
        slopes, shocks = regression(np.convolve(self.series, np.r_[1, -phi], "valid"), u[lags:])
        return shocks.mean(), phi, slopes, shocks

    def start(self, stay: float, lag_share: float, way: int, rare: int | None = None) -> Params:
        """Regimes fanned out about least squares, whose lags may only be standing in for their persistence.

        `way` is 1 if the first lag and the variance rise with the constant, and -1 if they fall. A `rare` regime, the
        first or the last, is brief and far out, and leaves the middle to the others.
        """
        constant, phi, slopes, shocks = self._least_squares(lag_share)
        size, count = max(shocks.std(), 2 * self.rounding), self.count
        shared: dict[str, Any] = {self.constant: constant, "variance": 0.7 * size**2, "lags": phi, "inputs": slopes}
        tables = {kind: np.tile(values, (count, 1)) for kind, values in shared.items()}
        fan, stays = np.linspace(-1, 1, count)[:, None], np.full((count, 1), stay)
        if rare is not None:
            fan, stays[rare] = np.where(np.arange(count)[:, None] == rare, _FAR_OUT * fan, fan / _FAR_OUT), _BRIEF
        if "lags" in self.switching:
            tables["lags"][:, :1] += 0.15 * way * fan
        if "inputs" in self.switching:
            tables["inputs"] *= 1 + 0.3 * fan
        if "variance" in self.switching:
            tables["variance"] *= 2.0 ** (way * fan)
        if self.constant in self.switching:
            tables[self.constant] += 0.7 * size * fan
        if "intercept" in self.switching:  # so that the fanned lags do not move the regimes' means
            tables["intercept"] -= self.centre * (tables["lags"] - phi).sum(axis=1, keepdims=True)
        found = self.params(tables, np.where(np.eye(count), stays, (1 - stays) / (count - 1)))
        if self.noise:
            found["noise_variance"] = 0.1 * size**2
        return found

    def form(self) -> Form:
        lag_shares = (1.0, 0.3) if self.lags else (1.0,)
        ways = (1, -1) if len(self.switching) > 1 else (1,)
        starts = [self.start(*choice) for choice in product((0.9, 0.7), lag_shares, ways)]
        starts += [self.start(0.97, 1.0, 1, rare) for rare in (0, self.count - 1)]
        bounds = {name: (0.0, 1.0) for row in _chain_names(self.count) for _, name in row}
        variances = [name for name in starts[0] if name.startswith("variance")]
        least = 1e-4 * min(starts[0][name] for name in variances)  # the likelihood has no bound at zero
        if self.noise:
            bounds["noise_variance"] = (0.0, np.inf)
        else:
            least = max(least, self.rounding**2)
        bounds |= dict.fromkeys(variances, (least, np.inf))
        form = Form(self.build, starts, bounds, given=(self.lags, 0), tidy=self.lowest_first)
        form._relabel = self.relabelled
        return form


@ready_made
def regimes(count: int = 2, lags: int = 0, switching: Iterable[str] = ("mean",), noise: bool = False) -> Form:
    """An autoregression whose parameters switch between lasting regimes, as in statsmodels' Markov switching models.

    With z = y - mean - input0 u0 - …, it is Hamilton's z(t) = lag1 z(t-1) + … + N(0, variance). If "intercept" or
    "inputs" switch, it is y(t) = intercept + lag1 y(t-1) + … + input0 u0 + … + N(0, variance) instead.
    A parameter that switches ends in its regime, as in `mean_0`, and the lowest regime comes first. `stay_0` is the
    chance that regime 0 lasts another step. The likelihood leaves out the first `lags` values.

    Args:
        count: how many regimes.
        lags: how many past values y depends on.
        switching: any of "mean" or "intercept", "variance", "lags" and "inputs".
        noise: whether y is measured with noise, of variance `noise_variance`.
    """
    count, lags = whole("count", count, 2, MAX_PAIRS), whole("lags", lags, 0, MAX_STATES)
    named = [switching] if isinstance(switching, str) or not isinstance(switching, Iterable) else switching
    kinds = {one_of("switching", kind, _CHOICES) for kind in named}
    if not kinds or ("mean" in kinds and kinds & _WITH_INTERCEPT):
        raise ValueError('switching must name something, and "mean" cannot go with "intercept" or "inputs"')
    if "lags" in kinds and not lags:
        raise ValueError('switching names "lags", but lags is 0')
    flag("noise", noise)
    return Form.from_data(lambda y, u: _Regimes(count, lags, kinds, noise, y, u).form())
