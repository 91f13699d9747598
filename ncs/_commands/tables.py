"""The CSV files that the commands write."""

import re
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from ncs_core._checks import NumericalError
from ncs_core._model import SUFFIXES, sides

from .._data.atomic import write_text
from .._results.result import Fit


def write_csv(path: Path, frame: pd.DataFrame) -> None:
    """What a spreadsheet would run as a formula gets an apostrophe, also where it may split a name into cells."""

    def as_text(name: Any) -> str:
        return re.sub(r"""(^|[;\t\r\n])(?=[\s"]*[-=+@])""", r"\1'", str(name))

    write_text(
        path, frame.rename(columns=as_text).to_csv(index_label=as_text(frame.index.name or "time"), lineterminator="\n")
    )


def write_tables(fit: Fit, folder: Path) -> None:
    for name, kinds in (("modes", "sp"), ("states", "x")):
        parts = [getattr(fit.posterior, f"{kind}_{SUFFIXES[side]}") for side in sides(fit.model) for kind in kinds]
        write_csv(folder / f"{name}.csv", pd.concat(parts, axis=1))
    write_csv(folder / "smoothed.csv", fit.posterior.y_hat)
    parts = fit.components()
    names = parts.columns if fit.model.n_y == 1 else [f"{output}, {part}" for output, part in parts.columns]
    write_csv(folder / "components.csv", parts.set_axis(names, axis=1))
    try:
        write_csv(folder / "fitted.csv", fit._data.labelled_outputs(fit._one_step.mean))
    except NumericalError as error:
        warnings.warn(f"No fitted.csv, which holds predictions: {error}", stacklevel=1)
