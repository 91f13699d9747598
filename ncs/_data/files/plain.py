"""A long table through pandas, once its first lines have shown the layout.

It is cut into pieces. Those whose rows are all like the first ones go through pandas. The others are cut finer, and
what is left of them joins the first and the last lines on the slow way, which knows every oddity.
"""

import io
import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from ncs_core._checks import Array

from .cells import decimal_evidence, kind, read_numbers, tidy
from .layout import find_table
from .table import EMPTY, NUMBER, TEXT, VALUES, Account, Column, Options, Row, Table
from .text import BY_SPACES, ONE_COLUMN, text_rows

_HEAD_LINES, _FEW_LINES = 250, 100
_PIECE, _TAIL = 2**21, 2000  # bytes
_MARKS = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "null", "NULL", "-", ".", "..")


def _cut(text: bytes, size: int) -> list[bytes]:
    """Whole lines, about `size` bytes at a time."""
    file = io.BytesIO(text)
    return list(iter(lambda: file.read(size) + file.readline(), b""))


class _Layout(NamedTuple):
    """What the first lines show."""

    columns: list[Column]
    separator: str
    decimal: str

    def parse(self, piece: bytes) -> list[Array]:
        """Each column's cells. Raises ValueError or a Warning unless every line is a row like the first ones."""
        numeric = [column.number - 1 for column in self.columns if column.kind == NUMBER]
        by_spaces = self.separator in BY_SPACES
        frame = pd.read_csv(
            io.BytesIO(piece),
            sep=r"\s+" if by_spaces else self.separator,
            header=None,
            dtype={c: float if c in numeric else object for c in range(len(self.columns))},
            decimal=self.decimal,
            na_values=dict.fromkeys(numeric, _MARKS),
            keep_default_na=False,
            skipinitialspace=True,
        )
        if len(frame) != piece.count(b"\n") or not max(numeric) < frame.shape[1] <= len(self.columns):
            raise ValueError
        cells = [
            frame[c].to_numpy() if c in frame else np.full(len(frame), "", object) for c in range(len(self.columns))
        ]
        gaps = np.isnan([cells[c] for c in numeric])
        if by_spaces and gaps[-1].any():  # perhaps a short row
            raise ValueError
        if self.separator != ONE_COLUMN and (empty := gaps.all(axis=0)).any():  # perhaps a footnote, or only separators
            for line in set(np.array(piece.splitlines(), object)[empty]):
                if {kind(cell.strip(' "')) for cell in line.decode().split(self.separator)} <= {EMPTY, TEXT}:
                    raise ValueError
        for c, column in enumerate(self.columns):
            if column.kind != NUMBER:
                codes, distinct = pd.factorize(cells[c], use_na_sentinel=False)
                words = np.array([tidy(word) if isinstance(word, str) else "" for word in distinct], dtype=object)
                cells[c], kinds = words[codes], {column.kind, *map(kind, words)}
                if len(kinds) > 1 and kinds & VALUES:
                    raise ValueError
        return cells

    def parts(self, piece: bytes) -> list[bytes | list[Array]]:
        """The piece in order, as parsed cells and as the odd lines between them."""
        try:
            return [self.parse(piece)]
        except (ValueError, Warning):
            if piece.count(b"\n") < _FEW_LINES:
                return [piece]
        return [part for finer in _cut(piece, len(piece) // 16) for part in self.parts(finer)]


def _read(content: bytes, options: Options, account: Account) -> Table | None:
    *head, rest = content.split(b"\n", _HEAD_LINES)
    if len(head) < _HEAD_LINES or any(b"\r" in line[:-1] for line in head):
        return None
    rows, separator = text_rows(b"\n".join(head).decode("utf-8-sig"), options.sep, None)
    first = find_table(rows, options.header, separator, Account())
    marks = {options.decimal} if options.decimal else set().union(*(decimal_evidence(c.cells) for c in first.columns))
    if len(marks) > 1 or (not marks and separator == ";") or first.lines[-1] < _HEAD_LINES - 5:
        return None
    layout = _Layout(first.columns, separator, max(marks, default="."))
    layout.parse(b"\n".join([*head[first.lines[-20:][0] - 1 :], b""]))  # if these are odd, most will be

    end = rest.rfind(b"\n", 0, -_TAIL) + 1
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        parts = [part for found in pool.map(layout.parts, _cut(rest[:end], _PIECE)) for part in found]
    parsed, lines, done = [], [], _HEAD_LINES
    for part in [*parts, rest[end:]]:
        if not isinstance(part, bytes):
            parsed.append(part)
            lines.append(np.arange(len(part[0])) + done + 1)
            done += len(part[0])
        elif part.count(b'"') % 2:  # a cell runs on into the next piece
            return None
        else:
            rows += [Row(done + line, cells) for line, cells in text_rows(part.decode(), separator, None)[0]]
            done += part.count(b"\n")

    table, quick = find_table(rows, options.header, separator, account), np.concatenate(lines)
    same_columns = [column.kind for column in table.columns] == [column.kind for column in first.columns]
    if not same_columns or table.lines[0] != first.lines[0] or table.lines[-1] < quick[-1]:
        return None  # the parsed pieces may belong to another table
    read_numbers(table, options.decimal, separator, account)
    every_line = np.r_[table.lines, quick]
    order = every_line.argsort(kind="stable")
    for column, *pieces in zip(table.columns, *parsed, strict=True):
        column.cells = np.concatenate([column.cells, *pieces])[order]
    return Table(table.columns, every_line[order], np.setdiff1d(table.blank_lines, quick, assume_unique=True))


def plain_table(content: bytes, options: Options, account: Account) -> Table | None:
    """None if the file is short, or not one table throughout. The slow way then reads it, or says what is wrong."""
    with suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
        if table := _read(content, options, notes := Account()):
            account += notes
            return table
    return None
