"""What `ncs fit` says of its backtest: how the model does on the end of the record, which it never saw."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._backtest import backtest
from .._results.measures import percent_fit
from .._results.prediction import Prediction

ONE_STEP = "one step ahead"
_OUTPUTS_IN_WORDS = 3


def _rms(errors: pd.Series) -> float:
    return float(np.sqrt(np.square(errors).mean()))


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
    last_values: pd.DataFrame  # the prediction to beat
    predictions: dict[str, Prediction]

    @classmethod
    def of(cls, candidate: Any, y: pd.DataFrame, rows: int, far_too: bool, options: dict[str, Any]) -> "HeldOut":
        """The far prediction starts from the state at the split, and sees no later output."""
        tested, held = backtest(y, {ONE_STEP: candidate}, rows, **options), y.iloc[rows:]
        (fit,), predictions = tested.fits[ONE_STEP], tested.predictions
        if far_too:
            far = fit.predict(1, y.iloc[:rows].reindex(y.index), options["u"])
            mean, lower, upper = (pd.DataFrame(band).iloc[rows:] for band in (far.mean, far.lower, far.upper))
            predictions["simulation" if fit.model.n_u else "forecast"] = Prediction(mean, lower, upper, far.level)
        return cls(held, y.ffill().shift().iloc[rows:], predictions)

    def _coverage(self, name: str, column: Any) -> str:
        values, prediction = self.y[column], self.predictions[name]
        inside = values.between(prediction.lower[column], prediction.upper[column]).sum() / values.count()
        return f"{inside:.0%} lie in their {prediction.level:.0%} intervals"

    def in_words(self) -> str:
        found = []
        for column in self.y.columns[self.y.nunique() > 1][:_OUTPUTS_IN_WORDS]:
            values = self.y[column]
            ours, plain = (_rms(values - each[column]) for each in (self.predictions[ONE_STEP].mean, self.last_values))
            found.append(
                f"One step ahead it misses {column} by {ours:.4g} (RMS), against {plain:.4g} for repeating the last "
                f"value, and {self._coverage(ONE_STEP, column)}."
            )
            if simulated := self.predictions.get("simulation"):
                fit = percent_fit(values, simulated.mean[column])
                caveat = "" if fit > 0 else ", which is worse than the mean; for simulations, try --n-c"
                found.append(f"Simulated from the inputs, it fits {fit:.0f}%{caveat}.")
        return " ".join(found) or "The series is constant or missing there."

    def table(self) -> pd.DataFrame:
        innovations = 0 * self.y + self.predictions[ONE_STEP]._whole_law.normal_scores(self.y.to_numpy())
        parts = [self.y, innovations.add_suffix(", standardised innovation")]
        for name, prediction in self.predictions.items():
            parts += [getattr(prediction, band).add_suffix(f", {name}, {band}") for band in ("mean", "lower", "upper")]
        return pd.concat(parts, axis=1)

    def report(self) -> list[str]:
        lines = []
        for column, values in self.y.items():
            for name, prediction in self.predictions.items() if values.nunique() > 1 else ():
                error, fit = _rms(values - prediction.mean[column]), percent_fit(values, prediction.mean[column])
                lines.append(f"{column}, {name}: fit {fit:.1f}%, RMS error {error:.4g}; {self._coverage(name, column)}")
            if values.nunique() < 2:
                lines.append(f"{column} is constant or missing there")
        return lines
