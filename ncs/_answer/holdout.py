"""What a report says of its backtest: how the model does on the end of the record, which it never saw."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._backtest import backtest
from .._contest import Ranking
from .._data.records import labelled
from .._results.measures import percent_fit
from .._results.prediction import Prediction

ONE_STEP = "one step ahead"
_OUTPUTS_IN_WORDS = 3
_WIDER = 1.2  # than the usual interval, which shows that unknown inputs matter
_USUAL_SHARE, _LEAST_TO_HOLD_OUT = 0.1, 50  # of the rows, if none were kept back; and the rows that this needs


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
    judged: pd.DataFrame  # y, but for any last rows that answer to inputs from beyond the record

    @classmethod
    def of(cls, candidate: Any, y: pd.DataFrame, rows: int, far_too: bool, u: Any) -> "HeldOut":
        """The far prediction starts from the state at the split, and sees no later output."""
        tested, held = backtest(y, {ONE_STEP: candidate}, rows, u=u, progress=False), y.iloc[rows:]
        (fit,), predictions = tested.fits[ONE_STEP], tested.predictions
        if far_too:
            far = fit.predict(1, y.iloc[:rows].reindex(y.index), u)
            mean, lower, upper = (pd.DataFrame(band).iloc[rows:] for band in (far.mean, far.lower, far.upper))
            predictions["simulation" if fit.model.n_u else "forecast"] = Prediction(mean, lower, upper, far.level)
        judged = held.copy()
        if fit.model.anticausal and fit.model.n_u:
            widths = pd.DataFrame(predictions[ONE_STEP].upper - predictions[ONE_STEP].lower)
            is_blind = (widths > _WIDER * widths.median()).any(axis=1).to_numpy()
            judged[np.logical_and.accumulate(is_blind[::-1])[::-1]] = np.nan
        return cls(held, y.ffill().shift().iloc[rows:], predictions, judged)

    def _coverage(self, name: str, column: Any) -> str:
        values, prediction = self.judged[column], self.predictions[name]
        inside = values.between(prediction.lower[column], prediction.upper[column]).sum() / values.count()
        return f"{inside:.0%} lie in their {prediction.level:.0%} intervals"

    def in_words(self) -> str:
        found = []
        for column in self.y.columns[self.judged.nunique() > 1][:_OUTPUTS_IN_WORDS]:
            values = self.judged[column]
            ours, plain = (_rms(values - each[column]) for each in (self.predictions[ONE_STEP].mean, self.last_values))
            found.append(
                f"One step ahead it misses {column} by {ours:.4g} (RMS), against {plain:.4g} for repeating the last "
                f"value, and {self._coverage(ONE_STEP, column)}."
            )
            if simulated := self.predictions.get("simulation"):
                fit = percent_fit(values, simulated.mean[column])
                caveat = "" if fit > 0 else ", which is worse than the mean; for simulations, try n_c (--n-c)"
                found.append(f"Simulated from the inputs, it fits {fit:.0f}%{caveat}.")
        if blind := self.y.notna().any(axis=1).sum() - self.judged.notna().any(axis=1).sum():
            found.append(f"That leaves out the last {blind}, which answer to inputs from beyond the record.")
        return " ".join(found) or "The series is constant or missing there."

    def table(self) -> pd.DataFrame:
        innovations = 0 * self.y + self.predictions[ONE_STEP]._whole_law.normal_scores(self.y.to_numpy())
        parts = [self.y, innovations.add_suffix(", standardised innovation")]
        for name, prediction in self.predictions.items():
            parts += [getattr(prediction, band).add_suffix(f", {name}, {band}") for band in ("mean", "lower", "upper")]
        return pd.concat(parts, axis=1)

    def report(self) -> list[str]:
        lines = []
        for column, values in self.judged.items():
            for name, prediction in self.predictions.items() if values.nunique() > 1 else ():
                error, fit = _rms(values - prediction.mean[column]), percent_fit(values, prediction.mean[column])
                lines.append(f"{column}, {name}: fit {fit:.1f}%, RMS error {error:.4g}; {self._coverage(name, column)}")
            if values.nunique() < 2:
                lines.append(f"{column} is constant or missing there")
        return lines


def held_out(ranking: Ranking, y: Any, u: Any) -> tuple[HeldOut | None, str]:
    """With a sentence on it. If the best fit saw all of y, its model is fitted afresh without the last few rows."""
    record, labels = ranking.best._data, ranking.best._data.labels[0]
    if record.several:
        return None, "No rows were held out to test it; ncs.backtest does that for several trajectories."
    if labels:
        rows, frame = len(labels.index), pd.DataFrame(labelled(y)).astype(float).set_axis(record.names, axis=1)
    else:
        rows, frame, u = len(record), pd.DataFrame(record.y, columns=record.names), u if u is None else np.asarray(u)
    candidate: Any = ranking.best
    how = f"It never saw the last {len(frame) - rows} rows."
    if not (was_asked := rows < len(frame)):
        if rows < _LEAST_TO_HOLD_OUT:
            return None, "No rows were held out to test it; ncs.backtest or --holdout does that."
        rows, candidate = rows_to_fit(_USUAL_SHARE, rows), {**ranking._arguments, "u": u, "check": False}
        how = f"To test it, it was fitted afresh without the last {len(frame) - rows} rows."
    try:
        held = HeldOut.of(candidate, frame, rows, was_asked or u is not None, u)
    except ValueError as error:
        return None, f"Held-out rows could not be predicted: {error}"
    return held, f"{how} {held.in_words()}"
