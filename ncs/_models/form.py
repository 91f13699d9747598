"""A form: the user's function from named numbers to a model, checked when built and whenever it is called."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from copy import copy
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from ncs_core._checks import Array, whole
from ncs_core._model import SUFFIXES, Model, Stack, sides
from ncs_core._mstep import with_probabilities

from .._data.records import LabelledRecord, read_record
from .given import Dynamics, Given

Params = dict[str, float]
Bounds = dict[str, tuple[float, float]]
_IN_CLOUDPICKLE = ContextVar("in_cloudpickle", default=False)


class OutOfReach(ValueError):
    """A form has no model at these values. A search turns back from them."""


class OtherSizes(OutOfReach):
    """The model there has other sizes, as when a descriptor system turns unstable. A search must not end at them."""


def number(what: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise ValueError(f"{what} must be a finite number, got {value!r}")
    return float(value)


def _read_starts(start: Any) -> list[Params]:
    starts = [start] if isinstance(start, Mapping) else start
    if not (isinstance(starts, Sequence) and starts and all(isinstance(each, Mapping) and each for each in starts)):
        raise ValueError('start must be a dict of starting values, such as {"k": 1.0}, or a list of such dicts')
    if any(set(each) != set(starts[0]) or not all(isinstance(name, str) for name in each) for each in starts):
        raise ValueError("start must be keyed by the parameters' names, the same ones in every dict")
    return [{name: number(f"start[{name!r}]", each[name]) for name in starts[0]} for each in starts]


def _read_bounds(bounds: Any, names: list[str]) -> Bounds:
    if not isinstance(bounds, Mapping):
        raise ValueError('bounds must be a dict such as {"k": (0, None)}')
    found = dict.fromkeys(names, (-np.inf, np.inf))
    for name, ends in bounds.items():
        if name not in found:
            raise ValueError(f"bounds names {name!r}, which is not in start: {', '.join(names)}")
        try:
            low, high = ends
            found[name] = (-np.inf if low is None else float(low), np.inf if high is None else float(high))
        except (TypeError, ValueError):
            raise ValueError(f"bounds[{name!r}] must be (lower, upper), with None for no limit, got {ends!r}") from None
        if not found[name][0] <= found[name][1]:
            raise ValueError(f"bounds[{name!r}] must have its lower end first, got {ends!r}")
    return found


def check_within(what: str, params: Params, bounds: Bounds) -> None:
    for name, value in params.items():
        if not bounds[name][0] <= value <= bounds[name][1]:
            raise ValueError(f"{what} has {name}={value:g}, outside its bounds {bounds[name]}")


class Form:
    """A family of models with a few named parameters, for `fit(y, form=…)`.

    Args:
        build: takes the parameters by name and returns a `Model` in the data's units, always of the same sizes and
            changing smoothly with them. Where it raises `ValueError`, the search turns back.
        start: a starting value for each parameter, about which the search scatters 8 more. Or a list of such dicts,
            to which it adds only until two starts meet at the best optimum.
        bounds: (lower, upper) for any of them, with None for no limit. Equal ends hold a parameter.
        given: how many observed values at the (start, end) of each trajectory only set the recursion going,
            and are left out of the likelihood.
        name: what summaries and tables call it; by default the function's name.
        tidy: takes and returns a dict of parameters, to choose among equivalent ones, such as the order of modes.
    """

    _recipe: dict[str, Any] | None = None  # how a saved fit names a ready-made form
    _relabel: Callable[[Params, Array], Params] | None = None  # the parameters with the causal modes in another order
    _diffuse: Dynamics | None = None  # if set, the values that first fix these states are given, wherever they lie
    _in_bulk: Callable[[Array], Stack] | None = None  # the models' entries for many rows of values, ordered as `start`
    _draw_starts: Callable[[int, np.random.Generator], list[Params]] | None = None  # for a search, in place of `start`
    _extras: Sequence[str] = ()  # parameters that leave a smaller model when they are 0
    _shifted: Callable[[Params, Array, Array], Params] | None = (
        None  # those of the same law, with so much added to y and u
    )
    _may_shift: Array | bool = True  # which inputs that holds for
    _least_samples = 0  # a search shuns optima at which a mode holds fewer
    _seasons: Sequence[float] = ()  # their lengths, which name a fit's components

    def __init__(
        self,
        build: Callable[..., Model],
        start: Mapping[str, float] | Sequence[Mapping[str, float]],
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        *,
        given: tuple[int, int] = (0, 0),
        name: str | None = None,
        tidy: Callable[[Params], Params] | None = None,
    ) -> None:
        if not callable(build):
            raise ValueError(f"build must be a function that returns a Model, got {type(build).__name__}")
        if not isinstance(given, Sequence) or len(given) != 2:
            raise ValueError(f"given must be two counts, for the start and the end, got {given!r}")
        self._starts, self._lists_starts = _read_starts(start), not isinstance(start, Mapping)
        self.build, self.start, self.tidy = build, self._starts[0], tidy
        self.bounds = _read_bounds({} if bounds is None else bounds, list(self.start))
        self.given = (whole("given[0]", given[0], 0), whole("given[1]", given[1], 0))
        self.name = str(name or getattr(build, "__name__", "form"))
        for each in self._starts:
            check_within("start", each, self.bounds)

    @staticmethod
    def from_data(make: Callable[[Array, Array], Form], name: str | None = None) -> Form:
        """A form that sees the data first, to set its starts and units: `make(y, u)` returns it.

        y is [T, n_y] with NaN for missing values and u is [T, n_u], all trajectories end to end. Until then, the
        attributes are those for one output of unit variance and no inputs. `name` is as in `Form`.
        """
        if not callable(make):
            raise ValueError(f"make must be a function that returns a Form, got {type(make).__name__}")
        name = name or getattr(make, "__name__", "form")
        return FromRecord(lambda record: make(record.y.copy(), record.u.copy()), name)

    def _for_data(self, record: LabelledRecord) -> Form:
        return self

    @property
    def _given(self) -> Given:
        return Given(*self.given) if self._diffuse is None else Given(diffuse=(self._diffuse,))

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A form's functions are mostly local ones, which only cloudpickle can write."""
        import cloudpickle

        if _IN_CLOUDPICKLE.get():
            return super().__reduce_ex__(protocol)
        outside = _IN_CLOUDPICKLE.set(True)
        try:
            return cloudpickle.loads, (cloudpickle.dumps(self),)
        finally:
            _IN_CLOUDPICKLE.reset(outside)

    def __repr__(self) -> str:
        return f"Form({self.name})"


