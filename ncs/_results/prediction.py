"""What every kind of prediction returns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ncs_core._checks import Array, as_floats, fraction, is_pandas

from .._data.records import LabelledRecord, Labels, by_name, labelled
from .._engines.predictor.output_law import OutputLaw
from .._types import Values


@dataclass(frozen=True, eq=False)
class Prediction:
    """The law of each output: its `mean`, and the `lower` and `upper` ends of its central interval at `level`."""

    mean: Values
    lower: Values
    upper: Values
    level: float
    _law: OutputLaw | None = field(default=None, repr=False)
    _labels: Labels | None = field(default=None, repr=False)
    _draw: Callable[[], Array] | None = field(default=None, repr=False)  # the paths of a forecast
    _data: Values | None = field(default=None, repr=False)  # the y of a fit, for plots

    @cached_property
    def paths(self) -> Array:
        """A forecast's joint draws, [draws, steps, n_y]. The share of them in which an event occurs is its chance."""
        if self._draw is None:
            raise AttributeError("only a forecast has paths")
        return self._draw()

    def log_density(self, values: Any) -> Values:
        """Of each output by itself at its value, shaped like `mean`; NaN where a value is missing.

        `values` is shaped like `mean`, or is one number for all. A frame counts by its dates and names.
        """
        return self._shaped(self._whole_law.log_density(self._lined_up(values)))

    def cdf(self, values: Any) -> Values:
        """The chance that each output is at most its value. `values` is as in `log_density`."""
        return self._shaped(self._whole_law.cdf(self._lined_up(values)))

    def quantile(self, q: float) -> Values:
        """The value that each output stays below with the chance `q`, shaped like `mean`."""
        return self._shaped(self._whole_law.quantile(fraction("q", q)))

    @property
    def _whole_law(self) -> OutputLaw:
        if self._law is None:
            raise ValueError("this Prediction was built from its bands alone, and has no distribution")
        return self._law

    def _shaped(self, values: Array) -> Any:
        return self._labels.outputs(values) if self._labels else values

    def _lined_up(self, values: Any) -> Array:
        shape, values = self._whole_law.means.shape[:2], labelled(values)
        if self._labels and is_pandas(values):
            from .._data import frames

            values = by_name("values", values, [str(name) for name in self._labels.columns if name is not None])
            if self._labels.index.name != "step":
                values = frames.lined_up("values", values, self._labels.index, "the prediction")
        found = as_floats("values", values, missing=True)
        if found.ndim == 1 and 1 in shape and found.size == shape[0] * shape[1]:
            found = found.reshape(shape)
        if found.shape not in ((), shape):
            raise ValueError(f"values must be one number or have the prediction's shape {shape}, got {found.shape}")
        return np.broadcast_to(found, shape)


def packaged(
    law: OutputLaw, labels: Labels | None, level: float, draw: Callable[[], Array] | None = None
) -> Prediction:
    if labels and labels.rows is not None:
        law, labels = law.at(labels.rows), replace(labels, rows=None)
    bands = (law.mean, law.quantile((1 - level) / 2), law.quantile((1 + level) / 2))
    mean, lower, upper = (labels.outputs(band) if labels else band for band in bands)
    return Prediction(mean, lower, upper, level, law, labels, draw)


def with_data(predictions: list[Prediction], record: LabelledRecord) -> Prediction | Any:
    """Each with its trajectory's outputs, and in a list if the record was."""
    found: list[Prediction] = []
    for prediction, span, labels in zip(predictions, record.spans, record.labels, strict=True):
        found.append(replace(prediction, _data=labels.outputs(record.y[span]) if labels else record.y[span]))
    return found if record.several else found[0]
