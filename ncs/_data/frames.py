"""The labels of data in memory: their order, their absent steps, and how one frame lines up with another."""

import datetime
import warnings
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ncs_core._checks import Array, FitWarning
from ncs_core._model import Model

from .files.dates import fields_of, numeric_dates, to_dates
from .files.table import listed
from .seasons import dates_after, own_days, season_lengths, steps_between, week_of
from .steps import WORKING_DAY, Steps, label_text, months_after, steps_of, with_absent_steps

_NO_LABELS = "reset_index(drop=True)"


class Timeline(NamedTuple):
    times: pd.Index  # of every step, absent ones included
    rows: Array | None  # where the given rows lie among them; None if none is absent


def warn(message: str) -> None:
    warnings.warn(message, FitWarning, stacklevel=2)


def as_times(index: pd.Index) -> pd.Index:
    """Dates that are held as text or as objects become dates; any other labels stay as they are."""
    if isinstance(index, pd.MultiIndex):
        varying = [level for level in range(index.nlevels) if index.get_level_values(level).nunique() > 1]
        return as_times(index.get_level_values(varying[0])) if len(varying) == 1 else index
    if len(index) and index.dtype.kind == "O" and not isinstance(index, pd.PeriodIndex):
        with suppress(ValueError, TypeError):
            if all(isinstance(label, datetime.date) for label in index):
                return pd.DatetimeIndex(list(index), name=index.name)
            if all(isinstance(label, str) for label in index) and index.str.fullmatch(r"-?\d+(\.\d+)?").all():
                return pd.Index(pd.to_numeric(index), name=index.name)
            if all(isinstance(label, str) for label in index) and fields_of(index[0]):
                return to_dates(list(index), np.arange(len(index))).index.rename(index.name)
    return index


def _is_dated(times: pd.Index) -> bool:
    return times.dtype.kind in "Mm" or isinstance(times, pd.PeriodIndex)


def _spelled_dates(times: pd.Index) -> pd.Index | None:
    """The dates that numeric labels such as 1990 or 199001 stand for."""
    if times.dtype.kind not in "iuf" or len(times) > 500_000:
        return None
    found = numeric_dates(times.to_numpy(dtype=float), named_as_date=False)
    return found and found.index


def _are_row_numbers(times: pd.Index) -> bool:
    return times.dtype.kind in "iu" and times.name is None and _spelled_dates(times) is None


def _has_own_frequency(times: pd.Index) -> bool:
    return times.dtype.kind in "Mm" and times.freq is not None


def timeline(name: str, index: pd.Index, model: Model | None = None) -> Timeline:
    """Refuses times that are out of order. Row numbers may be left from sorting or filtering, so they only warn."""
    times = as_times(index)
    as_given = Timeline(times, None)
    if len(times) < 2 or not (_is_dated(times) or times.dtype.kind in "iuf"):
        if len(times) > 1 and times.is_monotonic_decreasing and not times.is_monotonic_increasing:
            warn(f"{name}'s labels are in falling order. If the newest row comes first, reverse the rows.")
        return as_given
    if not (times.is_monotonic_increasing and times.is_unique):
        is_newest_first = times.is_monotonic_decreasing and times.is_unique and not _are_row_numbers(times)
        if _is_dated(times) or is_newest_first:
            raise ValueError(
                f"{name} must be in time order, each time once, and its index is not; try sort_index(), "
                f"or {_NO_LABELS} if the rows are in the order that you mean"
            )
        warn(f"{name}'s index is not in rising order. The rows are taken as they stand; {_NO_LABELS} confirms that.")
        return as_given
    if week := week_of(times, model):
        rows = steps_between(times[:1], times, week)
        return (
            Timeline(dates_after(times[:1], np.arange(rows[-1] + 1), week), rows) if rows[-1] >= len(rows) else as_given
        )
    if _has_own_frequency(times):
        return as_given
    spelled = _spelled_dates(times)
    steps = steps_of(times if spelled is None else spelled, sparse=bool(season_lengths(model)))
    if steps.doubt:
        warn(
            f"The rows of {name} {steps.doubt}; the model treats each as one step. To count time instead, put them on "
            "even steps with asfreq, resample or reindex."
        )
    if not steps.any_absent:
        return as_given
    if _are_row_numbers(times):
        warn(
            f"{name}'s index skips numbers, and the rows are taken as adjacent. If samples are absent, put them back "
            f"as NaN; if not, {_NO_LABELS} confirms that."
        )
        return as_given
    return Timeline(
        with_absent_steps(times, steps._replace(months=steps.months if spelled is None else 0)), steps.positions
    )


def rows_at(value: Any, times: pd.Index) -> Any | None:
    """The rows of `value` at `times`, in whatever order it has them; None if it lacks some."""
    own = as_times(value.index)
    if own.equals(times):
        return value
    if not (own.is_unique and times.is_unique):
        return None
    with suppress(TypeError):  # labels of another kind
        if ((found := own.get_indexer(times)) >= 0).all():
            return value.iloc[found]
    return None


