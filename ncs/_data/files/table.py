"""What the reader's stages hand to each other."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ncs_core._checks import Array

EMPTY, MISSING, NUMBER, DATE, CLOCK, TEXT = "empty", "missing", "number", "date", "clock", "text"
VALUES = frozenset({NUMBER, DATE, CLOCK})


@dataclass(frozen=True)
class Options:
    """`read_series` describes them."""

    columns: list[str] | None
    date_column: str | bool | None
    dayfirst: bool | None
    duplicates: str | None
    decimal: str | None
    sep: str | None
    encoding: str | None
    header: bool | None
    missing: set[str]
    sheet: str | None
    variable: list[str]
    key: list[str]
    lines: tuple[int, int] | None
    member: str | None


class Row(NamedTuple):
    line: int
    cells: list[Any]  # text, or a workbook's own numbers


@dataclass(eq=False)
class Column:
    name: str  # empty if it has none
    number: int  # its place in the file, from 1
    kind: str  # what most of its cells are
    cells: Array  # float64 once read as numbers; otherwise objects
    fault: str = ""  # why its numbers could not be read; an error only if the column is needed

    @property
    def label(self) -> str:
        return self.name or f"{self.number} (unnamed)"

    @property
    def is_numeric(self) -> bool:
        return self.kind == NUMBER and not self.fault


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    lines: Array  # where each row stands in the file
    blank_lines: Sequence[int] = ()  # skipped, between rows of data


@dataclass
class Account:
    """What was done to a file, in sentences. Those that tell of a loss or a guess are warnings too."""

    sentences: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def say(self, sentence: str) -> None:
        self.sentences.append(sentence)

    def warn(self, sentence: str) -> None:
        self.sentences.append(sentence)
        self.warnings.append(sentence)

    def include(self, other: "Account") -> None:
        self.sentences += other.sentences
        self.warnings += other.warnings


def unique_names(names: Sequence[str]) -> list[str]:
    found, seen = [], Counter[str]()
    for position, name in enumerate(names):
        name = name or f"y{position}"
        seen[name] += 1
        found.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return found


def listed(items: Any, most: int = 8) -> str:
    names = [str(item) for item in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def lines_named(numbers: Any) -> str:
    """ "Line 3", or "Lines 3–5, 9"."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number <= runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    text = listed((f"{first}–{last}" if last > first else first for first, last in runs), most=4)
    return f"Line {text}" if text.isdigit() else f"Lines {text}"
