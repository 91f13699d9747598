"""What the reader's stages hand to each other."""

from collections import Counter
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from ncs_core._checks import Array

EMPTY, MISSING, NUMBER, DATE, CLOCK, TEXT = "empty", "missing", "number", "date", "clock", "text"
VALUES = frozenset({NUMBER, DATE, CLOCK})
CHECK_TIME = "Check the time and the names that were read; date_column= and key= set them (--date-column, --key)."
GAPS = (EMPTY, MISSING)


Options = SimpleNamespace  # the arguments of `read_series`
Rows = dict[int, list[Any]]  # the cells of each line: text, or a workbook's own numbers


@dataclass(eq=False)
class Column:
    name: str  # empty if it has none
    number: int  # its place in the file, from 1
    kind: str  # what most of its cells are
    cells: Array  # float64 once read as numbers; otherwise objects
    fault: str = ""  # why its numbers could not be read; an error only if the column is needed
    words: Any = None  # Stata's labels of its values, which may name the series of a long table

    @property
    def label(self) -> str:
        return self.name or f"{self.number} (unnamed)"

    @property
    def is_numeric(self) -> bool:
        return self.kind == NUMBER and not self.fault


@dataclass
class Table:
    columns: list[Column]
    lines: Array  # where each row stands in the file
    blank_lines: Any = ()  # skipped, between rows of data

    def keep_rows(self, rows: Array | slice) -> None:
        self.lines = self.lines[rows]
        for column in self.columns:
            column.cells = column.cells[rows]


class Account(list[tuple[str, bool]]):
    """What was done to a file, in sentences. Those that tell of a loss or a guess are marked as warnings."""

    def say(self, sentence: str) -> None:
        self.append((sentence, False))

    def warn(self, sentence: str) -> None:
        self.append((sentence, True))


def by_name(columns: list[Column]) -> dict[str, Column]:
    """Under names that are all there and all different."""
    found, seen = {}, Counter[str]()
    for position, column in enumerate(columns):
        name = column.name or f"y{position}"
        seen[name] += 1
        found[name if seen[name] == 1 else f"{name} ({seen[name]})"] = column
    return found


def listed(items: Any, most: int = 8) -> str:
    names = [str(item) for item in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def lines_named(numbers: Any) -> str:
    """ "Line 3", or "Lines 3–5, 9"."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    text = listed((f"{run[0]}–{run[-1]}" if run[-1] > run[0] else run[0] for run in runs), most=4)
    return f"Line {text}" if text.isdigit() else f"Lines {text}"
