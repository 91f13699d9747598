"""Which columns of a table tell the time, and the index they make."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array
from .cells import DATE, NUMBER, TEXT, notify
from .dates import MONTHS, from_months, to_dates
from .layout import Table

_YEAR = re.compile(r"((calendar|fiscal) )?years?|yr|yyyy|jahr|ann[ée]e|a[ñn]o|anno|jaar|rok|år")
_MONTH = re.compile(r"month|mon|mm|monat|mois|mes|mese|period")
_QUARTER = re.compile(r"quarter|qtr")
_DAY = re.compile(r"day|dd|tag|jour")
_DATE = re.compile(r"(.* )?(dates?|datum|fecha|datetime|timestamp|yearmonth|year month|yyyymm(dd)?)( .*)?")
_COUNTER = re.compile(r"|t|k|n|no|id|time( .*)?|period|index|obs|observation|sample|step|row|week|hour|unnamed 0")


def _plain(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", name.lower()))


def find(table: Table, pattern: re.Pattern[str]) -> int | None:
    return next((c for c, name in enumerate(table.names) if pattern.fullmatch(_plain(name))), None)


def year_column(table: Table) -> int | None:
    c = find(table, _YEAR)
    return c if c is not None and table.kinds[c] == NUMBER else None


def month_of(cell: Any, per_year: int = 12) -> int | None:
    """1–12; 0 for BLS's annual and half-year rows; None if `cell` is no period of the year."""
    text = str(cell).lower().rstrip(".").removesuffix(".0")
    if re.fullmatch(r"m13|s0[123]|q05|annual|half ?[12]", text):
        return 0
    if match := re.fullmatch(r"(m|q|qtr|a|) ?(\d\d?)", text):
        step = 3 if match[1].startswith("q") or per_year == 4 else 1
        month = step * (int(match[2]) - 1) + 1
        return month if 1 <= month <= 12 else None
    return MONTHS.get(text)


def _from_parts(table: Table, numbers: dict[int, Array], year: int) -> tuple[Any, list[int]]:
    part = next((c for c in (find(table, _MONTH), find(table, _QUARTER)) if c is not None), None)
    years, months, used = numbers[year], np.ones(len(table.lines)), [year]
    if part is None and (years % 1 > 0).any():
        return _from_numbers(years, named=False), used
    if part is not None:
        per_year = 4 if part == find(table, _QUARTER) else 12
        months, used = np.array([month_of(cell, per_year) for cell in table.columns[part]], dtype=float), [year, part]
    if (bad := np.isnan(years + months)).any():
        raise ValueError(f"line {table.lines[bad.argmax()]} has no valid year and month")
    index = from_months(12 * years + months - 1).where(months > 0)
    if part is not None and (day := find(table, _DAY)) in numbers:
        index, used = index + pd.to_timedelta(numbers[day] - 1, unit="D"), [*used, day]
    return index, used


def _from_numbers(values: Array, named: bool) -> Any:
    """Dates written as 1980, 1980.25, 198001 or 19800131, or under a date's name as Excel's day count."""
    low, high, whole = values.min(), values.max(), (values % 1 == 0).all()
    if low >= 1500 and high < 2200 and np.abs(12 * values - np.round(12 * values)).max() < 0.07:
        return from_months(np.round(12 * values))
    for layout, scale in (("%Y%m", 100), ("%Y%m%d", 10_000)):
        if whole and 1500 * scale <= low and high < 2200 * scale:
            dates = pd.to_datetime(values.astype(np.int64).astype(str), format=layout, errors="coerce")
            if not dates.hasnans:
                return dates
    if named and low > 3000 and high < 80_000:
        return pd.to_datetime(values, unit="D", origin="1899-12-30").round("s")
    return pd.Index(values.astype(np.int64) if whole else values)


def _is_axis(name: str, values: Array, is_first: bool) -> bool:
    """A column named as a date, a counter that only rises or falls, or a first column of equal steps or years."""
    if _DATE.fullmatch(_plain(name)) or _YEAR.fullmatch(_plain(name)):
        return True
    steps = np.diff(values)
    if len(steps) < 2 or not ((steps > 0).all() or (steps < 0).all()):
        return False
    is_symbol = len(name) == 1 and name.isupper()  # T is as often a temperature
    if (
        name
        and not is_symbol
        and any(pattern.fullmatch(_plain(name)) for pattern in (_COUNTER, _MONTH, _QUARTER, _DAY))
    ):
        return True
    dated = isinstance(_from_numbers(values, named=False), pd.DatetimeIndex)
    counts = np.ptp(steps) < 1e-3 * abs(steps[0]) and (not name or len(steps) > 9)
    found = is_first and (counts or (dated and np.quantile(np.abs(steps), 0.5, method="lower") <= 1))
    if found and name:
        notify(f"Column {name} was taken as the time, not as an output.")
    return bool(found)


def time_axis(
    table: Table, numbers: dict[int, Array], wanted: str | None, dayfirst: bool | None
) -> tuple[Any, set[int]]:
    """The index, or None, and the columns that are not outputs because they tell the time."""
    calendar = {
        c for c in (find(table, pattern) for pattern in (_YEAR, _MONTH, _QUARTER, _DAY, _DATE)) if c is not None
    }
    calendar |= {c for c, found in enumerate(table.kinds) if found == DATE}
    if wanted is not None and wanted not in table.names:
        raise ValueError(f"date_column must be one of {', '.join(filter(None, table.names))}, got {wanted!r}")
    chosen = table.names.index(wanted) if wanted else next((c for c, k in enumerate(table.kinds) if k == DATE), None)
    axes = [c for c, values in numbers.items() if len(numbers) > 1 and _is_axis(table.names[c], values, c == 0)]
    calendar |= set(axes)
    if (year := year_column(table)) is not None and chosen in (None, year) and find(table, _DATE) is None:
        index, used = _from_parts(table, numbers, year)
        return index.rename("date"), calendar | set(used)
    if chosen is None:
        chosen = next((c for c in (find(table, _DATE), *axes) if c is not None), None)
    if chosen is None:
        return None, calendar
    if chosen in numbers:
        if (bad := np.isnan(numbers[chosen])).any():
            raise ValueError(f"line {table.lines[bad.argmax()]} has no date")
        index = _from_numbers(numbers[chosen], named=chosen == find(table, _DATE))
    else:
        cells, clock = table.columns[chosen], find(table, re.compile("time"))
        if clock is not None and table.kinds[clock] == TEXT:
            cells = [
                f"{str(day).removesuffix(' 00:00:00')} {time}"
                for day, time in zip(cells, table.columns[clock], strict=True)
            ]
            calendar.add(clock)
        index = to_dates(cells, table.lines, dayfirst)
    return index.rename(table.names[chosen] or None), calendar | {chosen}
