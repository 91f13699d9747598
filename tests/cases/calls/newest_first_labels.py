"""Newest-first data is refused on a DatetimeIndex; it must not pass silently on years or on datetime.date labels."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import ncs_core as ncs

values = lfilter([1], [1, -0.8], np.random.default_rng(0).standard_t(3, 600))  # causal
model = ncs.Model(ncs.Subsystem([[[0.8]]], [[[1.0]]], [[[1.0]]]), None, [[0.5]])
years = pd.Series(values[:60], range(1960, 2020))[::-1]
days = pd.Series(values, pd.date_range("2020-01-01", periods=600).date)
sides = [dict(n_c=1, m_c=2), dict(n_a=1, m_a=2)]

assert list(ncs.forecast(model, years[::-1], 2).mean.index) == [2020, 2021]
with pytest.raises(ValueError, match="must be in time order"):
    ncs.forecast(model, years, 2)
assert ncs.select(days, sides, switching=["Sigma"]).direction == "causal"
with pytest.raises(ValueError, match="must be in time order"):
    ncs.select(days[::-1], sides, switching=["Sigma"])
