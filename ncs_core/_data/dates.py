"""Dates as people write them, and a series put on a regular calendar."""

import calendar
import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

_NAMES = "january february march april may june july august september october november december"
MONTHS = {name[:length]: number for number, name in enumerate(_NAMES.split(), 1) for length in (3, 4, 9)}
_MONTH = r"(?P<name>[a-z]{3,9})\.?"
_CLOCK = r"(?:[ t,]+(?P<clock>\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?) ?(?P<zone>z|utc|[-+]\d\d:?\d\d)?)?"
_YEAR, _ANY_YEAR, _DAY = r"(?P<year>\d{4})", r"(?P<year>\d{4}|\d\d)", r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_FORMS = [
    re.compile(form, re.ASCII)
    for form in (
        rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.]{_DAY}{_CLOCK}",
        rf"{_YEAR}(?:[-/:]|[- :_]?m)(?P<month>\d\d?)",
        rf"(?P<month>\d\d?)[-/]{_YEAR}",
        rf"{_YEAR}[- :/]?q(?:tr)?0?(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4])[- /]?{_YEAR}",
        rf"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?{_ANY_YEAR}{_CLOCK}",
        rf"{_MONTH}[-/ ,']*{_ANY_YEAR}",
        rf"(?P<year>\d{{4}}|\d\d?)[-/ ]?{_MONTH}",
        rf"{_DAY}[-/. ]*{_MONTH}[-/ ,]*{_ANY_YEAR}{_CLOCK}",
        rf"{_MONTH}[-/ ]{_DAY}[-/ ,]+{_ANY_YEAR}{_CLOCK}",
        rf"{_YEAR}[-/ ]{_MONTH}[-/ ]{_DAY}{_CLOCK}",
    )
]
_WEEKDAY = re.compile(r"^'|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_MOST_ROWS = 5_000_000


def _fields(text: str) -> dict[str, str] | None:
    text = _WEEKDAY.sub("", text.lower())
    for form in _FORMS:
        if (match := form.fullmatch(text)) and match.groupdict().get("name", "may") in MONTHS:
            return {key: value for key, value in match.groupdict().items() if value}
    return None


def looks_like_date(text: str) -> bool:
    return _fields(text) is not None


def _moment(fields: dict[str, str], dayfirst: bool) -> datetime.datetime:
    month, day = int(fields.get("month", 1)), int(fields.get("day", 1))
    if "name" in fields:
        month = MONTHS[fields["name"]]
    elif "quarter" in fields:
        month = 3 * int(fields["quarter"]) - 2
    elif "first" in fields:
        month, day = (int(fields[key]) for key in (("second", "first") if dayfirst else ("first", "second")))
    year = int(fields["year"]) + 2000 * (len(fields["year"]) <= 2)
    moment = datetime.datetime(year, month, day)
    if "clock" in fields:
        stamp = pd.Timestamp(f"{moment:%Y-%m-%d} {fields['clock']} {fields.get('zone', '').upper()}")
        moment = (stamp.tz_convert(None) if stamp.tz else stamp).to_pydatetime()
    return moment


def _with_centuries(moments: list[datetime.datetime]) -> list[datetime.datetime]:
    """Two-digit years: keep neighbours close, and end as late as possible without running far into the future."""
    years = np.unwrap([moment.year for moment in moments], period=100).astype(int)
    years += 100 * ((datetime.date.today().year + 10 - years.max()) // 100)
    return [
        m.replace(year=int(year), day=min(m.day, calendar.monthrange(int(year), m.month)[1]))
        for m, year in zip(moments, years, strict=True)
    ]


def _read(cells: Sequence[Any], parsed: list[Any], lines: Sequence[int], dayfirst: bool) -> pd.DatetimeIndex:
    moments = []
    for cell, fields, line in zip(cells, parsed, lines, strict=True):
        try:
            moments.append(pd.Timestamp(cell) if isinstance(cell, datetime.date) else _moment(fields, dayfirst))
        except (ValueError, TypeError, AttributeError):
            raise ValueError(f"line {line}: {str(cell)[:40]!r} is not a date") from None
    short = all(fields and len(fields["year"]) <= 2 for fields in parsed)
    return pd.DatetimeIndex(_with_centuries(moments) if short else moments)


def _months(index: pd.DatetimeIndex) -> Any:
    return (12 * index.year + index.month - 1).to_numpy()


def to_dates(cells: Sequence[Any], lines: Sequence[int], dayfirst: bool | None) -> pd.DatetimeIndex:
    parsed = [_fields(cell) if isinstance(cell, str) else None for cell in cells]
    marks = {fields["mark"] for fields in parsed if fields and "mark" in fields}
    if dayfirst is not None or not marks:
        return _read(cells, parsed, lines, bool(dayfirst))
    readings, errors = [], []
    for order in (True, False):
        try:
            readings.append(_read(cells, parsed, lines, order))
        except ValueError as error:
            errors.append(error)
    if not readings:
        raise ValueError(f"the dates fit neither order: day first, {errors[0]}; month first, {errors[1]}")
    if len(readings) == 1 or readings[0].equals(readings[1]) or marks == {"."}:  # only day-first dates use dots
        return readings[0]
    # The first of each month over several years, misread, would be a few January days a year.
    monthly = [reading for reading in readings if (reading.day == 1).all() and reading.year.nunique() > 1]
    if len(monthly) == 1:
        return monthly[0]
    i = int(np.argmax(readings[0] != readings[1]))
    raise ValueError(
        f"line {lines[i]}: {cells[i]!r} could be day/month or month/day; "
        "pass dayfirst=True or dayfirst=False (--dayfirst or --no-dayfirst)"
    )


def from_months(months: Any) -> pd.DatetimeIndex:
    """Month starts from counts of 12 × year + month - 1."""
    return pd.DatetimeIndex(
        (np.asarray(months, dtype=np.int64) - 12 * 1970).astype("datetime64[M]").astype("datetime64[us]")
    )


def on_calendar(frame: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    """A sorted `frame` with skipped periods added as missing rows, and whether its steps are now even.

    Weekends and holidays of a series on working days are not gaps.
    """
    index = frame.index
    if len(index) < 2:
        return frame, True
    if isinstance(index, pd.DatetimeIndex):
        months, gaps = _months(index), index[1:] - index[:-1]
        if gaps.min() >= pd.Timedelta(days=25) and np.diff(months).all():
            ends = bool(index.is_month_end.all())
            frame = frame.set_axis((index.normalize() if ends else from_months(months)).rename(index.name))
            return frame.asfreq(f"{np.gcd.reduce(np.diff(months))}{'ME' if ends else 'MS'}"), True
        if gaps.min() == pd.Timedelta(days=1) and (index.day_of_week < 5).all() and len(index) > 5:
            return frame.set_axis(pd.DatetimeIndex(index, freq="infer")), True
        positions = ((index - index[0]) / gaps.min()).to_numpy()
    else:
        gaps = np.diff(index)
        positions = np.r_[0, np.cumsum(gaps / np.quantile(gaps, 0.25, method="lower"))]
    steps = np.diff(positions)
    whole = np.r_[0, np.cumsum(steps.round())].astype(np.int64)
    if np.abs(steps - steps.round()).max() > 0.1 or steps.min() < 0.5 or whole[-1] > min(3 * len(index), _MOST_ROWS):
        return frame, False
    filled = frame.set_axis(whole).reindex(range(whole[-1] + 1))
    if isinstance(index, pd.DatetimeIndex):
        return filled.set_axis(pd.date_range(index[0], periods=len(filled), freq=gaps.min(), name=index.name)), True
    return filled.set_axis(pd.Index(np.interp(filled.index, whole, index).astype(index.dtype), name=index.name)), True
