"""`ncs fit --holdout`: how a fit does on the end of the record, which it never saw."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._model.parameters import Model
from .._results.measures import percent_fit
from .._results.prediction import Prediction
from .._results.validation import innovations, predict


def rows_to_fit(holdout: float, rows: int) -> int:
    """`holdout` is a number of rows, or below 1 a share of them."""
    held = round(holdout * rows) if 0 < holdout < 1 else holdout
    if not (2 <= held <= rows - 3 and held == int(held)):
        raise ValueError(
            f"--holdout must be a share or a whole number that holds out 2 to {rows - 3} rows, got {holdout:g}"
        )
    return rows - int(held)


class HeldOut(NamedTuple):
    y: pd.DataFrame
    predictions: dict[str, Prediction]
    innovations: pd.DataFrame

    @classmethod
    def of(cls, model: Model, y: pd.DataFrame, u: Any, fitted_rows: int) -> "HeldOut":
        """The long prediction starts from the state at the split, and sees no later output."""
        hidden, predictions = y.astype(float), {}
        hidden.iloc[fitted_rows:] = np.nan
        for name, seen in (("one step ahead", y), ("simulation" if model.n_u else "forecast", hidden)):
            whole = predict(model, seen, u=u)
            mean, lower, upper = (
                pd.DataFrame(band).iloc[fitted_rows:] for band in (whole.mean, whole.lower, whole.upper)
            )
            predictions[name] = Prediction(mean, lower, upper, whole.level)
        return cls(y.iloc[fitted_rows:], predictions, pd.DataFrame(innovations(model, y, u=u)).iloc[fitted_rows:])

    def table(self) -> pd.DataFrame:
        parts = [self.y, self.innovations.add_suffix(", standardised innovation")]
        for name, prediction in self.predictions.items():
            parts += [getattr(prediction, band).add_suffix(f", {name}, {band}") for band in ("mean", "lower", "upper")]
        return pd.concat(parts, axis=1)

    def report(self) -> str:
        lines = [f"On the last {len(self.y)} rows, which the fit never saw"]
        for column, values in self.y.items():
            for name, prediction in self.predictions.items() if values.nunique() > 1 else ():
                mean = prediction.mean[column]
                error, fit = np.sqrt(np.square(values - mean).mean()), percent_fit(values, mean)
                inside = values.between(prediction.lower[column], prediction.upper[column]).sum() / values.count()
                lines.append(
                    f"{column}, {name}: fit {fit:.1f}%, RMS error {error:.4g}; "
                    f"{inside:.0%} lie in their {prediction.level:.0%} intervals"
                )
            if values.nunique() < 2:
                lines.append(f"{column} is constant or missing there")
        return "\n".join(lines)
