"""`read_series`: a user's file as a DataFrame of numbers in time order, with an account of what was done."""

import warnings
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from ncs_core._checks import one_of, whole

from ..steps import label_text, on_calendar
from . import binary, formats, shapes
from .cells import as_text, kind, mark_infinite, read_numbers
from .layout import find_table
from .plain import plain_table
from .series import series_of, without_marks
from .table import NUMBER, Account, Options, Row, Table, listed
from .text import SPACES, WIDE_SPACES, decode, text_rows

_SENTINELS = (-999, -999.9, -9999, -99999, -99.99)


def _names(value: str | Sequence[str] | None) -> list[str]:
    return [] if value is None else [value] if isinstance(value, str) else list(value)


def _table(path: Path, options: Options, account: Account) -> Table:
    separator, worded_marks = None, {mark for mark in options.missing if kind(mark) != NUMBER}
    with formats.opened(path, options.member, account) as (file, format):
        if format == "text" and not (options.encoding or options.lines or worded_marks):
            if table := plain_table(file, options.sep, options.decimal, options.header, account):
                return table
            file.seek(0)
        if format in ("NumPy", "MATLAB"):
            return binary.array_table(file, format, options.variable, account)
        if format in ("Stata", "Parquet"):
            read_numbers(table := binary.frame_table(file, format), options.decimal, None, account)
            return table
        if format == "Excel":
            first, last = options.lines or (1, None)
            rows = binary.workbook_rows(file, options.sheet, account)[first - 1 : last]
        else:
            rows, separator = text_rows(decode(file.read(), options.encoding, account), options.sep, options.lines)
    if options.missing:
        rows = [
            Row(line, ["NA" if as_text(cell) in options.missing else cell for cell in cells]) for line, cells in rows
        ]
    table = find_table(rows, options.header, separator in (SPACES, WIDE_SPACES), account)
    read_numbers(table, options.decimal, separator, account)
    return table


def _finished(frame: pd.DataFrame, columns: list[str] | None, account: Account) -> pd.DataFrame:
    if columns is not None:
        frame = frame[[one_of("columns= or --columns", name, list(frame)) for name in columns]]
    if frame.empty:
        raise ValueError("it holds no rows of data")
    for name, series in frame.items():
        values = series.to_numpy()
        if found := [mark for mark in _SENTINELS if (values == mark).any()]:
            account.warn(
                f"In column {name}, {found[0]} was read as a number. "
                f"If it marks a gap, pass missing=[{found[0]}] (--missing)."
            )
    if frame.index.is_monotonic_decreasing and len(frame) > 1:
        account.say("The newest row came first, so the order was reversed.")
    elif not frame.index.is_monotonic_increasing:
        account.warn("The rows were not in time order, and were sorted.")
    regular, steps = on_calendar(frame if frame.index.is_monotonic_increasing else frame.sort_index(kind="stable"))
    if steps.doubt:
        account.warn(f"The rows {steps.doubt}; the model will treat each as one step.")
    elif not isinstance(frame.index, pd.RangeIndex) and len(frame) > 1:
        account.say(f"The step is {steps.name}.")
    if added := len(regular) - len(frame):
        account.say(f"Absent steps became missing rows: {added}.")
    first, last, gaps = label_text(regular.index[0]), label_text(regular.index[-1]), int(regular.isna().sum().sum())
    account.say(f"Result: {len(regular)} rows of {listed(regular)}, from {first} to {last}; missing values: {gaps}.")
    return regular


def read_series(
    path: str | PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    date_column: str | Literal[False] | None = None,
    dayfirst: bool | None = None,
    duplicates: str | None = None,
    decimal: str | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    missing: Sequence[str | float] = (),
    sheet: str | None = None,
    variable: str | Sequence[str] | None = None,
    key: str | Sequence[str] | None = None,
    lines: Sequence[int] | None = None,
    member: str | None = None,
) -> pd.DataFrame:
    """Read delimited text, Excel, NumPy, MATLAB, Stata or Parquet, packed or not, of up to 50 MB.

    The result is oldest first, indexed by its time if it has one, with NaN for missing values and absent steps.
    `.attrs["account"]` says what was read and what was done to it. The options are needed only when an error or a
    warning asks for them.

    Args:
        path: the file.
        columns: the names of the series to keep; all by default.
        date_column: the name of the column that tells the time, or False if none does.
        dayfirst: whether 01/02/2024 is the first of February.
        duplicates: what to keep of a repeated time: "first", "last" or "mean".
        decimal: the decimal mark, "." or ",".
        sep: the character between cells.
        encoding: the text's encoding, such as "cp1251".
        header: whether the first row names the columns.
        missing: further marks of a missing value, such as -999.
        sheet: the sheet of a workbook.
        variable: the array or struct in a .mat or .npz file, or several to lay side by side.
        key: the column, or several, whose values name the series of a long table.
        lines: the first and the last line to read, counted from 1.
        member: the file within a zip archive.
    """
    if duplicates is not None:
        one_of("duplicates", duplicates, ("first", "last", "mean"))
    if decimal is not None:
        one_of("decimal", decimal, (".", ","))
    span: Any = None
    if lines is not None:
        if np.shape(lines) != (2,):
            raise ValueError(f"lines must be the first and the last line, such as (5, 120), got {lines!r}")
        span = (whole("the first of lines", lines[0], 1), whole("the last of lines", lines[1], lines[0]))
    options = Options(
        columns=None if columns is None else _names(columns),
        date_column=date_column,
        dayfirst=dayfirst,
        duplicates=duplicates,
        decimal=decimal,
        sep=sep,
        encoding=encoding,
        header=header,
        missing={str(mark) for mark in np.atleast_1d(np.array(missing, dtype=object))},
        sheet=sheet,
        variable=_names(variable),
        key=_names(key),
        lines=span,
        member=member,
    )
    account = Account()
    try:
        table = _table(Path(path).expanduser(), options, account)
        mark_infinite(table)
        months = None if date_column is False else shapes.year_by_month(table, account)
        frame = series_of(table, options, account) if months is None else without_marks(months, options)
        frame = _finished(frame, options.columns, account)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{path}: {error}") from None
    for sentence in account.warnings:
        warnings.warn(sentence, UserWarning, stacklevel=2)
    frame.attrs["account"] = "\n".join(account.sentences)
    return frame
