"""A record with newer data laid over it: rows that are new, and values that were revised."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ncs_core._checks import is_pandas
from ncs_core._model import Model, check_inputs, sides
from ncs_core._record import UNKNOWN, check_outputs

from .records import LabelledRecord, Labels, by_name, labelled, record_for


def _in_old_columns(name: str, new: Any, names: list[str], is_named: bool) -> Any:
    """As a frame whose columns are positions among the `names`. It may lack some, as a ragged release does."""
    if new.ndim == 1:
        is_row = is_named and len(names) > 1 and set(map(str, new.index)) <= set(names)
        new = new.to_frame().T if is_row else new.to_frame()
    own = list(map(str, new.columns))
    if len(own) == len(names) and (len(own) == 1 or not is_named or own == names):
        return new.set_axis(range(len(own)), axis=1)
    if len(set(own)) < len(own) or not (set(own) <= set(names) or set(names) <= set(own)):
        raise ValueError(f"{name} must have columns among those fitted: {', '.join(names)}; it has {', '.join(own)}")
    return new.set_axis([names.index(each) if each in names else -1 for each in own], axis=1).drop(
        columns=-1, errors="ignore"
    )


def _kind(index: Any) -> tuple[Any, ...]:
    """Labels of two kinds cannot be put in one order."""
    return index.inferred_type, getattr(index, "tz", None) is None, index.inferred_type == "period" and index.freqstr


def _laid_over(name: str, old: Any, new: Any) -> Any:
    """A missing value in `new` leaves the old one."""
    from . import frames

    new = new.set_axis(frames.as_times(new.index) if len(new) else old.index[:0])
    if not new.index.is_unique or _kind(new.index) != _kind(old.index):
        raise ValueError(f"{name} must be labelled like the fit's data, which end at {old.index[-1]}, each time once")
    if getattr(new.index, "start", None) == 0 < len(new) < len(old):
        frames.warn(f"{name}'s index counts from 0, so it revises the first rows. To append it, pass its .to_numpy().")
    index = old.index.append(new.index.difference(old.index, sort=False)).rename(old.index.name)
    if old.index.is_monotonic_increasing and index.inferred_type != "string":
        index = index.sort_values()
    if index.dtype.kind == "M":
        with suppress(ValueError):  # the new dates leave the old calendar
            index = type(index)(index, freq=old.index.freq)
    return new.combine_first(old).reindex(index, columns=old.columns)


def _by_labels(model: Model, part: LabelledRecord, labels: Labels, y: Any, u: Any) -> tuple[Any, Any, Any]:
    import pandas as pd

    from . import frames

    times = frames.as_times(labels.index)
    if not is_pandas(y):
        y = check_outputs("y", y, model.n_y)
        if (following := frames.future_steps(times, len(y), model)[0]) is None:
            raise ValueError("the fit's dates have no regular step, so y must be a Series or a frame with its own")
        y = pd.DataFrame(y, following, labels.columns)
    y = _in_old_columns("y", y, part.names, True)
    outputs = _laid_over("y", pd.DataFrame(labels.given(part.y), times), y)
    modes = pd.DataFrame(labels.given(part.modes), times).reindex(outputs.index, fill_value=UNKNOWN).to_numpy()
    outputs = replace(labels, index=outputs.index, rows=None).outputs(outputs.to_numpy())
    if not model.n_u:
        return outputs, u, modes

    inputs = pd.DataFrame(part.given_u, times if labels.rows is None else frames.timeline("y", times, model).times)
    if u is not None:
        u = u if is_pandas(u) else pd.DataFrame(check_inputs("u", u, len(y), model.n_u), y.index, part.input_names)
        inputs = _laid_over("u", inputs, _in_old_columns("u", u, part.input_names, bool(part.input_labels)))
    if len(lacking := outputs.index.difference(inputs.dropna().index)):
        raise ValueError(f"u must hold every input of the new rows, and lacks some at {lacking[0]}")
    return outputs, inputs.loc[outputs.index[0] : outputs.index[-1]], modes


def _appended(model: Model, part: LabelledRecord, y: Any, u: Any) -> tuple[Any, Any, Any]:
    y = check_outputs("y", y, model.n_y)
    inputs = np.vstack([part.given_u, check_inputs("u", u, len(y), model.n_u)])
    return np.vstack([part.y, y]), inputs, np.pad(part.modes, ((0, len(y)), (0, 0)), constant_values=UNKNOWN)


def updated(model: Model, record: LabelledRecord, y: Any, u: Any) -> LabelledRecord:
    """Rows count by their labels if the record has any. If not, they are appended."""
    parts, columns = record.trajectories(), []
    for part, outputs, inputs in zip(parts, record.for_each("y", y), record.for_each("u", u), strict=True):
        outputs, inputs = labelled(outputs), labelled(inputs)
        if labels := part.labels[0]:
            outputs, inputs, modes = _by_labels(model, part, labels, outputs, inputs)
        else:
            outputs, inputs, modes = _appended(model, part, outputs, by_name("u", inputs, record.input_labels))
        columns.append([outputs, inputs, *(modes[:, d] if d in sides(model) else None for d in (0, 1))])
    whole = record_for(model, *(record.one_or_all(list(column)) for column in zip(*columns, strict=True)))
    return replace(whole, input_labels=record.input_labels)
