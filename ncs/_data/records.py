"""Users' series, checked and joined into one record; and results put back on their index."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ncs_core._checks import Array, FitWarning, is_pandas, table_columns
from ncs_core._model import (
    SUFFIXES,
    Delay,
    Model,
    acting_inputs,
    check_inputs,
    given_mode_counts,
    has_own_inputs,
    mode_counts,
    sides,
    state_sizes,
)
from ncs_core._record import UNKNOWN, Record, check_model, check_modes, check_outputs, explained_rows, joined_modes


@dataclass(frozen=True, eq=False)
class Labels:
    """The pandas labels of one trajectory."""

    index: Any
    columns: Any
    is_series: bool
    rows: Array | None = None  # where the labelled rows lie in the record, if steps are absent between them

    def given(self, values: Array) -> Array:
        return values if self.rows is None else values[self.rows]

    def outputs(self, values: Array) -> Any:
        frame = self.frame(values, self.columns)
        return frame.iloc[:, 0] if self.is_series else frame

    def of_side(self, name: str, values: Array) -> Any:
        """A Series called `name`, or a frame whose columns are numbered after it."""
        if values.ndim == 1:
            return self.frame(values, [name])[name]
        return self.frame(values, [f"{name}{i}" for i in range(values.shape[1])])

    def frame(self, values: Array, columns: Any) -> Any:
        import pandas as pd

        return pd.DataFrame(self.given(values), index=self.index, columns=columns)


@dataclass(frozen=True, eq=False)
class LabelledRecord(Record):
    """A record that remembers how the user gave it."""

    labels: tuple[Labels | None, ...]
    several: bool = False  # given as a list, so results come as lists
    input_labels: tuple[str, ...] = ()
    delay: Delay = ()  # by which `u` lags behind `logged_u`
    logged_u: Array | None = None
    whole: LabelledRecord | None = None  # the record of which this is the `explained` part

    @property
    def as_given(self) -> LabelledRecord:
        return self.whole or self

    @property
    def given_u(self) -> Array:
        return self.u if self.logged_u is None else self.logged_u

    @property
    def names(self) -> list[str]:
        labels = self.labels[0]
        if labels is None:
            return super().names
        return ["y0" if name is None else str(name) for name in labels.columns]

    @property
    def input_names(self) -> list[str]:
        return list(self.input_labels) or [f"u{i}" for i in range(self.u.shape[1])]

    def trajectories(self) -> list[LabelledRecord]:
        if len(self.lengths) == 1:
            return [self]
        return [
            LabelledRecord(
                self.y[span], self.given_u[span], self.modes[span], (length,), (labels,), False, self.input_labels
            ).with_delay(self.delay)
            for span, length, labels in zip(self.spans, self.lengths, self.labels, strict=True)
        ]

    def with_delay(self, delay: Delay) -> LabelledRecord:
        if not delay:
            return self
        acting = np.concatenate([acting_inputs(self.given_u[span], delay) for span in self.spans])
        return replace(self, u=acting, delay=delay, logged_u=self.given_u)

    def explained(self, delay: Delay = ()) -> LabelledRecord:
        """Without the rows that answer to inputs from outside the record, under its own delay or this one."""
        if not (delay := self.delay + delay):
            return self
        kept = np.concatenate([explained_rows(length, delay) for length in self.lengths])
        return replace(self.part(kept), labels=self.labels, whole=self)

    @property
    def unexplained(self) -> Array:
        return ~np.concatenate([has_own_inputs(length, self.delay) for length in self.lengths])

    def restarted(self) -> LabelledRecord:
        """All rows, with those that are not `explained` as trajectories apart, so that they mislead no filter."""
        if not self.delay:
            return self
        return self._rows(np.arange(len(self)), np.diff(self.unexplained))

    def unlabelled(self) -> LabelledRecord:
        """So that results are arrays with a row for every step."""
        return replace(self, labels=(None,) * len(self.lengths))

    def part(self, keep: Array) -> LabelledRecord:
        """The rows where `keep` holds; every unbroken stretch becomes a trajectory."""
        rows = np.flatnonzero(keep)
        return self._rows(rows, np.diff(rows) > 1)

    def _rows(self, rows: Array, breaks: Array) -> LabelledRecord:
        starts = np.r_[True, breaks] | np.isin(rows, [span.start for span in self.spans])
        lengths = tuple(np.diff(np.r_[np.flatnonzero(starts), len(rows)]).tolist())
        parts = (self.y[rows], self.u[rows], self.modes[rows], lengths, (None,) * len(lengths))
        return LabelledRecord(*parts, self.several, self.input_labels)

    def labelled_outputs(self, values: Array) -> Any:
        """[T, n_y] as y was given."""
        parts = zip(self.spans, self.labels, strict=True)
        return self.one_or_all([labels.outputs(values[span]) if labels else values[span] for span, labels in parts])

    def for_each(self, name: str, value: Any) -> list[Any] | tuple[Any, ...]:
        """An argument that is a list if the record was, with an entry for each trajectory."""
        count = len(self.lengths)
        values = value if self.several and value is not None else [value] * count
        if not isinstance(values, list | tuple) or len(values) != count:
            raise ValueError(f"{name} must be a list with one entry for each of the {count} trajectories")
        return values

    def one_or_all(self, results: list[Any]) -> Any:
        return results if self.several else results[0]


def labelled(value: Any) -> Any:
    """Another library's labelled array or table as pandas, so that its labels count. Anything else is left alone."""
    if not is_pandas(value) and hasattr(value, "dims") and hasattr(value, "to_pandas") and len(value.dims) in (1, 2):
        return value.to_pandas()  # xarray
    if columns := table_columns(value):
        import pandas as pd

        return pd.DataFrame(columns)
    return value


