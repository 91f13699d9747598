"""Which of the rows above a table name its columns."""

import re
from itertools import pairwise

import numpy as np

from ncs_core._checks import Array

from .cells import as_text, is_comment, kind
from .table import EMPTY, NUMBER, TEXT, VALUES, Account, lines_named

_SYMBOL = (
    r"(?:[nµμumckMG]?(?:s|m|g|V|A|W|N|Pa|Hz|J|L|bar|rad|Wh)|deg ?[CF]?|°[CF]?|[KCF]|rpm|ppm|%|-|min|h|1)\^?-?[\d²³]?"
)
_UNIT = re.compile(
    rf"[(\[].*[)\]]|{_SYMBOL}(?:[/*·. ]?{_SYMBOL}){{0,3}}|(?i:volts?|sec(ond)?s?|units?:?|yr|y{{2,4}}\W?mm.*)"
    r"|\d+[sdn]|(?i:in .*|(index.*)?[\d/ -]+= ?100\)?|percent|prozent|anzahl)"
)


def _is_units(cells: Array, needed: list[int]) -> bool:
    filled = list(filter(None, cells[needed]))
    units = [text for text in filled if _UNIT.fullmatch(text)]
    return bool(units) and (len(units) > len(filled) / 2 or bool(_UNIT.fullmatch(cells[0])))


def _shifted(cells: list[str], kinds: list[str], body: Array) -> list[str]:
    """R leaves the column of row names out of the header."""
    counts = all(as_text(cell) == str(i) for i, cell in enumerate(body[:50, 0], 1))
    one_short = len(cells) == len(kinds) - 1 and set(map(kind, cells)) == {TEXT} and (body[:, -1] != "").all()
    return ["", *cells] if one_short and (kinds[0] != NUMBER or counts) else cells


def names_from(
    above: dict[int, list[str]], kinds: list[str], body: Array, account: Account
) -> tuple[list[str], list[int]]:
    """The names, and the lines that gave them. `above` maps lines to their cells, nearest to the data first.

    The nearest row that is not units names the columns, if it has a different word for each. Otherwise the header
    has several rows, and its first full one does, helped by the next ones where its names repeat.
    """
    valued = [c for c, found in enumerate(kinds) if found in VALUES]
    needed = valued[1:] or valued  # the time often has no name
    width = max(c for c, found in enumerate(kinds) if found != EMPTY) + 1
    rows: dict[int, Array] = {}
    commented = False
    for line, cells in above.items():
        if rows and line < min(rows) - 1 and max(map(np.count_nonzero, rows.values())) > 1:
            break  # a blank line ends the header
        if is_comment(cells[0]):  # a comment is the header only if it fits exactly
            if np.count_nonzero(cells) != width or (rows and not commented):
                break
            cells, commented = [cells[0].lstrip("# "), *cells[1:]], True
        cells = cells if rows else _shifted(cells, kinds, body)
        rows[line] = np.array(cells + [""] * (len(kinds) - len(cells)), object)

    def named(line: int) -> int:
        return sum(map(bool, rows[line][needed]))

    def distinct(cells: Array) -> bool:
        return len(set(cells[needed]) - {""}) == len(needed)

    lines, half = list(rows), len(needed) / 2
    while len(lines) > 1 and _is_units(rows[lines[0]], needed) and named(lines[1]) > half:
        lines.pop(0)
    for below, line in pairwise(lines):  # a merged cell is saved in its first column only; a title stands alone
        if not distinct(rows[below]) and named(line) > 1:
            for before, c in pairwise(needed):
                rows[line][c] = rows[line][c] or rows[line][before]
    worded = [line for line in lines if named(line) > half and VALUES.isdisjoint(map(kind, rows[line][needed]))]
    worded = [line for line in worded if named(line) == len(needed)] or worded
    if worded and (worded[0] != lines[0] or not distinct(rows[lines[0]])):
        worded.reverse()
    used = worded[:1]
    if lines and not used:  # names that are numbers, or too few names
        words = [kind(text) for text in rows[lines[0]] if text]
        used = lines[:1] if named(lines[0]) > half or (len(words) > 1 and set(words) == {TEXT}) else []
    if not used:
        account.say("No line names the columns.")
        return [""] * len(kinds), []
    names = rows[used[0]]
    for line in sorted(line for line in lines if line > used[0]):
        joined = [
            f"{name} {rows[line][c]}".strip() if c in needed else rows[line][c] or name for c, name in enumerate(names)
        ]
        if not distinct(names) and len(set(joined)) > len(set(names)):
            names, used = np.array(joined, object), [*used, line]
    nearest = next(iter(rows.values()))
    if len(nearest) > 1 and nearest[0] and not any(nearest[1:]) and not nearest[0].endswith(":") and kinds[0] != NUMBER:
        names[0] = nearest[0]  # pandas writes the index's name on a row of its own
    account.say(f"{lines_named(used)}: the columns' names.")
    return list(names), used
