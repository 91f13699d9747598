"""Which of the rows above a table name its columns."""

import re
from itertools import pairwise

from ncs_core._checks import Array

from .cells import as_text, is_comment, kind
from .table import EMPTY, MISSING, NUMBER, TEXT, VALUES, Account, lines_named

_SYMBOL = (
    r"(?:[nµμumckMG]?(?:s|m|g|V|A|W|N|Pa|Hz|J|L|bar|rad|Wh)|deg ?[CF]?|°[CF]?|[KCF]|rpm|ppm|%|-|min|h|1)\^?-?[\d²³]?"
)
_UNIT = re.compile(
    rf"[(\[].*[)\]]|{_SYMBOL}(?:[/*·. ]?{_SYMBOL}){{0,3}}|(?i:volts?|sec(ond)?s?|units?:?|yr|y{{2,4}}\W?mm.*)"
    r"|\d+[sdn]|(?i:in .*|(index.*)?[\d/ -]+= ?100\)?|percent|prozent|anzahl)"
)


def _is_units(cells: list[str], needed: list[int]) -> bool:
    filled = [cells[c] for c in needed if cells[c]]
    units = [text for text in filled if _UNIT.fullmatch(text)]
    return bool(units) and (len(units) > len(filled) / 2 or bool(_UNIT.fullmatch(cells[0])))


def _shifted(cells: list[str], kinds: list[str], body: Array) -> list[str]:
    """R leaves the column of row names out of the header."""
    counts = [as_text(cell) for cell in body[:50, 0]] == [str(i + 1) for i in range(min(len(body), 50))]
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
    rows: dict[int, list[str]] = {}
    commented = False
    for line, cells in above.items():
        if rows and line < min(rows) - 1 and any(sum(map(bool, row)) > 1 for row in rows.values()):
            break  # a blank line ends the header
        if is_comment(cells[0]):  # a comment is the header only if it fits exactly
            if sum(map(bool, cells)) != width or (rows and not commented):
                break
            cells, commented = [cells[0].lstrip("# "), *cells[1:]], True
        cells = cells if rows else _shifted(cells, kinds, body)
        rows[line] = cells + [""] * (len(kinds) - len(cells))

    def covers(cells: list[str], allowed: tuple[str, ...] = (TEXT, MISSING)) -> bool:
        found = [kind(cells[c]) for c in needed if cells[c]]
        return len(found) > len(needed) / 2 and set(found) <= set(allowed)

    def distinct(cells: list[str]) -> bool:
        return len({cells[c] for c in needed}) == len(needed)

    anything = (TEXT, MISSING, *VALUES)
    lines = list(rows)
    while len(lines) > 1 and _is_units(rows[lines[0]], needed) and covers(rows[lines[1]], anything):
        lines.pop(0)
    for below, line in pairwise(lines):  # a merged cell is saved in its first column only; a title stands alone
        if not distinct(rows[below]) and sum(bool(rows[line][c]) for c in needed) > 1:
            for before, c in pairwise(needed):
                rows[line][c] = rows[line][c] or rows[line][before]
    worded = [line for line in lines if covers(rows[line])]
    worded = [line for line in worded if all(rows[line][c] for c in needed)] or worded
    if worded and (worded[0] != lines[0] or not distinct(rows[lines[0]])):
        worded.reverse()
    used = worded[:1]
    if lines and not used:  # names that are numbers, or too few names
        words = [kind(text) for text in rows[lines[0]] if text]
        used = lines[:1] if covers(rows[lines[0]], anything) or (len(words) > 1 and set(words) == {TEXT}) else []
    if not used:
        account.say("No line names the columns.")
        return [""] * len(kinds), []
    names = rows[used[0]]
    for line in (line for line in worded[1:] if line > used[0]):
        joined = [
            f"{name} {rows[line][c]}".strip() if c in needed else rows[line][c] or name for c, name in enumerate(names)
        ]
        if not distinct(names) and len(set(joined)) > len(set(names)):
            names, used = joined, [*used, line]
    nearest = next(iter(rows.values()))
    if len(nearest) > 1 and nearest[0] and not any(nearest[1:]) and not nearest[0].endswith(":") and kinds[0] != NUMBER:
        names = [nearest[0], *names[1:]]  # pandas writes the index's name on a row of its own
    account.say(f"{lines_named(used)}: the columns' names.")
    return names, used
