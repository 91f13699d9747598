"""Markov switching regressions and autoregressions. With the regime s, they come in two shapes:

    about a mean         z(t) = lag1 z(t-1) + … + N(0, variance)        for z = y - mean(s) - input0 u0 - …
    with an intercept    y(t) = intercept(s) + lag1 y(t-1) + … + input0 u0 + … + N(0, variance)

With several outputs, the lags are matrices, and the shocks have correlations too. Either shape is one causal side,
whose state holds the last few values. This file runs wherever it is copied.
"""

from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np

from ncs._data.records import LabelledRecord
from ncs._models.form import Bounds, Form, FromRecord, Params
from ncs.forms._regime_starts import RegimeStarts, Tables
from ncs.forms._shared import correlation_root, flag, ready_made
from ncs.forms._switches import Switches, gate_numbers
from ncs_core._checks import Array, one_of, whole
from ncs_core._model import OUTPUT, Model, Stack, Subsystem
from ncs_core._record import MAX_PAIRS, MAX_STATES

_CHOICES = ("mean", "intercept", "variance", "lags", "inputs")
_WITH_INTERCEPT = {"intercept", "inputs"}
_LEAST_VARIANCE = 1e-4  # as a share of the first start's: the likelihood has no bound at zero
_MOST_CORRELATION = 0.99995  # likewise


def _names(columns: list[str], constant: str, lags: int, sloped: list[int]) -> dict[str, list[tuple[str, str]]]:
    """For each kind of parameter, each one's stem, and the columns that it concerns if there are several."""

    def of(*indices: int, given: str = "") -> str:
        return f"[{','.join(columns[i] for i in indices)}{given}]" if len(columns) > 1 else ""

    outputs = range(len(columns))
    return {
        constant: [(constant, of(i)) for i in outputs],
        "variance": [("variance", of(i)) for i in outputs],
        "correlation": [
            ("correlation", of(i, j, given=f"|{','.join(columns[:j])}" if j else "")) for i in outputs for j in range(i)
        ],
        "lags": [(f"lag{k + 1}", of(i, j)) for i, k, j in product(outputs, range(lags), outputs)],
        "inputs": [(f"input{k}", of(i)) for i, k in product(outputs, sloped)],
        "noise": [("noise_variance", of(i)) for i in outputs],
    }