class FromRecord(Form):
    """As `Form.from_data` makes it, but `make` sees the columns' names too."""

    def __init__(self, make: Callable[[LabelledRecord], Form], name: str = "form") -> None:
        self._make, self.name = make, name

    def _for_data(self, record: LabelledRecord) -> Form:
        form = self._make(record)
        if not isinstance(form, Form):
            raise ValueError(f"the form {self.name} must make a Form from the data, but made {type(form).__name__}")
        return form._for_data(record)

    @cached_property
    def _example(self) -> Form:
        return self._for_data(
            read_record(np.random.default_rng(0).standard_normal(500), None, (None, None), (0, 0), False)
        )

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._example, name)


def with_first_laws(form: Form, laws: Mapping[int, Array]) -> Form:
    """The same form, but for the law of the first mode in those directions."""

    def build(**params: float) -> Model:
        model = form.build(**params)
        for direction, law in laws.items():
            model = with_probabilities(model, direction, pi=law)
        return model

    changed = copy(form)
    changed.build, changed._in_bulk = build, None
    return changed


def in_words(params: Params) -> str:
    return ", ".join(f"{name}={value:.6g}" for name, value in params.items())


def _layout(model: Model) -> dict[str, Any]:
    layout: dict[str, Any] = {}
    for direction, side in sides(model).items():
        layout |= {f"{name}_{SUFFIXES[direction]}": v.shape for name, v in vars(side).items() if v is not None}
    return layout | {"D": model.D.shape, "tied": model.tied}


def built(form: Form, params: Params, like: Model | None = None) -> Model:
    """The form's model at `params`, which must have the sizes of `like`."""
    try:
        model = form.build(**params)
    except Exception as error:
        kind = OutOfReach if isinstance(error, ValueError | ArithmeticError) else ValueError
        raise kind(f"the form's function failed at {in_words(params)}: {type(error).__name__}: {error}") from error
    if not isinstance(model, Model):
        raise ValueError(f"the form's function must return a Model, got {type(model).__name__} at {in_words(params)}")
    if like is not None and (now := _layout(model)) != (before := _layout(like)):
        what = next(key for key in before | now if before.get(key) != now.get(key))
        raise OtherSizes(
            f"the form's function changes the model's sizes: {what} is {before.get(what)} at the start, and "
            f"{now.get(what)} at {in_words(params)}. Keep them the same, or give bounds within which they are"
        )
    return model