def holds_trajectories(y: Any, n_y: int | None) -> bool:
    """A list of arrays or frames is several trajectories; nested plain lists are the rows of one."""
    if not isinstance(y, list | tuple) or not y or not all(len(getattr(item, "shape", ())) for item in y):
        return False
    shapes = {tuple(item.shape) for item in y}
    if n_y not in (None, 1) and shapes == {(n_y,)}:  # as trajectories they would have too few outputs
        return False
    if len(shapes) == 1 and len(shape := shapes.pop()) == 1 and len(y) > max(shape[0], 5):
        warnings.warn(
            f"y was read as {len(y)} trajectories of {shape[0]} samples. If they are the rows of one, "
            "pass np.array(y); a list of [T, 1] arrays leaves no doubt.",
            FitWarning,
            stacklevel=2,
        )
    return True


def _inputs_act_at_once(model: Model | None) -> bool:
    """Then those of an absent step do not matter."""
    if model is None or model.delay:
        return False
    return not any(side.B.any() or side.gate is not None for side in sides(model).values())


def _by_labels(
    given: dict[str, Any], firsts: dict[str, Any], which: str, model: Model | None
) -> tuple[dict[str, Any], Array | None]:
    """One trajectory's arguments lined up by their labels, and where their rows lie if steps are absent.

    The inputs then cover the absent steps too. `firsts` holds the first trajectory's frames, which order the columns.
    """
    tables = {name: value for name, value in given.items() if is_pandas(value)}
    if not tables:
        return given, None
    from . import frames  # imports pandas, which callers with plain arrays should not wait for

    for name in tables.keys() & {"y", "u"}:
        tables[name] = frames.in_columns(
            f"{name}{which}", tables[name], firsts.setdefault(name, tables[name]), f"{name}[0]"
        )
    owner, leading = next(iter(tables.items()))
    times, rows = frames.timeline(f"{owner}{which}", leading.index, model)
    found = given | {
        name: frames.lined_up(f"{name}{which}", value, leading.index, f"{owner}{which}")
        for name, value in tables.items()
    }
    if rows is None or (owner == "y" and given["u"] is None):
        return found, rows
    if owner == "y" and "u" in tables and (every_input := frames.rows_at(tables["u"], times)) is not None:
        return found | {"u": every_input}, rows
    if owner == "y" and _inputs_act_at_once(model):
        return found | {"u": held_over(check_inputs(f"u{which}", found["u"], len(rows), None), rows)}, rows
    frames.warn(
        f"{owner}{which} lacks {len(times) - len(rows)} of its steps, and the rows are taken as adjacent. To model "
        "them as missing, give y as a frame, and any inputs at every step."
    )
    return found, None


