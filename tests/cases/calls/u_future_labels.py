"""A labelled u_future with its columns in another order, or on past dates, must be aligned, refused or warned of."""

import sys
import warnings

import numpy as np
import pandas as pd

import ncs_core as ncs

model = ncs.Model(ncs.Subsystem([[[0.7]]], [[[1.0]]], [[[0.3]]], B=[[[1.0, -2.0]]]), None, [[0.2]])
dates = pd.date_range("2001-01", periods=103, freq="MS")
u = pd.DataFrame(np.random.default_rng(0).normal(size=(103, 2)), dates, ["price", "temp"])
y = pd.Series(model.simulate(103, seed=0, u=u).y[:, 0], dates)[:100]


def ahead(future):
    with warnings.catch_warnings():
        warnings.simplefilter("error", ncs.FitWarning)
        try:
            return ncs.forecast(model, y, 3, u=u[:100], u_future=future).mean.to_numpy().round(2)
        except (ValueError, ncs.FitWarning):
            return None


right, swapped, past = ahead(u[100:]), ahead(u[100:][["temp", "price"]]), ahead(u[:3])
print(f"right {right}; columns swapped {swapped}; dates of 2001 {past}")
sys.exit(0 if (swapped is None or np.allclose(swapped, right)) and past is None else 1)
