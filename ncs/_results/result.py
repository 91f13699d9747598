"""The result of a fit. What is costly is computed when first asked for."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import Any, cast

import numpy as np

from ncs_core._checks import fraction, generator, one_of, whole
from ncs_core._model import Model, Simulation

from .._data.records import LabelledRecord, by_name, record_for
from .._data.vintages import updated
from .._engines.choose import BY_EP, SMOOTHING, choose, loglik_given
from .._engines.particles import Loglik
from .._engines.smoothing import Posterior, labelled_posterior, smooth_record
from .._fitting.estimate import continued, estimate, request_to_continue
from .._fitting.outcome import Estimate
from .._fitting.settings import Settings
from .._models.form import Form, in_words
from .._models.given import without_rows
from .._parallel import check_jobs
from .._types import DataFrame, Values
from .components import components
from .forecasting import forecast_record
from .prediction import Prediction, with_data
from .regimes import Sides, filtered_record
from .shocks import shocks
from .simulating import simulate_from
from .storage import read_fit, write_fit
from .summarising import Scores, summarise
from .summary import Summary
from .uncertainty import Uncertainty
from .validation import OneStep, first_rows, predict_record, unobserved

_MOST_REFITS = 1_000_000
_NOT_REFITTED = "The data were updated after these parameters were estimated; resume() refits them."


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Estimate):
    """A fitted model with its data, made by `fit` or `load`.

    Attributes:
        model: the estimate, in the data's units.
        history: the winning run's log-likelihood at each step, as that run computed it; less any prior's penalty.
        stop_reason: "converged" (the gradient promises no more), "stalled" (no step along it helps),
            "iteration limit", "likelihood fell", "degenerate" or "interrupted".
        method: "ep" or "paper".
        starts: how many independent starts were tried; 1 with `init`.
        starts_at_best: how many of them ended level with the best, by themselves or through their own moves.
        warnings: the faults seen while fitting; `summary` looks for more.
    """

    @classmethod
    def _of(cls, found: Estimate) -> Fit:
        return cls(**vars(found))

    @property
    def params(self) -> dict[str, float]:
        """The values of a form's parameters, by name; empty without a form."""
        return dict(self._form.params) if self._form else {}

    def _smoothed(self, record: LabelledRecord) -> list[Posterior]:
        """Unlabelled. The first values that a form takes as given tell nothing of the modes."""
        engine = choose(self.model, record.restarted(), BY_EP if self.method == "paper" else SMOOTHING, self._given)
        return smooth_record(engine, record.unlabelled(), self.method)

    @cached_property
    def _plain_posteriors(self) -> list[Posterior]:
        return self._smoothed(self._data)

    @cached_property
    def _posteriors(self) -> list[Posterior]:
        pairs = zip(self._plain_posteriors, self._data.labels, strict=True)
        return [labelled_posterior(posterior, labels, self.model) for posterior, labels in pairs]

    @property
    def posterior(self) -> Posterior | Any:  # Any stands for the list, so that `.x_c` passes a type checker
        """The states and modes, by the fit's own method; a list for several trajectories."""
        return self._posteriors if self._data.several else self._posteriors[0]

    def forecast(
        self, steps: int, level: float = 0.9, u_future: Any = None, *, seed: int = 0, draws: int = 1000
    ) -> Prediction | Any:
        """The `Prediction` of the next outputs after the fit's own data; a list for several trajectories.

        `steps`, `level`, `u_future`, `seed` and `draws` are as in `ncs.forecast`.
        """
        found = [
            forecast_record(self.model, part, steps, level, inputs, seed, draws, self._scored(part))
            for part, inputs in zip(self._data.trajectories(), self._data.for_each("u_future", u_future), strict=True)
        ]
        return with_data(found, self._data)

    def _record_of(self, y: Any, u: Any) -> LabelledRecord:
        """Other data, with their columns in the fit's order; or its own, if neither is given."""
        if y is None and u is None:
            return self._data
        u, labels = by_name("u", u, self._data.input_labels), self._data.labels[0]
        names = self._data.names if labels and self.model.n_y > 1 else []
        return record_for(self.model, unobserved(self.model, u, labels) if y is None else by_name("y", y, names), u)

    def predict(
        self, steps: int | None = 1, y: Any = None, u: Any = None, warm_up: int = 0, *, level: float = 0.9
    ) -> Prediction | Any:
        """A `Prediction` of each y(t) from the outputs up to t - steps; a list for several trajectories.

        Args:
            steps: how far ahead. None simulates from the inputs.
            y: other outputs than the fit's own. A frame's columns count by name.
            u: their inputs, likewise. A simulation needs no y.
            warm_up: how many first values a simulation sees, to start from their state. It always sees those that
                the fit's form takes as given.
            level: the intervals' coverage.
        """
        warm_up = whole("warm_up", warm_up, 0)
        if y is None and u is not None and (steps is not None or warm_up):
            raise ValueError("y must be given with u, unless steps=None and warm_up=0")
        record = self._record_of(y, u)
        seen = first_rows(record, warm_up) | self._given.rows(record.restarted())[0]
        return with_data(predict_record(self.model, record, steps, level, self._scored(record), seen), record)

    def filtered_probabilities(self, y: Any = None, u: Any = None) -> Sides | Any:
        """The modes' chances at each time as they were known then, as `Sides`; a list for several trajectories.

        `y` and `u` are by default the fit's own data. A frame's columns count by name.
        """
        if y is None and u is not None:
            raise ValueError("y must be given with u")
        record = self._record_of(y, u)
        return filtered_record(self.model, record, self._scored(record))

    def update(self, y: Any, u: Any = None) -> Fit:
        """A fit with the same parameters and the new or revised rows `y`, with their inputs `u`. `resume` refits it.

        A Series or a frame counts by its dates and names. It may hold only some columns, and a missing value leaves
        the old one. Rows without labels are appended. Several trajectories take a list, with an entry for each.
        """
        record = updated(self.model, self._data, y, u).explained()
        return replace(self, _record=record, warnings=tuple(dict.fromkeys((*self.warnings, _NOT_REFITTED))))

    def simulate(self, T: int, seed: int = 0, u: Any = None) -> Simulation:
        """`T` new samples drawn with `seed`, from the state that the data began in, and on their dates.

        The inputs `u` are by default the fit's own. Of several trajectories, it takes after the first.
        """
        record = self._data.trajectories()[0]
        # The first state is seen through the later rows, if its own answer to inputs from before the record.
        explained = replace(without_rows(record, record.unexplained), delay=())
        return simulate_from(self.model, record, self._smoothed(explained)[0], T, seed, u)

    @cached_property
    def _one_step(self) -> OneStep:
        return OneStep.of(self.model, self._data, self._scored(self._data))

    def innovations(self) -> Values | Any:
        """The standardised one-step errors, as in `ncs.innovations`. NaN where a value only served to fix the state."""
        return self._data.labelled_outputs(self._one_step.normal_scores.copy())

    def components(self) -> DataFrame | Any:
        """A DataFrame whose columns add up to y, each given all the data; a list for several trajectories.

        They are `level`, any `season`, any `cycle` for the other states, any `inputs`, and `noise`. Several seasons end
        in their length, and two sides' cycles in _c and _a. With several outputs, take `components()[name]`.
        """
        form = self._form and self._form.form
        seasons = form._for_data(self._record)._seasons if form else ()
        pairs = zip(self._data.trajectories(), self._plain_posteriors, strict=True)
        return self._data.one_or_all([components(self.model, *pair, seasons) for pair in pairs])

    def shocks(self) -> DataFrame | Any:
        """Of an autoregression: a DataFrame of each `shock` and the `sd` of its law, given all the data.

        Where a value only served to fix the state they are NaN. Several trajectories give a list.
        """
        pairs = zip(self._data.trajectories(), self._plain_posteriors, strict=True)
        return self._data.one_or_all([shocks(self.model, part, each, self._scored(part)) for part, each in pairs])

    @cached_property
    def _likelihood(self) -> Loglik:
        return loglik_given(self.model, self._record, self._given, np.random.default_rng(self._seed))

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        return Uncertainty(self)

    @property
    def loglik(self) -> float:
        """log p(y): the particle estimate, exact with one mode or known modes. A form's `given` values are left out."""
        return self._likelihood.value

    @property
    def loglik_se(self) -> float:
        """The Monte Carlo standard error of `loglik`."""
        return self._likelihood.se

    @property
    def n_parameters(self) -> int:
        """The free parameters, less those that only choose a basis."""
        return self._uncertainty.n_parameters

    @property
    def aic(self) -> float:
        """2 k - 2 loglik; lower is better."""
        return self._aic(self.loglik)

    @property
    def bic(self) -> float:
        """k log T - 2 loglik, where T counts the times with a value that is scored; lower is better."""
        return self._bic(self.loglik, self._given.scored_times(self._record))

    def _aic(self, loglik: float) -> float:
        return 2 * self.n_parameters - 2 * loglik

    def _bic(self, loglik: float, times: int) -> float:
        return float(self.n_parameters * np.log(times) - 2 * loglik)

    def intervals(
        self,
        level: float = 0.95,
        *,
        entries: bool = False,
        method: str = "information",
        draws: int = 200,
        seed: int = 0,
        n_jobs: int = 1,
    ) -> DataFrame:
        """A DataFrame of estimate, se, lower and upper for the eigenvalues, pi, Sigma_m, offset and D.

        A transition is listed too, and levels in place of the offset, which they then include. For a form,
        the rows are its estimated parameters.

        Args:
            level: the intervals' coverage.
            entries: add the entries of A, B, C, Sigma and drift. Unless fixed parameters already set the basis,
                it is the one in which n rows of mode 0's [C; CA; …] are the identity.
            method: "information" (the likelihood's curvature) or "bootstrap" (parametric; slower).
            draws: how many records the bootstrap simulates and refits.
            seed: seeds the bootstrap.
            n_jobs: joblib workers for the bootstrap.
        """
        level = fraction("level", level)
        if one_of("method", method, ("information", "bootstrap")) == "information":
            return self._uncertainty.by_information(level, entries)
        draws = whole("draws", draws, 2, _MOST_REFITS)
        return self._uncertainty.by_bootstrap(level, entries, draws, seed, check_jobs(n_jobs))

    def draws(self, count: int, seed: int = 0) -> list[Model]:
        """`count` models from the estimate's approximate law, drawn with `seed`.

        The quantiles of anything that you compute from them, such as a gain or a zero, are an interval for it. The law
        is the Gaussian one behind `intervals`, so it knows only this optimum.
        """
        return self._uncertainty.draws(whole("count", count, 1, _MOST_REFITS), generator(seed))

    def summary(self, progress: bool | None = None) -> Summary:
        """The likelihood, criteria, stability, intervals and warnings.

        With switching matrices, the first call also fits the opposite direction of time. `progress` is as in `fit`.
        """
        if "_summary" not in vars(self):
            lazy = (lambda: self._plain_posteriors, lambda: self._one_step)
            scores = Scores(self._likelihood, self.aic, self.bic, self._uncertainty, *lazy)
            vars(self)["_summary"] = summarise(self, scores, "_has_verdict" not in vars(self), progress)
        return cast(Summary, vars(self)["_summary"])

    def resume(
        self, max_iter: int = 3000, tol: float = 1e-6, progress: bool | None = None, *, form: Form | None = None
    ) -> Fit:
        """A new fit that continues this one; `max_iter`, `tol` and `progress` are as in `fit`.

        A loaded fit of your own `form` needs it again, here or in `load`.
        """
        settings = Settings(self.method, max_iter, tol, seed=self._seed, progress=progress)
        return Fit._of(continued(self, estimate(request_to_continue(self, settings, form))))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit, data included, to `path` as versioned JSON."""
        saved = self
        if self._form:
            with suppress(ValueError):  # they need the form, which the file may not hold
                saved = replace(self, _form=replace(self._form, spreads=self._uncertainty.spreads()))
        write_fit(path, saved, vars(self).get("_likelihood"))  # only if it has been computed

    def __getstate__(self) -> dict[str, Any]:
        """Without the filters behind the intervals."""
        return {k: v for k, v in vars(self).items() if k != "_uncertainty"}

    def __repr__(self) -> str:
        what = f"{self._form.name}: {in_words(self.params)}" if self._form else f"{self.model}, method={self.method!r}"
        return f"Fit({what}, stop_reason={self.stop_reason!r})"


def load(path: str | PathLike[str], form: Form | None = None) -> Fit:
    """The `Fit` that `Fit.save` wrote to `path`. Nothing in the file is executed.

    The fit of your own `form` opens without it, and needs it only to resume or to bootstrap.
    """
    saved, likelihood = read_fit(path)
    if form is not None:
        if saved._form is None:
            raise ValueError(f"form was given, but {path} is not the fit of a form")
        request_to_continue(saved, Settings(), form)
        saved = replace(saved, _form=replace(saved._form, form=form))
    fit = Fit._of(saved)
    if likelihood is not None:
        vars(fit)["_likelihood"] = likelihood
    return fit
