"""The systems and series that ship with the package."""

import json
from pathlib import Path

from ncs_core._checks import one_of
from ncs_core._model import Model

from .._types import DataFrame, Series

_SERIES = {
    "gnp": "us_gnp_growth.csv",
    "inflation": "us_inflation.csv",
    "federal funds": "us_federal_funds.csv",
    "nile": "nile.csv",
}


def bundled(folder: str) -> Path:
    """`data`, `notebooks` or `figures`: inside the package when installed, beside it in a checkout."""
    package = Path(__file__).parents[1]
    inside = package / "_bundled" / folder
    return inside if inside.is_dir() else package.with_name(folder)


def example_system(name: str) -> Model:
    """The benchmark system called `name`: "printed" (the paper's Table 1), "stabilised" or "separated"."""
    systems = json.loads((bundled("data") / "systems.json").read_text(encoding="utf-8"))
    return Model.from_dict(systems[one_of("name", name, list(systems))])


def example_prices() -> DataFrame:
    """Five monthly US consumer price indexes for apparel and furnishings, from BLS, as a DataFrame."""
    import pandas as pd

    return pd.read_csv(bundled("data") / "cpi_apparel.csv", index_col="month", parse_dates=True).asfreq("MS")


def example_series(name: str) -> Series:
    """A public series with published estimates, by `name`: US "gnp" growth, "inflation", "federal funds" or "nile"."""
    import pandas as pd

    table = pd.read_csv(bundled("data") / _SERIES[one_of("name", name, list(_SERIES))], index_col=0, dtype={0: str})
    index = pd.PeriodIndex(table.index, freq="Q" if table.index.name == "quarter" else "Y")
    return table.iloc[:, 0].astype(float).set_axis(index)
