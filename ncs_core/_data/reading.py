"""`read_series`: a user's file as a DataFrame of numbers in time order."""

import re
from collections import Counter
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array, one_of
from . import formats
from .cells import EMPTY, NUMBER, Row, decimal_evidence, guess_decimal, notify, to_numbers
from .dates import from_months, on_calendar
from .layout import Table, find_table
from .records import MAX_COLUMNS
from .time_axis import find, month_of, time_axis, year_column

_SENTINELS = (-999, -999.9, -9999, -99999, -99.99)


def _array_table(values: Array) -> tuple[Table, dict[int, Array]]:
    names = list(values.dtype.names or ())
    if names:
        values = np.column_stack([values[name] for name in names])
    values = values.squeeze()
    if values.dtype.kind not in "iuf" or values.ndim not in (1, 2) or not values.size:
        raise ValueError(
            f"it must hold a vector or a matrix of real numbers, not {values.dtype} of shape {values.shape}"
        )
    values = values.reshape(len(values), -1).astype(float)
    if values.shape[1] > max(len(values), MAX_COLUMNS):
        notify(f"The array is {values.shape[0]} × {values.shape[1]}, so its rows were taken as the series.")
        values = values.T
    width = values.shape[1]
    table = Table(names or [""] * width, [NUMBER] * width, list(values.T), list(range(1, len(values) + 1)), [], [])
    return table, dict(enumerate(values.T))


def _numbers(table: Table, decimal: str | None, separator: str | None) -> dict[int, Array]:
    numeric = {c: table.columns[c] for c, found in enumerate(table.kinds) if found == NUMBER}
    evidence = {c: set() if decimal else decimal_evidence(cells) for c, cells in numeric.items()}
    anywhere, numbers = set().union(*evidence.values()), {}
    for c, cells in numeric.items():
        name, marks = table.names[c] or str(c + 1), evidence[c] or (anywhere if len(anywhere) == 1 else set())
        numbers[c] = to_numbers(
            name, cells, table.lines, decimal or max(marks, default="") or guess_decimal(name, cells, separator)
        )
    return numbers


def _year_by_month(table: Table, numbers: dict[int, Array]) -> pd.DataFrame | None:
    """A sheet with a row for each year and a column for each month or quarter."""
    months = {c: month for c, name in enumerate(table.names) if (month := month_of(name)) and not name.isdigit()}
    year = year_column(table) if table.names[0] else 0
    if year not in numbers or sorted(months.values()) not in ([*range(1, 13)], [1, 4, 7, 10]):
        return None
    years, blank = numbers[year], np.full(len(table.lines), np.nan)
    if np.isnan(years).any():
        raise ValueError(f"line {table.lines[np.isnan(years).argmax()]} has no year")
    parts = [pd.Series(numbers.get(c, blank), from_months(12 * years + month - 1)) for c, month in months.items()]
    return pd.concat(parts).dropna().rename_axis("date").to_frame("value")


def _output_names(table: Table, outputs: list[int]) -> list[str]:
    names, seen = [], Counter[str]()
    for position, c in enumerate(outputs):
        name = table.names[c] or f"y{position}"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return names


def _frame(table: Table, numbers: dict[int, Array], date_column: str | None, dayfirst: bool | None) -> pd.DataFrame:
    if (frame := _year_by_month(table, numbers)) is not None:
        return frame
    index, calendar = time_axis(table, numbers, date_column, dayfirst)
    series, value = find(table, re.compile("series ?id")), find(table, re.compile("value"))
    if series is not None and value in numbers and index is not None:  # BLS's long layout
        long = pd.Series(numbers[value], index)
        parts = {
            name: part[part.index.notna()] for name, part in long.groupby(np.array(table.columns[series]), sort=False)
        }
        return pd.concat(
            {name: _without_duplicates(part, None) for name, part in parts.items() if len(part)}, axis=1, sort=True
        )
    outputs = [c for c in numbers if c not in calendar]
    if not outputs:
        raise ValueError("it holds no column of numbers besides its dates")
    skipped = [
        name or str(c + 1)
        for c, name in enumerate(table.names)
        if c not in numbers and c not in calendar and (name or table.kinds[c] != EMPTY)
    ]
    if skipped:
        notify(f"Columns without numbers were left out: {', '.join(skipped)}.")
    if index is None and table.blank_lines:
        notify(f"Line {table.blank_lines[0]} is blank and was skipped. If it is a missing sample, write NA in it.")
    if table.ignored_lines:
        notify(f"Line {table.ignored_lines[0]} holds numbers but is not a row of the table, and was left out.")
    frame = pd.DataFrame(np.column_stack([numbers[c] for c in outputs]), index, _output_names(table, outputs))
    return frame[frame.index.notna()]


