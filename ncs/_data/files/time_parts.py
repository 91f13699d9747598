"""Times that are spread over several columns: years and months, or dates and hours."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ncs_core._checks import Array

from . import time_names as names
from .cells import as_text, texts
from .dates import MONTHS, Moments, are_quarters, as_duration, calendar_days, to_seconds
from .table import CLOCK, TEXT, Column, Table


class Axis(NamedTuple):
    moments: Moments
    columns: list[Column]  # those that made it


def month_of(text: str, span: int = 1) -> float:
    """The first month of the period; 0 for a whole or half year; NaN if `text` is no period of the year."""
    text = text.lower().rstrip(".")
    if re.fullmatch(r"m13|s0[123]|q05|annual|half ?[12]", text):
        return 0
    if match := re.fullmatch(r"(m|q|qtr|a|) ?(\d\d?)", text):
        month = (3 if match[1].startswith("q") else span) * (int(match[2]) - 1) + 1
        return month if 1 <= month <= 12 else np.nan
    return MONTHS.get(text, {"i": 1, "ii": 4, "iii": 7, "iv": 10}.get(text, np.nan))


def _months_in(column: Column, years: Array) -> Array | None:
    """Each row's month, if the column counts months or quarters within the `years`."""
    codes, distinct = pd.factorize(column.cells, use_na_sentinel=False)
    if len(distinct) > 40:
        return None
    words = [as_text(cell) for cell in distinct]
    quarterly = names.matches(column, names.QUARTER) and not names.matches(column, names.MONTH)
    if column.is_numeric and names.plain(column.name) in ("", "period"):
        quarterly = are_quarters(years, column.cells)
    months = np.array([month_of(word, 3 if quarterly else 1) for word in words])[codes]
    return None if np.isnan(months).any() else months


def _whole_between(values: Array, least: int, most: int) -> bool:
    return bool(((values >= least) & (values <= most) & (values % 1 == 0)).all())


def with_months(table: Table, year: Column) -> Axis | None:
    """A column of years, which may be written once for each year, with a column of months or quarters."""
    years = pd.Series(year.cells).ffill().to_numpy()
    if not _whole_between(years, 1000, 2500) or pd.Index(years).is_unique:
        return None
    for column in table.columns:
        is_next = column.number == year.number + 1 and (not column.name or column.kind == TEXT)
        if column is not year and (is_next or names.matches(column, names.MONTH, names.QUARTER)):
            months = _months_in(column, years)
            if months is not None:
                index = calendar_days(years, np.maximum(months, 1))
                return Axis(Moments(index, np.where(months > 0, 1, 12)), [year, column])
    return None


def refined(table: Table, axis: Axis) -> Axis:
    """While the times repeat, add the next smaller part: the time of day, or a column of days, hours and so on."""
    index, used = axis.moments.index, list(axis.columns)
    for column in table.columns:
        if column.kind == CLOCK and (index == index.normalize()).all():
            index, used = index + as_duration(to_seconds(texts(column), table.lines)), [*used, column]
    for pattern, first, last, seconds in names.WITHIN_MONTH:
        if index.is_unique or (first == 1 and (index.day > 1).any()):
            continue
        for column in table.columns:
            is_next = not column.name and column.number == used[-1].number + 1
            fits = column not in used and column.is_numeric and (is_next or names.matches(column, pattern))
            if fits and _whole_between(column.cells, first, last if (index.month == 1).all() or not first else 31):
                index, used = index + as_duration(seconds * (column.cells - first)), [*used, column]
                break
    return Axis(axis.moments._replace(index=index), used)
