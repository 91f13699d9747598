"""A long, plain table straight through pandas, once its first lines have shown the layout."""

import itertools
import os
import warnings
from typing import IO

import numpy as np
import pandas as pd

from ncs_core._checks import Array

from .cells import decimal_evidence, kind, tidy
from .layout import find_table
from .table import MISSING, NUMBER, TEXT, VALUES, Account, Column, Table
from .text import ONE_COLUMN, SPACES, WIDE_SPACES, text_rows

_HEAD_LINES, _LONGEST_LINE = 250, 100_000


def _parse(file: IO[bytes], above: list[bytes], sample: Table, separator: str, decimal: str) -> pd.DataFrame:
    """The rows after the lines `above`."""
    file.seek(sum(map(len, above)))
    # Given a path, pandas reads on several cores; but it counts the lines to skip by quotation marks of its own.
    by_path = hasattr(file, "name") and all(line.count(b'"') % 2 == 0 for line in above)
    numeric = [column for column in sample.columns if column.kind == NUMBER]
    marks = ["", "NA", "NaN", "nan", *{cell for column in numeric for cell in column.cells if kind(cell) == MISSING}]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return pd.read_csv(
            os.path.abspath(file.name) if by_path else file,
            skiprows=len(above) if by_path else None,
            compression=None,
            sep=r"\s+" if separator in (SPACES, WIDE_SPACES) else separator,
            header=None,
            dtype={column.number - 1: float if column.kind == NUMBER else object for column in sample.columns},
            decimal=decimal,
            na_values={column.number - 1: marks for column in numeric},
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )


def _blank_rows(file: IO[bytes], start: int, suspects: Array, separator: str) -> list[int] | None:
    """Which of the rows without a number are blank lines. None if one is text, such as a footnote."""
    file.seek(start)
    blank, position = [], 0
    for row in suspects.tolist():
        line = next(itertools.islice(file, row - position, None), b"?!").decode(errors="replace").strip()
        cells, position = [cell.strip(' "') for cell in line.split(separator)], row + 1
        if not any(cells) and not (separator == ONE_COLUMN and line):
            blank.append(row)
        elif all(kind(cell) == TEXT for cell in cells if cell) and any(cells):
            return None
    return blank


def _columns(frame: pd.DataFrame, sample: Table, keep: Array | slice) -> list[Column] | None:
    """None if a column that is not numbers changes its kind further down."""
    columns = []
    for column, (_, values) in zip(sample.columns, frame.items(), strict=False):
        cells = values.to_numpy()[keep]
        if column.kind != NUMBER:
            codes, distinct = pd.factorize(cells, use_na_sentinel=False)
            words = np.array([tidy(word) if isinstance(word, str) else "" for word in distinct], dtype=object)
            kinds = set(map(kind, words))
            if kinds != {column.kind} and (column.kind in VALUES or kinds & VALUES):
                return None
            cells = words[codes]
        columns.append(Column(column.name, column.number, column.kind, cells))
    return columns


def plain_table(
    file: IO[bytes], separator: str | None, decimal: str | None, header: bool | None, account: Account
) -> Table | None:
    """None unless every line from the first row on is a row like those at the top. The slow way then reads it."""
    lines, notes = [file.readline(_LONGEST_LINE) for _ in range(_HEAD_LINES)], Account()
    if not all(line.endswith(b"\n") and b"\r" not in line[:-2] for line in lines):
        return None
    try:
        rows, separator = text_rows(b"".join(lines).decode("utf-8-sig"), separator, None)
        by_spaces = separator in (SPACES, WIDE_SPACES)
        sample = find_table(rows, header, by_spaces, notes)
        first = int(sample.lines[0])
        marks = {decimal} if decimal else set().union(*(decimal_evidence(c.cells) for c in sample.columns))
        doubtful = len(marks) > 1 or (not marks and separator == ";")
        if doubtful or sample.lines.tolist() != [row.line for row in rows if row.line >= first and any(row.cells)]:
            return None
        above = lines[: first - 1]
        frame = _parse(file, above, sample, separator, max(marks, default="."))
    except (ValueError, Warning):
        return None
    numeric = [column.number - 1 for column in sample.columns if column.kind == NUMBER]
    if not max(numeric) < frame.shape[1] <= len(sample.columns):
        return None
    suspects = np.flatnonzero(np.logical_and.reduce([np.isnan(frame[c].to_numpy()) for c in numeric]))
    if (blank := _blank_rows(file, sum(map(len, above)), suspects, separator)) is None:
        return None
    keep = np.delete(np.arange(len(frame)), blank) if blank else slice(None)
    if (columns := _columns(frame, sample, keep)) is None:
        return None
    if by_spaces and np.isnan(columns[max(numeric)].cells).any():  # perhaps a short row
        return None
    account.include(notes)
    numbers = np.arange(first, first + len(frame))[keep]
    return Table(columns, numbers, [first + row for row in blank if first + row < numbers[-1]])
