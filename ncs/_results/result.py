"""The result of a fit. What is costly is computed when first asked for."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np

from ncs_core._checks import Array, fraction, one_of, whole
from ncs_core._estep import samples_per_mode
from ncs_core._model import is_persistent, is_scale_mixture, mode_counts, sides
from ncs_core._record import modes_are_known

from .._data.records import LabelledRecord
from .._estimation.diagnostics import SIDE_WORDS, flatness_warnings
from .._estimation.estimate import estimate
from .._estimation.form_request import request_to_continue
from .._estimation.outcome import Estimate
from .._estimation.request import Request
from .._filters.layout import near_side
from .._filters.particles import Loglik
from .._filters.smoothing import Posterior, side_of, smooth_record
from .._models.form import Form, in_words
from .._parallel import check_jobs
from .._search.forms.likelihoods import Given, conditional_loglik, scored_times, unscored
from .._search.forms.objective import form_loglik
from .._search.settings import Settings
from .._search.starts import Problem
from .._types import DataFrame
from .direction import direction_warnings, gaussian_direction_warnings
from .form_uncertainty import FormUncertainty
from .persistence import clustering_warnings, persistence_warnings, stays
from .storage import read_fit, write_fit
from .summary import Summary
from .uncertainty import Uncertainty


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Estimate):
    """A fitted model with its data, made by `fit` or `load`.

    Attributes:
        model: the estimate, in the data's units.
        history: the winning run's log-likelihood at each step, as that run computed it.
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

    @property
    def _given(self) -> Given:
        return self._form.given if self._form else (0, 0)

    @cached_property
    def _posteriors(self) -> list[Posterior]:
        return self._smoothed(self._record)

    def _smoothed(self, record: LabelledRecord) -> list[Posterior]:
        """The first values that a form takes as given tell nothing of the modes."""
        one_way = len(sides(self.model)) == 1
        scored = ~unscored(record, self._given)[near_side(self.model)] if one_way else None
        method = "paper" if self.method == "paper" else "auto"
        return smooth_record(self.model, record, method, scored, warn=False)[0]

    @property
    def posterior(self) -> Posterior | Any:  # Any stands for the list, so that `.x_c` passes a type checker
        """The states and modes, by the fit's own method; a list for several trajectories."""
        return self._posteriors if self._record.several else self._posteriors[0]

    def _loglik_of(self, record: LabelledRecord, given: Given, rng: np.random.Generator) -> Loglik:
        return (form_loglik if self._form else conditional_loglik)(self.model, record, given, rng)

    @cached_property
    def _likelihood(self) -> Loglik:
        return self._loglik_of(self._record, self._given, np.random.default_rng(self._seed))

    @cached_property
    def _uncertainty(self) -> Uncertainty | FormUncertainty:
        if self._form:
            return FormUncertainty(self._form, self.model, self._record)
        return Uncertainty(self.model, self._record, self._constraints)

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
        return self._bic(self.loglik, self._given)

    def _aic(self, loglik: float) -> float:
        return 2 * self.n_parameters - 2 * loglik

    def _bic(self, loglik: float, given: Given) -> float:
        return float(self.n_parameters * np.log(scored_times(self._record, given)) - 2 * loglik)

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
        return self._uncertainty.by_bootstrap(level, entries, whole("draws", draws, 2), seed, check_jobs(n_jobs))

    def _facts(self) -> dict[str, str]:
        record, rules = self._record, self._constraints
        switching = [", ".join(rules.switching_in(self.model))]
        if self.model.tied:
            switching.append("modes tied")
        if rules.fixed:
            switching.append(f"fixed: {', '.join(sorted(rules.fixed))}")
        facts = {
            "Data": f"{len(record)} samples of {', '.join(record.names)}; {np.isnan(record.y).sum()} values missing",
            "Method": f"{self.method}; {self.stop_reason} after {len(self.history)} steps",
            "Starts": f"{self.starts_at_best} of {self.starts} reached the best optimum",
            "Log-likelihood": f"{self.loglik:.2f} ± {self.loglik_se:.2f}",
            "AIC, BIC": f"{self.aic:.1f}, {self.bic:.1f} ({self.n_parameters} parameters)",
            "Switching": "; ".join(switching),
            "Boundary prior": rules.boundary,
        }
        if self._form:
            del facts["Switching"], facts["Boundary prior"]
            facts = {"Form": self._form.name} | facts
            if held := {name: value for name, value in self.params.items() if name not in self._form.bounds}:
                facts["Held"] = in_words(held)
            if any(self._given):
                facts["Log-likelihood"] += f", of {scored_times(record, self._given)} samples given the others"
        for direction, side in sides(self.model).items():
            radius = side.mean_square_radius()
            modes = "samples per mode " + ", ".join(f"{count:.0f}" for count in samples_per_mode(side, record))
            if self._form and side.m > 1 and is_scale_mixture(self.model):
                modes = f"shocks of {side.m} sizes"
            facts[f"{SIDE_WORDS[direction].capitalize()} side"] = (
                f"{side.n} state(s); {modes}; {'stable' if radius < 1 else 'not stable'} in mean "
                f"square (radius {radius:.3f}, Lyapunov exponent {side.lyapunov_exponent():.3f})"
            )
            if side.transition is not None:
                rows = "; ".join(" ".join(f"{chance:.3f}" for chance in row) for row in side.transition)
                facts[f"{SIDE_WORDS[direction].capitalize()} transition"] = f"[{rows}]"
        if is_persistent(self.model):
            facts["Expected durations"] = stays(self.model)
        return facts

    def _persistence_warnings(self, problem: Problem) -> list[str]:
        hidden = [d for d, side in sides(self.model).items() if side.m > 1 and side.transition is None]
        if not hidden or modes_are_known(self.model, self._record):
            return []
        return persistence_warnings(problem, {d: self._probabilities(d) for d in sides(self.model)})

    def _probabilities(self, direction: int) -> Array:
        return np.vstack([side_of(each, direction, "p") for each in self._posteriors])

    def _clustering_warnings(self) -> list[str]:
        if not is_scale_mixture(self.model):
            return []
        seen = np.isfinite(self._record.y).any(axis=1)
        return clustering_warnings(self._probabilities(int(np.argmax(mode_counts(self.model))))[seen])

    @cached_property
    def _direction_warnings(self) -> list[str]:
        if isinstance(self._uncertainty, FormUncertainty):  # a form's direction is the user's choice
            return gaussian_direction_warnings(self.model)
        return direction_warnings(self._uncertainty.problem, self._seed)

    @cached_property
    def _summary(self) -> Summary:
        intervals, uncertainty, found = self.intervals(), self._uncertainty, list(self.warnings)
        if isinstance(uncertainty, FormUncertainty):
            found += uncertainty.warnings() + self._direction_warnings + self._clustering_warnings()
        else:
            found += flatness_warnings(intervals) + self._direction_warnings
            found += self._persistence_warnings(uncertainty.problem)
        if self.starts > 1 and self.starts_at_best == 1:
            found.append("Only one start reached this optimum, so a better one may exist. Try more starts.")
        if self.stop_reason == "iteration limit":
            found.append("The run reached its iteration limit before it converged; resume() continues it.")
        if self.method == "paper":
            found.append("The paper's method does not maximise the likelihood, which these intervals assume.")
        return Summary(self._facts(), intervals, found)

    def summary(self) -> Summary:
        """The likelihood, criteria, stability, intervals and warnings. Takes some seconds the first time."""
        return self._summary

    def resume(
        self, max_iter: int = 3000, tol: float = 1e-6, progress: bool | None = None, *, form: Form | None = None
    ) -> Fit:
        """A new fit that continues this one; `max_iter`, `tol` and `progress` are as in `fit`.

        A loaded fit of your own `form` needs it again, here or in `load`.
        """
        settings = Settings(self.method, max_iter, tol, seed=self._seed, progress=progress)
        if self._form:
            more = estimate(request_to_continue(self._form, self._record, settings, form))
        elif form is not None:
            raise ValueError("form was given, but this is not the fit of a form")
        else:
            more = estimate(Request(self._record, self.model, self._constraints, settings, cold_start=False))
        history = np.r_[self.history, more.history]
        return replace(Fit._of(more), history=history, starts=self.starts, starts_at_best=self.starts_at_best)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit, data included, to `path` as versioned JSON."""
        saved = self
        if isinstance(uncertainty := self._form and self._uncertainty, FormUncertainty):
            with suppress(ValueError):  # they need the form, which the file may not hold
                saved = replace(self, _form=replace(uncertainty.found, spreads=uncertainty.spreads))
        write_fit(path, saved, vars(self).get("_likelihood"))  # only if it has been computed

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
        request_to_continue(saved._form, saved._record, Settings(), form)
        saved = replace(saved, _form=replace(saved._form, form=form))
    fit = Fit._of(saved)
    if likelihood is not None:
        vars(fit)["_likelihood"] = likelihood
    return fit
