"""Daily dates under a model with a weekly season, whose steps must follow the calendar.

Otherwise a holiday is no gap. Here it is one, or each would move the season on by a day.
"""

import numpy as np
import pandas as pd

from ncs_core._checks import Array
from ncs_core._model import Model, sides

_LONGEST_USUAL_GAP = 3  # days


def _has_season(model: Model, period: int) -> bool:
    poles = np.concatenate([np.linalg.eigvals(side.A).ravel() for side in sides(model).values()])
    return period > 1 and bool(np.abs(poles - np.exp(2j * np.pi / period)).min() < 1e-9)


def _days(times: pd.Index) -> Array:
    dates = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times.tz_localize(None)
    return np.asarray(dates.to_numpy().astype("datetime64[D]"))


def own_days(times: pd.Index) -> list[bool]:
    return list(np.isin(range(7), times.day_of_week).tolist())


def week_of(times: pd.Index, model: Model | None) -> list[bool] | None:
    """Which days, from Monday on, are steps: those of the rising `times`, or all seven. None without a season."""
    if model is None or len(times) < 2 or not isinstance(times, pd.DatetimeIndex | pd.PeriodIndex):
        return None
    gaps = np.diff(_days(times)).astype(int)
    if gaps.min() < 1 or np.median(gaps) > _LONGEST_USUAL_GAP:
        return None
    return next((week for week in (own_days(times), [True] * 7) if _has_season(model, sum(week))), None)


def steps_between(first: pd.Index, later: pd.Index, week: list[bool]) -> Array:
    """How many steps each of the `later` dates lies after the `first`, which is one date."""
    return np.asarray(np.busday_count(_days(first), _days(later), week))


def dates_after(first: pd.Index, steps: Array, week: list[bool]) -> pd.Index:
    """The inverse of `steps_between`."""
    day = _days(first)
    ahead = pd.to_timedelta(np.busday_offset(day, steps, weekmask=week) - day)
    if isinstance(first, pd.PeriodIndex):
        return (first.to_timestamp()[0] + ahead).to_period(first.freq).rename(first.name)
    dates = (first.tz_localize(None)[0] + ahead).as_unit(first.unit).rename(first.name)
    return dates.tz_localize(first.tz, ambiguous=False, nonexistent="shift_forward")
