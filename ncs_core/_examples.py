"""The systems and series that ship with the package."""

import json
from pathlib import Path
from typing import Any

from ._checks import one_of
from ._model.parameters import Model


def bundled(folder: str) -> Path:
    """`data`, `notebooks` or `figures`: inside the package when installed, beside it in a checkout."""
    inside = Path(__file__).with_name("_bundled") / folder
    return inside if inside.is_dir() else Path(__file__).parent.with_name(folder)


def example_system(name: str) -> Model:
    """The benchmark system called `name`: "printed" (the paper's Table 1), "stabilised" or "separated"."""
    systems = json.loads((bundled("data") / "systems.json").read_text(encoding="utf-8"))
    return Model.from_dict(systems[one_of("name", name, list(systems))])


def example_prices() -> Any:
    """Five monthly US consumer price indexes for apparel and furnishings, from BLS, as a DataFrame."""
    import pandas as pd

    return pd.read_csv(bundled("data") / "cpi_apparel.csv", index_col="month", parse_dates=True).asfreq("MS")
