"""Standard errors and intervals of a fit: from the observed information, or by parametric bootstrap."""

from __future__ import annotations

import re
import warnings
from dataclasses import replace
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from .._checks import Array, FitWarning, NumericalError, generator
from .._data.records import UNKNOWN, Record
from .._inference.chain import Chain
from .._inference.smoothing import side_of
from .._learning.em import FAILURES, Run, run_em
from .._learning.information import covariance_root, identifiable_directions
from .._learning.quantities import Quantities
from .._learning.starts import Problem, whitening
from .._learning.structure import Constraints, Structure
from .._learning.units import Units
from .._model.parameters import Model, sides, state_slice, with_sides
from .._model.transforms import in_basis
from .._parallel import run_jobs


def simulate_like(model: Model, record: Record, rng: np.random.Generator) -> Record:
    """A record from `model` with the same lengths, inputs, gaps and times of known modes."""
    y, modes = record.y.copy(), record.modes.copy()
    for span in record.spans:
        drawn = model.simulate(span.stop - span.start, int(rng.integers(2**62)), record.u[span])
        y[span] = np.where(np.isnan(y[span]), np.nan, drawn.y)
        for direction in sides(model):
            modes[span, direction] = np.where(
                modes[span, direction] == UNKNOWN, UNKNOWN, side_of(drawn, direction, "s")
            )
    return replace(record, y=y, modes=modes)


def _refit(problem: Problem, seed: int) -> Model | None:
    record = simulate_like(problem.template, problem.record, np.random.default_rng(seed))
    run = run_em(Run(problem.template), record, problem.constraints, 300, 1e-6)
    return run.model if len(run.history) > 1 else None


class Uncertainty:
    """Works in standard units and a whitened basis, where one step size suits every parameter."""

    def __init__(self, model: Model, record: Record, constraints: Constraints) -> None:
        self.original, self.units = model, Units.of(record)
        model, record = self.units.standard_model(model), self.units.standard_record(record)
        second_moment = Chain(model, record).expectations()[1].outputs.sum(axis=(0, 1)) / len(record)
        self.bases = {
            direction: whitening(second_moment[state_slice(model, direction), state_slice(model, direction)])
            for direction in sides(model)
        }
        model = with_sides(
            model, {direction: in_basis(side, self.bases[direction]) for direction, side in sides(model).items()}
        )
        self.problem, self.structure = Problem(model, record, constraints), Structure(model, constraints)
        self.n_parameters = identifiable_directions(model, self.structure).shape[1]

    @cached_property
    def root(self) -> Array:
        return covariance_root(self.problem.template, self.problem.record, self.structure)

    def _reader(self, entries: bool) -> Quantities:
        basis_is_free = self.n_parameters < len(self.structure.vector(self.problem.template))
        return Quantities(self.original, "none" if not entries else "observable" if basis_is_free else "as they are")

    def _read(self, reader: Quantities, model: Model) -> Array:
        restored = {
            direction: in_basis(side, np.linalg.inv(self.bases[direction])) for direction, side in sides(model).items()
        }
        try:
            return np.array(list(reader(self.units.original_model(with_sides(model, restored))).values()))
        except FAILURES:
            raise NumericalError("entries have no fixed basis: mode 0 does not show every state") from None

    def by_information(self, level: float, entries: bool) -> Any:
        """The delta method, on the logit scale for probabilities and the log scale for variances."""
        reader, model = self._reader(entries), self.problem.template
        centre, base = self.structure.vector(model), self._read(reader, model)
        variance = np.zeros(len(base))
        for column in self.root.T:
            h = 1e-5 / np.abs(column).max()
            ahead, behind = (self._read(reader, self.structure.model(centre + d * column, model)) for d in (h, -h))
            variance += ((ahead - behind) / (2 * h)) ** 2
        table = _table(reader(self.original), np.sqrt(variance))
        reach = NormalDist().inv_cdf(0.5 + level / 2) * table.se
        for column_name, sign in (("lower", -1), ("upper", 1)):
            table[column_name] = [_shifted(*row) for row in zip(table.index, table.estimate, sign * reach, strict=True)]
        return table

    def by_bootstrap(self, level: float, entries: bool, draws: int, seed: int, n_jobs: int) -> Any:
        """Percentiles of refits to simulated records, each started at the fit."""
        reader, seeds = self._reader(entries), generator(seed).integers(2**62, size=draws).tolist()
        refits = [m for m in run_jobs(_refit, [(self.problem, each) for each in seeds], n_jobs) if m is not None]
        if len(refits) < 2:
            raise NumericalError("the bootstrap failed: the fitted model could not be refitted to its own output")
        if len(refits) < draws:
            warnings.warn(f"{draws - len(refits)} of {draws} bootstrap refits failed", FitWarning, stacklevel=3)
        values = np.array([self._read(reader, model) for model in refits])
        table = _table(reader(self.original), values.std(axis=0, ddof=1))
        table["lower"], table["upper"] = np.quantile(values, [0.5 - level / 2, 0.5 + level / 2], axis=0)
        return table


def _table(estimates: dict[str, float], se: Array) -> Any:
    import pandas as pd

    return pd.DataFrame({"estimate": list(estimates.values()), "se": se}, index=list(estimates))


def _shifted(name: str, estimate: float, shift: float) -> float:
    if name.startswith("pi_") and 0 < estimate < 1:
        odds = estimate / (1 - estimate) * np.exp(np.clip(shift / (estimate * (1 - estimate)), -50, 50))
        return float(odds / (1 + odds))
    if re.fullmatch(r"Sigma_\w\[(\d+,)?(\d+),\2\]", name):
        return float(estimate * np.exp(np.clip(shift / estimate, -50, 50)))
    return estimate + shift
