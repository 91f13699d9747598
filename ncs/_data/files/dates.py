"""Dates and times of day as people write them: in text, or as numbers such as 1980.25, 1980.01 and 19800131.

A cell is cut into named fields by the first form that it fits. Some fields have two meanings, as the 01 of 2000-01 may
be January or the end of a fiscal year. A column is read under each, and the reading that moves regularly is taken.
"""

import re
from collections import ChainMap
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import date, datetime, timedelta
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ncs_core._checks import Array

from ..steps import from_months
from .periods import WHOLE_YEAR, is_period, periods_named

_YEAR, _ANY_YEAR = r"(?P<year>[12]\d{3})", r"(?P<year>\d{4}|\d\d)"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?"
_WORD = r"(?P<name>d’ag|(?:[^\W\d_]|[\u0300-\u036f]){3,})"
_GAP = r"(?:[-/. ']| del? | d[’'])"
_YEAR_MARK = r"(?:\.| ?[гр]\.?)?"  # as in 1980. and 1980 г.
_NAME = r"[\w.:\- ]*?[^\W\d_][\w\u0300-\u036f.\-/’ ]*?"  # accents may be characters of their own
_TIME = r"(?P<hour>\d\d?)(?:[:h.]?(?P<minute>\d\d)(?:[:.]?(?P<seconds>\d\d(?:[.,]\d+)?))?|h)? ?(?P<noon>[ap]m)?"
_CLOCK = rf"{_YEAR_MARK}(?:[ t,_:]+{_TIME} ?(?:z|utc|gmt)?(?P<zone>[-+]\d\d:?(?:\d\d)?)?)?"
_DATES = [
    re.compile(rf"(?=.{{,60}}$)'?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{form}(?: ?\([a-z]{{1,2}}\)|\*+)?")
    for form in (
        rf"{_YEAR}[-/.年년] ?(?P<month>\d\d?)[-/.月월] ?{_DAY}[日일]?{_CLOCK}",
        rf"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?{_ANY_YEAR}{_CLOCK}",
        rf"(?:fy ?)?{_YEAR}[-–/](?P<month_or_end>\d\d?|\d{{4}})",
        rf"fy ?{_ANY_YEAR}",
        rf"{_YEAR}:(?P<month_or_quarter>\d\d?)",
        rf"(?P<month>\d\d?)[-/]{_YEAR}",
        rf"{_YEAR}\. ?(?P<month>\d\d?)\.",
        rf"(?P<month>\d\d?)\. ?{_YEAR}(?: ?г)?\.",
        rf"{_YEAR}[- ]?w(?P<week>\d\d?)",
        rf"{_YEAR}(?:[-–/]\d\d(?= q\d))?[-/.: _年년]*(?P<name>{_NAME})",  # 1980M01, 1980 janv., 1980-T1, 1980-81 Q1
        rf"(?P<name>{_NAME}),?{_GAP}+{_YEAR}{_YEAR_MARK}",  # März 1980, 1er trimestre 1980
        rf"(?P<name>[^\W\d_]{{3,}}|q(?:tr|uarter)? ?\d|\dq),?{_GAP}+(?P<year>\d\d)",
        rf"(?P<name>(?:jan|feb|mar|apr|may|ju[nl]|aug|sep|oct|nov|dec)[a-z]*|q(?:tr)?\d|\dq){_ANY_YEAR}",
        rf"(?P<year>\d\d?)[-/ ]?{_WORD}\.?",
        rf"{_DAY}{_GAP}*{_WORD}(?:,|{_GAP})*{_ANY_YEAR}{_CLOCK}",
        rf"{_WORD}{_GAP}+{_DAY}[-/ ,]+{_ANY_YEAR}{_CLOCK}",
        rf"{_YEAR}{_GAP}+{_WORD}{_GAP}+{_DAY}{_CLOCK}",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)(?=[t :_]\d){_CLOCK}",
    )
]
_NUMBERS = [
    re.compile(form)
    for form in (
        rf"{_YEAR}(?:(?P<month>\d\d)(?:(?P<day>\d\d)(?:(?P<hour>\d\d)(?P<minute>\d\d)?(?P<seconds>\d\d)?)?)?)?",
        rf"{_YEAR}\.?(?P<quarter>\d)",
        rf"{_YEAR}\.(?P<month>\d\d)",
        rf"(?P<month>\d\d?)\.{_YEAR}",
    )
]
TIMES_OF_DAY = [re.compile(rf"(?=\d\d?:\d\d){_TIME}")]
_MEANINGS = {  # the likelier comes first
    "first": [{"first": "day", "second": "month"}, {"first": "month", "second": "day"}],
    "month_or_end": [{"month_or_end": "end"}, {"month_or_end": "month"}],
    "month_or_quarter": [{"month_or_quarter": "month"}, {"month_or_quarter": "quarter"}],
}
_FROM_TO = re.compile(r" (?:[-–—]|to|bis) |(?<=:\d\d)[-–](?=\d\d?:)|(?<=[\dz])/(?=\d{4}-)")
_ZONE_NAME = re.compile(r" \([a-z/]{3,9}\)$")  # as in (CET/CEST)
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?")
Fields = dict[str, Any]


