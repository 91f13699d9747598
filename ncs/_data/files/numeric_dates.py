"""Dates that are written as numbers, such as 1980, 1980.25, 1980.01, 19801, 198001 or 19800131."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ncs_core._checks import Array

from ..steps import from_months
from .dates import Moments, are_quarters, as_duration, calendar_days


def _is_whole(values: Array, slack: float = 1e-6) -> bool:
    return bool(np.abs(values - np.round(values)).max() < slack)


def _periods(years: Array, parts: Array, span: int) -> Moments:
    return Moments(calendar_days(np.round(years), span * (np.round(parts) - 1) + 1), np.full(len(years), span))


def _with_fractions(values: Array) -> Iterator[Moments]:
    years, fractions = np.divmod(values + 1e-9, 1)
    if _is_whole(10 * fractions) and are_quarters(years, np.round(10 * fractions)):
        yield _periods(years, 10 * fractions, 3)
    if _is_whole(100 * fractions, 1e-5):
        yield _periods(years, 100 * fractions, 1)
    for shift in (0.0, 0.5):  # a fraction of the year marks the start of its month, or the middle
        if _is_whole(12 * values - shift, 0.07):
            yield Moments(from_months(np.round(12 * values - shift)))


def _run_together(values: Array) -> Iterator[Moments]:
    digits = int(np.log10(values.max())) + 1
    if digits == 5:
        yield _periods(*np.divmod(values, 10), 3)
    if digits == 6:  # yearly figures may follow the monthly ones
        years, months = np.where(values < 10_000, [values, np.ones_like(values)], np.divmod(values, 100))
        yield Moments(calendar_days(years, months), np.where(values < 10_000, 12, 1))
    if digits in (8, 10, 12, 14):
        days, clock = np.divmod(values * 10 ** (14 - digits), 1e6)
        hours, minutes, seconds = clock // 1e4, clock // 100 % 100, clock % 100
        index = calendar_days(days // 1e4, days // 100 % 100, days % 100)
        valid = (hours <= 24) & (minutes < 60) & (seconds < 60)
        yield Moments((index + as_duration(3600 * hours + 60 * minutes + seconds)).where(valid))


def _readings(values: Array) -> Iterator[Moments]:
    if values.min() >= 1 and values.max() < 13:
        if _is_whole(1e4 * values, 1e-5):  # 01.1980
            yield _periods(np.round(1e4 * values) % 1e4, values // 1, 1)
    elif values.min() >= 1000 and values.max() < 3000:
        yield from [_periods(values, np.ones(len(values)), 12)] if _is_whole(values) else _with_fractions(values)
    elif values.min() >= 1000 and _is_whole(values):
        yield from _run_together(values)


def numeric_dates(values: Array, named_as_date: bool) -> Moments | None:
    """The dates that the numbers spell, if they do.

    Counters and seconds can take the same values. So without a date's name, the years must be recent, and the
    usual step must be a day or less, a week, a month, a quarter or a year.
    """
    if np.isnan(values).any():
        return None
    for reading in _readings(values):
        index = reading.index
        least, most = (1000, 2500) if named_as_date else (1700, 2100)
        if index.hasnans or index.year.min() < least or index.year.max() > most:
            continue
        days = index.unique().sort_values().diff().dropna().to_series().quantile(
            0.25, interpolation="lower"
        ) / pd.Timedelta(days=1)
        if named_as_date or days <= 1 or days == 7 or any(0.9 < days / step < 1.03 for step in (30.5, 91.5, 365.5)):
            return reading
    return None
