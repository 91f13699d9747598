"""Finding the table among titles, settings, comments, footnotes and other tables."""

import re

import numpy as np

from ncs_core._checks import Array

from .across import turned_table
from .cells import column_kind
from .grid import Grid
from .headers import names_from
from .table import CLOCK, DATE, EMPTY, MISSING, NUMBER, TEXT, VALUES, Account, Column, Rows, Table, lines_named
from .text import BY_SPACES

_DAMAGED_NUMBER = re.compile(r"(?i)[-+<>~]?[\d.,]*\d\S{0,3}|[-+]?inf(inity)?")
_LOOSE_NUMBER = re.compile(r"(?<![\w.])\d")  # as in "about 4.5", but not "x1" or "PM2.5"


def _without_settings(grid: Grid, account: Account) -> None:
    """Blank out lists of settings beside the table: they start with labels, and an empty column sets them apart."""
    filled = (grid.kinds != EMPTY) & ~grid.is_comment[:, None]
    used = np.flatnonzero(filled.any(axis=0))
    groups = np.split(used, np.flatnonzero(np.diff(used) > 1) + 1)
    heights = [filled[:, group].any(axis=1).sum() for group in groups]
    for group, height in zip(groups, heights, strict=True):
        is_labelled = len(groups) > 1 and column_kind(grid.kinds[:, group[0]]) == TEXT
        if is_labelled and height < max(heights) - 1 and grid.is_value[:, group].any():
            account.warn(f"Columns {group[0] + 1}–{group[-1] + 1} are a list beside the table, and were left out.")
            grid.cells[:, group], grid.kinds[:, group], grid.is_value[:, group] = "", EMPTY, False


def _starts_table(grid: Grid, before: int, after: int) -> bool:
    """Whether the rows between two rows of values end one table and head another, or are a fault within one."""
    between = [i for i in range(before + 1, after) if not grid.is_comment[i]]
    if not between:
        return False
    has_blank = grid.lines[after] - grid.lines[before] > after - before
    after_settings = grid.kinds[before, 0] == TEXT and grid.kinds[after, 0] != TEXT
    names = [grid.cells[i, grid.is_value[after] & (grid.kinds[i] == TEXT)] for i in between]
    return bool(has_blank or after_settings or max(len(set(row)) for row in names) > 1)


def _blocks(grid: Grid) -> list[Array]:
    """The rows of each table. A header that is repeated with no blank line before it continues its table."""
    no_text = ~(grid.kinds == TEXT).any(axis=1) & (grid.kinds == MISSING).any(axis=1)
    holds_data = grid.is_value.any(axis=1) | no_text
    for i in np.flatnonzero(~holds_data & ~grid.is_comment):  # damage counts, so that it is reported
        holds_data[i] = i > 0 and all(_DAMAGED_NUMBER.fullmatch(text) for text in grid.text(i) if text)
    worded = np.flatnonzero(~holds_data[: grid.is_value.any(axis=1).argmax()])
    holds_data[: worded.max(initial=0)] = False  # marks of a gap above the header are no data
    rows = np.flatnonzero(holds_data)
    keep, starts = ~grid.is_comment, list(rows[:1])
    for gap in np.flatnonzero(np.diff(rows) > 1):
        before, after = rows[gap], rows[gap + 1]
        above = [grid.text(i) for i in range(max(starts[-1] - 5, 0), starts[-1])]
        repeats = all(grid.text(i) in above for i in range(before + 1, after))
        if repeats and grid.lines[before + 1] == grid.lines[before] + 1:
            keep[before + 1 : after] = False
        elif _starts_table(grid, before, after):
            starts.append(after)
    spans = [(part[0], part[-1] + 1) for part in np.split(rows, np.searchsorted(rows, starts[1:])) if len(part)]
    return [start + np.flatnonzero(keep[start:stop]) for start, stop in spans]


def _counts_columns(grid: Grid) -> bool:
    """pandas names unnamed columns 0, 1, …"""
    first = grid.text(0)
    labels = first if first[0] else first[1:]
    fractional = any(re.search(r"[.,]\d", text) for text in grid.text(1))
    numbered = len(first) > 1 and labels == [str(i) for i in range(len(labels))]
    return numbered and (fractional or not first[0])