class Times(NamedTuple):
    index: pd.Index
    spans: Any = None  # how many months each row's period covers: 12, 6, 3, or at most 1


def _fields_in(text: str, forms: list[re.Pattern[str]]) -> Fields:
    for form in forms:
        match = form.fullmatch(text)
        if match and ("name" not in form.groupindex or is_period(match["name"])):
            return {name: value for name, value in match.groupdict().items() if value}
    return {}


def fields_of(text: str, forms: list[re.Pattern[str]] = _DATES) -> Fields:
    """Empty if the text fits no form. A period that is written from its start to its end has those of its start."""
    text = text.lower()
    if fields := _fields_in(text, forms):
        return fields
    start, *ends = (_ZONE_NAME.sub("", part) for part in _FROM_TO.split(text, maxsplit=1))
    if ends and _fields_in(ends[0], forms + TIMES_OF_DAY):
        return _fields_in(start, forms)
    return {}


def _moment(fields: Fields, meanings: Mapping[str, str]) -> tuple[datetime, int]:
    """The start and the span of one cell's time. Raises ValueError or KeyError if it has none."""
    fields = {meanings.get(name, name): value for name, value in fields.items()}
    year, (month, span) = fields["year"], fields["period"]
    if "end" in fields and (int(fields["end"]) - year - 1) % 100:
        raise ValueError
    if "week" in fields:
        return datetime.fromisocalendar(year, int(fields["week"]), 1), 1
    for name, length in (("month", 1), ("quarter", 3)):
        if name in fields:
            month, span = length * (int(fields[name]) - 1) + 1, length
    if (month, span) == (13, 1) and "day" not in fields:  # the year's total or mean
        month, span = WHOLE_YEAR
    hour, minute, second = (float(fields.get(name, "0").replace(",", ".")) for name in ("hour", "minute", "seconds"))
    if "noon" in fields:
        hour = hour % 12 + (12 if fields["noon"] == "pm" else 0)
    if hour > 24 or minute >= 60 or second >= 61:  # 24:00 ends its day
        raise ValueError
    day = datetime(year, month, int(fields.get("day", 1)))
    return day + timedelta(hours=hour, minutes=minute, seconds=second), span


def _with_centuries(years: Array) -> Array:
    """Two-digit years: keep neighbours close, and end as late as possible without running far into the future."""
    if (years >= 100).any():
        return np.where(years >= 100, years, years + np.round(np.median(years[years >= 100]) - years, -2))
    years = np.unwrap(years, period=100)
    return years + (date.today().year + 10 - years.max()) // 100 * 100


def _readings(found: list[Fields], dayfirst: bool | None) -> Iterator[list[tuple[datetime, int]]]:
    """The cells' moments under each choice of meanings, up to the first cell that has none."""
    years = _with_centuries(np.array([int(fields.get("year", 1970)) for fields in found]))
    periods = periods_named({fields["name"] for fields in found if "name" in fields})
    for fields, year in zip(found, years, strict=True):
        if fields:
            fields |= {"year": int(year), "period": periods.get(fields["name"], ()) if "name" in fields else WHOLE_YEAR}
    choices = {name: _MEANINGS[name] for name in set().union(*found) if name in _MEANINGS}
    if dayfirst is not None:
        choices["first"] = [_MEANINGS["first"][0 if dayfirst else 1]]
    for meanings in product(*choices.values()):
        moments, merged = [], dict(ChainMap(*meanings))
        with suppress(ValueError, KeyError):
            for fields in found:
                moments.append(_moment(fields, merged))
        yield moments


def usual_step(index: pd.Index) -> tuple[float, bool]:
    """The dates' usual step in days, and whether they move regularly: that step makes up most of their span."""
    gaps = np.diff(np.unique(index)) / np.timedelta64(1, "D")
    step = np.quantile(gaps, 0.25, method="lower") if len(gaps) else 0.0
    return step, step * len(gaps) > 0.6 * gaps.sum()


def _day_and_month(readings: list[Times], found: list[Fields], cells: Array, lines: Array) -> Times:
    """Where 01/02/2024 could be either, a wrong guess may look regular too, so it takes more than that."""
    differ = readings[0].index != readings[-1].index
    if not differ.any() or {fields.get("mark", ".") for fields in found} == {"."}:  # only day-first dates use dots
        return readings[0]
    # The first of each month over several years, misread, would be a few January days a year.
    monthly = [each for each in readings if (each.index.day == 1).all() and each.index.year.nunique() > 1]
    if len(monthly) != 1:
        raise ValueError(
            f"line {lines[differ.argmax()]}: {cells[differ.argmax()]!r} could be day/month or month/day; "
            "pass dayfirst=True or dayfirst=False (--dayfirst or --no-dayfirst)"
        )
    return monthly[0]


