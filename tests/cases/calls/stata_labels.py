"""Stata's value labels only decorate numbers."""

import pathlib
import sys
import tempfile

import numpy as np
import pandas as pd

import ncs_core as ncs

table, path = (
    pd.DataFrame({"year": np.arange(1980, 2020), "rating": np.arange(40) * 3 % 5 + 1}),
    pathlib.Path(tempfile.mkdtemp()) / "y.dta",
)
table.to_stata(path, write_index=False, value_labels={"rating": {1: "lowest", 5: "highest"}})
sys.exit(int(ncs.read_series(path)["rating"].tolist() != table.rating.tolist()))
