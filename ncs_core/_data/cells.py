"""What one cell of a table holds, and a column of cells as numbers."""

import datetime
import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from .dates import looks_like_date

EMPTY, MISSING, NUMBER, DATE, TEXT = "empty", "missing", "number", "date", "text"
_MISSING_MARKS = frozenset(
    {"na", "n/a", "n.a.", "n.a", "nan", "nat", "<na>", "(na)", "null", "none", "nil", "missing", "nd", "n/d", "\\n"}
    | {
        "-",
        "--",
        "---",
        "–",
        "—",
        ".",
        "..",
        "...",
        "…",
        ":",
        "?",
        "*",
        "#n/a",
        "#na",
        "#nv",
        "#value!",
        "#div/0!",
        "#num!",
    }
)
# Invisible characters go, and full-width digits and marks become ASCII.
_TO_PLAIN = {0xFEFF: None, 0x200B: None} | {ord(c) + 0xFEE0: c for c in "0123456789+-.,"}
_DECORATION = re.compile(r"^'|[$€£¥%]|(?<=[\d-])\s?(\([A-Za-z0-9]{1,2}\)|\*+| [pre])$")  # currency, footnote marks
_STYLES = {
    point: re.compile(
        rf"[-+]?(\d+|[1-9]\d{{0,2}}((\{group}\d{{2,3}})*\{group}\d{{3}}|([ '’]\d{{3}})+)|(?=\{point}\d))"
        rf"(\{point}\d*)?([eEdD][-+]?\d+)?",
        re.ASCII,
    )
    for point, group in ((".", ","), (",", "."))
}


class Row(NamedTuple):
    line: int
    cells: list[Any]


def notify(message: str) -> None:
    """Tell the user of a choice made for them."""
    warnings.warn(message, UserWarning, stacklevel=2)


def tidy(cell: Any) -> Any:
    if isinstance(cell, str):
        cell = " ".join(cell.translate(_TO_PLAIN).split())
        return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell  # Excel's way to keep text
    return "" if cell is None else cell


def _bare(text: str) -> str:
    text = _DECORATION.sub("", text.replace("−", "-").replace("–", "-")).strip()
    text = f"-{text[1:-1].strip()}" if text[:1] == "(" and text[-1:] == ")" else text  # accountants' negatives
    return f"-{text[:-1]}" if len(text) > 1 and text[-1] == "-" and text[-2].isdigit() else text.replace("- ", "-")


def kind(cell: Any) -> str:
    if not isinstance(cell, str):
        if isinstance(cell, datetime.date):
            return DATE
        return (
            TEXT if isinstance(cell, bool) or not isinstance(cell, int | float) else NUMBER if cell == cell else MISSING
        )
    if not cell:
        return EMPTY
    if _STYLES["."].fullmatch(cell):
        return NUMBER
    bare = _bare(cell)
    if cell.lower() in _MISSING_MARKS or bare == "-":
        return MISSING
    if any(style.fullmatch(bare) for style in _STYLES.values()):
        return NUMBER
    return DATE if looks_like_date(cell) else TEXT


def _texts(cells: Sequence[Any]) -> list[str]:
    return [_bare(cell) for cell in cells if isinstance(cell, str) and kind(cell) == NUMBER]


def decimal_evidence(cells: Sequence[Any]) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    marks = set()
    for text in _texts(cells):
        fitting = [point for point, style in _STYLES.items() if style.fullmatch(text)]
        if len(fitting) == 1:
            marks.add(fitting[0])
    return marks


def guess_decimal(name: str, cells: Sequence[Any], separator: str | None) -> str:
    """The decimal mark of a column whose every number, like 1,234 or 1.234, reads both ways."""
    texts = _texts(cells)
    doubtful = next((text for text in texts if "," in text or "." in text), None)
    if doubtful is None or ("." in doubtful and separator != ";"):
        return "."
    advice = "pass decimal='.' or decimal=',' (--decimal)"
    if separator == ",":
        guess = "."
    elif separator == ";" and not any(text.lstrip("+-").isdigit() for text in texts):
        guess = "," if "," in doubtful else "."
    else:
        raise ValueError(f"in column {name}, the mark in {doubtful} could be a decimal or a thousands mark; {advice}")
    notify(f"In column {name}, {doubtful} was read as {_value(doubtful, guess):g}. If that is wrong, {advice}.")
    return guess


def _value(text: str, decimal: str) -> float:
    digits = re.sub(r"[ '’]", "", text).replace("," if decimal == "." else ".", "")
    return float(digits.replace(",", ".").lower().replace("d", "e"))


def to_numbers(name: str, cells: Sequence[Any], lines: Sequence[int], decimal: str) -> Array:
    values = np.full(len(cells), np.nan)
    for i, cell in enumerate(cells):
        found = kind(cell)
        if found in (EMPTY, MISSING):
            continue
        if found == NUMBER and not isinstance(cell, str):
            values[i] = cell
        elif found == NUMBER and _STYLES[decimal].fullmatch(text := _bare(cell)):
            values[i] = _value(text, decimal)
        else:
            hint = (
                f"with {decimal!r} as the decimal mark"
                if found == NUMBER
                else "(if it marks a gap, name it in missing=, --missing)"
            )
            raise ValueError(f"line {lines[i]}, column {name}: {str(cell)[:40]!r} is not a number {hint}")
    return values