class _Regimes:
    """The form for one record. A *table* holds one kind of parameter, such as the lags, as [regimes, ·]."""

    def __init__(
        self, count: int, lags: int, switching: set[str], noise: bool, gates: list[str | int], record: LabelledRecord
    ) -> None:
        self.count, self.lags, self.switching, self.noise = count, lags, switching, noise
        self.n_y, self.n_u = record.y.shape[1], record.u.shape[1]
        whole("lags × the number of outputs", max(lags, 1) * self.n_y, 0, MAX_STATES)
        self.chain = Switches(count, gate_numbers(gates, record), record)
        self.sloped = [k for k in range(self.n_u) if k not in self.chain.gates]
        if "inputs" in switching and not self.sloped:
            raise ValueError(f'switching names "inputs", but {"all are gates" if gates else "u was not given"}')
        self.constant = "intercept" if switching & _WITH_INTERCEPT else "mean"
        self.starts = RegimeStarts(count, lags, switching, self.constant, record.y, record.u[:, self.sloped])

        columns = record.names if len(set(record.names)) == self.n_y else [f"y{i}" for i in range(self.n_y)]
        of_kinds = _names(columns, self.constant, lags, self.sloped)
        if any(len(set(names)) < len(names) for names in of_kinds.values()):  # [a,a,a] may be a and "a,a", either way
            of_kinds = _names(list(map(repr, columns)), self.constant, lags, self.sloped)
        own = switching | ({"correlation"} if "variance" in switching else set())
        self.names = {
            kind: [
                [f"{stem}_{j}{label}" if kind in own else stem + label for stem, label in names] for j in range(count)
            ]
            for kind, names in of_kinds.items()
        }
        of_noise = self.names.pop("noise")
        self.names |= {"shares": self.chain.share_names, "gates": self.chain.gate_names}
        if noise:
            self.names["noise"] = of_noise
        self.order = list(self.params({kind: np.zeros(np.shape(names)) for kind, names in self.names.items()}))
        place = {name: i for i, name in enumerate(self.order)}
        self._places = {
            kind: np.array([[place[name] for name in row] for row in names], dtype=np.int64)
            for kind, names in self.names.items()
        }

    def _values(self, p: Params) -> Array:
        return np.array([p[name] for name in self.order])

    def tables(self, values: Array) -> Tables:
        return {kind: values[..., places] for kind, places in self._places.items()}

    def params(self, tables: Tables) -> Params:
        found: Params = {}
        for kind, names in self.names.items():
            order: Any = "C" if kind in ("shares", "gates") else "F"  # a chain's by regime, and the others by name
            found |= zip(np.ravel(names, order).tolist(), tables[kind].ravel(order).tolist(), strict=True)
        return found

    def entries(self, values: Array) -> Stack:
        """The models for the rows of `values`."""
        tables, n_y, n = self.tables(values), self.n_y, max(self.lags, 1) * self.n_y
        models, by_regime, now = len(values), (len(values), self.count), slice(self.n_y)
        A, Sigma = np.tile(np.eye(n, k=-n_y), (*by_regime, 1, 1)), np.zeros((*by_regime, n, n))
        A[..., now, : self.lags * n_y] = tables["lags"].reshape(*by_regime, n_y, -1)
        root = np.sqrt(tables["variance"])[..., None] * correlation_root(tables["correlation"], n_y)
        Sigma[..., now, now] = root @ root.mT
        B, slopes = np.zeros((*by_regime, n, self.n_u)), np.zeros((*by_regime, n_y, self.n_u))
        slopes[..., self.sloped] = tables["inputs"].reshape(*by_regime, n_y, -1)
        side = {
            "A": A,
            "B": B,
            "C": np.tile(np.eye(n_y, n), (*by_regime, 1, 1)),
            "Sigma": Sigma,
            "x0_mean": np.zeros((models, n)),
            "x0_cov": np.tile(np.diag(np.resize(self.starts.spread, n)), (models, 1, 1)),
            **self.chain.arguments(tables["shares"], tables["gates"]),
        }
        output = {"Sigma": np.zeros((models, n_y, n_y)), "offset": np.zeros((models, n_y)), "D": slopes[:, 0]}
        if self.noise:
            output["Sigma"] = tables["noise"][:, 0, None] * np.eye(n_y)
        if self.constant == "mean":  # the state is z
            side["level"] = tables["mean"]
        else:  # the state is y - centre
            centre, side["drift"] = self.starts.centre, np.zeros((*by_regime, n))
            side["drift"][..., now] = tables["intercept"] - centre + A[..., now, :] @ np.resize(centre, n)
            B[..., now, :], output["D"], output["offset"] = slopes, 0 * slopes[:, 0], output["offset"] + centre
        return {(name, 0): v for name, v in side.items()} | {(name, OUTPUT): v for name, v in output.items()}

    def build(self, /, **p: float) -> Model:
        entries = {key: values[0] for key, values in self.entries(self._values(p)[None]).items()}
        side = Subsystem(**{name: values for (name, owner), values in entries.items() if owner == 0})
        return Model(side, None, entries["Sigma", OUTPUT], offset=entries["offset", OUTPUT], D=entries["D", OUTPUT])

    def relabelled(self, p: Params, order: Array) -> Params:
        tables = self.tables(self._values(p))
        shares, gates = self.chain.relabelled(tables["shares"], tables["gates"], order)
        return self.params({kind: table[order] for kind, table in tables.items()} | {"shares": shares, "gates": gates})

    def shifted(self, p: Params, of_y: Array, of_u: Array) -> Params:
        """The parameters for y + of_y and u + of_u."""
        tables, by_output = self.tables(self._values(p)), (self.count, self.n_y, -1)
        change = of_y - tables["inputs"].reshape(by_output) @ of_u[self.sloped]
        if self.constant == "intercept":
            change -= tables["lags"].reshape(by_output) @ np.tile(of_y, self.lags)
        return self.params(tables | {self.constant: tables[self.constant] + change})

    def lowest_first(self, p: Params) -> Params:
        leading = self.tables(self._values(p))[min(self.switching, key=_CHOICES.index)]
        return self.relabelled(p, np.argsort(leading[:, 0], kind="stable"))

    def _bounds(self, variances: Array) -> Bounds:
        least = _LEAST_VARIANCE * variances.min(axis=0)
        if not self.noise:
            least = np.maximum(least, self.starts.rounding**2)
        ends = {"shares": (0, 1), "correlation": (-_MOST_CORRELATION, _MOST_CORRELATION)}
        ends |= {"noise": (0, np.inf), "variance": (least, np.inf)}
        return {
            name: (float(low), float(high))
            for kind in ends.keys() & self.names
            for name, low, high in np.broadcast(np.array(self.names[kind], dtype=object), *ends[kind])
        }

    def _start(self, tables: Tables, bounds: Bounds) -> Params:
        """With gates of zero."""
        chain = {"shares": self.chain.shares(tables["transition"]), "gates": np.zeros(self._places["gates"].shape)}
        start = self.params(tables | chain)
        return start | {name: min(max(start[name], low), high) for name, (low, high) in bounds.items()}

    def form(self) -> Form:
        tables = self.starts.tables()
        bounds = self._bounds(tables[0]["variance"])
        starts = [self._start(each, bounds) for each in tables]
        form = Form(
            self.build, starts if self.n_y == 1 else starts[0], bounds, given=(self.lags, 0), tidy=self.lowest_first
        )
        form._relabel, form._in_bulk, form._least_samples = self.relabelled, self.entries, self.starts.least_samples
        form._extras = np.ravel(self.chain.gate_names).tolist()
        if (
            self.constant == "mean" or self.constant in self.switching
        ):  # one intercept cannot follow every regime's slopes
            form._shifted, form._may_shift = self.shifted, np.isin(np.arange(self.n_u), self.sloped)
        if self.n_y > 1:
            form._draw_starts = lambda wanted, rng: [
                self._start(each, bounds) for each in self.starts.drawn(wanted, rng)
            ]
        return form


