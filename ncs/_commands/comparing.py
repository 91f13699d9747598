"""Comparing a regenerated table with a stored one."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

# (absolute, relative) tolerances, by the start of a column's name; the first match holds.
_TOLERANCES = {
    "match_|mean_[ca]$|std_": (0.5, 0.0),  # percentage points
    "nats|gain|loglik|aic|bic": (2.0, 0.0),
    "delta|hidden|forecast|error": (1e-4, 0.1),
    "": (0.01, 0.02),
}
_PROSE = ["found", "ours"]  # the claims' evidence quotes numbers that their own tables check


def differences(stored: Path, fresh: Path) -> list[str]:
    if not (stored.exists() and fresh.exists()):
        return [f"{stored.name}: {'was not regenerated' if stored.exists() else 'is not among the stored tables'}"]
    old, new = pd.read_csv(stored), pd.read_csv(fresh)
    if list(old) != list(new) or len(old) != len(new):
        return [f"{stored.name}: its rows or columns have changed"]
    found = []
    for column in old.columns.drop(_PROSE, errors="ignore"):
        if old[column].dtype.kind == new[column].dtype.kind == "f":
            atol, rtol = next(limits for pattern, limits in _TOLERANCES.items() if re.match(pattern, column))
            same = np.isclose(new[column], old[column], rtol, atol, equal_nan=True)
        else:
            same = ((old[column] == new[column]) | (old[column].isna() & new[column].isna())).to_numpy()
        found += [
            f"{stored.name}, line {i + 2}, {column}: {old[column][i]} is now {new[column][i]}"
            for i in np.flatnonzero(~same)
        ]
    return found