def lined_up(name: str, value: Any, index: pd.Index, owner: str) -> Any:
    """`value` on the `index` of `owner`. Row numbers can be an accident of slicing, so they must be equal."""
    if value.index.equals(index):
        return value
    times = as_times(index)
    if _are_row_numbers(times) or (rows := rows_at(value, times)) is None:
        raise ValueError(f"{name} must have the same index as {owner}, or hold all of its times")
    return rows


def in_columns(name: str, value: Any, first: Any, owner: str) -> Any:
    """`value` with its columns in the order of `first`'s, if both are frames."""
    if value.ndim < 2 or first.ndim < 2 or value.columns.equals(first.columns):
        return value
    if set(value.columns) != set(first.columns) or not value.columns.is_unique:
        raise ValueError(
            f"{name} must have the same columns as {owner}: {listed(first.columns)}; it has {listed(value.columns)}"
        )
    return value[list(first.columns)]


def _future_dates(times: pd.DatetimeIndex, steps: Steps, count: int) -> pd.Index | None:
    frequency = times.freq or pd.DatetimeIndex(times, freq="infer").freq
    if frequency is None and steps.name == WORKING_DAY:
        warn("y's dates have no frequency; the forecast is dated on weekdays, holidays included.")
        frequency = "B"
    if frequency is None and steps.months:
        if times.day.max() > 28:  # a frequency would stay on February's last day
            return months_after(times, [-1] * count, steps.months * np.arange(1, count + 1))
        frequency = pd.DateOffset(months=steps.months)
    return frequency and pd.date_range(times[-1], periods=count + 1, freq=frequency, name=times.name)[1:]


def future_index(index: pd.Index, count: int, sparse: bool = False) -> pd.Index | None:
    """The next `count` labels, or None if they have no regular step. `sparse` is as in `steps_of`."""
    times = as_times(index)
    if isinstance(times, pd.PeriodIndex):
        steps = steps_of(times, sparse)
        stride = (times.asi8[-1] - times.asi8[0]) // steps.positions[-1] if steps.positions is not None else 1
        return pd.PeriodIndex.from_ordinals(
            times.asi8[-1] + stride * np.arange(1, count + 1), freq=times.freq, name=times.name
        )
    if times.dtype.kind not in "iufMm" or not (times.is_monotonic_increasing and times.is_unique):
        return None
    steps = steps_of(times, sparse)
    times = times if _are_row_numbers(times) or _has_own_frequency(times) else with_absent_steps(times, steps)
    if isinstance(times, pd.DatetimeIndex):
        return _future_dates(times, steps, count)
    gaps = np.diff(times.to_numpy())
    if len(gaps) and np.allclose(gaps.astype(float), gaps[-1].astype(float), rtol=1e-6, atol=0):
        return pd.Index(times[-1] + gaps[-1] * np.arange(1, count + 1), name=times.name)
    return None


def future_steps(index: pd.Index, count: int, model: Model) -> tuple[pd.Index | None, Array | None]:
    """The `future_index`, and where its rows lie among the model's next steps if it skips some."""
    times = as_times(index)
    if not (times.is_monotonic_increasing and (week := week_of(times, model))):
        return future_index(index, count, bool(season_lengths(model))), None
    if _has_own_frequency(times):
        future = future_index(times, count)
    else:
        future = dates_after(times[-1:], np.arange(1, count + 1), own_days(times))
    rows = steps_between(times[-1:], future, week) - 1
    return future, rows if rows[-1] >= count else None


def future_inputs(u_future: Any, future: pd.Index | None) -> Any:
    """`u_future` on the `future` labels. Where either has only row numbers, its rows are taken as they stand."""
    times = as_times(u_future.index)
    if future is None or _are_row_numbers(times) or _are_row_numbers(future) or not len(times):
        timeline("u_future", u_future.index)
        if future is not None and len(times) and _are_row_numbers(times) and times[0] not in (0, future[0]):
            warn(f"u_future's index starts at {times[0]}, and the forecast at {label_text(future[0])}.")
        return u_future
    if (rows := rows_at(u_future, future)) is not None:
        return rows
    if len(times) == len(future) and times.dtype.kind == future.dtype.kind and times.is_monotonic_increasing:
        if times.dtype.kind == "f" and np.allclose(times, future, rtol=1e-9, atol=0):
            return u_future
        on_weekdays = times.dtype.kind == "M" and future.freqstr == "B" and times.tz == future.tz
        if on_weekdays and pd.Timedelta(0) <= times[0] - future[0] <= pd.Timedelta(days=7):  # holidays delay them
            return u_future
    raise ValueError(
        f"u_future must hold the times of the forecast, {label_text(future[0])} to {label_text(future[-1])}, but it "
        f"has {label_text(times[0])} to {label_text(times[-1])}; pass its .to_numpy() if that is meant"
    )
