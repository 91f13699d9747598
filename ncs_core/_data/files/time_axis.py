"""Which columns of a table tell the time, and the index they make. A name can suggest a column; its values decide."""

import itertools
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._checks import Array
from .cells import as_text
from .dates import MONTHS, Moments, are_quarters, as_duration, calendar_days, to_dates, to_seconds
from .numeric_dates import numeric_dates
from .table import CLOCK, DATE, EMPTY, NUMBER, TEXT, Account, Column, Table, listed, unique_names

_YEAR = re.compile(r"((calendar|fiscal) )?years?|yr|yy|yyyy|jahr|ann[ée]e|a[ñn]o|anno|jaar|rok|år")
_DATE = re.compile(
    r"(.* )?([a-z]*dates?|datum|fecha|datetime|year ?month|yyyy ?(mm|q).*|time period|quarter|month)( .*)?"
)
_TIME = re.compile(r"|time|period|obs|observation|timestamp|unnamed 0")  # these may be dates or plain numbers
_COUNTER = re.compile(
    r"t|k|n|no|id|x axis|x value|tout|(.* )?time(stamp)?( .*)?|t [mµun]?s(ec)?|zeit( .*)?|index|samples?|step|row|count"
    r"|(milli|micro)?sec(ond)?s?|millis|min(ute)?s?|hours?|days?|weeks?"
)
_MONTH, _QUARTER = re.compile(r"month|mon?|mm|m|monat|mois|mes|mese|period"), re.compile(r"quarter|qtr|q|period")
_WITHIN_MONTH = [  # a part's names, its first and last value, and its length in seconds
    (re.compile(r"day|dd|d|dy|tag|jour|doy|day of (the )?(month|year)"), 1, 366, 86400),
    (re.compile(r"hour( .*)?|hr|hh|h|he|stunde"), 0, 24, 3600),
    (re.compile(r"minute|min|mi|mm|mn"), 0, 59, 60),
    (re.compile(r"second|sec|ss"), 0, 59, 1),
]
_NOT_TIME = "If it is a series, pass date_column=False (--no-date-column)."


class Axis(NamedTuple):
    moments: Moments
    columns: list[Column]  # those that made it