def _as_list(given: Any) -> list[Any]:
    return [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)


@ready_made
def regimes(
    count: int = 2,
    lags: int = 0,
    switching: Iterable[str] = ("mean",),
    noise: bool = False,
    gates: Iterable[str | int] | None = None,
) -> Form:
    """An autoregression whose parameters switch between lasting regimes, as in statsmodels' Markov switching models.

    With z = y - mean - input0 u0 - …, it is Hamilton's z(t) = lag1 z(t-1) + … + N(0, variance). If "intercept" or
    "inputs" switch, it is y(t) = intercept + lag1 y(t-1) + … + input0 u0 + … + N(0, variance) instead.
    A parameter that switches ends in its regime, as in `mean_0`, and the lowest regime comes first. `stay_0` is the
    chance that regime 0 lasts another step. The likelihood leaves out the first `lags` values.

    On several outputs it is a vector autoregression, and the names gain the columns: `lag1_0[a,b]` is the effect of b
    on a in regime 0. The shocks' correlations switch with their variances. `correlation[c,b|a]` is that of c and b,
    given a.

    Args:
        count: how many regimes.
        lags: how many past values y depends on.
        switching: any of "mean" or "intercept", "variance", "lags" and "inputs".
        noise: whether y is measured with noise, of variance `noise_variance`.
        gates: the inputs, by name or number, that move the odds of a switch. They get no slope. `gate_0_1[name]` is
            the change in the log-odds of moving from regime 0 to 1, against staying, per unit of that input, and
            `stay_0` holds at the inputs' mean.
    """
    count, lags = whole("count", count, 2, MAX_PAIRS), whole("lags", lags, 0, MAX_STATES)
    kinds = {one_of("switching", kind, _CHOICES) for kind in _as_list(switching)}
    if not kinds or ("mean" in kinds and kinds & _WITH_INTERCEPT):
        raise ValueError('switching must name something, and "mean" cannot go with "intercept" or "inputs"')
    if "lags" in kinds and not lags:
        raise ValueError('switching names "lags", but lags is 0')
    flag("noise", noise)
    gating = (
        []
        if gates is None
        else [each if isinstance(each, str) else whole("gates", each, 0) for each in _as_list(gates)]
    )
    return FromRecord(lambda record: _Regimes(count, lags, kinds, noise, gating, record).form())
