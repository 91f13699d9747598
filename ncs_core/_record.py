"""The data as the algorithms take them: checked arrays, time first."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ._checks import Array, as_floats, is_pandas, whole
from ._model import (
    Delay,
    Model,
    acting_inputs,
    check_inputs,
    given_mode_counts,
    has_own_inputs,
    mode_counts,
    require_model,
    state_sizes,
)

UNKNOWN = -1  # a mode that is not given
MAX_STATES, MAX_PAIRS, MAX_COLUMNS = 24, 100, 64


@dataclass(frozen=True, eq=False)
class Record:
    """One or more trajectories, end to end."""

    y: Array  # [T, n_y]; NaN where missing
    u: Array  # [T, n_u], as they act: after any delay
    modes: Array  # [T, 2]: s_c and s_a, UNKNOWN where not given
    lengths: tuple[int, ...]  # of the trajectories

    def __len__(self) -> int:
        return len(self.y)

    @property
    def names(self) -> list[str]:
        return [f"y{i}" for i in range(self.y.shape[1])]

    @property
    def spans(self) -> list[slice]:
        ends = np.cumsum(self.lengths)
        return [slice(int(end) - length, int(end)) for end, length in zip(ends, self.lengths, strict=True)]

    @property
    def drive(self) -> Array:
        """[T, 1 + n_u]: a constant 1, and the inputs."""
        return np.column_stack([np.ones(len(self)), self.u])

    @cached_property
    def patterns(self) -> tuple[Array, Array]:
        """The distinct rows of "is observed", and which one holds at each time."""
        observed = ~np.isnan(self.y)
        if observed.all():
            return observed[:1], np.zeros(len(self), dtype=np.int64)
        codes = observed @ (np.uint64(1) << np.arange(observed.shape[1], dtype=np.uint64))
        _, first, which = np.unique(codes, return_index=True, return_inverse=True)
        return observed[first], which.astype(np.int64)


def check_limits(n: tuple[int, int], m: tuple[int, int], tied: bool | str, n_y: int, n_u: int) -> None:
    whole("n_c + n_a", sum(n), 0, MAX_STATES)
    whole("the number of mode pairs, m_c × m_a,", m[0] if tied else m[0] * m[1], 0, MAX_PAIRS)
    whole("the number of columns of y", n_y, 0, MAX_COLUMNS)
    whole("the number of columns of u", n_u, 0, MAX_COLUMNS)


def check_model(model: Any) -> None:
    check_limits(state_sizes(require_model("model", model)), mode_counts(model), model.tied, model.n_y, model.n_u)


def check_outputs(name: str, y: Any, n_y: int | None) -> Array:
    values = as_floats(name, y, missing=True)
    if values.ndim == 1 or (values.ndim == 2 and len(values) == 1 and n_y in (None, 1) and not is_pandas(y)):
        values = values.reshape(-1, 1)
    if getattr(y, "columns", values).dtype.kind == "M":
        raise ValueError(f"{name} must have shape (T, n_y), time first, but its columns are dates; pass {name}.T")
    if values.ndim != 2 or n_y not in (None, values.shape[1]):
        raise ValueError(f"{name} must have shape (T, {n_y or 'n_y'}), time first, got {np.shape(y)}")
    if not values.size:
        raise ValueError(f"{name} is too short: it holds no samples")
    return values


def check_modes(name: str, given: Any, length: int, count: int) -> Array:
    if given is None:
        return np.full(length, UNKNOWN)
    if not count:
        raise ValueError(f"{name} was given, but the model has no such side")
    modes = as_floats(name, given, missing=True)
    if modes.shape != (length,):
        raise ValueError(f"{name} must have shape ({length},), got {modes.shape}")
    modes[np.isnan(modes)] = UNKNOWN
    wrong = (modes < UNKNOWN) | (modes >= count) | (modes % 1 > 0)
    if wrong.any():
        raise ValueError(f"{name} must hold modes from 0 to {count - 1} (or -1 for unknown), got {modes[wrong][0]:g}")
    return modes.astype(np.int64)


def joined_modes(paths: list[Array], tied: bool | str) -> Array:
    """[T, 2] from each side's known modes. With tied sides, a mode that is known for one is known for both."""
    modes = np.column_stack(paths)
    if tied:
        if ((modes.min(axis=1) != UNKNOWN) & (modes[:, 0] != modes[:, 1])).any():
            raise ValueError("s_c and s_a differ, but the model's modes are tied")
        modes[:] = modes.max(axis=1, keepdims=True)
    return modes


def explained_rows(length: int, delay: Delay) -> Array:
    """Those that a likelihood counts: with a delay, the first outputs answer to inputs that nobody logged."""
    kept = has_own_inputs(length, delay)
    if not kept.any():
        raise ValueError(f"y is too short: it has {length} samples, and the delay is {max(map(abs, delay))}")
    return kept


def array_record(model: Model, y: Any, u: Any, s_c: Any, s_a: Any) -> Record:
    """One trajectory, checked against `model`, and without the rows that answer to inputs from before it."""
    check_model(model)
    y = check_outputs("y", y, model.n_y)
    m_c, m_a = given_mode_counts(state_sizes(model), mode_counts(model))
    paths = [check_modes("s_c", s_c, len(y), m_c), check_modes("s_a", s_a, len(y), m_a)]
    inputs, kept = (
        acting_inputs(check_inputs("u", u, len(y), model.n_u), model.delay),
        explained_rows(len(y), model.delay),
    )
    return Record(y[kept], inputs[kept], joined_modes(paths, model.tied)[kept], (int(kept.sum()),))


def modes_are_known(model: Model, record: Record) -> bool:
    """Whether no time has a choice of modes, which makes inference exact."""
    return not ((record.modes == UNKNOWN) & (np.array(mode_counts(model)) > 1)).any()
