"""`ncs fit --holdout`: how a fit does on the end of the record, which it never saw."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ncs_core._model import Model, is_scale_mixture

from .._results.forecasting import forecast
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
        hidden, long = y.astype(float), "simulation" if model.n_u else "forecast"
        hidden.iloc[fitted_rows:] = np.nan
        wholes = {"one step ahead": predict(model, y, u=u)}
        if is_scale_mixture(model):  # heavy tails need sampled paths
            past_u, later_u = (None, None) if u is None else np.split(np.asarray(u), [fitted_rows])
            wholes[long] = forecast(model, y.to_numpy()[:fitted_rows], len(y) - fitted_rows, u=past_u, u_future=later_u)
        else:
            wholes[long] = predict(model, hidden, u=u)
        held, predictions = y.iloc[fitted_rows:], {}
        for name, whole in wholes.items():
            mean, lower, upper = (
                pd.DataFrame(np.asarray(band)[-len(held) :], held.index, held.columns)
                for band in (whole.mean, whole.lower, whole.upper)
            )
            predictions[name] = Prediction(mean, lower, upper, whole.level)
        return cls(held, predictions, pd.DataFrame(innovations(model, y, u=u)).iloc[fitted_rows:])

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
