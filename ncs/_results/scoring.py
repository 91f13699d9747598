"""Predictions of held-out rows, scored and compared."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ncs_core._checks import Array

from .._types import DataFrame
from .prediction import Prediction
from .result import Fit
from .summary import WIDTH, wrapped


def total_error(values: Array, steps: int) -> float:
    """The standard error of the sum of a series, by Newey and West. Errors `steps` ahead overlap, and so correlate."""
    apart = values - values.mean()
    window = max(2 * steps - 1, round(len(values) ** (1 / 3)))
    sums = np.convolve(apart, np.ones(window))  # their squares weigh the autocovariances as Bartlett's kernel does
    return float(np.sqrt(sums @ sums / window))


def _measures(prediction: Prediction, y: DataFrame) -> dict[str, float]:
    """Those in an output's own units have a column for each output."""
    mean, lower, upper = (np.reshape(band, y.shape) for band in (prediction.mean, prediction.lower, prediction.upper))
    errors = {
        "crps": (0 * y + prediction._whole_law.crps(y.to_numpy())).mean(),
        "rms_error": np.sqrt(np.square(y - mean).mean()),
    }
    found = {
        name if y.shape[1] == 1 else f"{name}[{column}]": value
        for name, values in errors.items()
        for column, value in values.items()
    }
    return found | {"coverage": ((lower <= y) & (y <= upper)).to_numpy().sum() / y.count().sum()}


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The outcome of `backtest`. Everything goes by the candidates' names.

    Attributes:
        scores: a DataFrame of log scores, with a row for each held-out time and a column for each candidate. A score is
            the log of the predicted density at the value that came, added over the outputs; NaN where none came.
        table: a DataFrame with a row for each candidate, best first: its total `log_score`, the `gap` to the best and
            that gap's standard error `gap_se`, its mean `crps`, its `rms_error`, the `coverage` of its intervals, and
            how many `warnings` its fits gave.
        predictions: each candidate's `Prediction` of the held-out rows.
        fits: each candidate's fits, in the order of time.
    """

    scores: DataFrame
    table: DataFrame
    predictions: dict[str, Prediction]
    fits: dict[str, list[Fit]]
    _steps: int = 1

    @classmethod
    def _of(
        cls, y: DataFrame, predictions: dict[str, Prediction], fits: dict[str, list[Fit]], steps: int
    ) -> "Backtest":
        import pandas as pd

        densities = {name: 0 * y + each._whole_law.log_density(y.to_numpy()) for name, each in predictions.items()}
        scores = pd.DataFrame({name: values.sum(axis=1, min_count=1) for name, values in densities.items()})
        gaps = scores.sub(scores[scores.sum().idxmax()], axis=0).dropna()
        rows = {
            name: {
                "log_score": scores[name].sum(),
                "gap": gaps[name].sum(),
                "gap_se": total_error(gaps[name].to_numpy(), steps),
                **_measures(prediction, y),
                "warnings": sum(len(fit.warnings) for fit in fits[name]),
            }
            for name, prediction in predictions.items()
        }
        table = pd.DataFrame(list(rows.values()), list(rows)).sort_values("log_score", ascending=False, kind="stable")
        return cls(scores, table, predictions, fits, steps)

    def _note(self) -> str:
        level = next(iter(self.predictions.values())).level
        return (
            f"Of {self.scores.iloc[:, 0].count()} held-out times, {self._steps} step(s) ahead. A higher log score is "
            f"better, and a gap within twice its standard error may be chance. Coverage should be near {level:g}."
        )

    def _shown(self) -> Any:
        return self.table.round({"log_score": 1, "gap": 1, "gap_se": 1, "coverage": 2})

    def __repr__(self) -> str:
        return f"{self._shown().to_string(float_format='{:.5g}'.format, line_width=WIDTH)}\n\n{wrapped(self._note())}"

    def _repr_html_(self) -> str:
        return f"<div>{self._shown().to_html(float_format='{:.5g}'.format, border=0)}<p>{self._note()}</p></div>"
