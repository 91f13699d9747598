"""Dates under a model with a season, whose steps must follow the calendar.

Otherwise a holiday is no gap, and sparse dates are one step apart. Here they are gaps, or the season would slip.
"""

from typing import Any

import numpy as np
import pandas as pd

from ncs_core._checks import Array
from ncs_core._model import Model, sides

from .steps import WORKING_DAY, calendar_days, steps_of

_LONGEST_USUAL_GAP = 3  # days
_LEAST_ANGLE = 1e-5  # of a season's pole; below it, rounding has split those of a trend
YEAR = 365.25  # days
_SEASONS = {(28, 31): 12, (89, 92): 4, (1, 1): 7}  # by the step in days


def season_lengths(model: Model | None) -> list[float]:
    """In steps: the periods of the waves that never die out."""
    if model is None:
        return []
    poles = np.concatenate([np.linalg.eigvals(side.A).ravel() for side in sides(model).values()])
    angles = np.angle(poles[np.abs(np.abs(poles) - 1) < 1e-9])
    return list(2 * np.pi / angles[angles > _LEAST_ANGLE])


def usual_season(labels: Any) -> int | None:
    """The steps in a year of monthly or quarterly data, or in a week of daily data, if their `Labels` hold dates."""
    index = labels and labels.index
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if not isinstance(index, pd.DatetimeIndex):
        return None
    days = index.to_series().diff().median() / pd.Timedelta(days=1)
    count = next((count for (least, most), count in _SEASONS.items() if least <= days <= most), None)
    return index.day_of_week.nunique() if count == 7 else count


def own_days(times: pd.Index) -> list[bool]:
    return list(np.isin(range(7), times.day_of_week).tolist())


def week_of(times: pd.Index, model: Model | None) -> list[bool] | None:
    """Which days, from Monday on, are steps: those of the rising `times`, or all seven.

    None unless a season is as long as one of those weeks, or as a year of days.
    """
    lengths = season_lengths(model)
    if not lengths or len(times) < 2 or not isinstance(times, pd.DatetimeIndex | pd.PeriodIndex):
        return None
    gaps, steps = np.diff(calendar_days(times)).astype(int), steps_of(times)
    counts_days = np.median(gaps) <= _LONGEST_USUAL_GAP or steps.doubt or steps.name == WORKING_DAY
    if gaps.min() < 1 or not counts_days:
        return None
    if np.isclose(lengths, sum(own_days(times))).any():
        return own_days(times)
    return [True] * 7 if np.isclose(lengths, 7).any() or np.isclose(lengths, YEAR, atol=1).any() else None


def steps_between(first: pd.Index, later: pd.Index, week: list[bool]) -> Array:
    """How many steps each of the `later` dates lies after the `first`, which is one date."""
    return np.asarray(np.busday_count(calendar_days(first), calendar_days(later), week))


def dates_after(first: pd.Index, steps: Array, week: list[bool]) -> pd.Index:
    """The inverse of `steps_between`."""
    day = calendar_days(first)
    ahead = pd.to_timedelta(np.busday_offset(day, steps, weekmask=week) - day)
    if isinstance(first, pd.PeriodIndex):
        return (first.to_timestamp()[0] + ahead).to_period(first.freq).rename(first.name)
    dates = (first.tz_localize(None)[0] + ahead).as_unit(first.unit).rename(first.name)
    return dates.tz_localize(first.tz, ambiguous=False, nonexistent="shift_forward")
