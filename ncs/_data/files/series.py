"""From a table's columns to its series: what tells the time, what names a series, and what is left out."""

import numpy as np
import pandas as pd

from ncs_core._checks import Array

from . import shapes
from .table import EMPTY, NUMBER, Account, Column, Options, Table, by_name, lines_named, listed
from .time_axis import is_even, keeps_time, time_axis

_NO_TIME = "date_column=False (--no-date-column)"


def _report_text_columns(columns: list[Column], account: Account) -> None:
    shown = [column for column in columns if column.kind != NUMBER and (column.name or column.kind != EMPTY)]
    if constant := [column.label for column in shown if len(set(column.cells)) == 1]:
        account.say(f"Columns that are empty or hold one text throughout were left out: {listed(constant)}.")
    if varying := [column.label for column in shown if column.label not in constant]:
        account.warn(f"Columns that are not numbers were left out: {listed(varying)}.")


def _numbers(columns: list[Column], index: pd.Index, options: Options, all_needed: bool) -> pd.DataFrame:
    if not columns:
        raise ValueError(f"it holds no column of numbers besides its time; if that is the series, pass {_NO_TIME}")
    named = by_name(columns)
    for name, column in named.items():
        if column.fault and (all_needed or not options.columns or name in options.columns):
            raise ValueError(column.fault)
    return pd.DataFrame({name: column.cells for name, column in named.items() if not column.fault}, index, copy=False)


def _check_direction(index: pd.Index, lines: Array) -> None:
    """A clock that runs back has been reset, and sorting would shuffle its records together."""
    if index.dtype.kind == "M" or index.is_monotonic_increasing or index.is_monotonic_decreasing:
        return
    values = np.array(index, float)
    if not is_even(np.sort(values)):  # then they are only shuffled
        steps = np.diff(values)
        raise ValueError(
            f"the time runs back on line {lines[1 + np.argmax(steps * np.median(steps) < 0)]}; read one stretch "
            f"with lines= (--lines FIRST LAST), or keep the file's order with {_NO_TIME}"
        )


def _index(table: Table, options: Options, account: Account) -> pd.Index:
    """The rows' times. The table is left without the columns that gave them, and with one frequency."""
    axis = None if options.date_column is False else time_axis(table, options, account)
    if axis is None:
        if options.key:
            raise ValueError("key needs a column that tells the time; name it with date_column= (--date-column)")
        account.say("No column tells the time, so each row is one step.")
        if len(table.blank_lines):
            blank = lines_named(table.blank_lines)
            account.warn(f"{blank}: blank, and skipped. If that is a missing sample, write NA in it.")
        return pd.RangeIndex(len(table.lines))
    account.say(f"The time is in column {' with '.join(column.label for column in axis.columns)}.")
    index = axis.index.rename("date" if len(axis.columns) > 1 else axis.columns[0].name or None)
    table.columns = [column for column in table.columns if column not in axis.columns]
    if axis.spans is not None and np.ptp(axis.spans):  # years, quarters and months are stacked
        keep = axis.spans == np.bincount(axis.spans).argmax()
        account.warn(
            f"{lines_named(table.lines[~keep])}: left out, since the periods there have another length than most. "
            "To read those, pass lines= (--lines FIRST LAST)."
        )
        table.keep_rows(keep)
        index = index[keep]
    return index


def _without_clocks(columns: list[Column], index: pd.Index, options: Options, account: Account) -> list[Column]:
    clocks: list[Column] = []
    for place, column in enumerate(columns):
        if not column.fault and column.name not in options.columns and keeps_time(column, index, place == len(clocks)):
            clocks.append(column)
    if not 0 < len(clocks) < len(columns):
        return columns
    account.warn(f"Columns that count the rows or repeat the time were left out: {listed(c.label for c in clocks)}.")
    return [column for column in columns if column not in clocks]


def series_of(table: Table, options: Options, account: Account) -> pd.DataFrame:
    """One column for each series and one row for each time, in the table's own order."""
    if options.date_column is not False and (months := shapes.year_by_month(table, account)) is not None:
        return months
    index = _index(table, options, account)
    keys = shapes.key_columns(table.columns, index, options.key)
    others = [column for column in table.columns if column not in keys]
    if not options.columns:
        _report_text_columns(others, account)
    numeric = [column for column in others if column.kind == NUMBER]
    if not isinstance(index, pd.RangeIndex):
        numeric = _without_clocks(numeric, index, options, account)
    frame = _numbers(numeric, index, options, all_needed=bool(keys))
    if options.duplicates and shapes.repeats(index, keys):
        account.warn(f"Rows with the same time were merged, keeping the {options.duplicates}.")
    if keys:
        return shapes.pivoted(frame, keys, options.duplicates, account)
    if options.duplicates is None:
        shapes.check_for_numeric_key(index, others)
        _check_direction(index, table.lines)
    return shapes.without_duplicates(frame, options.duplicates)
