"""Dates and times of day as people write them."""

import datetime
import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ncs_core._checks import Array

from ..steps import from_months
from .table import Account

_NAMES = "january february march april may june july august september october november december"
MONTHS = {name[:length]: number for number, name in enumerate(_NAMES.split(), 1) for length in (3, 4, 9)}
_MONTH = rf"(?P<name>{'|'.join(sorted(MONTHS, key=len, reverse=True))})\.?"
_YEAR, _ANY_YEAR, _DAY = r"(?P<year>\d{4})", r"(?P<year>\d{4}|\d\d)", r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_TIME = r"(?P<hour>\d\d?)(?:[:h.]?(?P<minute>\d\d)(?:[:.]?(?P<seconds>\d\d(?:[.,]\d+)?))?|h)? ?(?P<noon>[ap]m)?"
_CLOCK = rf"(?:[ t,_:]+{_TIME} ?(?:z|utc|gmt)?(?P<zone>[-+]\d\d:?(?:\d\d)?)?)?"
_FORMS = [
    re.compile(rf"^'?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{form}$", re.ASCII)
    for form in (
        rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.]{_DAY}{_CLOCK}",
        rf"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?{_ANY_YEAR}{_CLOCK}",
        rf"{_YEAR}(?:-|/|(?P<colon>:))(?P<part>\d\d?)",  # a month, or after a colon perhaps a quarter
        rf"{_YEAR}[- :_]?m(?P<month>\d\d?)",
        rf"(?P<month>\d\d?)[-/]{_YEAR}",
        rf"{_YEAR}[- :/_]?q(?:tr|uarter)? ?(?P<quarter>\d\d?)",
        rf"q(?:tr|uarter)? ?(?P<quarter>\d)[- /']?{_ANY_YEAR}",
        rf"(?P<quarter>\d)q[- ]?{_ANY_YEAR}",
        rf"{_YEAR}[- :]?[hs](?P<half>\d)",
        rf"{_YEAR}[- ]?w(?P<week>\d\d?)",
        rf"{_MONTH}[-/ ,']*{_ANY_YEAR}",
        rf"(?P<year>\d{{4}}|\d\d?)[-/ ]?{_MONTH}",
        rf"{_DAY}[-/. ]*{_MONTH}[-/ ,]*{_ANY_YEAR}{_CLOCK}",
        rf"{_MONTH}[-/ ]{_DAY}[-/ ,]+{_ANY_YEAR}{_CLOCK}",
        rf"{_YEAR}[-/ ]{_MONTH}[-/ ]{_DAY}{_CLOCK}",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)(?=[t :_]\d){_CLOCK}",
    )
]
_BARE_YEAR, _BARE_TIME = re.compile(rf"^{_YEAR}$"), re.compile(rf"^(?=\d\d?:\d\d){_TIME}$")
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?")
_FIELDS = sorted({name for form in _FORMS for name in form.groupindex})


class Moments(NamedTuple):
    index: pd.Index  # NaT where a row has no time
    spans: Array | None = None  # how many months each row's period covers: 12, 6, 3, or at most 1


def looks_like_date(text: str) -> bool:
    return any(form.match(text.lower()) for form in _FORMS)


def looks_like_clock(text: str) -> bool:
    return bool(_BARE_TIME.match(text.lower()))


def _fields(cells: Array, forms: list[re.Pattern[str]]) -> pd.DataFrame:
    """Each cell's parts under the first form that it fits; all NaN if it fits none."""
    left, parts = pd.Series(cells, dtype=object).str.lower(), []
    for form in sorted(forms, key=lambda form: not form.match(left.iloc[0])):  # most cells are like the first
        found = left.str.extract(form).dropna(how="all")
        parts.append(found.astype(object))
        left = left.drop(found.index)
    return pd.concat([part for part in parts if len(part)] or parts[:1]).reindex(range(len(cells)), columns=_FIELDS)


def _numbers(field: pd.Series) -> pd.Series:
    return field.map(lambda text: float(text.replace(",", ".")), na_action="ignore").astype(float)


def _seconds(fields: pd.DataFrame) -> pd.Series:
    """Since midnight; NaN if that is no time of day. 24:00 ends its day."""
    hour, minute, second = (_numbers(fields[name]).fillna(0) for name in ("hour", "minute", "seconds"))
    hour = hour.where(fields.noon.isna(), hour % 12 + 12 * (fields.noon == "pm"))
    return (3600 * hour + 60 * minute + second).where((hour <= 24) & (minute < 60) & (second < 61))


def as_duration(seconds: Any) -> Array:
    return np.asarray(np.round(np.asarray(seconds, dtype=float) * 1e6)).astype("timedelta64[us]")


def _refuse(bad: Any, cells: Array, lines: Array, what: str) -> None:
    if bad.any():
        i = np.asarray(bad).argmax()
        raise ValueError(
            f"line {lines[i]}: {cells[i][:40]!r} is not {what}" if cells[i] else f"line {lines[i]} has no time"
        )


def to_seconds(cells: Array, lines: Array) -> Array:
    seconds = _seconds(fields := _fields(cells, [_BARE_TIME]))
    _refuse(seconds.isna() | fields.hour.isna(), cells, lines, "a time of day")
    return np.asarray(seconds.to_numpy())


