"""A labelled u_future with its columns in another order is aligned, and one on past dates is refused."""

import numpy as np
import pandas as pd
import pytest

import ncs_core as ncs

model = ncs.Model(ncs.Subsystem([[[0.7]]], [[[1.0]]], [[[0.3]]], B=[[[1.0, -2.0]]]), None, [[0.2]])
dates = pd.date_range("2001-01", periods=103, freq="MS")
u = pd.DataFrame(np.random.default_rng(0).normal(size=(103, 2)), dates, ["price", "temp"])
y = pd.Series(model.simulate(103, seed=0, u=u).y[:, 0], dates)[:100]


def ahead(future):
    return ncs.forecast(model, y, 3, u=u[:100], u_future=future).mean


assert ahead(u[100:][["temp", "price"]]).equals(ahead(u[100:].to_numpy()))
with pytest.raises(ValueError, match="must hold the times of the forecast, 2009-05-01 to 2009-07-01"):
    ahead(u[:3])