def held_over(values: Array, rows: Array) -> Array:
    """The `values` of some `rows` at every step, each held until the next."""
    return values[np.maximum(np.searchsorted(rows, np.arange(rows[-1] + 1), side="right") - 1, 0)]


def _spread(values: Array, rows: Array | None, absent: float) -> Array:
    if rows is None:
        return values
    every = np.full((rows[-1] + 1, values.shape[1]), absent, dtype=values.dtype)
    every[rows] = values
    return every


def _input_labels(u: Any) -> tuple[str, ...]:
    names = [] if u is None else [u.name] if u.ndim == 1 else u.columns
    return tuple(str(name) for name in names if name is not None)


def read_record(
    y: Any, u: Any, known: tuple[Any, Any], modes: tuple[int, int], tied: bool, model: Model | None = None
) -> LabelledRecord:
    """Check a user's arguments. `modes` counts each side's modes, 0 for an absent side."""
    n_y, n_u = (model.n_y, model.n_u) if model else (None, None)
    several = holds_trajectories(y, n_y)
    columns = {"y": y, "u": u, "s_c": known[0], "s_a": known[1]}
    for name, value in columns.items():
        if not several or value is None:
            columns[name] = [value] * (len(y) if several else 1)
        elif not isinstance(value, list | tuple) or len(value) != len(y):
            raise ValueError(f"{name} must be a list with one entry for each of the {len(y)} trajectories in y")
    parts, firsts = [], dict[str, Any]()
    labels: list[Labels | None] = []
    for i, arguments in enumerate(zip(*columns.values(), strict=True)):
        which = f"[{i}]" if several else ""
        given, rows = _by_labels(dict(zip(columns, map(labelled, arguments), strict=True)), firsts, which, model)
        values = check_outputs(f"y{which}", outputs := given["y"], n_y)
        paths = [
            check_modes(f"s_{suffix}{which}", given[f"s_{suffix}"], len(values), count)
            for suffix, count in zip(SUFFIXES, modes, strict=True)
        ]
        values = _spread(values, rows, np.nan)
        drive = check_inputs(f"u{which}", given["u"], len(values), n_u)
        n_y, n_u = values.shape[1], drive.shape[1]
        parts.append((values, drive, _spread(joined_modes(paths, tied), rows, UNKNOWN)))
        if is_pandas(outputs):
            is_series = outputs.ndim == 1
            labels.append(Labels(outputs.index, [outputs.name] if is_series else outputs.columns, is_series, rows))
        else:
            labels.append(None)
    all_y, all_u, all_modes = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    lengths = tuple(len(part[0]) for part in parts)
    return LabelledRecord(all_y, all_u, all_modes, lengths, tuple(labels), several, _input_labels(firsts.get("u")))


def record_for(model: Model, y: Any, u: Any = None, s_c: Any = None, s_a: Any = None) -> LabelledRecord:
    check_model(model)
    modes = given_mode_counts(state_sizes(model), mode_counts(model))
    return read_record(y, u, (s_c, s_a), modes, bool(model.tied), model).with_delay(model.delay)


def by_name(name: str, value: Any, names: Sequence[str]) -> Any:
    """The columns `names` of a frame, or of each in a list, in that order. Without names they count by position."""
    if isinstance(value, list | tuple) and any(map(is_pandas, value)):
        return [by_name(name, each, names) for each in value]
    value = labelled(value)
    if not (names and is_pandas(value) and value.ndim == 2) or (own := list(map(str, value.columns))) == list(names):
        return value
    if any(own.count(wanted) != 1 for wanted in names) or len(set(names)) < len(names):
        raise ValueError(f"{name} must have the same columns as before: {', '.join(names)}; it has {', '.join(own)}")
    return value.iloc[:, [own.index(wanted) for wanted in names]]
