"""Standard errors and intervals of a fit: from the observed information, or by parametric bootstrap."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from ncs_core._checks import FAILURES, Array, FitWarning, NumericalError, generator
from ncs_core._model import SUFFIXES, Model, sides, unchecked
from ncs_core._mstep import Constraints
from ncs_core._record import UNKNOWN, modes_are_known

from .._data.records import LabelledRecord
from .._filters.smoothing import side_of
from .._models.transforms import in_bases
from .._parallel import run_jobs
from .._search.boundary import balanced_bases
from .._search.finishing import converge
from .._search.information import count_parameters, covariance_factor
from .._search.objective import Objective, objective_for
from .._search.operating_point import coordinates_for
from .._search.quantities import Quantities
from .._search.runs import SearchRun
from .._search.starts import Problem
from .._search.units import Units

_VARIANCE = re.compile(r"Sigma_\w\[(\d+,)?(\d+),\2\]")


def simulate_like(model: Model, record: LabelledRecord, rng: np.random.Generator) -> LabelledRecord:
    """A record from `model` with the same lengths, inputs, gaps and times of known modes."""
    y, modes = record.y.copy(), record.modes.copy()
    model = unchecked(model, delay=())  # the record's inputs are delayed already
    for span in record.spans:
        drawn = model.simulate(span.stop - span.start, int(rng.integers(2**62)), record.u[span])
        y[span] = np.where(np.isnan(y[span]), np.nan, drawn.y)
        for direction in sides(model):
            modes[span, direction] = np.where(
                modes[span, direction] == UNKNOWN, UNKNOWN, side_of(drawn, direction, "s")
            )
    return replace(record, y=y, modes=modes)


class Uncertainty:
    """Works in standard units and a balanced basis, where one step size suits every parameter."""

    def __init__(self, model: Model, record: LabelledRecord, constraints: Constraints) -> None:
        self.original, self.units = model, Units.of(record, model, constraints)
        model, record = self.units.standard_model(model), self.units.standard_record(record)
        self.bases = balanced_bases(model)
        self.problem = Problem(in_bases(model, self.bases), record, constraints)
        self.n_parameters = count_parameters(self.problem.template, constraints)

    @cached_property
    def _curvature(self) -> tuple[Objective, Array]:
        problem = self.problem
        with np.errstate(all="ignore"):
            objective = objective_for(problem.template, problem.record, problem.constraints)
            return objective, covariance_factor(objective, problem.template)

    def _reader(self, entries: bool) -> Quantities:
        basis_is_free = self.n_parameters < coordinates_for(self.problem.template, self.problem.constraints).size
        return Quantities(self.original, "none" if not entries else "observable" if basis_is_free else "as they are")

    def _read(self, reader: Quantities, model: Model) -> Array:
        try:
            return np.array(list(reader(self.units.original_model(in_bases(model, self.bases, back=True))).values()))
        except FAILURES:
            raise NumericalError("entries have no fixed basis: mode 0 does not show every state") from None

    def _known_shares(self) -> list[str]:
        """The prefixes of the free probabilities, if the modes are all known and so give them as plain shares."""
        model, rules = self.problem.template, self.problem.constraints
        independent = [direction for direction, side in sides(model).items() if side.transition is None]
        known = independent if modes_are_known(model, self.problem.record) else ()
        return [f"pi_{SUFFIXES[direction]}" for direction in known if rules.is_free("pi", direction)]

    def by_information(self, level: float, entries: bool) -> Any:
        """The delta method: on the logit scale for probabilities, and for variances on their roots, which may be 0."""
        reader, (objective, factor) = self._reader(entries), self._curvature
        centre, estimates = objective.vectors([self.problem.template])[0], reader(self.original)
        is_variance = np.array([bool(_VARIANCE.fullmatch(name)) for name in estimates])

        def at(vector: Array) -> Array:
            values = self._read(reader, objective.coordinates.model(vector))
            return np.where(is_variance, np.sqrt(np.abs(values)), values)

        base, steps = at(centre), 1e-6 / np.abs(factor).max(axis=0, initial=0)
        slopes = [(at(centre + h * column) - base) / h for h, column in zip(steps, factor.T, strict=True)]
        spread = np.linalg.norm([0 * base, *slopes], axis=0)
        table = _table(estimates, np.where(is_variance, spread * np.sqrt(4 * base**2 + 2 * spread**2), spread))
        for i in np.flatnonzero(table.index.str.startswith(tuple(self._known_shares()))):
            spread[i] = table.iloc[i, 1] = np.sqrt(base[i] * (1 - base[i]) / len(self.problem.record))
        reach = NormalDist().inv_cdf(0.5 + level / 2) * spread
        for column_name, sign in (("lower", -1), ("upper", 1)):
            table[column_name] = [_shifted(*row) for row in zip(table.index, table.estimate, sign * reach, strict=True)]
        return table

    def _refit(self, reader: Quantities, seed: int) -> Array | None:
        problem, rng = self.problem, np.random.default_rng(seed)
        record = simulate_like(problem.template, problem.record, rng)
        try:
            with np.errstate(all="ignore"):
                run = converge(SearchRun(problem.template), record, problem.constraints, 300, 1e-5, rng)
        except FAILURES:
            return None
        return self._read(reader, run.model) if len(run.history) > 1 else None

    def by_bootstrap(self, level: float, entries: bool, draws: int, seed: int, n_jobs: int) -> Any:
        reader, light = self._reader(entries), copy(self)
        vars(light).pop("_curvature", None)  # workers need not be sent it
        return bootstrap_table(reader(self.original), light._refit, (reader,), level, draws, seed, n_jobs)


def bootstrap_table(
    estimates: dict[str, float],
    refit: Callable[..., Array | None],
    arguments: tuple[Any, ...],
    level: float,
    draws: int,
    seed: int,
    n_jobs: int,
) -> Any:
    """Percentiles of `refit(*arguments, seed)`, which simulates a record and fits it from the estimate."""
    jobs = [(*arguments, each) for each in generator(seed).integers(2**62, size=draws).tolist()]
    values = np.array([found for found in run_jobs(refit, jobs, n_jobs) if found is not None])
    if len(values) < 2:
        raise NumericalError("the bootstrap failed: the fitted model could not be refitted to its own output")
    if len(values) < draws:
        warnings.warn(f"{draws - len(values)} of {draws} bootstrap refits failed", FitWarning, stacklevel=4)
    table = _table(estimates, values.std(axis=0, ddof=1))
    table["lower"], table["upper"] = np.quantile(values, [0.5 - level / 2, 0.5 + level / 2], axis=0)
    return table


def _table(estimates: dict[str, float], se: Array) -> Any:
    import pandas as pd

    return pd.DataFrame({"estimate": list(estimates.values()), "se": se}, index=list(estimates))


def _shifted(name: str, estimate: float, shift: float) -> float:
    if name.startswith(("pi_", "transition_")) and 0 < estimate < 1:
        odds = estimate / (1 - estimate) * np.exp(np.clip(shift / (estimate * (1 - estimate)), -50, 50))
        return float(odds / (1 + odds))
    if _VARIANCE.fullmatch(name):
        return float(max(np.sqrt(abs(estimate)) + shift, 0) ** 2)
    return estimate + shift
