"""Newest-first data is refused on a DatetimeIndex; it must not pass silently on years or on datetime.date labels."""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import ncs_core as ncs

values = lfilter([1], [1, -0.8], np.random.default_rng(0).standard_t(3, 600))  # causal
model = ncs.Model(ncs.Subsystem([[[0.8]]], [[[1.0]]], [[[1.0]]]), None, [[0.5]])
years = pd.Series(values[:60], range(1960, 2020))[::-1]
days = pd.Series(values, pd.date_range("2020-01-01", periods=600).date)
sides = [dict(n_c=1, m_c=2), dict(n_a=1, m_a=2)]


def run(job):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        try:
            result = job()
        except ValueError:
            return None
    return None if any("order" in str(w.message) for w in seen) else result


index = run(lambda: list(ncs.forecast(model, years, 2).mean.index))
way = [run(lambda: ncs.select(s, sides, switching=["Sigma"]).direction) for s in (days, days[::-1])]
print(f"forecast of 1960-2019 is for {index}; direction {way[0]!r} oldest first, {way[1]!r} newest first")
sys.exit(0 if index in (None, [2020, 2021]) and way[1] in (None, way[0]) else 1)
