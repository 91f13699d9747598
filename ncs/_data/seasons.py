"""Dates under a model with a season, whose steps must follow the calendar.

Otherwise a holiday is no gap, and sparse dates are one step apart. Here they are gaps, or the season would slip.
"""

import numpy as np
import pandas as pd

from ncs_core._checks import Array
from ncs_core._model import Model, sides

from .steps import WORKING_DAY, calendar_days, steps_of

_LONGEST_USUAL_GAP = 3  # days
_LEAST_ANGLE = 1e-5  # of a season's pole; below it, rounding has split those of a trend
_YEAR = 365.25  # days


def season_lengths(model: Model | None) -> list[float]:
    """In steps: the periods of the waves that never die out."""
    if model is None:
        return []
    poles = np.concatenate([np.linalg.eigvals(side.A).ravel() for side in sides(model).values()])
    angles = np.angle(poles[np.abs(np.abs(poles) - 1) < 1e-9])
    return list(2 * np.pi / angles[angles > _LEAST_ANGLE])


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
    return [True] * 7 if np.isclose(lengths, 7).any() or np.isclose(lengths, _YEAR, atol=1).any() else None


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
