"""Standard errors and intervals of a fit: from the observed information, or by parametric bootstrap."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from ncs_core._checks import Array, FitWarning, NumericalError, generator
from ncs_core._model import Model, sides, unchecked
from ncs_core._record import UNKNOWN

from .._data.records import LabelledRecord
from .._engines.smoothing import side_of
from .._fitting.drawing import EstimateLaw
from .._fitting.estimate import AnyRequest, estimate, request_to_continue
from .._fitting.folding import Folds
from .._fitting.information import covariance_factor
from .._fitting.outcome import Estimate
from .._fitting.settings import Settings
from .._fitting.sizes.identifiability import count_parameters
from .._fitting.sizes.operating_point import coordinates_for
from .._models.form import Params
from .._parallel import one_thread, run_jobs
from .quantities import Quantities, bounds_of

_REFITTING = Settings(max_iter=300, tol=1e-5, progress=False, check=False)
_NUDGE = 1e-5  # of the objective's vector, for the delta method
_UNBOUNDED = 10  # units of a form's vector: a standard error beyond which the data do not fix a parameter
_TRIES_PER_DRAW, _MOST_SHORTENED = 5, 0.75
_FAR_FROM_GAUSSIAN = (
    "Most draws had to be shortened to stay near the likelihood, so intervals from them may be too narrow. "
    "The model may have more states than the data need, or the record almost no noise."
)
Reader = Callable[[Any], Params]  # from a model, or from all of a form's parameters, to the numbers that are reported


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


def _refit(request: AnyRequest, model: Model, reader: Reader, seed: int) -> list[float] | None:
    """From the estimate, on a record simulated from it."""
    try:
        record = simulate_like(model, request.record, np.random.default_rng(seed))
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            found = estimate(replace(request, record=record))
    except ValueError:
        return None
    return list(reader(_estimated(found)).values())


def _estimated(found: Estimate) -> Model | Params:
    return found._form.params if found._form else found.model


def _table(estimates: Params, se: Array, lower: Array, upper: Array) -> Any:
    import pandas as pd

    columns = {"estimate": list(estimates.values()), "se": se, "lower": lower, "upper": upper}
    return pd.DataFrame(columns, index=pd.Index(list(estimates), dtype=str), dtype=float)


class Uncertainty:
    """Of a form's parameters, or else of the `Quantities`, which include the matrices' `entries` if asked."""

    def __init__(self, fit: Estimate) -> None:
        self.fit = fit

    @cached_property
    def request(self) -> Any:
        return request_to_continue(self.fit, _REFITTING)

    @cached_property
    def n_parameters(self) -> int:
        if self.fit._form:
            return len(self.fit._form.bounds)
        return count_parameters(self.request.problem.template, self.fit._constraints)

    def _reader(self, entries: bool) -> tuple[Reader, Folds]:
        if form := self.fit._form:
            return lambda params: {name: params[name] for name in form.bounds}, Folds(form.bounds)
        free = coordinates_for(self.request.problem.template, self.fit._constraints).size
        basis = "observable" if self.n_parameters < free else "as they are"
        reader = Quantities(self.fit.model, basis if entries else "none")
        return reader, Folds({name: bounds_of(name) for name in reader(self.fit.model)})

    @cached_property
    def _linearised(self) -> tuple[Any, Callable[[Array], Any], Array, Array]:
        """The objective; the estimate at any vector; the fit's own vector; and the root of its covariance."""
        with one_thread(), np.errstate(all="ignore"):
            objective, run, estimate_at = self.request.linearised()
            return objective, estimate_at, *covariance_factor(objective, run)

    @cached_property
    def _law(self) -> EstimateLaw:
        objective, _, centre, factor = self._linearised
        with one_thread(), np.errstate(all="ignore"):
            return EstimateLaw(objective, centre, factor, self.n_parameters < factor.shape[1])

    def draws(self, count: int, rng: np.random.Generator) -> list[Model]:
        """Gaussian in the objective's vector. One that a form has no model for is drawn again."""
        objective, law = self._linearised[0], self._law
        found: list[Model] = []
        shortened = 0
        for _ in range(_TRIES_PER_DRAW * (count + 10)):
            try:
                with np.errstate(all="ignore"):
                    vector, is_shortened = law.vector(rng)
                    found.append(unchecked(self.request.model_at(objective, vector), delay=self.fit.model.delay))
                shortened += is_shortened
            except ValueError as error:
                cause = error
            if len(found) == count:
                if shortened > max(_MOST_SHORTENED * count, 10):
                    warnings.warn(_FAR_FROM_GAUSSIAN, FitWarning, stacklevel=3)
                return found
        raise NumericalError(f"the data fix the parameters too loosely to draw models: most draws fail, as {cause}")

    def spreads(self, entries: bool = False) -> Array:
        """The standard errors of the unfolded numbers, by the delta method."""
        if self.fit._form and self.fit._form.spreads is not None:
            return self.fit._form.spreads
        (reader, folds), (_, estimate_at, centre, factor) = self._reader(entries), self._linearised

        def unfolded(vector: Array) -> Array:
            return folds.unfolded(np.array(list(reader(estimate_at(vector)).values())))

        base = unfolded(centre)
        jacobian = np.zeros((len(base), len(centre)))
        for column, nudge in zip(jacobian.T, _NUDGE * np.eye(len(centre)), strict=True):
            ahead, behind = unfolded(centre + nudge) - base, base - unfolded(centre - nudge)
            # At a bound, one of the two steps is folded back.
            column[:] = np.where(np.abs(ahead) > np.abs(behind), ahead, behind) / _NUDGE
        spreads = np.linalg.norm(jacobian @ factor, axis=1)
        if self.fit._form:
            spreads[spreads >= _UNBOUNDED * np.linalg.norm(jacobian, axis=1)] = np.inf
        return spreads

    def by_information(self, level: float, entries: bool) -> Any:
        """On the unfolded scale, so that an interval keeps within the bounds and can start at one."""
        (reader, folds), spreads = self._reader(entries), self.spreads(entries)
        estimates = reader(_estimated(self.fit))
        values, reach = np.array(list(estimates.values())), NormalDist().inv_cdf(0.5 + level / 2) * spreads
        with np.errstate(invalid="ignore"):
            ends = (folds.shifted(values, sign * reach) for sign in (-1, 1))
            return _table(estimates, folds.standard_errors(values, spreads), *ends)

    def by_bootstrap(self, level: float, entries: bool, draws: int, seed: int, n_jobs: int) -> Any:
        """Percentiles of the refits. A form keeps the starts and priors of the real record."""
        fit, reader = self.fit, self._reader(entries)[0]
        request = replace(self.request, made_for=fit._record) if fit._form else self.request
        jobs = [(request, fit.model, reader, each) for each in generator(seed).integers(2**62, size=draws).tolist()]
        values = np.array([found for found in run_jobs(_refit, jobs, n_jobs) if found is not None])
        if len(values) < 2:
            raise NumericalError("the bootstrap failed: the fitted model could not be refitted to its own output")
        if len(values) < draws:
            warnings.warn(f"{draws - len(values)} of {draws} bootstrap refits failed", FitWarning, stacklevel=3)
        ends = np.quantile(values, [0.5 - level / 2, 0.5 + level / 2], axis=0)
        return _table(reader(_estimated(fit)), values.std(axis=0, ddof=1), *ends)
