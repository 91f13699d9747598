"""Data drawn from the very model being fitted (one lead, t(1.5) shocks) are told to set their crash to NaN "if it is an error"."""

import sys
import warnings

import numpy as np
from scipy import signal

import ncs

hits = 0
for seed in range(10):
    y = signal.lfilter([1], [1, -0.8], np.random.default_rng(seed).standard_t(1.5, 600))[::-1][:500]
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        ncs.fit(y, form=ncs.forms.autoregression(0, 1))
    hits += any("outlier can steer" in str(w.message) for w in said)
print(hits, "of 10 true-model records get the outlier warning")
sys.exit(hits > 1)
