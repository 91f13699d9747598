"""The real series of the benchmarks, from statsmodels' data sets and from data/."""

import numpy as np
from statsmodels import datasets

import ncs


def real_series():
    macro, prices = datasets.macrodata.load_pandas().data, ncs.example_prices()
    found = {
        "Nile": datasets.nile.load_pandas().data.volume,
        "sunspots": datasets.sunspots.load_pandas().data.SUNACTIVITY,
        "inflation": macro.infl[1:],
        "unemployment": macro.unemp,
        "Treasury bill rate": macro.tbilrate,
        "GDP growth": 400 * np.diff(np.log(macro.realgdp)),
        "El Niño": datasets.elnino.load_pandas().data.iloc[:, 1:].to_numpy().ravel(),
        "CO₂": datasets.co2.load_pandas().data.co2.resample("MS").mean(),
        "apparel": prices.apparel,
        "footwear": prices.footwear,
    }
    return {name: np.asarray(values, dtype=float) for name, values in found.items()}
