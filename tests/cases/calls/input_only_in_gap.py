"""A dummy is 1 only where y is missing, as in an impact study. Nothing fixes its effect: a warning must name it, since it moves the filled values."""

import warnings

import numpy as np
import pandas as pd

import ncs

rng = np.random.default_rng(0)
u = pd.DataFrame({"control": rng.normal(size=150), "campaign": (np.arange(150) >= 120) * 1.0})
y = 0.3 * np.cumsum(rng.normal(size=150)) + 2 * u.control + rng.normal(size=150)
y[120:] = np.nan
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    fit = ncs.fit(y, u=u, n_c=1)
    said = [str(w.message) for w in caught] + list(fit.summary().warnings)
    effect = (
        (ncs.fill_gaps(fit.model, y, u=u).mean - ncs.fill_gaps(fit.model, y, u=u.assign(campaign=0.0)).mean)
        .iloc[120:]
        .mean()
    )
print(f"the campaign moves the filled values by {float(effect):.2f}; warnings {said}\n{fit.intervals()}")
assert any("campaign is constant wherever" in text for text in said)
