"""Whatever `save` writes, `load` must open, with the same dates."""

import datetime
import pathlib
import sys
import tempfile
import warnings

import numpy as np
import pandas as pd

import ncs_core as ncs

warnings.simplefilter("ignore")
y, path, same = np.random.default_rng(0).normal(size=60).cumsum(), pathlib.Path(tempfile.mkdtemp()) / "fit.json", []
summer = datetime.timezone(datetime.timedelta(hours=2), "CEST")
for dates in (
    pd.date_range("2000-01-15", periods=60, freq=pd.DateOffset(months=1)),
    pd.date_range("2020-06-01", periods=60, freq="h", tz=summer),
):
    ncs.fit(pd.Series(y, dates), n_c=1).save(path)
    same.append(list(ncs.load(path).posterior.y_hat.index) == list(dates))
sys.exit(int(not all(same)))
