"""Comparing a regenerated table with a stored one.

Where a cell's digits follow the processor's rounding, its row says what holds everywhere, in a column `ranges`, such as
"delta_a: 100..inf; stop_reason: any". Such a cell must lie in its range. Every other must keep its value.
"""

import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

# (absolute, relative) tolerances, by the start of a column's name; the first match holds. Each is on its column's own
# scale: an absolute one is a step in the last digit that the table keeps, or else in the column's unit.
_TOLERANCES = {
    "match_|mean_[ca]$": (0.5, 0.0),  # percentage points
    "std_": (0.011, 0.1),  # of match rates
    "loglik|aic|bic": (2.0, 0.0),  # nats
    "nats|gain": (0.5, 0.02),
    "delta$": (1.1e-5, 0.1),
    "delta|hidden|forecast|error|parameter_error": (0.0, 0.1),
    "slope": (0.011, 0.0),
    "": (0.0011, 0.02),
}
_PROSE = ["found", "ours"]  # the claims' evidence quotes numbers that their own tables check


def _is_same(column: str, old: Any, new: Any) -> bool:
    if pd.isna(old) or pd.isna(new):
        return bool(pd.isna(old) and pd.isna(new))
    if isinstance(old, str) or isinstance(new, str) or not (isinstance(old, float) or isinstance(new, float)):
        return bool(old == new)
    atol, rtol = next(limits for pattern, limits in _TOLERANCES.items() if re.match(pattern, column))
    return bool(np.isclose(new, old, rtol, atol))


def _is_within(value: Any, limits: str) -> bool:
    if limits == "any":
        return True
    low, high = map(float, limits.split(".."))
    return bool(low <= pd.to_numeric(value, errors="coerce") <= high)


def _ranges(row: dict[str, Any]) -> dict[str, str]:
    return dict(re.findall(r"([^;]+): ([^;]+);? ?", str(row.get("ranges"))))


def coverage(tables: Iterable[Path]) -> Counter[str]:
    """How many of the tables' numbers are compared by "value", only by their "range", and "not" at all.

    Of the first, those that are not zero but would pass as such also count as "near zero".
    """
    counts = Counter[str]()
    for path in tables:
        table = pd.read_csv(path)
        numeric = table.select_dtypes("number").columns
        for row in table.to_dict("records"):
            ranges = _ranges(row)
            for column in (column for column in numeric if pd.notna(row[column])):
                limits = ranges.get(column)
                counts["not" if limits == "any" else "range" if limits else "value"] += 1
                counts["near zero"] += not limits and row[column] != 0 and _is_same(column, row[column], 0.0)
    return counts


def _changes(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    ranges, found = _ranges(old), []
    for column in old:
        change, limits = f"{column}: {old[column]} is now {new[column]}", ranges.get(column)
        if limits is None and not _is_same(column, old[column], new[column]):
            found.append(change)
        elif limits and not (_is_within(old[column], limits) and _is_within(new[column], limits)):
            found.append(f"{change}; both should lie in {limits}")
    return found


def differences(stored: Path, fresh: Path) -> list[str]:
    if not (stored.exists() and fresh.exists()):
        return [f"{stored.name}: {'was not regenerated' if stored.exists() else 'is not among the stored tables'}"]
    old, new = (pd.read_csv(path).drop(columns=_PROSE, errors="ignore") for path in (stored, fresh))
    if list(old) != list(new):
        return [f"{stored.name}: its columns {', '.join(old)} are now {', '.join(new)}"]
    if len(old) != len(new):
        return [f"{stored.name}: its {len(old)} rows are now {len(new)}"]
    # A row is named by its first cells, as far as they are needed to tell it from the others.
    width = next((count for count in range(1, old.shape[1]) if not old.iloc[:, :count].duplicated().any()), 0)
    found = []
    for line, (before, now) in enumerate(zip(old.to_dict("records"), new.to_dict("records"), strict=True), 2):
        name = ", ".join(str(cell) for cell in list(before.values())[:width] if pd.notna(cell))
        found += [f"{stored.name}, line {line} ({name}), {change}" for change in _changes(before, now)]
    return found
