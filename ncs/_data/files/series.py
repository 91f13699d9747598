"""From a table's columns to its series: what tells the time, what names a series, and what is left out."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ncs_core._checks import Array

from . import shapes
from .table import EMPTY, NUMBER, Account, Column, Options, Table, lines_named, listed, unique_names
from .time_axis import repeats_the_time, time_axis
from .time_parts import Axis

_NO_TIME = "date_column=False (--no-date-column)"


def _axis(table: Table, options: Options, account: Account) -> Axis | None:
    """A numeric column that was asked for as a series is never taken as the time."""
    asked = [c for c in table.columns if c.name in (options.columns or []) and c.name != options.date_column]
    axis = time_axis(table, options.date_column, options.dayfirst, notes := Account())
    if axis and options.date_column is None and any(c in asked and c.kind == NUMBER for c in axis.columns):
        return None
    account.include(notes)
    return axis


def _report_text_columns(columns: Sequence[Column], account: Account) -> None:
    shown = [column for column in columns if column.kind != NUMBER and (column.name or column.kind != EMPTY)]
    if constant := [column.label for column in shown if len(set(column.cells)) == 1]:
        account.say(f"Columns that are empty or hold one text throughout were left out: {listed(constant)}.")
    if varying := [column.label for column in shown if column.label not in constant]:
        account.warn(f"Columns that are not numbers were left out: {listed(varying)}.")


def _numbers(columns: Sequence[Column], index: pd.Index, options: Options, all_needed: bool) -> pd.DataFrame:
    if not columns:
        raise ValueError(f"it holds no column of numbers besides its time; if that is the series, pass {_NO_TIME}")
    named = dict(zip(unique_names([column.name for column in columns]), columns, strict=True))
    for name, column in named.items():
        if column.fault and (all_needed or options.columns is None or name in options.columns):
            raise ValueError(column.fault)
    frame = pd.DataFrame({name: column.cells for name, column in named.items() if not column.fault}, index, copy=False)
    return without_marks(frame, options)


def without_marks(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    marks = [float(mark) for mark in options.missing if re.fullmatch(r"[-+]?\d+(\.\d*)?([eE][-+]?\d+)?", mark)]
    return frame.mask(frame.isin(marks)) if marks else frame


def _check_direction(index: pd.Index, lines: Array) -> None:
    """A clock that runs back has been reset, and sorting would shuffle its records together."""
    if index.dtype.kind == "M" or index.is_monotonic_increasing or index.is_monotonic_decreasing:
        return
    values = index.to_numpy().astype(float)
    steps, gaps = np.diff(values), np.diff(np.sort(values))
    is_shuffled_grid = np.ptp(gaps) < 1e-3 * gaps.min()
    if not is_shuffled_grid:
        line = lines[(steps * np.sign(np.median(steps)) < 0).argmax() + 1]
        raise ValueError(
            f"the time runs back on line {line}; read one stretch with lines= (--lines FIRST LAST), "
            f"or keep the file's order with {_NO_TIME}"
        )


def _untimed(table: Table, options: Options, account: Account) -> pd.DataFrame:
    if options.key:
        raise ValueError("key needs a column that tells the time; name it with date_column= (--date-column)")
    account.say("No column tells the time, so each row is one step.")
    if table.blank_lines:
        blank = lines_named(table.blank_lines)
        account.warn(f"{blank}: blank, and skipped. If that is a missing sample, write NA in it.")
    _report_text_columns([] if options.columns else table.columns, account)
    numeric = [column for column in table.columns if column.kind == NUMBER]
    return _numbers(numeric, pd.RangeIndex(len(table.lines)), options, all_needed=False)


def series_of(table: Table, options: Options, account: Account) -> pd.DataFrame:
    """One column for each series and one row for each time, in the table's own order."""
    if (axis := _axis(table, options, account)) is None:
        return _untimed(table, options, account)
    account.say(f"The time is in column {' with '.join(column.label for column in axis.columns)}.")
    index = axis.moments.index.rename("date" if len(axis.columns) > 1 else axis.columns[0].name or None)
    others = [column for column in table.columns if column not in axis.columns]
    if (keep := shapes.one_frequency(axis.moments, table.lines, account)) is not None:
        index, others = index[keep], [replace(column, cells=column.cells[keep]) for column in others]
    keys = shapes.key_columns(others, index, options.key)
    others = [column for column in others if column not in keys]
    _report_text_columns([] if options.columns else others, account)
    numeric = [column for column in others if column.kind == NUMBER]
    again = [c for c in numeric if not c.fault and c.name not in (options.columns or []) and repeats_the_time(c, index)]
    if 0 < len(again) < len(numeric):
        account.warn(f"Columns that count the rows or repeat the time were left out: {listed(c.label for c in again)}.")
        numeric = [column for column in numeric if column not in again]
    frame = _numbers(numeric, index, options, all_needed=bool(keys))
    if options.duplicates and shapes.repeats(index, keys):
        account.warn(f"Rows with the same time were merged, keeping the {options.duplicates}.")
    if keys:
        return shapes.pivoted(frame, keys, options.duplicates, account)
    if options.duplicates is None:
        shapes.check_for_numeric_key(index, others)
        _check_direction(index, table.lines)
    return shapes.without_duplicates(frame, options.duplicates)
