"""Which columns of a table tell the time, and the index they make.

A column, or a few together, is time if it parses and moves forward regularly. A name can only suggest it. Of several
such columns the calendar wins, and those that keep step with the winner are no series.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ncs_core._checks import Array, one_of

from . import time_names as names
from .cells import as_text, texts
from .dates import TIMES_OF_DAY, numeric_dates, numeric_times_of_day, spreadsheet_dates, to_dates, usual_step
from .periods import is_period
from .table import CLOCK, DATE, EMPTY, NUMBER, TEXT, Account, Column, Options, Table, by_name, listed

_CLOCK_UNITS = np.array([1e-9, 1e-6, 1e-3, 1, 86400, 365.25 * 86400]) / 86400  # Unix time, day counts and decimal years
_MOST_SLIP = 0.5  # steps by which a second clock may stray from the first, as one that is rounded does


@dataclass
class Axis:
    columns: list[Column]  # those that made it
    index: pd.Index
    spans: Any = None  # as in `Times`


def _moves_on(values: Array) -> bool:
    """Whether the values rise or fall throughout, or in steady steps with a few jumps back, as stacked records do."""
    few, most = sorted((values[1:] > values[:-1], values[1:] < values[:-1]), key=np.count_nonzero)
    if not few.any():
        return bool(most.any())
    short, long = np.quantile(abs(np.diff(values)[most]), [0.25, 0.75])
    return few.sum() < most.sum() / 2 and long < 1.5 * short


def is_even(values: Array) -> bool:
    steps = np.diff(values)
    return len(steps) > 1 and np.ptp(steps) < 1e-3 * abs(steps[0])


def _whole_between(values: Array, least: int, most: int) -> bool:
    return bool(((values >= least) & (values <= most) & (values % 1 == 0)).all())


def holds_years(column: Column) -> bool:
    """They may be written once for each year, or end before the table does."""
    return column.is_numeric and _whole_between(np.nan_to_num(column.cells[:1000], nan=column.cells[0]), 1000, 2500)


def _with_periods(table: Table, year: Column, values: Array) -> Axis | None:
    """A column of years, which has those `values`, with one of months, quarters or weeks."""
    years = pd.Series(values).ffill().map("{:.0f}".format)
    for column in table.columns:
        marks = [mark for mark, pattern in names.WITHIN_YEAR.items() if names.matches(column, pattern)]
        is_next = column.number == year.number + 1 and (not column.name or column.kind == TEXT)
        if (marks or is_next) and not years.is_unique:
            mark, words = " " if column.kind == TEXT else [*marks, ":"][0], texts(column)
            with suppress(ValueError):
                times = to_dates(years.to_numpy(object) + mark + words, table.lines)
                # Codes such as T1 and M2 may name series instead.
                if marks or not re.fullmatch(r"\D+\d", words[0]) or usual_step(times.index)[1]:
                    return Axis([year, column], *times)
    return None


def _from_numbers(table: Table, column: Column, insisted: bool = False) -> Axis | None:
    """The axis that a numeric column makes, if its values are times or the user has `insisted`."""
    if column.fault:
        raise ValueError(column.fault)
    values, as_date = column.cells, names.matches(column, names.DATED)
    gaps = np.isnan(values)
    known = values[~gaps] if gaps.any() else values
    if holds_years(column) and (axis := _with_periods(table, column, values)):
        return axis
    moves_on, counts = _moves_on(known), names.matches(column, names.COUNTER) and not names.matches(column, names.TIME)
    dates = None
    if as_date or (moves_on and not counts and len(known) < 500_000):
        dates = numeric_dates(known, as_date)
        if not dates and (moves_on or insisted or is_even(np.unique(known))):
            dates = spreadsheet_dates(known, as_date and not names.matches(column, names.YEAR))
    if names.is_time_name(column.name):
        found = moves_on or dates or is_even(np.sort(known))
    else:  # it must count evenly, or spell a run of dates
        found = len(known) == len(values) > (9 if column.name else 2) and (dates or is_even(values))
    if not (found or insisted):
        return None
    if len(known) < len(values):
        raise ValueError(f"line {table.lines[gaps.argmax()]} has no time in column {column.label}")
    if dates:
        return Axis([column], *dates)
    are_whole = all((part.astype(np.int64) == part).all() for part in (values[:1000], values))  # the first is quick
    return Axis([column], pd.Index(values.astype(np.int64) if are_whole else values, copy=False))


def _times_of_day(table: Table, column: Column) -> pd.Index:
    return to_dates(texts(column), table.lines, forms=TIMES_OF_DAY).index - pd.Timestamp("1970")


def _from_column(table: Table, column: Column, options: Options, account: Account) -> Axis | None:
    if column.kind == NUMBER:
        return _from_numbers(table, column, insisted=True)
    if column.kind == CLOCK:  # it may run past midnight
        microseconds = np.unwrap(_times_of_day(table, column).as_unit("us").asi8, period=86400_000_000)
        return Axis([column], pd.Index(microseconds.astype("timedelta64[us]")))
    axis = Axis([column], *to_dates(texts(column), table.lines, options.dayfirst, account))
    finer = np.all(axis.spans == 12) and _with_periods(table, column, axis.index.year)
    return finer if finer and 3 in finer.spans else axis  # a fiscal year's months lie in two years


def _with_smaller_parts(table: Table, axis: Axis) -> Axis:
    """While the dates repeat, add the time of day, or a column of days, hours and so on."""
    index, used = axis.index, axis.columns
    for column in table.columns:
        if column.kind == CLOCK and index.is_normalized:
            index, used = index + _times_of_day(table, column), [*used, column]
    for pattern, first, last, seconds in names.WITHIN_MONTH:
        if index.is_unique or (first == 1 and (index.day > 1).any()):
            continue
        for column in table.columns:
            is_next = not column.name and column.number == used[-1].number + 1
            fits = column not in used and column.is_numeric and (is_next or names.matches(column, pattern))
            if fits and _whole_between(column.cells, first, last if (index.month == 1).all() or not first else 31):
                index, used = index + (seconds * (column.cells - first)).astype("timedelta64[s]"), [*used, column]
                break
    for column in table.columns:
        is_open = column not in used and column.is_numeric and names.matches(column, names.TIME_OF_DAY)
        if is_open and index.is_normalized and not index.is_unique:
            times = numeric_times_of_day(column.cells)
            if times is not None:
                index, used = index + times, [*used, column]
    return Axis(used, index, axis.spans)


def _complete_labels(table: Table) -> None:
    """Some cells are times only in their setting: 18.00.00 beside a date, or Feb below 2020 Jan."""
    dated = [column for column in table.columns if column.kind == DATE]
    for column in table.columns:
        first = as_text(column.cells[0])
        if column in dated[1:] and names.matches(column, names.COUNTER) and re.fullmatch(r"\d\d?\.\d\d\.\d\d", first):
            column.kind, column.cells = CLOCK, np.array([t.replace(".", ":") for t in texts(column)], dtype=object)
        if column.kind == TEXT and re.search(r"\d{4}", first) and is_period(as_text(column.cells[:2][-1])):
            words = pd.Series(texts(column))
            years = words.str.extract(r"(\d{4})")[0]
            column.kind, column.cells = DATE, words.where(years.notna(), years.ffill() + " " + words).to_numpy(object)


def _found(table: Table, options: Options, account: Account) -> Axis | None:
    """Written dates come first, then dates in numbers, times of day, and last a clock or a counter."""
    variety = {
        column: len({*column.cells[:500], *column.cells[-500:]})
        for column in table.columns
        if column.kind in (DATE, CLOCK)
    }
    clocks = [column for column in variety if column.kind == CLOCK and variety[column] > 1]
    richest = max((column for column in variety if column.kind == DATE), key=variety.__getitem__, default=None)
    if richest and (variety[richest] > 1 or clocks):
        return _from_column(table, richest, options, account)
    numeric = [column for column in table.columns if column.kind == NUMBER]
    axes = [_from_column(table, column, options, account) for column in clocks[:1]]
    for column in numeric:
        if len(numeric) > 1 and (names.is_time_name(column.name) or (column is numeric[0] and not column.fault)):
            axes.append(_from_numbers(table, column))
    if richest and not any(axes):  # one date throughout
        return _from_column(table, richest, options, account)

    def standing(axis: Axis) -> tuple[Any, ...]:
        index, name = axis.index, axis.columns[0].name
        is_row_number = index.dtype.kind == "i" and (np.diff(index) == 1).all()
        return (
            index.dtype.kind == "M",
            len(axis.columns),
            index.is_unique,
            index.dtype.kind == "m",
            not is_row_number,
            bool(name),
        )

    return max(filter(None, axes), key=standing, default=None)


def keeps_time(column: Column, index: pd.Index, leads: bool) -> bool:
    """Whether a numeric column only counts the rows, or tells the time again. It `leads` if no series precedes it.

    A ramp is a series, so without a time's name a counter must lead, and a clock must have a clock's units.
    """
    values, index, named = column.cells[:1000], index[:1000], names.is_time_name(column.name)
    counts = leads and (not column.name or (len(values) > 9 and (np.diff(values) == 1).all()))
    if np.array_equal(values, index) or (is_even(values) and (named or counts)):
        return True
    if index.dtype.kind == "M":
        for part, name in names.PARTS.items():
            if names.matches(column, name) and all(values == getattr(index, part)):
                return True
        spelled = np.isfinite(values).all() and numeric_dates(values, named_as_date=False)
        if spelled and (spelled.index.year == index.year).all() and (spelled.index.month == index.month).all():
            return True
    elapsed = index - index[0]
    elapsed = np.asarray(elapsed / pd.Timedelta(days=1) if elapsed.dtype.kind == "m" else elapsed, dtype=float)
    gaps = np.diff(np.unique(elapsed))
    unit = np.ptp(elapsed) / (np.ptp(values) or np.nan)  # how much of the time the column counts as one
    if len(gaps) < 2 or not np.ptp(values * unit - elapsed) < _MOST_SLIP * np.median(gaps):
        return False
    in_clock_units = index.dtype.kind in "Mm" and values.min() > 1000 and np.isclose(unit, _CLOCK_UNITS, 0.01, 0).any()
    return bool(named or in_clock_units or names.matches(column, names.IN_TIME_UNITS))


def _one_timeline(table: Table, wanted: Column | None, account: Account) -> None:
    """Of tables side by side, each with times of its own, keep the one whose time is `wanted`, or else the longest."""
    heights: dict[Column, int] = {}  # each table's column of times, and how many rows it fills
    for place, column in enumerate(table.columns[:-1]):
        before = table.columns[place - 1]
        counts = column.is_numeric and (names.is_time_name(column.name) or holds_years(column))
        if before in heights or not (column.kind == DATE or (counts and _moves_on(column.cells[:1000]))):
            continue
        height = next((i + 1 for i in reversed(range(len(column.cells))) if as_text(column.cells[i])), 0)
        first = next(iter(heights), column)
        apart = column.name == first.name or before.kind == EMPTY or height != heights[first]
        if first is column or (apart and (column.cells != first.cells).any()):
            heights[column] = height
    if len(heights) < 2:
        return
    starts = listed(column.number for column in heights)
    if not wanted and len(set(heights.values())) == 1:
        raise ValueError(
            f"columns {starts} hold different dates, each for the series beside it; "
            "pick one with date_column= (--date-column)"
        )
    chosen = wanted if wanted in heights else max(heights, key=heights.__getitem__)
    stop = next((column.number - 1 for column in heights if column.number > chosen.number), None)
    table.columns = table.columns[chosen.number - 1 : stop]
    table.keep_rows(slice(heights[chosen]))
    account.warn(
        f"Tables with different times begin in columns {starts}, and only the one in column {chosen.number} was read. "
        "To read another, name its time with date_column= (--date-column)."
    )


def time_axis(table: Table, options: Options, account: Account) -> Axis | None:
    """A numeric column that was asked for as a series is never taken as the time."""
    named = by_name([column for column in table.columns if column.name])
    wanted = options.date_column and named[one_of("date_column", options.date_column, list(named))]
    _complete_labels(table)
    _one_timeline(table, wanted, account)
    axis = _from_column(table, wanted, options, account) if wanted else _found(table, options, account)
    if axis is None:
        for column in table.columns:
            if names.matches(column, names.DATED) and len(set(column.cells[:100])) > 1:
                account.warn(f"Column {column.name} could not be read as dates, so the rows stay in the file's order.")
        return None
    if axis.index.dtype.kind == "M":
        axis = _with_smaller_parts(table, axis)
    if not wanted and any(column.name in options.columns and column.kind == NUMBER for column in axis.columns):
        return None
    if not wanted and axis.index.dtype.kind in "if" and not names.is_time_name(axis.columns[0].name):
        account.warn(
            f"Column {axis.columns[0].label} was taken as the time. "
            "If it is a series, pass date_column=False (--no-date-column)."
        )
    return axis
