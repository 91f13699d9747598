"""The steps between time labels: one set of rules for files, downloads and frames in memory."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ncs_core._checks import Array

WORKING_DAY = "1 working day"
_MOST_ROWS = 5_000_000
_JITTER = 0.25  # of a step
_DAY = 86400.0
_MOST_PARTS = 31  # how many steps the shortest gap between sparse labels may hold
_LEAST_SHARE = 0.005  # of the steps that sparse labels hold
_RHYTHM = 0.75  # the share of gaps from which a step that they are all multiples of is the series' own


class Steps(NamedTuple):
    positions: Array | None  # each label's place among the steps; None if every row is one step
    name: str = ""
    months: int = 0  # the step's length, if it is whole months
    doubt: str = ""  # why each row is one step although the labels say otherwise

    @property
    def any_absent(self) -> bool:
        return self.positions is not None and self.positions[-1] + 1 > len(self.positions)


def from_months(months: Any) -> pd.DatetimeIndex:
    """Month starts from counts of 12 × year + month - 1."""
    return pd.DatetimeIndex(
        (np.asarray(months, dtype=np.int64) - 12 * 1970).astype("datetime64[M]").astype("datetime64[us]")
    )


def label_text(label: Any) -> str:
    return f"{label:.12g}" if isinstance(label, float) else str(label).removesuffix(" 00:00:00")


def _months(index: pd.DatetimeIndex) -> Array:
    return np.asarray(12 * index.year + index.month - 1)


def _are_month_ends(index: pd.DatetimeIndex) -> bool:
    return bool((index.day == index.days_in_month).all())  # is_month_end would go by the index's frequency


def calendar_days(times: pd.Index) -> Array:
    dates = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times.tz_localize(None)
    return np.asarray(dates.to_numpy().astype("datetime64[D]"))


def months_after(index: pd.DatetimeIndex, rows: Any, months: Any) -> pd.DatetimeIndex:
    """The labels in those `rows`, each so many `months` on. One that a short month cut returns to the usual day."""
    usual = 31 if _are_month_ends(index) else 31 - np.bincount(31 - index.day).argmax()  # the later of two as common
    days = np.where(index.day == index.days_in_month, np.maximum(index.day, usual), index.day)
    moves = zip(rows, months, strict=True)
    dates = [index[i] + pd.DateOffset(months=int(k), day=int(days[i])) if k else index[i] for i, k in moves]
    return pd.DatetimeIndex(dates, name=index.name)


def _counted(count: float, unit: str) -> str:
    return f"{count:.4g} {unit}" if f"{count:.4g}" == "1" else f"{count:.4g} {unit}s"


def _duration(seconds: float) -> str:
    units = {"day": _DAY, "hour": 3600, "minute": 60}
    unit = next((name for name, length in units.items() if seconds >= length), "second")
    return _counted(seconds / units.get(unit, 1), unit)


def _even_steps(gaps: Array, describe: Any) -> Steps:
    """Gaps that are whole multiples of the usual one, give or take a clock's jitter."""
    if np.ptp(gaps) < 1e-6 * gaps[0]:
        return Steps(None, describe(gaps.mean()))
    short = np.quantile(gaps, 0.25, method="lower")
    step = np.median(gaps[(gaps > short / 1.5) & (gaps < 1.5 * short)])
    counts = np.round(gaps / step)
    if np.abs(gaps / step - counts).max() > _JITTER or counts.min() < 1:
        return Steps(None, doubt="are not evenly spaced in time")
    if counts.sum() > min(3 * (len(gaps) + 1), _MOST_ROWS):
        return Steps(None, doubt="lack most of the steps between their first and last time")
    positions = np.r_[0, np.cumsum(counts)].astype(np.int64) if counts.max() > 1 else None
    return Steps(positions, describe(gaps.sum() / counts.sum()))


def _sparse_steps(gaps: Array, describe: Any) -> Steps | None:
    """By the longest step that every gap is a multiple of, unless only a few odd labels make it so short."""
    for step in gaps.min() / np.arange(1, _MOST_PARTS + 1):
        counts = np.round(gaps / step).astype(np.int64)
        if counts.sum(dtype=float) > min(len(gaps) / _LEAST_SHARE, _MOST_ROWS):
            break
        if np.allclose(gaps / step, counts, rtol=0, atol=1e-3):
            commonest = np.bincount(counts).argmax()
            if commonest > 1 and np.mean(counts % commonest == 0) > _RHYTHM:
                break
            return Steps(np.r_[0, np.cumsum(counts)], describe(step))
    return None


