"""Users' series, checked and joined into one record; and results put back on their index."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import Array, FitWarning, as_floats, is_pandas, labelled
from .._model.parameters import Model, given_mode_counts, mode_counts, require_model, state_sizes
from .._model.simulation import check_inputs
from .._model.subsystem import SUFFIXES

UNKNOWN = -1
MAX_STATES, MAX_PAIRS, MAX_COLUMNS = 24, 100, 64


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

    def frame(self, values: Array, columns: Any) -> Any:
        import pandas as pd

        return pd.DataFrame(self.given(values), index=self.index, columns=columns)


@dataclass(frozen=True, eq=False)
class Record:
    """One or more trajectories, end to end."""

    y: Array  # [T, n_y]
    u: Array  # [T, n_u]
    modes: Array  # [T, 2]; UNKNOWN where not given
    lengths: tuple[int, ...]
    labels: tuple[Labels | None, ...]
    several: bool = False  # given as a list, so results come as lists
    input_labels: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.y)

    @property
    def spans(self) -> list[slice]:
        ends = np.cumsum(self.lengths)
        return [slice(int(end) - length, int(end)) for end, length in zip(ends, self.lengths, strict=True)]

    @property
    def names(self) -> list[str]:
        labels = self.labels[0]
        if labels is None:
            return [f"y{i}" for i in range(self.y.shape[1])]
        return ["y0" if name is None else str(name) for name in labels.columns]

    @property
    def input_names(self) -> list[str]:
        return list(self.input_labels) or [f"u{i}" for i in range(self.u.shape[1])]

    @cached_property
    def patterns(self) -> tuple[Array, Array]:
        """The distinct rows of "is observed", and which one holds at each time."""
        observed = ~np.isnan(self.y)
        if observed.all():
            return observed[:1], np.zeros(len(self), dtype=np.int64)
        codes = observed @ (np.uint64(1) << np.arange(observed.shape[1], dtype=np.uint64))
        _, first, which = np.unique(codes, return_index=True, return_inverse=True)
        return observed[first], which.astype(np.int64)

    def trajectories(self) -> list[Record]:
        if len(self.lengths) == 1:
            return [self]
        return [
            Record(self.y[span], self.u[span], self.modes[span], (length,), (labels,))
            for span, length, labels in zip(self.spans, self.lengths, self.labels, strict=True)
        ]

    def unlabelled(self) -> Record:
        """So that results are arrays with a row for every step."""
        return replace(self, labels=(None,) * len(self.lengths))

    def part(self, keep: Array) -> Record:
        """The rows where `keep` holds; every unbroken stretch becomes a trajectory."""
        rows = np.flatnonzero(keep)
        starts = np.r_[True, np.diff(rows) > 1] | np.isin(rows, [span.start for span in self.spans])
        lengths = tuple(np.diff(np.r_[np.flatnonzero(starts), len(rows)]).tolist())
        labels = (None,) * len(lengths)
        return replace(self, y=self.y[rows], u=self.u[rows], modes=self.modes[rows], lengths=lengths, labels=labels)


def check_limits(n: tuple[int, int], m: tuple[int, int], tied: bool, n_y: int, n_u: int) -> None:
    pairs = m[0] if tied else m[0] * m[1]
    for what, size, limit in (
        ("n_c + n_a", sum(n), MAX_STATES),
        ("the number of mode pairs, m_c × m_a,", pairs, MAX_PAIRS),
        ("the number of columns of y", n_y, MAX_COLUMNS),
        ("the number of columns of u", n_u, MAX_COLUMNS),
    ):
        if size > limit:
            raise ValueError(f"{what} is {size}; the limit is {limit}")


def _holds_trajectories(y: Any, n_y: int | None) -> bool:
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


def _outputs(name: str, y: Any, n_y: int | None) -> Array:
    values = as_floats(name, y, missing=True)
    if values.ndim == 1 or (values.ndim == 2 and len(values) == 1 and n_y in (None, 1) and not is_pandas(y)):
        values = values.reshape(-1, 1)
    if values.ndim != 2 or n_y not in (None, values.shape[1]) or getattr(y, "columns", values).dtype.kind == "M":
        raise ValueError(f"{name} must have shape (T, {n_y or 'n_y'}), time first, got {np.shape(y)}")
    if not values.size:
        raise ValueError(f"{name} is too short: it holds no samples")
    return values


def _known_modes(name: str, given: Any, length: int, count: int) -> Array:
    if given is None:
        return np.full(length, UNKNOWN)
    if not count:
        raise ValueError(f"{name} was given, but the model has no such side")
    modes = as_floats(name, given, missing=True)
    if modes.shape != (length,):
        raise ValueError(f"{name} must have shape ({length},), got {modes.shape}")
    modes[np.isnan(modes)] = UNKNOWN
    wrong = ~np.isin(modes, np.arange(UNKNOWN, count))
    if wrong.any():
        raise ValueError(f"{name} must hold modes from 0 to {count - 1} (or -1 for unknown), got {modes[wrong][0]:g}")
    return modes.astype(np.int64)


def _by_labels(given: dict[str, Any], firsts: dict[str, Any], which: str) -> tuple[dict[str, Any], Array | None]:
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
    times, rows = frames.timeline(f"{owner}{which}", leading.index)
    found = given | {
        name: frames.lined_up(f"{name}{which}", value, leading.index, f"{owner}{which}")
        for name, value in tables.items()
    }
    if rows is None or (owner == "y" and given["u"] is None):
        return found, rows
    if owner == "y" and "u" in tables and (every_input := frames.rows_at(tables["u"], times)) is not None:
        return found | {"u": every_input}, rows
    frames.warn(
        f"{owner}{which} lacks {len(times) - len(rows)} of its steps, and the rows are taken as adjacent. To model "
        "them as missing, give y as a frame, and any inputs at every step."
    )
    return found, None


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
    y: Any,
    u: Any,
    known: tuple[Any, Any],
    modes: tuple[int, int],
    tied: bool,
    n_y: int | None = None,
    n_u: int | None = None,
) -> Record:
    """Check a user's arguments. `modes` counts each side's modes, 0 for an absent side."""
    several = _holds_trajectories(y, n_y)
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
        given, rows = _by_labels(dict(zip(columns, map(labelled, arguments), strict=True)), firsts, which)
        values = _outputs(f"y{which}", outputs := given["y"], n_y)
        paths = [
            _known_modes(f"s_{suffix}{which}", given[f"s_{suffix}"], len(values), count)
            for suffix, count in zip(SUFFIXES, modes, strict=True)
        ]
        values = _spread(values, rows, np.nan)
        drive = check_inputs(f"u{which}", given["u"], len(values), n_u)
        n_y, n_u = values.shape[1], drive.shape[1]
        parts.append((values, drive, _spread(np.column_stack(paths), rows, UNKNOWN)))
        if is_pandas(outputs):
            is_series = outputs.ndim == 1
            labels.append(Labels(outputs.index, [outputs.name] if is_series else outputs.columns, is_series, rows))
        else:
            labels.append(None)
    all_y, all_u, all_modes = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    if tied:
        if ((all_modes.min(axis=1) != UNKNOWN) & (all_modes[:, 0] != all_modes[:, 1])).any():
            raise ValueError("s_c and s_a differ, but the model's modes are tied")
        all_modes[:] = all_modes.max(axis=1, keepdims=True)
    lengths = tuple(len(part[0]) for part in parts)
    return Record(all_y, all_u, all_modes, lengths, tuple(labels), several, _input_labels(firsts.get("u")))


def record_for(model: Model, y: Any, u: Any = None, s_c: Any = None, s_a: Any = None) -> Record:
    n, m = state_sizes(require_model("model", model)), mode_counts(model)
    check_limits(n, m, bool(model.tied), model.n_y, model.n_u)
    return read_record(y, u, (s_c, s_a), given_mode_counts(n, m), bool(model.tied), model.n_y, model.n_u)
