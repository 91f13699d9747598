"""Finding the table among titles, blank rows and footnotes."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

from .cells import DATE, EMPTY, MISSING, NUMBER, TEXT, Row, kind

_VALUES = (NUMBER, DATE)
_DAMAGED_NUMBER = re.compile(r"[-+<>~]?[\d.,]*\d\S{0,3}|[-+]?inf(inity)?", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    names: list[str]
    kinds: list[str]  # what most of each column's cells are
    columns: list[list[Any]]
    lines: list[int]
    blank_lines: list[int]  # skipped, between rows of data
    ignored_lines: list[int]  # numbers after the table, such as totals


def _is_comment(row: Row) -> bool:
    return str(row.cells[0]).startswith("#") and kind(row.cells[0]) == TEXT


def _dates_across(rows: list[Row]) -> list[Row]:
    """Turn a table whose header is dates or successive years on its side."""
    for i, row in enumerate(rows[:20]):
        tail = [cell for cell in row.cells[1:] if cell != "" and kind(cell) != TEXT]
        years = [str(cell).removesuffix(".0") for cell in tail]
        counted = all(re.fullmatch(r"(19|20)\d\d", year) for year in years) and years == sorted(set(years))
        if len(tail) > max(4, len(rows) - i) and (counted or all(kind(cell) == DATE for cell in tail)):
            first = row.cells.index(tail[0])
            series = [other for other in rows[i + 1 :] if NUMBER in map(kind, other.cells[first:])]
            turned = [["date", *(other.cells[0] for other in series)]]
            turned += [[r.cells[c] for r in (row, *series)] for c in range(first, len(row.cells))]
            return [Row(row.line, cells) for cells in turned if cells[0] != ""]
    return rows


def _column_kinds(kinds: list[list[str]]) -> list[str]:
    """By vote among the rows that hold a value."""
    voters, found = [row for row in kinds if NUMBER in row or DATE in row], []
    for column in zip(*voters, strict=True):
        votes = Counter(column)
        best = max((DATE, NUMBER, TEXT), key=lambda k: votes[k])
        found.append(best if votes[best] else EMPTY)
    return found


def _names(above: list[Row], width: int) -> list[str]:
    if not above:
        return [""] * width
    last, before = above[-1], above[max(len(above) - 2, 0)]
    filled = [str(cell) for cell in last.cells if cell != ""]
    is_units = last.cells[0] == "" or all(cell[0] in "([" for cell in filled)
    if is_units and before.line == last.line - 1 and sum(cell != "" for cell in before.cells) >= max(len(filled), 2):
        last = before
    if width > 1 and last.cells[0] != "" and sum(cell != "" for cell in last.cells) == 1:
        return [""] * width  # a title
    return [str(cell).removeprefix("#") if i == 0 else str(cell) for i, cell in enumerate(last.cells)]


def _counts_columns(first: Row, second: Row) -> bool:
    """pandas names unnamed columns 0, 1, …"""
    labels = [str(cell) for cell in first.cells[first.cells[0] == "" :]]
    fractional = any(re.search(r"[.,]\d", str(cell)) for cell in second.cells)
    return (
        len(first.cells) > 1 and labels == [str(i) for i in range(len(labels))] and (fractional or first.cells[0] == "")
    )


def find_table(all_rows: list[Row], header: bool | None) -> Table:
    rows = [row for row in all_rows if any(cell != "" for cell in row.cells)]
    width = max((max(i for i, cell in enumerate(row.cells) if cell != "") + 1 for row in rows), default=0)
    if width * len(rows) > 3e7:
        raise ValueError(f"it has {len(rows)} rows of up to {width} cells, too many for a table of series")
    rows = _dates_across([Row(row.line, (row.cells + [""] * width)[:width]) for row in rows])
    kinds = [[EMPTY] * len(row.cells) if _is_comment(row) else [kind(cell) for cell in row.cells] for row in rows]
    columns = _column_kinds(kinds)
    if NUMBER not in columns:
        raise ValueError("it holds no column of numbers" if rows else "it is empty")
    valued = [c for c, found in enumerate(columns) if found in _VALUES]

    def is_data(i: int) -> bool:
        """Damaged rows count, so that they are reported and not taken for a header or a footnote."""
        own, lead = [kinds[i][c] for c in valued], rows[i].cells[valued[0]]
        if own[0] == TEXT:
            return bool(_DAMAGED_NUMBER.fullmatch(str(lead))) and TEXT not in own[1:]
        if columns[valued[0]] == DATE:
            return own[0] == DATE
        return NUMBER in own or (MISSING in own and TEXT not in own)

    data = [i for i in range(len(rows)) if is_data(i)]
    for i, own in enumerate(kinds[:30]):  # a lone date, number or mark above the header is part of the title
        earlier, telling = [k for k in data[:30] if k < i], valued[min(1, len(valued) - 1)]
        if all(own[c] == TEXT for c in valued) and all(NUMBER not in kinds[k][telling:] for k in earlier):
            data = data[len(earlier) :]
    if not data:
        raise ValueError("it holds no rows of data")
    first, last = data[0], data[-1]
    if first == 0 and len(rows) > 1 and (header or (header is None and _counts_columns(rows[0], rows[1]))):
        first += 1
    if first > 1 and header is None and len(columns) == 1 and re.search(r"\d[.,]\d", str(rows[first - 1].cells[0])):
        first -= 1  # a damaged first value, to be reported, rather than a name
    names = _names(rows[:first] if header is not False else [], len(columns))
    repeated_header = rows[first - 1].cells if first else None
    body = [row for row in rows[first : last + 1] if not _is_comment(row) and row.cells != repeated_header]
    if (
        names[-1] == ""
        and all(names[:-1])
        and len(names) > 1
        and all(row.cells[-1] != "" for row in body)
        and columns[0] != NUMBER
    ):
        names = ["", *names[:-1]]  # R leaves the row names' column out of the header
    named = max((c for c, name in enumerate(names) if name), default=len(names))
    for row in body:
        if any(kind(cell) == NUMBER for cell in row.cells[named + 1 :]):
            raise ValueError(
                f"line {row.line} has more cells than the header; is a decimal or thousands mark unquoted?"
            )
    used = {row.line for row in rows}
    blanks = [row.line for row in all_rows if body[0].line < row.line < body[-1].line and row.line not in used]
    ignored = [row.line for row, own in zip(rows[last + 1 :], kinds[last + 1 :], strict=True) if NUMBER in own]
    cells = [list(column) for column in zip(*(row.cells for row in body), strict=True)]
    return Table(names, columns, cells, [row.line for row in body], blanks, ignored)
