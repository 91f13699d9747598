"""The systems and series that ship with the package."""

import json
from pathlib import Path
from typing import Any

from ncs_core._checks import one_of
from ncs_core._model import Model

from .._types import DataFrame, Series

_SERIES = {  # the file, and the column
    "gnp": ("us_gnp_growth.csv", 0),
    "inflation": ("us_inflation.csv", 0),
    "federal funds": ("us_federal_funds.csv", 0),
    "nile": ("nile.csv", 0),
    "production": ("us_production.csv", 0),
    "leading indicator": ("us_production.csv", 1),
    "macro": ("us_macro.csv", slice(None)),
}
_PERIODS = {"year": "Y", "quarter": "Q", "month": "M"}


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


def example_series(name: str) -> Series | Any:  # Any stands for the DataFrame
    """A public series, by `name`: "nile", or the US "gnp" growth, "inflation", "federal funds", "production" growth or
    its "leading indicator". "macro" is a DataFrame of US growth, inflation and the bill rate.
    """
    import pandas as pd

    file, column = _SERIES[one_of("name", name, list(_SERIES))]
    table = pd.read_csv(bundled("data") / file, index_col=0, dtype={0: str})
    index = pd.PeriodIndex(table.index, freq=_PERIODS[str(table.index.name)])
    return table.astype(float).set_axis(index).iloc[:, column]
