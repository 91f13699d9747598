"""`read_series`: a user's file as a DataFrame of numbers in time order, with an account of what was done."""

import re
import warnings
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from ncs_core._checks import Array, one_of, whole
from ncs_core._mstep import name_list

from ..steps import label_text, on_calendar
from . import arrays, binary, formats
from .cells import as_text, kind, read_numbers, settle_values
from .layout import find_table
from .plain import plain_table
from .series import series_of
from .table import CHECK_TIME, NUMBER, Account, Options, Table, listed
from .text import decode, drop_cut_lines, text_rows
from .workbooks import workbook_rows

_CODE = re.compile(r"-?(9\.?9[9.]*|(\d)\2{3,}|[\d.]+e\+[23]\d)|-(1|9|777|888|32768)")  # -9.99, 999, 1e+30 and the like


def _gap_code(values: Array) -> str | None:
    """The least or the largest value, if it reads as a code and lies far from all the others."""
    for end in (np.fmin.reduce(values), np.fmax.reduce(values)):
        text = f"{end:.7g}"
        if _CODE.fullmatch(text):
            others = np.unique(values[np.isfinite(values) & (values != end)])
            if text.startswith(("-999", "-99.9")) or (len(others) > 2 and np.abs(others - end).min() > np.ptp(others)):
                return text
    return None


def _table(path: Path, options: Options, account: Account) -> Table:
    separator, worded_marks = None, set(map(kind, options.missing)) - {NUMBER}
    with formats.opened(path, options.member, account) as (file, format):
        if format in ("NumPy", "MATLAB"):
            return arrays.array_table(file, format, options.variable, account)
        if format in ("Stata", "Parquet"):
            return read_numbers(binary.frame_table(file, format), options.decimal, None, account)
        if format == "Excel":
            first, last = options.lines or (1, np.inf)
            rows = workbook_rows(file, options.sheet, account)
            rows = {line: rows[line] for line in rows if first <= line <= last}
        else:
            may_be_plain = not (options.encoding or options.lines or worded_marks)
            if may_be_plain and (table := plain_table(file, options, account)):
                return table
            file.seek(0)
            text = decode(file.read(), options.encoding, account)
            rows, separator = text_rows(text, options.sep, options.lines)
            drop_cut_lines(rows, text.endswith(("\n", "\r")) or bool(options.lines), account)
    if options.missing:
        for cells in rows.values():
            cells[:] = ["NA" if as_text(cell) in options.missing else cell for cell in cells]
    return read_numbers(find_table(rows, options.header, separator, account), options.decimal, separator, account)


def _finished(frame: pd.DataFrame, columns: list[str], account: Account) -> pd.DataFrame:
    if columns:
        frame = frame[[one_of("columns= or --columns", name, list(frame)) for name in columns]]
    if frame.empty:
        raise ValueError("it holds no rows of data")
    for name, series in frame.items():
        if code := _gap_code(series.to_numpy()):
            account.warn(
                f"In column {name}, {code} was read as a number. If it marks a gap, pass missing=[{code}] (--missing)."
            )
    if not frame.index.is_monotonic_increasing:
        if frame.index.is_monotonic_decreasing:
            account.say("The newest row came first, so the order was reversed.")
        else:
            account.warn("The rows were not in time order, and were sorted.")
    regular, steps = on_calendar(frame.sort_index(kind="stable"))
    if steps.doubt:
        account.warn(f"The rows {steps.doubt}; a model without a season will treat each as one step.")
    elif steps.name:
        account.say(f"The step is {steps.name}.")
    if steps.months % 12 and 12 % steps.months:
        account.warn(f"A step of {steps.name} is unusual. {CHECK_TIME}")
    if added := len(regular) - len(frame):
        account.say(f"Absent steps became missing rows: {added}.")
    first, last, gaps = label_text(regular.index[0]), label_text(regular.index[-1]), regular.isna().sum().sum()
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
    options = Options(**locals())  # all of the above, by name
    options.columns, options.variable, options.key = map(name_list, (columns, variable, key))
    options.missing = set(map(str, np.array(missing, dtype=object, ndmin=1)))
    if duplicates is not None:
        one_of("duplicates", duplicates, ("first", "last", "mean"))
    if decimal is not None:
        one_of("decimal", decimal, (".", ","))
    if lines is not None:
        if np.shape(lines) != (2,):
            raise ValueError(f"lines must be the first and the last line, such as (5, 120), got {lines!r}")
        options.lines = whole("the first of lines", lines[0], 1), whole("the last of lines", lines[1], lines[0])
    account = Account()
    try:
        table = _table(Path(path).expanduser(), options, account)
        settle_values(table, options.missing)
        frame = _finished(series_of(table, options, account), options.columns, account)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{path}: {error}") from None
    finally:  # a warning may explain the error
        for sentence, is_warning in account:
            if is_warning:
                warnings.warn(sentence, stacklevel=2)
    frame.attrs["account"] = "\n".join(sentence for sentence, _ in account)
    return frame