def _trimmed(grid: Grid, body: Array, header: bool | None) -> Array:
    """Without the rows at either end, such as codes and totals, that have a label where the time belongs."""
    kinds = list(map(column_kind, grid.kinds[body].T))
    filled = grid.is_value[body].sum(axis=0)
    full = [c for c, found in enumerate(kinds) if found in VALUES and filled[c] >= filled.max() / 2]
    lead = min(full, key=lambda c: -filled[c] if kinds[c] == DATE else 0, default=0)

    def is_data(i: int, at_top: bool) -> bool:
        if at_top and set(grid.text(i)) <= {"-", ""}:  # dashes for units
            return False
        is_alone = not (grid.kinds[i, [c for c in full if c != lead]] == NUMBER).any()
        if kinds[lead] in (DATE, CLOCK) and is_alone and not at_top:  # a count of the rows, or the date of a note
            stands_apart = i > 0 and grid.lines[i] > grid.lines[i - 1] + 1 and MISSING not in grid.kinds[i]
            if grid.kinds[i, lead] != kinds[lead] or stands_apart:
                return False
        if grid.kinds[i, lead] != TEXT:
            return kinds[lead] not in (DATE, CLOCK) or grid.kinds[i, lead] in VALUES
        if TEXT in [grid.kinds[i, c] for c in full if c != lead]:
            return False
        text = grid.cells[i, lead]  # a number among words is damage to be reported, unless the row may be the header
        if at_top:
            return bool(i > 0 and header is None and _LOOSE_NUMBER.search(text))
        return (
            bool((_LOOSE_NUMBER.search if kinds[lead] == NUMBER else _DAMAGED_NUMBER.match)(text)) or "inf" in text[:4]
        )

    start = next((k for k, i in enumerate(body) if is_data(i, at_top=True)), len(body))
    stop = next((k for k in range(len(body), start, -1) if is_data(body[k - 1], at_top=False)), start + 1)
    body = body[start:stop]
    if len(body) > 1 and body[0] == 0 and (header or (header is None and _counts_columns(grid))):
        return body[1:]
    if len(body) and body[0] > 1 and header is None:  # a first value with a word in it is damage, not a name
        texts = [text for text in grid.text(body[0] - 1) if text]
        if not grid.is_comment[body[0] - 1] and all(re.search(r"(?<![\w.])\d+[.,]\d", text) for text in texts):
            return np.r_[body[0] - 1, body]
    return body


def _report_rest(grid: Grid, body: Array, named_by: list[int], account: Account) -> None:
    rest = np.setdiff1d(np.flatnonzero(~grid.is_comment), [*body, *named_by])
    with_numbers = (grid.kinds[rest] == NUMBER).any(axis=1)
    if len(rest) and rest[-1] > body[-1] and grid.lines[body[-1] + 1] == grid.lines[body[-1]] + 1:
        with_numbers |= (rest == body[-1] + 1) & (grid.kinds[rest][:, grid.is_value[body[-1]]] != EMPTY).all(axis=1)
    if (~with_numbers).any():
        account.say(f"{lines_named(grid.lines[rest[~with_numbers]])}: text around the table, left out.")
    if with_numbers.any():
        account.warn(
            f"{lines_named(grid.lines[rest[with_numbers]])}: left out, as settings, totals or another table. "
            "To read other lines, pass lines= (--lines FIRST LAST)."
        )


def _check_alignment(grid: Grid, body: Array, kinds: list[str], account: Account) -> None:
    """Between spaces an empty cell leaves no trace, and would shift those after it."""
    short = body[grid.lengths[body] <= max(c for c, found in enumerate(kinds) if found == NUMBER)]
    if len(short) == 1 and short[0] == body[-1]:
        account.warn(f"Line {grid.lines[short[0]]} is short; its last values were taken as missing.")
    elif len(short):
        raise ValueError(
            f"line {grid.lines[short[0]]} has too few cells, and spaces cannot show which is empty; write NA in the "
            "gaps, or read it with pandas.read_fwf"
        )


def _no_numbers(grid: Grid) -> ValueError:
    """Most lines may show numbers that no cell holds by itself."""
    with_digits = [i for i in range(min(len(grid.lines), 100)) if re.search(r"\d", "".join(grid.text(i)))]
    if len(with_digits) < 2 or not (grid.kinds[with_digits] == TEXT).any(axis=1).all():
        return ValueError("it holds no column of numbers")
    cells = [text[:40] for text in grid.text(with_digits[0]) if text]
    return ValueError(
        f"its numbers are mixed with other text: line {grid.lines[with_digits[0]]} was cut into {cells[:6]}. Each "
        "needs a cell of its own, without a name or a unit; remove those, or name the separator with sep= (--sep)"
    )


def find_table(rows: Rows, header: bool | None, separator: str | None, account: Account) -> Table:
    grid = Grid(rows)
    if header is not False and (turned := turned_table(grid, account)):
        return turned
    _without_settings(grid, account)
    blocks = [_trimmed(grid, block, header) for block in _blocks(grid)]
    sizes = [(grid.kinds[block] == NUMBER).sum() for block in blocks]
    large = [block for block, size in zip(blocks, sizes, strict=True) if size >= 0.8 * max(sizes)]
    body = large[0] if large else np.zeros(0, int)
    kinds = list(map(column_kind, grid.kinds[body].T))
    if NUMBER not in kinds:
        raise _no_numbers(grid)
    if separator in BY_SPACES:
        _check_alignment(grid, body, kinds, account)
    above = [] if header is False else range(body[0] - 1, max(body[0] - 40, -1), -1)
    candidates = {grid.lines[i]: grid.text(i)[: grid.lengths[i]] for i in above}
    names, lines = names_from(candidates, kinds, grid.cells[body], account)
    _report_rest(grid, body, np.searchsorted(grid.lines, lines).tolist(), account)
    columns = [Column(names[c], c + 1, kinds[c], grid.cells[body, c]) for c in range(len(kinds))]
    named = max((c for c, name in enumerate(names) if name), default=len(names))
    if (beyond := (grid.kinds[body, named + 1 :] == NUMBER).any(axis=1)).any():
        line = grid.lines[body[beyond.argmax()]]
        raise ValueError(f"line {line} has more cells than the header; is a decimal or thousands mark unquoted?")
    used = grid.lines[body]
    return Table(columns, used, np.setdiff1d([line for line in rows if used[0] < line < used[-1]], grid.lines))