def to_dates(cells: Any, lines: Array, dayfirst: bool | None = None, account: Any = None, forms: Any = None) -> Times:
    """A column of text. A time of day alone falls on 1 January 1970."""
    if _PLAIN_ISO.fullmatch(cells[0]) and len(set(map(len, cells))) == 1:
        with suppress(ValueError):  # the long way names the line
            return Times(pd.Index(np.array(cells, "datetime64[us]")))
    rows, cells = pd.factorize(np.asarray(cells, dtype=object))  # a long table repeats its dates
    lines = lines[np.unique(rows, return_index=True)[1]]
    found = [fields_of(cell, forms or [*_DATES, re.compile(_YEAR)]) for cell in cells]
    attempts = list(_readings(found, dayfirst))
    readings = []
    for moments in attempts:
        if len(moments) == len(cells):
            starts, lengths = zip(*moments, strict=True)
            readings.append(Times(pd.DatetimeIndex(starts, dtype="datetime64[us]"), np.array(lengths)))
    if not readings:
        i = max(map(len, attempts))
        fault = f": {cells[i][:40]!r} is not a date or a time like those before it" if cells[i] else " has no time"
        raise ValueError(f"line {lines[i]}{fault}")
    if any("first" in fields for fields in found):
        index, spans = _day_and_month(readings, found, cells, lines)
    else:
        index, spans = max(readings, key=lambda each: usual_step(each.index)[1])
    zones = [fields.get("zone", "") for fields in found]
    if len(set(zones) - {""}) > 1 and usual_step(index)[0] < 0.8:  # other local times stay as written
        offsets = pd.to_timedelta([f"{zone[:3] or 0}h{zone[3:].lstrip(':') or 0}min" for zone in zones])
        first = index.argmin()
        index += offsets[first] - offsets
        if account is not None:
            account.say(f"The times change their zone, and are all given in the earliest one's, {zones[first]}.")
    return Times(index[rows], spans[rows])


def _number_readings(values: Array) -> Iterator[Times]:
    for decimals in (0, 2, 1, 4):
        text = f"{{:.{decimals}f}}".format
        fits = fields_of(text(values.min()), _NUMBERS) and fields_of(text(values.max()), _NUMBERS)
        if fits and np.allclose(values, values.round(decimals), rtol=0, atol=1e-7):
            with suppress(ValueError):
                yield to_dates(list(map(text, values)), values, forms=_NUMBERS)
    for shift in (0.0, 0.5):  # a fraction of the year marks the start of its month, or the middle
        months = 12 * values - shift
        if 1000 < values.min() <= values.max() < 3000 and np.abs(months - months.round()).max() < 0.07:
            yield Times(from_months(months.round()))


def numeric_dates(values: Array, named_as_date: bool) -> Times | None:
    """The dates that the numbers spell, if they do.

    Counters and seconds can take the same values. So without a date's name, the years must be recent, and the
    usual step must be a day or less, a week, a month, a quarter or a year.
    """
    if not len(values):
        return None
    least, most = (1000, 2500) if named_as_date else (1700, 2100)
    for reading in _number_readings(values):
        years, days = reading.index.year, usual_step(reading.index)[0]
        is_usual = 0 < days <= 1 or any(0.9 < days / step < 1.03 for step in (7, 30.5, 91.5, 365.5))
        if least <= years.min() and years.max() <= most and (named_as_date or is_usual):
            return reading
    return None


def spreadsheet_dates(values: Array, named_as_date: bool) -> Times | None:
    """The dates of a spreadsheet's serial numbers, which count days from 30 December 1899.

    Without a date's name only the calendar tells them from a clock: they must be months apart on one day of the
    month, or lie on whole minutes at a step that is no round number of days.
    """
    if len(values) < 2 or not 1e4 < values.min() <= values.max() < 8e4:  # 1927 to 2119
        return None
    exact = pd.to_datetime(values, unit="D", origin="1899-12-30")
    minutes = exact.round("min")
    on_minutes = abs(exact - minutes).max() < pd.Timedelta(seconds=5) and minutes.nunique() == exact.nunique()
    dates = minutes if on_minutes else exact.round("s")  # files keep as few as four decimals
    days = usual_step(dates)[0]
    by_months = days >= 28 and (dates.day.nunique() == 1 or dates.is_month_end.all())
    by_minutes = on_minutes and days < 1 and not np.isclose(days, round(days, 3), rtol=0, atol=1e-7)
    return Times(dates) if named_as_date or (len(values) > 9 and (by_months or by_minutes)) else None


def numeric_times_of_day(values: Array) -> pd.Index | None:
    """Those that the numbers spell as HHMM or HHMMSS, or as a spreadsheet's fractions of a day."""
    if not 0 <= values.min() < values.max():
        return None
    if values.max() < 1:
        return pd.to_timedelta(values, unit="D").round("s")
    hours, rest = np.divmod(values * 100 if values.max() <= 2400 else values, 10_000)
    minutes, seconds = np.divmod(rest, 100)
    if (values % 1).any() or not 1 <= hours.max() <= 24 or max(minutes.max(), seconds.max()) >= 60:
        return None
    return pd.to_timedelta(3600 * hours + 60 * minutes + seconds, unit="s")
