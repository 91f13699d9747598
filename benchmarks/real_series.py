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


def ten_series():
    """Those of notebooks/predicting.ipynb."""
    macro, known = datasets.macrodata.load_pandas().data, real_series()
    found = {
        name: known[name] for name in ("sunspots", "inflation", "unemployment", "Treasury bill rate", "GDP growth")
    }
    found |= {name: 100 * np.diff(np.log(macro[name])) for name in ("realinv", "m1")} | {"realint": macro.realint[1:]}
    found |= {name: ncs.example_series(name) for name in ("federal funds", "production")}
    return {name: np.asarray(values, dtype=float) for name, values in found.items()}


def other_series():
    """Ten more, which had no part in setting the prior."""
    macro, known = datasets.macrodata.load_pandas().data, real_series()
    found = {name: known[name] for name in ("Nile", "El Niño")}
    found |= {name: 400 * np.diff(np.log(macro[name])) for name in ("realcons", "realgovt", "realdpi", "pop")}
    found |= {name: ncs.example_series(name) for name in ("gnp", "leading indicator")}
    prices = np.log(ncs.example_prices().loc["1990":"2019"])
    found |= {f"{name}, yearly change": 100 * prices[name].diff(12).dropna() for name in ("apparel", "furnishings")}
    return {name: np.asarray(values, dtype=float) for name, values in found.items()}
