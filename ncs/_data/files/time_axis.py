"""Which columns of a table tell the time, and the index they make. A name can suggest a column; its values decide."""

import itertools
import re
from typing import Any

import numpy as np
import pandas as pd

from ncs_core._checks import Array

from . import time_names as names
from .cells import texts
from .dates import Moments, as_duration, to_dates, to_seconds
from .numeric_dates import numeric_dates
from .table import CLOCK, DATE, EMPTY, NUMBER, Account, Column, Table, listed, unique_names
from .time_parts import Axis, refined, with_months

_NOT_TIME = "If it is a series, pass date_column=False (--no-date-column)."


def _is_ordered(values: Array) -> bool:
    """Whether the values mostly rise or mostly fall, as those of one record or of several in turn do."""
    steps = np.diff(values)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if not rises or not falls:
        return bool(rises + falls)
    usual = np.abs(steps[steps > 0] if rises > falls else steps[steps < 0])
    is_steady = np.quantile(usual, 0.75) < 1.5 * np.quantile(usual, 0.25)
    return bool(is_steady and min(rises, falls) < max(rises, falls) / 2)


def _is_even(values: Array) -> bool:
    steps = np.diff(values)
    return len(steps) > 1 and np.ptp(steps) < 1e-3 * abs(steps[0])


def _as_labels(values: Array) -> Moments:
    return Moments(pd.Index(values.astype(np.int64) if (values == np.round(values)).all() else values))


def _from_numbers(table: Table, column: Column, insisted: bool) -> Axis | None:
    """The axis that a numeric column makes, if its values are times or the user has `insisted`."""
    values, as_date = column.cells, names.matches(column, names.YEAR, names.DATE)
    suggested = insisted or names.is_time_name(column.name)
    is_first = column is next(other for other in table.columns if other.kind == NUMBER) and len(values) > 2
    if not (suggested or is_first):
        return None
    if (names.matches(column, names.YEAR) or not column.name) and (axis := with_months(table, column)):
        return axis
    known = values[~np.isnan(values)] if np.isnan(values).any() else values
    if not len(known):
        return None
    ordered = _is_ordered(known)
    may_be_dates = as_date or (
        ordered and (names.matches(column, names.TIME) or not names.matches(column, names.COUNTER))
    )
    dates = numeric_dates(known, as_date) if (may_be_dates and len(known) < 500_000) or as_date else None
    if suggested:
        found = insisted or ordered or dates is not None or _is_even(np.sort(known))
    else:  # a first column must count evenly, or spell a run of dates
        long_enough = len(values) > 9 or not column.name
        found = long_enough and len(known) == len(values) and (_is_even(values) or dates is not None)
    if not found:
        return None
    if len(known) < len(values):
        raise ValueError(f"line {table.lines[np.isnan(values).argmax()]} has no time in column {column.label}")
    is_plain_date = names.plain(column.name) in ("date", "dates", "datum")
    if dates is None and is_plain_date and 10_000 < values.min() < values.max() < 80_000:
        dates = Moments(pd.to_datetime(values, unit="D", origin="1899-12-30").round("s"))  # a spreadsheet's day count
    return Axis(dates or _as_labels(values), [column])


def _from_clock(table: Table, column: Column) -> Axis:
    seconds = to_seconds(texts(column), table.lines)
    return Axis(Moments(pd.TimedeltaIndex(as_duration(np.unwrap(seconds, period=86400)))), [column])  # past midnight


def _from_column(table: Table, column: Column, dayfirst: bool | None, account: Account) -> Axis | None:
    if column.fault:
        raise ValueError(column.fault)
    if column.kind == NUMBER:
        return _from_numbers(table, column, insisted=True)
    if column.kind == CLOCK:
        return _from_clock(table, column)
    return Axis(to_dates(texts(column), table.lines, dayfirst, account), [column])


def _mark_dotted_clocks(table: Table) -> None:
    """Beside a column of dates, 18.00.00 under a time's name is a time of day."""
    dated = [column for column in table.columns if column.kind == DATE]
    for column in dated[1:]:
        if names.matches(column, names.COUNTER) and re.fullmatch(r"\d\d?\.\d\d\.\d\d", str(column.cells[0])):
            column.kind, column.cells = CLOCK, np.array([t.replace(".", ":") for t in texts(column)], dtype=object)


