"""Array-likes that np.asarray converts. Needs xarray and polars."""

import sys

import polars as pl
import xarray as xr

import ncs_core as ncs

model = ncs.Model(ncs.Subsystem([[[0.8]]], [[[1.0]]], [[[1.0]]]), None, [[0.5]])
y = model.simulate(120, seed=1).y[:, 0]
right, faults = ncs.loglik(model, y).value, []
for name, data in {"xarray": xr.DataArray(y, dims="time"), "polars": pl.DataFrame({"y": y})}.items():
    try:
        assert abs(ncs.loglik(model, data).value - right) < 1e-9
    except Exception as error:
        faults.append(f"{name} {type(error).__name__}: {error}")
print("; ".join([*faults, f"right {right:.4f}"]))
sys.exit(int(bool(faults)))
