"""Fitting happens on standardised data; this maps records and models there and back."""

from dataclasses import dataclass, replace

import numpy as np

from .._checks import Array
from .._data.records import Record
from .._model.parameters import Model
from .._model.transforms import in_units


@dataclass(frozen=True)
class Units:
    mean: Array
    scale: Array
    input_scale: Array

    @classmethod
    def of(cls, record: Record) -> "Units":
        size = np.sqrt(np.square(record.u).mean(axis=0))
        return cls(np.nanmean(record.y, axis=0), np.nanstd(record.y, axis=0), np.where(size > 0, size, 1.0))

    def standard_record(self, record: Record) -> Record:
        return replace(record, y=(record.y - self.mean) / self.scale, u=record.u / self.input_scale)

    def standard_model(self, model: Model) -> Model:
        return in_units(model, 1 / self.scale, -self.mean / self.scale, 1 / self.input_scale)

    def original_model(self, model: Model) -> Model:
        return in_units(model, self.scale, self.mean, self.input_scale)

    def log_jacobian(self, record: Record) -> float:
        """What a log-likelihood of the standardised record needs added to be one of `record`."""
        return -float(np.isfinite(record.y).sum(axis=0) @ np.log(self.scale))