def _check_one_timeline(table: Table, time: Column) -> None:
    """Series that stand side by side may each have dates of their own."""
    for before, column in itertools.pairwise(table.columns):
        stands_apart = column.name == time.name or before.kind == EMPTY
        has_series = any(other.kind == NUMBER for other in table.columns[column.number :])
        if column.kind == DATE and stands_apart and has_series and (column.cells != time.cells).any():
            raise ValueError(
                f"columns {time.number} and {column.number} hold different dates, each for the series beside it; "
                "pick one with date_column= and its series with columns= (--date-column, --columns)"
            )


def _found(table: Table, dayfirst: bool | None, account: Account) -> Axis | None:
    """Written dates come first, then dates in numbers, times of day, and last a clock or a counter."""
    dated = {column: len(set(column.cells)) for column in table.columns if column.kind == DATE}
    clocks = [column for column in table.columns if column.kind == CLOCK and len(set(column.cells)) > 1]
    most = max(dated.values(), default=0)
    richest = next((column for column in dated if dated[column] == most), None)
    if richest and (most > 1 or clocks):
        _check_one_timeline(table, richest)
        return _from_column(table, richest, dayfirst, account)
    numeric = [column for column in table.columns if column.kind == NUMBER]
    if damaged := [column for column in numeric if column.fault and names.is_time_name(column.name)]:
        raise ValueError(damaged[0].fault)
    candidates = [column for column in numeric if column.is_numeric] if len(numeric) > 1 else []
    axes = [axis for column in candidates if (axis := _from_numbers(table, column, insisted=False))]
    axes += [_from_clock(table, column) for column in clocks[:1]]

    def standing(axis: Axis) -> tuple[Any, ...]:
        index, name = axis.moments.index, axis.columns[0].name
        is_row_number = index.dtype.kind == "i" and (np.diff(index) == 1).all()
        is_dates, is_clock = index.dtype.kind == "M", index.dtype.kind == "m"
        return is_dates, len(axis.columns), index.is_unique, is_clock, not is_row_number, bool(name)

    if richest and not axes:  # one date throughout
        return _from_column(table, richest, dayfirst, account)
    return max(axes, key=standing, default=None)


def repeats_the_time(column: Column, index: pd.Index) -> bool:
    """Whether a numeric column only numbers the rows, or tells the same time again."""
    values = column.cells
    if index.dtype.kind in "iuf" and np.array_equal(values, index):
        return True
    may_count = names.is_time_name(column.name) or (column.number == 1 and not column.name)
    if may_count and _is_even(values):
        return True
    if index.dtype.kind != "M":
        return False
    if np.ptp(values) > 0 and np.abs(values - index.year - (index.day_of_year - 1) / 365.25).max() < 1.01 / 12:
        return True  # a decimal year
    parts = {names.YEAR: index.year, names.MONTH: index.month, names.QUARTER: index.quarter}
    parts |= {names.WITHIN_MONTH[0][0]: index.day, names.WITHIN_MONTH[1][0]: index.hour}
    return any(names.matches(column, pattern) and np.array_equal(values, part) for pattern, part in parts.items())


def time_axis(table: Table, wanted: str | bool | None, dayfirst: bool | None, account: Account) -> Axis | None:
    if wanted is False:
        return None
    _mark_dotted_clocks(table)
    if wanted is None:
        axis = _found(table, dayfirst, account)
    else:
        named = [column for column in table.columns if column.name]
        by_name = dict(zip(unique_names([column.name for column in named]), named, strict=True))
        if wanted not in by_name:
            raise ValueError(f"date_column must be one of {listed(by_name, 30)}, got {wanted!r}")
        axis = _from_column(table, by_name[str(wanted)], dayfirst, account)
    if axis is None:
        for column in table.columns:
            if names.matches(column, names.YEAR, names.DATE) and len(set(column.cells[:100])) > 1:
                account.warn(f"Column {column.name} could not be read as dates, so the rows stay in the file's order.")
        return None
    first = axis.columns[0]
    if wanted is None and axis.moments.index.dtype.kind in "if" and not names.is_time_name(first.name):
        account.warn(f"Column {first.label} was taken as the time. {_NOT_TIME}")
    return refined(table, axis) if axis.moments.index.dtype.kind == "M" else axis