def calendar_days(year: Any, month: Any, day: Any = 1) -> pd.DatetimeIndex:
    """NaT where the numbers make no date."""
    year, month, day = np.broadcast_arrays(*(np.asarray(part, dtype=float) for part in (year, month, day)))
    valid = (year >= 1) & (year <= 9999) & np.isin(month, range(1, 13)) & np.isin(day, range(1, 32)) & (year % 1 == 0)
    starts = from_months(np.where(valid, 12 * year + month - 1, 12 * 1970))
    return (starts + as_duration(86400 * np.where(valid, day - 1, 0))).where(valid & (day <= starts.days_in_month))


def _with_centuries(years: pd.Series) -> pd.Series:
    """Two-digit years: keep neighbours close, and end as late as possible without running far into the future."""
    if not (years < 100).all():
        return years.where(years >= 100, years + 100 * ((years[years >= 100].median() - years) / 100).round())
    unwrapped = pd.Series(np.unwrap(years, period=100))
    return unwrapped + 100 * ((datetime.date.today().year + 10 - unwrapped.max()) // 100)


def are_quarters(years: Any, parts: Any) -> bool:
    """Whether the numbers within each year are 1 to 4, and a fourth is followed by the next year's first."""
    pairs = set(zip(years, parts, strict=True))
    return {part for _, part in pairs} <= {1, 2, 3, 4} and any(
        (year + 1, 1) in pairs for year, part in pairs if part == 4
    )


def _days(fields: pd.DataFrame, dayfirst: bool) -> Moments:
    year, part, quarter, half, week = (_numbers(fields[name]) for name in ("year", "part", "quarter", "half", "week"))
    year = _with_centuries(year)
    if fields.colon.notna().any() and are_quarters(year[part.notna()], part.dropna()):
        quarter, part = quarter.fillna(part), part * np.nan
    day, month = (_numbers(fields[name]) for name in (("first", "second") if dayfirst else ("second", "first")))
    for spelling in (_numbers(fields.month), fields["name"].map(MONTHS).astype(float), part):
        month = month.fillna(spelling)
    spans = np.select([month.notna() | week.notna(), quarter.notna(), half.notna()], [1, 3, 6], 12)
    month = month.fillna(3 * quarter - 2).fillna(6 * half - 5).fillna(1)
    index = calendar_days(year, month, day.fillna(_numbers(fields.day)).fillna(1))
    if week.notna().any():  # ISO weeks: the first holds 4 January
        mondays = 3 - (index.day_of_week + 3) % 7 + 7 * (week.to_numpy() - 1)
        index = (index + as_duration(86400 * np.nan_to_num(mondays))).where(~(week < 1) & ~(week > 53))
    return Moments(index, spans)


def _either_order(fields: pd.DataFrame, cells: Array, lines: Array) -> Moments:
    """Where 01/02/2024 occurs, the other dates must decide."""
    readings = [_days(fields, dayfirst) for dayfirst in (True, False)]
    valid = [reading for reading in readings if not reading.index.hasnans]
    if not valid:
        first, second = (lines[reading.index.isna().argmax()] for reading in readings)
        raise ValueError(f"the dates fit neither order: line {first} is not a date day first, nor {second} month first")
    if len(valid) == 1 or valid[0].index.equals(valid[1].index) or set(fields.mark.dropna()) == {"."}:
        return valid[0]  # only day-first dates use dots
    # The first of each month over several years, misread, would be a few January days a year.
    monthly = [reading for reading in valid if (reading.index.day == 1).all() and reading.index.year.nunique() > 1]
    if len(monthly) == 1:
        return monthly[0]
    i = int(np.argmax(valid[0].index != valid[1].index))
    raise ValueError(
        f"line {lines[i]}: {cells[i]!r} could be day/month or month/day; "
        "pass dayfirst=True or dayfirst=False (--dayfirst or --no-dayfirst)"
    )


def _in_one_zone(local: pd.DatetimeIndex, zones: pd.Series, account: Account) -> pd.DatetimeIndex:
    """Local times stay as written. Only readings within a day are shifted when the clocks change."""
    if zones.nunique() < 2:
        return local
    digits = zones.fillna("+00").str.replace(":", "").str.ljust(5, "0").astype(int).to_numpy()
    offsets = as_duration(np.sign(digits) * (abs(digits) // 100 * 3600 + abs(digits) % 100 * 60))
    if (local.unique().sort_values().diff() < pd.Timedelta(hours=20)).any():
        first = local.argmin()
        account.say(f"The times change their zone, and are all given in the earliest one's, {zones[first]}.")
        return local - offsets + offsets[first]
    return local


def to_dates(cells: Array, lines: Array, dayfirst: bool | None, account: Account) -> Moments:
    if _PLAIN_ISO.fullmatch(cells[0]) and len(set(map(len, cells))) == 1:
        with suppress(ValueError):  # the long way names the line
            return Moments(pd.DatetimeIndex(pd.to_datetime(cells, format="ISO8601")).as_unit("us"))
    distinct = pd.unique(cells)  # a long table repeats its dates
    rows = pd.Index(distinct).get_indexer(cells)
    first_lines = lines[np.unique(rows, return_index=True)[1]]
    fields = _fields(distinct, [*_FORMS, _BARE_YEAR])
    seconds = _seconds(fields)
    _refuse(fields.year.isna() | seconds.isna(), distinct, first_lines, "a date")
    doubtful = dayfirst is None and fields.mark.notna().any()
    days, spans = _either_order(fields, distinct, first_lines) if doubtful else _days(fields, bool(dayfirst))
    _refuse(days.isna(), distinct, first_lines, "a date")
    index = _in_one_zone(days + as_duration(seconds), fields.zone, account)
    return Moments(index[rows], np.asarray(spans)[rows])
