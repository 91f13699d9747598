"""What one cell of a table holds, and a column of cells as numbers."""

import datetime
import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ncs_core._checks import Array

from .dates import TIMES_OF_DAY, fields_of
from .table import CLOCK, DATE, EMPTY, GAPS, MISSING, NUMBER, TEXT, Account, Column, Table, listed

_MISSING = re.compile(
    r"(?i)n[/.]?[ad]\.?|n/e|na[nt]|<na>|\(na\)|null|none|nil|missing|not available|no data( reported)?|\\n"
    r"|#(n/?a|nv|value!|div/\d!|num!)|[-–—.…:?*]+"
)
# Invisible characters go, and full-width digits and marks become ASCII.
_TO_PLAIN = str.maketrans("０１２３４５６７８９＋－．，", "0123456789+-.,", "\ufeff\u200b")
ONES = str.maketrans("0123456789", "1111111111")  # leaves a cell's shape
# Currency, footnote marks and units. The letters leave out k and m, which could be multipliers.
_UNIT = r"(?<=\d) ?°[CF]?|((?<=[.,]\d)|(?<=[.,]\d\d)|(?<=[.,]\d{3})) ?[CFVAW]"  # 1A is more often a label
_DECORATION = re.compile(rf"^'|[$€£¥%]|({_UNIT})$|(?<=[\d:-])\s?(\([A-Za-z0-9]{{1,2}}\)|\*+| [bcdefnprsuz]{{1,3}})$")
_CHANNEL = re.compile(r"(?i)(set|out|led|pro) \d\d$")  # more often a name than a month in some language
_TRUTHS = dict.fromkeys(["true", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar"], 1.0)
_TRUTHS |= dict.fromkeys(["false", "falsch", "faux", "falso", "onwaar"], 0.0)
_MULTIPLIERS = {"K": "e3", "M": "e6", "B": "e9"}
_STYLES = {
    point: re.compile(
        rf"(?a)[-+]?(\d+|[1-9]\d{{0,2}}((\{group}\d{{2,3}})*\{group}\d{{3}}|([ '’]\d{{3}})+)|(?=\{point}\d))"
        rf"(\{point}\d*)?([eEdD][-+]?\d+|[KMB])?"
    )
    for point, group in ((".", ","), (",", "."))
}


def tidy(cell: str) -> str:
    cell = " ".join((cell if cell.isascii() else cell.translate(_TO_PLAIN)).split())
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell  # Excel's way to keep text


def typed_cell(value: Any) -> Any:
    """Numbers stay as they are, and everything else becomes text."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    if pd.isna(value) is True:  # a list would give a list
        return ""
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else tidy(str(value))


def as_text(cell: Any) -> str:
    return cell if isinstance(cell, str) else "" if cell != cell else f"{cell:.15g}"


def texts(column: Column) -> Array:
    if pd.api.types.infer_dtype(column.cells, skipna=False) == "string":
        return column.cells
    return np.frompyfunc(as_text, 1, 1)(column.cells)


def _bare(text: str) -> str:
    text = _DECORATION.sub("", text.replace("−", "-").replace("–", "-")).strip()
    text = f"-{text[1:-1].strip()}" if text[:1] == "(" and text[-1:] == ")" else text  # accountants' negatives
    return f"-{text[:-1]}" if len(text) > 1 and text[-1] == "-" and text[-2].isdigit() else text.replace("- ", "-")


@lru_cache(maxsize=4096)
def _kind_of_shape(shape: str) -> str:
    bare = _bare(shape)
    if _MISSING.fullmatch(shape) or bare in ("-", ":"):
        return MISSING
    if any(style.fullmatch(bare) for style in _STYLES.values()):
        return NUMBER
    if fields_of(shape) and not _CHANNEL.match(shape):
        return DATE
    return CLOCK if fields_of(shape, TIMES_OF_DAY) else TEXT


def kind(cell: Any) -> str:
    """It does not depend on which digits a cell has, so a column's few shapes are each judged once."""
    if isinstance(cell, str):
        return _kind_of_shape(cell.translate(ONES)) if cell else EMPTY
    return NUMBER if cell == cell else MISSING


def is_comment(first_cell: Any) -> bool:
    """#N/A is none."""
    return str(first_cell).startswith("#") and kind(first_cell) == TEXT


def column_kind(kinds: Iterable[str]) -> str:
    """By vote. Bare years among dates count as dates, and a few gaps' worth of text is damage to be reported."""
    votes = Counter(kinds)
    if votes[DATE] > max(votes[NUMBER] / 2, 1):
        votes[DATE] += votes[NUMBER]
    best = max((DATE, NUMBER, CLOCK, TEXT), key=votes.__getitem__)
    return best if votes[best] else MISSING if votes[MISSING] else EMPTY


def decimal_evidence(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    marks = set()
    for text in {re.sub("[2-9]", "1", cell[:2]) + cell[2:].translate(ONES) for cell in cells if isinstance(cell, str)}:
        fitting = [point for point, style in _STYLES.items() if style.fullmatch(_bare(text))]
        if len(fitting) == 1:
            marks.add(fitting[0])
    return marks


def _guess_decimal(column: Column, separator: str | None, account: Account) -> str:
    """The decimal mark of a column whose every number, like 1,234 or 1.234, reads both ways."""
    texts = [_bare(cell) for cell in set(column.cells) if isinstance(cell, str) and kind(cell) == NUMBER]
    doubtful = min((text for text in texts if "," in text or "." in text), default=None)
    if doubtful is None or (separator != ";" and not any("," in text for text in texts)):
        return "."
    advice = "pass decimal='.' or decimal=',' (--decimal)"
    if separator == ",":
        guess = "."
    elif separator == ";" and not any(text.lstrip("+-").isdigit() for text in texts):
        guess = "," if "," in doubtful else "."
    else:
        raise ValueError(
            f"in column {column.label}, the mark in {doubtful} could be a decimal or a thousands mark; {advice}"
        )
    account.warn(
        f"In column {column.label}, {doubtful} was read as {_value(doubtful, guess):g}. If that is wrong, {advice}."
    )
    return guess


def _value(text: str, decimal: str) -> float:
    digits = re.sub(r"[ '’]", "", text).replace("," if decimal == "." else ".", "").replace(",", ".")
    return float(digits[:-1] + _MULTIPLIERS[text[-1]] if text[-1] in _MULTIPLIERS else digits.lower().replace("d", "e"))


def _to_numbers(column: Column, lines: Array, decimal: str, account: Account) -> Array:
    plain = re.compile(rf"(?a)[-+]?\d+(\{decimal}\d*)?([eE][-+]?\d+)?").fullmatch
    values, marks = np.full(len(lines), np.nan), set()
    for i, cell in enumerate(column.cells):
        if not isinstance(cell, str):
            values[i] = cell
        elif plain(cell):
            values[i] = float(cell.replace(",", "."))
        elif (found := kind(cell)) == NUMBER and _STYLES[decimal].fullmatch(text := _bare(cell)):
            values[i] = _value(text, decimal)
            marks |= {match[0].strip() for match in _DECORATION.finditer(cell)} | (set(text) & set(_MULTIPLIERS))
        elif found not in GAPS:
            hint = "(if it marks a gap, name it in missing=, --missing)"
            hint = f"with {decimal!r} as the decimal mark" if found == NUMBER else hint
            raise ValueError(f"line {lines[i]}, column {column.label}: {cell[:40]!r} is not a number {hint}")
    if suffixes := sorted(marks & set(_MULTIPLIERS)):
        meanings = listed(f"{suffix} as × 1{_MULTIPLIERS[suffix]}" for suffix in suffixes)
        account.warn(f"Column {column.label} was read with {meanings}.")
    if dropped := sorted(marks - set(_MULTIPLIERS)):
        tell = account.warn if any(mark.isalpha() for mark in dropped) else account.say
        tell(f"In column {column.label}, marks beside the numbers were dropped: {listed(dropped)}.")
    return values


def read_numbers(table: Table, decimal: str | None, separator: str | None, account: Account) -> Table:
    """Turn the numeric columns' cells into floats, or record their fault."""
    unread = [column for column in table.columns if column.kind == NUMBER and column.cells.dtype == object]
    evidence = {column: set() if decimal else decimal_evidence(column.cells) for column in unread}
    anywhere = set().union(*evidence.values())
    for column in unread:
        marks = evidence[column] or (anywhere if len(anywhere) == 1 else set())
        try:
            mark = decimal or max(marks, default="") or _guess_decimal(column, separator, account)
            column.cells = _to_numbers(column, table.lines, mark, account)
        except ValueError as error:
            column.fault = str(error)
    return table


def settle_values(table: Table, missing: set[str]) -> None:
    """TRUE and FALSE become ones and zeros, the numbers among the marks `missing` gaps, and an infinite one a fault."""
    codes = pd.to_numeric(list(missing), errors="coerce")
    for column in table.columns:
        if column.kind == TEXT and all(str(cell).lower() in _TRUTHS or kind(cell) in GAPS for cell in column.cells):
            column.kind, column.cells = NUMBER, np.array([_TRUTHS.get(cell.lower(), np.nan) for cell in column.cells])
        if column.is_numeric and missing:
            column.cells = np.where(np.isin(column.cells, codes), np.nan, column.cells)
        if column.is_numeric and (infinite := np.isinf(column.cells)).any():
            column.fault = f"line {table.lines[infinite.argmax()]}, column {column.label}: the value is infinite"
