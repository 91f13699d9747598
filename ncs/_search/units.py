"""Fitting happens on standardised data; this maps records and models there and back."""

from dataclasses import dataclass, replace

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import Model, Stack, has_modes, unstacked
from ncs_core._mstep import GIVEN, Constraints

from .._data.records import LabelledRecord
from .._models.stacks import entries_of
from .._models.transforms import about_inputs, has_drifts, in_units


@dataclass(frozen=True)
class Units:
    mean: Array
    scale: Array
    input_scale: Array
    operating_point: Array

    @classmethod
    def of(cls, record: LabelledRecord, model: Model, constraints: Constraints) -> "Units":
        """Inputs are measured from their mean, if the offset and the drifts or the boundary states can take it up."""
        centre = record.u.mean(axis=0)
        if constraints.boundary == GIVEN or "offset" in constraints.fixed:
            centre = 0 * centre
        elif not has_modes(model):  # only those far from zero need it
            centre = np.where(np.abs(centre) > 3 * record.u.std(axis=0), centre, 0.0)
        elif not has_drifts(model):
            centre = 0 * centre
        size = np.sqrt(np.square(record.u - centre).mean(axis=0))
        size = np.where(size > 1e-12 * np.abs(centre), size, 1.0 + np.abs(centre))
        return cls(np.nanmean(record.y, axis=0), np.nanstd(record.y, axis=0), size, centre)

    @classmethod
    def plain(cls, record: LabelledRecord) -> "Units":
        """With inputs measured from zero. A short part of a record may have no spread, and then keeps its units."""
        seen = np.ma.masked_invalid(record.y)
        spread, size = seen.std(axis=0).filled(0), np.sqrt(np.square(record.u).mean(axis=0))
        spread, size = (np.where(each > 0, each, 1.0) for each in (spread, size))
        return cls(seen.mean(axis=0).filled(0), spread, size, 0 * size)

    def standard_record(self, record: LabelledRecord) -> LabelledRecord:
        u = (record.u - self.operating_point) / self.input_scale
        return replace(record, y=(record.y - self.mean) / self.scale, u=u)

    def standard_entries(self, entries: Stack) -> Stack:
        """Of models whose inputs are measured from the operating point already."""
        return in_units(entries, 1 / self.scale, -self.mean / self.scale, 1 / self.input_scale)

    def standard_model(self, model: Model) -> Model:
        model = about_inputs(model, self.operating_point)
        return unstacked(self.standard_entries(entries_of(model)), 0, model, roots=())

    def original_model(self, model: Model) -> Model:
        entries = in_units(entries_of(model), self.scale, self.mean, self.input_scale)
        return about_inputs(unstacked(entries, 0, model, roots=()), -self.operating_point)

    def log_jacobian(self, record: LabelledRecord) -> float:
        """What a log-likelihood of the standardised record needs added to be one of `record`."""
        return -float(np.isfinite(record.y).sum(axis=0) @ np.log(self.scale))
