"""From a table's own shape to one row for each time and one column for each series."""

import re

import numpy as np
import pandas as pd

from ncs_core._checks import one_of

from ..steps import from_months, label_text
from .cells import as_text, texts
from .periods import periods_named
from .table import CHECK_TIME, NUMBER, TEXT, Account, Column, Table, by_name, listed
from .time_axis import holds_years

_MOST_VALUES = 25_000_000


def _months_across(names: list[str]) -> list[int] | None:
    """The month that each column stands for, 0 for none, if they make up a year's months or quarters."""
    if sum(map(str.isdigit, names)) == 12:  # a few numbers are channels or maturities
        names = [f"m{name}" if name.isdigit() else name for name in names]
    months = {name: month for name, (month, length) in periods_named(set(names)).items() if length < 6}
    found = [months.get(name, 0) for name in names]
    return found if sorted(filter(None, found)) in ([*range(1, 13)], [1, 4, 7, 10]) else None


def year_by_month(table: Table, account: Account) -> pd.DataFrame | None:
    """A sheet with a row for each year and a column for each month or quarter, as one series."""
    year = next(filter(holds_years, table.columns[:3]), None)
    if not (year and len(table.columns) > 4 and (months := _months_across([each.name for each in table.columns]))):
        return None
    years = np.nan_to_num(year.cells, nan=year.cells[0])
    if len(set(years)) < len(years):
        raise ValueError(
            "it has a column for each month, and several rows for a year; keep one series with lines= (--lines)"
        )
    parts, others = [], []
    for column, month in zip(table.columns, months, strict=True):
        if month and column.fault:
            raise ValueError(column.fault)
        if month and column.kind == NUMBER:
            parts.append(pd.Series(column.cells, from_months(12 * years + month - 1)))
        elif column.kind == NUMBER and column is not year:
            others.append(column.label)
    account.say("The columns are the months or quarters of each year, and were joined into one series.")
    if others:
        account.warn(f"Columns that are no month or quarter were left out: {listed(others)}.")
    return pd.concat(parts).dropna().sort_index().rename_axis("date").to_frame("value")


def repeats(index: pd.Index, keys: list[Column]) -> int:
    """How many rows have the time and the keys of an earlier one."""
    if index.is_unique:
        return 0
    return int(pd.MultiIndex.from_arrays([index, *(key.cells for key in keys)]).duplicated().sum())


def _is_key(column: Column, index: pd.Index) -> bool:
    """Whether it could name a series in every row, as opposed to marking an odd one."""
    return 1 < len(set(column.cells)) <= len(index) / 2 and all(texts(column))


def key_columns(columns: list[Column], index: pd.Index, wanted: list[str]) -> list[Column]:
    """The columns that tell apart the rows of one time: those `wanted`, or else as few columns of text as will do."""
    if wanted:
        named = by_name([column for column in columns if column.name])
        return [named[one_of("key", name, list(named))] for name in wanted]
    if isinstance(index, pd.RangeIndex):  # there is no time
        return []
    keys = [column for column in columns if re.fullmatch(r"series[ _]?id", column.name.lower())]
    left = repeats(index, keys)
    worded = [column for column in columns if column.kind == TEXT or column.words]
    candidates = [column for column in worded if left > 1 and _is_key(column, index)]
    while left and candidates:
        counts = [repeats(index, [*keys, candidate]) for candidate in candidates]
        if min(counts) == left:
            break
        left = min(counts)
        keys.append(candidates.pop(counts.index(left)))
    return keys


def check_for_numeric_key(index: pd.Index, columns: list[Column]) -> None:
    """A column of codes that tells apart the rows of each time may name the series or be part of the time."""
    if index.is_unique or index.nunique() > 0.7 * len(index):
        return
    for column in columns:
        is_code = column.kind != NUMBER or (column.is_numeric and (column.cells % 1 == 0).all())
        if is_code and column.name and _is_key(column, index) and not repeats(index, [column]):
            raise ValueError(
                f"each time comes once for each value of {column.name}; if that tells the series apart, pass "
                f"key={column.name!r} (--key); if it is part of the time, pass date_column=False (--no-date-column)"
            )


def without_duplicates(frame: pd.DataFrame, duplicates: str | None) -> pd.DataFrame:
    if frame.index.is_unique:
        return frame
    if duplicates is None:
        repeated = label_text(frame.index[frame.index.duplicated()][0])
        if frame.index.nunique() < 0.7 * len(frame) and len(frame) > 5:  # averaging would mix series, or lose detail
            raise ValueError(
                f"the time {repeated} is duplicated, as most are. Name the column that tells the series apart with "
                "key= (--key), or keep every row with date_column=False (--no-date-column); only if the rows repeat "
                "one measurement, pass duplicates= (--duplicates)"
            )
        raise ValueError(f"the time {repeated} is duplicated; pass duplicates='first', 'last' or 'mean' (--duplicates)")
    return frame.groupby(level=0).agg(duplicates)


def pivoted(frame: pd.DataFrame, keys: list[Column], duplicates: str | None, account: Account) -> pd.DataFrame:
    """A long table with a column for each value of its keys."""
    words = [pd.Series(key.cells).replace(key.words or {}).map(as_text) for key in keys]
    names = np.array(list(map(" ".join, zip(*words, strict=True))), dtype=object)
    groups = frame.groupby(names, sort=False)
    if groups.ngroups * frame.index.nunique() * frame.shape[1] > _MOST_VALUES:
        raise ValueError(f"it holds {groups.ngroups:,} series, too many to lay side by side; select some with pandas")
    varies = groups.nunique().max() > 1
    if varies.nunique() > 1:
        account.warn(f"Columns that are constant within each series were left out: {listed(frame.columns[~varies])}.")
        frame = frame.loc[:, varies]
    parts = {name: without_duplicates(part, duplicates) for name, part in frame.groupby(names, sort=False)}
    wide = pd.concat(parts, axis=1, sort=True)
    wide.columns = [key if frame.shape[1] == 1 else f"{name} {key}" for key, name in wide.columns]
    if wide.shape[1] > len(wide):
        account.warn(f"The long table gives {wide.shape[1]} series of only {len(wide)} rows. {CHECK_TIME}")
    account.say(f"The table is long, and became a series for each value of {listed(key.label for key in keys)}.")
    return wide
