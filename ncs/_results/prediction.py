"""What every kind of prediction returns."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from ncs_core._checks import Array

from .._data.records import LabelledRecord, Labels
from .._engines.predictor.futures import Futures
from .._types import Values


@dataclass(frozen=True, eq=False)
class Prediction:
    """The `mean` of the output, and the `lower` and `upper` ends of its central interval at `level`."""

    mean: Values
    lower: Values
    upper: Values
    level: float
    _futures: Futures | None = field(default=None, repr=False)
    _data: Values | None = field(default=None, repr=False)  # the y of a fit, for plots

    @cached_property
    def paths(self) -> Array:
        """A forecast's joint draws, [draws, steps, n_y]. The share of them in which an event occurs is its chance."""
        if self._futures is None:
            raise AttributeError("only a forecast has paths")
        return self._futures.outputs()


def packaged(bands: Array, labels: Labels | None, level: float, futures: Futures | None = None) -> Prediction:
    mean, lower, upper = (labels.outputs(band) if labels else band for band in bands)
    return Prediction(mean, lower, upper, level, futures)


def with_data(predictions: list[Prediction], record: LabelledRecord) -> Prediction | Any:
    """Each with its trajectory's outputs, and in a list if the record was."""
    found: list[Prediction] = []
    for prediction, span, labels in zip(predictions, record.spans, record.labels, strict=True):
        found.append(replace(prediction, _data=labels.outputs(record.y[span]) if labels else record.y[span]))
    return found if record.several else found[0]
