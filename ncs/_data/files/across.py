"""Tables whose time runs across the top, with a row for each series."""

import re
from contextlib import suppress

import numpy as np

from .cells import as_text, kind
from .dates import to_dates, usual_step
from .grid import Grid
from .table import DATE, EMPTY, NUMBER, Account, Column, Table, lines_named, listed

_YEAR = re.compile(r"[A-Za-z]{0,2}((?:1[7-9]|20)\d\d)(?: ?[\[(].*[\])])?")


def _time_labels(grid: Grid, i: int) -> dict[int, str]:
    """The cells of row i, if they are a header of dates or of years in order, with numbers beneath."""
    dates = {int(c): grid.cells[i, c] for c in np.flatnonzero(grid.kinds[i] == DATE)}
    years = {c: found[1] for c, text in enumerate(grid.text(i)) if (found := _YEAR.fullmatch(text))}
    labels = dict(sorted((dates | years).items()))
    steps = set(np.diff([int(year) for year in years.values()]))
    in_order = len(dates) > 2 or steps <= {1, 2, 5, 10} or steps <= {-1, -2, -5, -10}
    if len(set(labels.values())) < 3 or not in_order or not set(np.flatnonzero(grid.is_value[i])) <= set(labels):
        return {}
    beneath = grid.kinds[i + 1 : i + 20]
    is_dated_downward = DATE in beneath[:1, [0, *labels]]
    return labels if NUMBER in beneath[:, list(labels)] and not is_dated_downward else {}


def _joined_labels(grid: Grid, of_years: int, of_periods: int) -> dict[int, str]:
    """From a row of years and one of their months or quarters. A year may stand above its first period only."""
    labels, years, year = {}, [], ""
    for c, (above, period) in enumerate(zip(grid.text(of_years), grid.text(of_periods), strict=True)):
        if above:
            year = found[1] if (found := _YEAR.fullmatch(above)) else ""
        if year and (above or period):
            labels[c] = f"{year}{':' if period.isdigit() else ' '}{period}".strip()
            years.append(year)
    dated = {c: label for c, label in labels.items() if label.isdigit() or kind(label) == DATE}
    if len(dated) < max(3, 0.7 * len(labels)) or len(set(years)) == len(years):
        return {}
    with suppress(ValueError):
        times = to_dates(list(dated.values()), np.zeros(len(dated), int))
        if (times.index[times.spans == times.spans.min()]).is_unique and usual_step(times.index)[1]:
            return dated
    return {}


def _header(grid: Grid, top: int) -> tuple[dict[int, str], int]:
    """The times that head the columns from row `top` on, if any do, and the first row below them."""
    if top + 2 < len(grid.lines):
        for rows in ((top, top + 1), (top + 1, top)):
            if labels := _joined_labels(grid, *rows):
                return labels, top + 2
    return _time_labels(grid, top), top + 1


def _is_series(grid: Grid, k: int, times: list[int]) -> bool:
    """A note below the table may hold a date, or one number beside its label."""
    kinds = grid.kinds[k, times]
    is_label = as_text(grid.cells[k, 0]).endswith(":") or grid.lines[k] > grid.lines[k - 1] + 1
    return NUMBER in kinds and not (is_label and (kinds[1:] == EMPTY).all())


def _names(tags: list[list[str]], count: int) -> list[str]:
    """From the first column of labels that has a different one for each row, or else from as many as it takes."""
    names = next((tag for tag in tags if len(set(tag)) == count and all(tag)), [""] * count)
    for tag in tags:
        longer = [f"{name} {word}".strip() for name, word in zip(names, tag, strict=True)]
        names = longer if len(set(longer)) > len(set(names)) else names
    return names


def turned_table(grid: Grid, account: Account) -> Table | None:
    for top in range(min(len(grid.lines), 100)):
        data_have_begun = (grid.kinds[top] == NUMBER).sum() > 2 and not grid.is_comment[top]
        labels, first = _header(grid, top)
        if labels or data_have_begun:
            break
    if not labels:
        return None
    times, below = list(labels), range(first, len(grid.lines))
    alike = (k for k in below if grid.cells[k, times[0]] == grid.cells[top, times[0]] and _header(grid, k)[0])
    end = next(alike, len(grid.lines))  # where another such table starts
    rows = [k for k in range(first, end) if _is_series(grid, k, times)]
    account.say(f"Time runs across line {grid.lines[top]}, so each row below it became a series.")
    if unused := sorted({k for k in below if grid.is_value[k].any()} - set(rows)):
        account.warn(
            f"{lines_named(grid.lines[unused])}: left out, as notes, another table or a series without values. "
            "To read other lines, pass lines= (--lines FIRST LAST)."
        )
    others = [c for c in range(grid.cells.shape[1]) if c not in labels]
    numeric = [c for c in others if NUMBER in grid.kinds[rows, c]]
    if numeric:
        titles = listed(grid.text(top)[c] or c + 1 for c in numeric)
        account.warn(f"Columns of numbers with no date above them are no part of the series: {titles}.")
    tags = [c for c in others if c not in numeric] + [c for c in numeric if c < times[0]]
    names = _names([[as_text(cell) for cell in grid.cells[rows, c]] for c in tags], len(rows))
    dates = np.array(list(labels.values()), dtype=object)
    columns = [Column("date", 1, NUMBER if "".join(dates).isdigit() else DATE, dates)]
    columns += [Column(name, k + 2, NUMBER, grid.cells[rows[k], times]) for k, name in enumerate(names)]
    return Table(columns, np.full(len(times), grid.lines[top]))