def _without_duplicates(frame: Any, duplicates: str | None) -> Any:
    if frame.index.is_unique:
        return frame
    if duplicates is None:
        repeated = str(frame.index[frame.index.duplicated()][0]).removesuffix(" 00:00:00")
        raise ValueError(f"the date {repeated} is duplicated; pass duplicates='first', 'last' or 'mean' (--duplicates)")
    return frame.groupby(level=0).agg(duplicates)


def _as_missing(rows: list[Row], marks: set[str]) -> list[Row]:
    return (
        [Row(row.line, ["NA" if str(cell) in marks else cell for cell in row.cells]) for row in rows] if marks else rows
    )


def _finished(
    frame: pd.DataFrame, columns: Sequence[str] | None, duplicates: str | None, marks: set[str]
) -> pd.DataFrame:
    if columns is not None:
        frame = frame[
            [one_of("columns", name, list(frame)) for name in ([columns] if isinstance(columns, str) else columns)]
        ]
    frame = frame.mask(frame.isin([float(mark) for mark in marks if re.fullmatch(r"-?\d+(\.\d*)?", mark)]))
    if frame.empty:
        raise ValueError("it holds no rows of data")
    if np.isinf(frame).any(axis=None):
        raise ValueError(f"column {np.isinf(frame).any().idxmax()} holds an infinite value")
    if found := [mark for mark in _SENTINELS if (frame == mark).any(axis=None)]:
        notify(f"The value {found[0]} was read as a number. If it marks a gap, pass missing=[{found[0]}] (--missing).")
    frame, even = on_calendar(_without_duplicates(frame, duplicates).sort_index(kind="stable"))
    if not even:
        notify("The rows are not evenly spaced in time; the model will treat each as one step.")
    return frame


def read_series(
    path: str | PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    date_column: str | None = None,
    dayfirst: bool | None = None,
    duplicates: str | None = None,
    decimal: str | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    missing: Sequence[str | float] = (),
    sheet: str | None = None,
    variable: str | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, Excel, NumPy, MATLAB, or a download from BLS or FRED, of up to 50 MB.

    The result is oldest first, indexed by its dates if it has any, with NaN for missing values and skipped
    periods. The options are needed only when an error or a warning asks for them.

    Args:
        path: the file.
        columns: the names of the series to keep; all by default.
        date_column: the name of the column that tells the time.
        dayfirst: whether 01/02/2024 is the first of February.
        duplicates: what to keep of a repeated date: "first", "last" or "mean".
        decimal: the decimal mark, "." or ",".
        sep: the character between cells.
        encoding: the text's encoding, such as "cp1251".
        header: whether the first row names the columns.
        missing: further marks of a missing value, such as -999.
        sheet: the sheet of a workbook.
        variable: the array in a .mat or .npz file.
    """
    for name, value, options in (
        ("duplicates", duplicates, ("first", "last", "mean")),
        ("decimal", decimal, (".", ",")),
    ):
        if value is not None:
            one_of(name, value, options)
    file, marks = Path(path).expanduser(), {str(mark) for mark in np.atleast_1d(np.array(missing, dtype=object))}
    try:
        format = formats.detect(file)
        if format in ("numpy", "matlab"):
            table, numbers = _array_table(formats.array(file, format, variable))
        else:
            rows, sep = (
                (formats.workbook_rows(file, sheet), None)
                if format == "excel"
                else formats.text_rows(file, encoding, sep)
            )
            table = find_table(_as_missing(rows, marks), header)
            numbers = _numbers(table, decimal, sep)
        return _finished(_frame(table, numbers, date_column, dayfirst), columns, duplicates, marks)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{path}: {error}") from None
