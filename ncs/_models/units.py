"""Fitting happens on standardised data; this maps records and models there and back."""

from dataclasses import dataclass, replace

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import OUTPUT, Model, Stack, unstacked

from .._data.records import LabelledRecord
from .stacks import directions, entries_of, or_zeros


@dataclass(frozen=True)
class Units:
    """y = mean + scale × the standard output, and u = input_mean + input_scale × the standard input."""

    mean: Array
    scale: Array
    input_mean: Array
    input_scale: Array

    @classmethod
    def of(cls, record: LabelledRecord, centres_inputs: bool) -> "Units":
        """A column without spread, as in a short part of a record, keeps its scale."""
        counts = np.maximum(np.isfinite(record.y).sum(axis=0), 1)
        mean = np.nansum(record.y, axis=0) / counts
        spread = np.sqrt(np.nansum(np.square(record.y - mean), axis=0) / counts)
        centre = record.u.mean(axis=0) * centres_inputs
        size = np.sqrt(np.square(record.u - centre).mean(axis=0))
        size = np.where(size > 1e-12 * np.abs(centre), size, 1 + np.abs(centre))
        return cls(mean, np.where(spread > 0, spread, 1.0), centre, size)

    def standard_record(self, record: LabelledRecord) -> LabelledRecord:
        return replace(record, y=(record.y - self.mean) / self.scale, u=(record.u - self.input_mean) / self.input_scale)

    def standard_entries(self, entries: Stack) -> Stack:
        scale, input_scale = self.scale, self.input_scale
        return _in_units(entries, -self.mean / scale, 1 / scale, -self.input_mean / input_scale, 1 / input_scale)

    def standard_model(self, model: Model) -> Model:
        return unstacked(self.standard_entries(entries_of(model)), 0, model, roots=())

    def original_model(self, model: Model) -> Model:
        return unstacked(_in_units(entries_of(model), *vars(self).values()), 0, model, roots=())

    def log_jacobian(self, record: LabelledRecord) -> float:
        """What a log-likelihood of the standardised record needs added to be one of `record`."""
        return -float(np.isfinite(record.y).sum(axis=0) @ np.log(self.scale))


def _in_units(entries: Stack, shift: Array, gain: Array, input_shift: Array, input_gain: Array) -> Stack:
    """The models of shift + gain·y, driven by input_shift + input_gain·u. A gate's inputs must not be shifted."""
    factors = {"C": gain[:, None], "level": gain, "offset": gain}
    factors |= {"B": 1 / input_gain, "gate": 1 / input_gain, "D": gain[:, None] / input_gain}
    moved = {key: values * factors[key[0]] for key, values in entries.items() if key[0] in factors}
    moved["offset", OUTPUT] += shift - moved["D", OUTPUT] @ input_shift
    moved["Sigma", OUTPUT] = entries["Sigma", OUTPUT] * np.outer(gain, gain)
    for direction in directions(entries) if input_shift.any() else ():
        moved["drift", direction] = or_zeros(entries, "drift", direction) - moved["B", direction] @ input_shift
    return entries | moved