def steps_of(index: pd.Index, sparse: bool = False) -> Steps:
    """For rising numbers, dates, periods or durations. Weekends and holidays of a weekday series are no gaps.

    If `sparse`, labels that hold only a few of the steps of some grid are placed on it too.
    """
    if len(index) < 2 or (isinstance(index, pd.RangeIndex) and index.step > 0):
        return Steps(None)
    if isinstance(index, pd.PeriodIndex):
        return steps_of(index.to_timestamp(), sparse)

    def on_a_grid(gaps: Array, describe: Any) -> Steps:
        steps = _even_steps(gaps, describe)
        return (_sparse_steps(gaps, describe) or steps) if sparse and steps.doubt else steps

    if index.dtype.kind not in "Mm":
        return on_a_grid(np.diff(index.to_numpy(dtype=float)), "{:.4g}".format)
    gaps = np.asarray((index[1:] - index[:-1]).total_seconds())
    if index.dtype.kind == "M" and gaps.min() > 0.9 * _DAY:
        months, four_weekly = _months(index), (np.round(gaps / _DAY) % 28 == 0).all() and len(index) > 2
        if gaps.min() >= 25 * _DAY and np.diff(months).all() and not four_weekly:
            length = int(np.gcd.reduce(np.diff(months)))
            name = _counted(length // 12, "year") if length % 12 == 0 else _counted(length, "month")
            return Steps((months - months[0]) // length, name, length)
        skips_weekends = (index.day_of_week < 5).all() and (np.diff(index.day_of_week) < 0).any()
        if np.quantile(gaps, 0.25, method="lower") < 1.1 * _DAY and skips_weekends:
            hole = f"have a gap of {gaps.max() / _DAY:.0f} days after {label_text(index[gaps.argmax()])}"
            return Steps(None, WORKING_DAY, doubt=hole if gaps.max() > 7.5 * _DAY else "")
        if sparse and (days := np.diff(calendar_days(index)).astype(int)).all():  # whatever the hour and the zone
            gaps = _DAY * days
    return on_a_grid(gaps, _duration)


def sample_time(indexes: list[pd.Index]) -> float | None:
    """The step that they share, in seconds for times. Months, working days and a count of rows have none."""
    lengths = []
    for index in indexes:
        index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
        if index.dtype.kind not in "iufMm" or not (index.is_monotonic_increasing and index.is_unique):
            return None
        steps = steps_of(index)
        if steps.months or steps.name in ("", WORKING_DAY):
            return None
        span, count = index[-1] - index[0], len(index) - 1 if steps.positions is None else steps.positions[-1]
        lengths.append((span.total_seconds() if index.dtype.kind in "Mm" else span) / count)
    counts_rows = indexes[0].dtype.kind in "iu" and lengths[0] == 1
    return None if counts_rows or np.ptp(lengths) > 1e-3 * lengths[0] else float(f"{np.mean(lengths):.12g}")


def with_absent_steps(index: pd.Index, steps: Steps) -> pd.Index:
    """The labels as they are, with others made up for the absent steps."""
    positions = steps.positions
    if positions is None or not steps.any_absent:
        return index
    every = np.arange(positions[-1] + 1)
    before = np.searchsorted(positions, every, side="right") - 1
    after = np.minimum(before + 1, len(index) - 1)
    if isinstance(index, pd.PeriodIndex):
        return with_absent_steps(index.to_timestamp(), steps).to_period(index.freq)
    if steps.months:
        return months_after(index, before, steps.months * (every - positions[before]))
    spans = np.maximum(positions[after] - positions[before], 1)
    length = index[after] - index[before]
    step = length / spans if index.dtype.kind == "f" else length // spans
    return (index[before] + step * (every - positions[before])).rename(index.name)


def _frequency(months: int, month: int, ends: bool) -> Any:
    """As pandas names it, so that quarters and years are not taken for runs of months. One label lies in `month`."""
    if months % 12 == 0:
        return (pd.offsets.YearEnd if ends else pd.offsets.YearBegin)(months // 12, month=month)
    if months == 3:  # QE-DEC and QS-JAN, if those are among its months
        first = (month - 1) % 3 + 1
        return pd.offsets.QuarterEnd(startingMonth=first + 9) if ends else pd.offsets.QuarterBegin(startingMonth=first)
    return f"{months}{'ME' if ends else 'MS'}"


def on_calendar(frame: Any) -> tuple[Any, Steps]:
    """A sorted frame or series with absent steps added as missing rows.

    Monthly dates become the starts of their months, unless they are all the ends.
    """
    steps = steps_of(frame.index)
    if steps.months:
        ends = _are_month_ends(frame.index)
        labels = frame.index.normalize() if ends else from_months(_months(frame.index))
        return frame.set_axis(labels.rename(frame.index.name)).asfreq(
            _frequency(steps.months, labels[0].month, ends)
        ), steps
    index = with_absent_steps(frame.index, steps)
    if steps.any_absent:
        frame = frame.set_axis(steps.positions).reindex(range(len(index)))
    return frame.set_axis(type(index)(index, freq="infer") if index.dtype.kind in "Mm" else index), steps