def _plain(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", name.lower()))


def _named(column: Column, *patterns: re.Pattern[str]) -> bool:
    return any(pattern.fullmatch(_plain(column.name)) for pattern in patterns)


def is_time_name(name: str) -> bool:
    is_symbol = len(name) == 1 and name.isupper()  # T is as often a temperature
    return bool(name) and not is_symbol and any(p.fullmatch(_plain(name)) for p in (_YEAR, _DATE, _TIME, _COUNTER))


def texts(column: Column) -> Array:
    return np.array([as_text(cell) for cell in column.cells], dtype=object)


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
    quarterly = _named(column, _QUARTER) and not _named(column, _MONTH)
    if column.is_numeric and _plain(column.name) in ("", "period"):
        quarterly = are_quarters(years, column.cells)
    months = np.array([month_of(word, 3 if quarterly else 1) for word in words])[codes]
    return None if np.isnan(months).any() else months


def _whole_between(values: Array, least: int, most: int) -> bool:
    return bool(((values >= least) & (values <= most) & (values % 1 == 0)).all())


def _with_months(table: Table, year: Column) -> Axis | None:
    """A column of years, which may be written once for each year, with a column of months or quarters."""
    years = pd.Series(year.cells).ffill().to_numpy()
    if not _whole_between(years, 1000, 2500) or pd.Index(years).is_unique:
        return None
    for column in table.columns:
        is_next = column.number == year.number + 1 and (not column.name or column.kind == TEXT)
        if column is not year and (is_next or _named(column, _MONTH, _QUARTER)):
            months = _months_in(column, years)
            if months is not None:
                index = calendar_days(years, np.maximum(months, 1))
                return Axis(Moments(index, np.where(months > 0, 1, 12)), [year, column])
    return None


def _refined(table: Table, axis: Axis) -> Axis:
    """While the times repeat, add the next smaller part: the time of day, or a column of days, hours and so on."""
    index, used = axis.moments.index, list(axis.columns)
    for column in table.columns:
        if column.kind == CLOCK and (index == index.normalize()).all():
            index, used = index + as_duration(to_seconds(texts(column), table.lines)), [*used, column]
    for names, first, last, seconds in _WITHIN_MONTH:
        if index.is_unique or (first == 1 and (index.day > 1).any()):
            continue
        for column in table.columns:
            is_next = not column.name and column.number == used[-1].number + 1
            fits = column not in used and column.is_numeric and (is_next or _named(column, names))
            if fits and _whole_between(column.cells, first, last if (index.month == 1).all() or not first else 31):
                index, used = index + as_duration(seconds * (column.cells - first)), [*used, column]
                break
    return Axis(axis.moments._replace(index=index), used)


def _is_ordered(values: Array) -> bool:
    """Whether the values mostly rise or mostly fall, as those of one record or of several in turn do."""
    steps = np.diff(values)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if not rises + falls or min(rises, falls) == 0:
        return bool(rises + falls)
    usual = np.abs(steps[steps > 0] if rises > falls else steps[steps < 0])
    is_steady = np.quantile(usual, 0.75) < 1.5 * np.quantile(usual, 0.25)
    return bool(is_steady and min(rises, falls) < max(rises, falls) / 2)


def _is_even(values: Array) -> bool:
    steps = np.diff(values)
    return len(steps) > 1 and np.ptp(steps) < 1e-3 * abs(steps[0])


def _as_labels(values: Array) -> Moments:
    return Moments(pd.Index(values.astype(np.int64) if (values == np.round(values)).all() else values))


def _from_numbers(table: Table, column: Column, insisted: bool) -> Axis | None:
    """The axis that a numeric column makes, if its values are times or the user has `insisted`."""
    values, as_date = column.cells, _named(column, _YEAR, _DATE)
    suggested = insisted or is_time_name(column.name)
    is_first = column is next(other for other in table.columns if other.kind == NUMBER) and len(values) > 2
    if not (suggested or is_first):
        return None
    if (_named(column, _YEAR) or not column.name) and (axis := _with_months(table, column)):
        return axis
    known = values[~np.isnan(values)] if np.isnan(values).any() else values
    if not len(known):
        return None
    ordered = _is_ordered(known)
    may_be_dates = as_date or (ordered and (_named(column, _TIME) or not _named(column, _COUNTER)))
    dates = numeric_dates(known, as_date) if (may_be_dates and len(known) < 500_000) or as_date else None
    if suggested:
        found = insisted or ordered or dates is not None or _is_even(np.sort(known))
    else:  # a first column must count evenly, or spell a run of dates
        long_enough = len(values) > 9 or not column.name
        found = long_enough and len(known) == len(values) and (_is_even(values) or dates is not None)
    if not found:
        return None
    if len(known) < len(values):
        raise ValueError(f"line {table.lines[np.isnan(values).argmax()]} has no time in column {column.label}")
    if (
        dates is None
        and _plain(column.name) in ("date", "dates", "datum")
        and 10_000 < values.min() < values.max() < 80_000
    ):
        dates = Moments(pd.to_datetime(values, unit="D", origin="1899-12-30").round("s"))  # a spreadsheet's day count
    return Axis(dates or _as_labels(values), [column])


def _from_clock(table: Table, column: Column) -> Axis:
    seconds = to_seconds(texts(column), table.lines)
    return Axis(Moments(pd.TimedeltaIndex(as_duration(np.unwrap(seconds, period=86400)))), [column])  # past midnight


def _from_column(table: Table, column: Column, dayfirst: bool | None, account: Account) -> Axis | None:
    if column.fault:
        raise ValueError(column.fault)
    if column.kind == NUMBER:
        return _from_numbers(table, column, insisted=True)
    if column.kind == CLOCK:
        return _from_clock(table, column)
    return Axis(to_dates(texts(column), table.lines, dayfirst, account), [column])


def _mark_dotted_clocks(table: Table) -> None:
    """Beside a column of dates, 18.00.00 under a time's name is a time of day."""
    dated = [column for column in table.columns if column.kind == DATE]
    for column in dated[1:]:
        if _named(column, _COUNTER) and re.fullmatch(r"\d\d?\.\d\d\.\d\d", str(column.cells[0])):
            column.kind, column.cells = CLOCK, np.array([t.replace(".", ":") for t in texts(column)], dtype=object)


def _check_one_timeline(table: Table, time: Column) -> None:
    """Series that stand side by side may each have dates of their own."""
    for before, column in itertools.pairwise(table.columns):
        stands_apart = column.name == time.name or before.kind == EMPTY
        has_series = any(other.kind == NUMBER for other in table.columns[column.number :])
        if column.kind == DATE and stands_apart and has_series and (column.cells != time.cells).any():
            raise ValueError(
                f"columns {time.number} and {column.number} hold different dates, each for the series beside it; "
                "pick one with date_column= and its series with columns= (--date-column, --columns)"
            )


def _found(table: Table, dayfirst: bool | None, account: Account) -> Axis | None:
    """Written dates come first, then dates in numbers, times of day, and last a clock or a counter."""
    dated = {column: len(set(column.cells)) for column in table.columns if column.kind == DATE}
    clocks = [column for column in table.columns if column.kind == CLOCK and len(set(column.cells)) > 1]
    most = max(dated.values(), default=0)
    richest = next((column for column in dated if dated[column] == most), None)
    if richest and (most > 1 or clocks):
        _check_one_timeline(table, richest)
        return _from_column(table, richest, dayfirst, account)
    numeric = [column for column in table.columns if column.kind == NUMBER]
    candidates = [column for column in numeric if column.is_numeric] if len(numeric) > 1 else []
    axes = [axis for column in candidates if (axis := _from_numbers(table, column, insisted=False))]
    axes += [_from_clock(table, column) for column in clocks[:1]]

    def standing(axis: Axis) -> tuple[Any, ...]:
        index, name = axis.moments.index, axis.columns[0].name
        is_row_number = index.dtype.kind == "i" and (np.diff(index) == 1).all()
        return (
            index.dtype.kind == "M",
            len(axis.columns),
            index.is_unique,
            index.dtype.kind == "m",
            not is_row_number,
            bool(name),
        )

    if richest and not axes:  # one date throughout
        return _from_column(table, richest, dayfirst, account)
    return max(axes, key=standing, default=None)


def repeats_the_time(column: Column, index: pd.Index) -> bool:
    """Whether a numeric column only numbers the rows, or tells the same time again."""
    values = column.cells
    if index.dtype.kind in "iuf" and np.array_equal(values, index):
        return True
    if (not column.name or is_time_name(column.name)) and _is_even(values) and (column.name or column.number == 1):
        return True
    if index.dtype.kind != "M":
        return False
    if np.ptp(values) > 0 and np.abs(values - index.year - (index.day_of_year - 1) / 365.25).max() < 1.01 / 12:
        return True  # a decimal year
    parts = {_YEAR: index.year, _MONTH: index.month, _QUARTER: index.quarter}
    parts |= {_WITHIN_MONTH[0][0]: index.day, _WITHIN_MONTH[1][0]: index.hour}
    return any(_named(column, names) and np.array_equal(values, part) for names, part in parts.items())


def time_axis(table: Table, wanted: str | bool | None, dayfirst: bool | None, account: Account) -> Axis | None:
    if wanted is False:
        return None
    _mark_dotted_clocks(table)
    if wanted is None:
        axis = _found(table, dayfirst, account)
    else:
        named = [column for column in table.columns if column.name]
        names = dict(zip(unique_names([column.name for column in named]), named, strict=True))
        if wanted not in names:
            raise ValueError(f"date_column must be one of {listed(names, 30)}, got {wanted!r}")
        axis = _from_column(table, names[str(wanted)], dayfirst, account)
    if axis is None:
        for column in table.columns:
            if _named(column, _YEAR, _DATE) and len(set(column.cells[:100])) > 1:
                account.warn(f"Column {column.name} could not be read as dates, so the rows stay in the file's order.")
        return None
    first = axis.columns[0]
    if wanted is None and axis.moments.index.dtype.kind in "if" and not is_time_name(first.name):
        account.warn(f"Column {first.label} was taken as the time. {_NOT_TIME}")
    return _refined(table, axis) if axis.moments.index.dtype.kind == "M" else axis
