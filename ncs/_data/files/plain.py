"""A long table through pandas, once its first lines have shown the layout.

If some later line is not like them, the table is cut into pieces. Those that pandas still refuses are cut finer, and
what is left of them joins the first and the last lines on the slow way, which knows every oddity.
"""

import io
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, compress, islice
from typing import IO, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from ncs_core._checks import Array

from .cells import ONES, decimal_evidence, kind, read_numbers, tidy
from .layout import find_table
from .table import EMPTY, NUMBER, TEXT, VALUES, Account, Options, Rows, Table
from .text import BY_SPACES, drop_cut_lines, text_rows

_HEAD_LINES = 250
_FEW_LINES = 200  # which the slow way reads sooner than pandas reads them in 16 pieces
_PIECE, _TAIL = 2**21, 2000  # bytes
_MARKS = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "null", "NULL", "-", ".", "..")


def _cut(file: IO[bytes], size: int, end: int) -> Iterator[bytes]:
    """Whole lines, about `size` bytes at a time, up to the one that holds the position `end`."""
    while (left := end - file.tell()) > 0:
        yield file.read(min(size, left)) + file.readline()


def _cells(values: pd.Series, wanted: str) -> Array:
    """Raises ValueError if words and dates are mixed."""
    if wanted == NUMBER:
        return values.to_numpy()
    words = values.to_numpy(object, na_value="")
    shapes = set("\0".join(words).translate(ONES).split("\0"))
    kinds = {wanted, *map(kind, map(tidy, shapes))}
    if len(kinds) > 1 and kinds & VALUES:
        raise ValueError
    return words if shapes == set(map(tidy, shapes)) else np.frompyfunc(tidy, 1, 1)(words)


class _Layout(NamedTuple):
    """What the first lines show."""

    kinds: list[str]
    separator: str
    decimal: str
    is_padded: bool  # whether spaces follow the separator; pandas is faster if it need not look for them

    def parse(self, file: IO[bytes], skip: int = 0) -> list[Array]:
        """Each column's cells. Raises ValueError or a Warning unless every line is a row like the first ones."""
        numeric, by_spaces = [c for c, found in enumerate(self.kinds) if found == NUMBER], self.separator in BY_SPACES
        file.seek(0)
        frame = pd.read_csv(
            getattr(file, "name", file),  # given a path, pandas reads on several cores
            compression=None,
            skiprows=skip,
            sep=r"\s+" if by_spaces else self.separator,
            names=range(len(self.kinds)),
            index_col=False,
            dtype={c: float if found == NUMBER else object for c, found in enumerate(self.kinds)},
            decimal=self.decimal,
            na_values=dict.fromkeys(numeric, _MARKS),
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=self.is_padded,
        )
        gaps = frame[numeric].isna().to_numpy()
        if by_spaces and gaps[:, -1].any():  # perhaps a short row
            raise ValueError
        if (empty := gaps.all(axis=1)).any():  # perhaps a footnote, or a blank line
            file.seek(0)
            for line in set(map(bytes.strip, compress(islice(file, skip, None), empty))) - {b'""'}:
                if {kind(cell.strip(' "')) for cell in line.decode().split(self.separator)} <= {EMPTY, TEXT}:
                    raise ValueError
        return [_cells(frame[c], found) for c, found in enumerate(self.kinds)]

    def parts(self, piece: bytes) -> list[bytes | list[Array]]:
        """The piece in order, as parsed cells and as the odd lines between them."""
        with suppress(ValueError, Warning):
            return [self.parse(io.BytesIO(piece))]
        if piece.count(b"\n") < _FEW_LINES:
            return [piece]
        return [part for finer in _cut(io.BytesIO(piece), len(piece) // 16, len(piece)) for part in self.parts(finer)]


def _table_in(rows: Rows, is_finished: bool, options: Options, separator: str, account: Account) -> Table:
    drop_cut_lines(rows := dict(rows), is_finished, account)
    return find_table(rows, options.header, separator, account)


def _read(file: IO[bytes], options: Options, account: Account) -> Table | None:
    head = [file.readline() for _ in range(_HEAD_LINES)]
    start, end = file.tell(), file.seek(0, io.SEEK_END) - _TAIL
    if start >= end or any(b"\r" in line[:-2] for line in head):
        return None
    rows, separator = text_rows(b"".join(head).decode("utf-8-sig"), options.sep)
    first = _table_in(rows, True, options, separator, account)
    marks = {options.decimal} if options.decimal else set().union(*(decimal_evidence(c.cells) for c in first.columns))
    if len(marks) > 1 or (not marks and separator == ";") or first.lines[-1] < _HEAD_LINES - 5:
        return None
    kinds, top = [column.kind for column in first.columns], int(first.lines[0])
    layout = _Layout(kinds, separator, max(marks, default="."), f"{separator} ".encode() in head[-1])
    file.seek(end)
    last_line = file.read().rpartition(b"\n")[2]  # empty after a line break
    with suppress(ValueError, Warning):
        if last_line and len(text_rows(last_line.decode(), separator)[0][1]) < len(kinds):  # pandas would fill it
            raise ValueError
        # Oddities gather at the end, and pandas is slow to refuse a whole file. So the last piece is tried first.
        file.seek(max(start, end - _PIECE))
        layout.parse(io.BytesIO(file.read()), skip=1)
        if all(line.count(b'"') % 2 == 0 for line in head):  # or pandas would skip other lines
            for column, cells in zip(first.columns, layout.parse(file, top - 1), strict=True):
                column.cells = cells
            return Table(first.columns, np.arange(top, top + len(cells)))
    layout.parse(io.BytesIO(b"".join(head[first.lines[-20:][0] - 1 :])))  # if these are odd, most will be

    file.seek(start)
    pieces = Parallel(-1, backend="threading")(map(delayed(layout.parts), _cut(file, _PIECE, end)))
    parsed, lines, done = [], [], _HEAD_LINES
    for part in chain(*pieces, [file.read()]):
        if not isinstance(part, bytes):
            parsed.append(part)
            lines.append(done + 1 + np.arange(len(part[0])))
            done += len(part[0])
        elif part.count(b'"') % 2:  # a cell runs on into the next piece
            return None
        else:
            rows |= {done + line: cells for line, cells in text_rows(part.decode(), separator)[0].items()}
            done += part.count(b"\n")

    account.clear()
    table = _table_in(rows, not last_line, options, separator, account)
    places = table.lines.searchsorted([each[0] for each in lines])
    if [column.kind for column in table.columns] != kinds or table.lines[0] != top or len(table.lines) in places:
        return None  # the parsed pieces may belong to another table

    def in_order(slow: Array, quick: list[Array]) -> Array:
        *before, last = np.split(slow, places)
        return np.concatenate([*chain(*zip(before, quick, strict=True)), last])

    for column, *quick in zip(read_numbers(table, options.decimal, separator, account).columns, *parsed, strict=True):
        column.cells = in_order(column.cells, quick)
    table.lines = in_order(table.lines, lines)
    return table


def plain_table(file: IO[bytes], options: Options, account: Account) -> Table | None:
    """None if the file is short, or not one table throughout. The slow way then reads it, or says what is wrong."""
    with suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
        if table := _read(file, options, notes := Account()):
            account += notes
            return table
    return None
