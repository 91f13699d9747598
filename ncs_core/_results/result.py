"""The result of a fit. What is costly is computed when first asked for."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np

from .._checks import fraction, one_of, whole
from .._inference.chain import modes_are_known
from .._inference.particles import Loglik, particle_loglik
from .._inference.smoothing import Posterior, side_of, smooth_record
from .._learning.judging import samples_per_mode
from .._model.parameters import is_persistent, sides
from .._parallel import check_jobs
from .._types import DataFrame
from .diagnostics import SIDE_WORDS, flatness_warnings
from .direction import direction_warnings
from .estimation import Estimate, estimate
from .persistence import persistence_warnings, stays
from .request import Request, Settings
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
        starts: how many starts were tried; 1 with `init`.
        starts_at_best: how many of them ended level with the best.
        warnings: the faults seen while fitting; `summary` looks for more.
    """

    @classmethod
    def _of(cls, found: Estimate) -> Fit:
        return cls(**vars(found))

    @cached_property
    def _posteriors(self) -> list[Posterior]:
        return smooth_record(self.model, self._record, self.method)

    @property
    def posterior(self) -> Posterior | Any:  # Any stands for the list, so that `.x_c` passes a type checker
        """The states and modes, by the fit's own method; a list for several trajectories."""
        return self._posteriors if self._record.several else self._posteriors[0]

    @cached_property
    def _likelihood(self) -> Loglik:
        particles = 64 if len(self._record) <= 5000 else 16
        return particle_loglik(self.model, self._record, np.random.default_rng(self._seed), particles)

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        return Uncertainty(self.model, self._record, self._constraints)

    @property
    def loglik(self) -> float:
        """log p(y): the particle estimate, exact with one mode or known modes."""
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
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        """k log T - 2 loglik, where T counts the times with an observed value; lower is better."""
        return float(self.n_parameters * np.log(np.isfinite(self._record.y).any(axis=1).sum()) - 2 * self.loglik)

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

        A transition is listed too, and levels in place of the offset, which they then include.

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
        for direction, side in sides(self.model).items():
            radius = side.mean_square_radius()
            counts = ", ".join(f"{count:.0f}" for count in samples_per_mode(side, record))
            facts[f"{SIDE_WORDS[direction].capitalize()} side"] = (
                f"{side.n} state(s); samples per mode {counts}; {'stable' if radius < 1 else 'not stable'} in mean "
                f"square (radius {radius:.3f}, Lyapunov exponent {side.lyapunov_exponent():.3f})"
            )
            if side.transition is not None:
                rows = "; ".join(" ".join(f"{chance:.3f}" for chance in row) for row in side.transition)
                facts[f"{SIDE_WORDS[direction].capitalize()} transition"] = f"[{rows}]"
        if is_persistent(self.model):
            facts["Expected durations"] = stays(self.model)
        return facts

    def _persistence_warnings(self) -> list[str]:
        hidden = [d for d, side in sides(self.model).items() if side.m > 1 and side.transition is None]
        if not hidden or modes_are_known(self.model, self._record):
            return []
        smoothed = {d: np.vstack([side_of(each, d, "p") for each in self._posteriors]) for d in sides(self.model)}
        return persistence_warnings(self._uncertainty.problem, smoothed)

    @cached_property
    def _direction_warnings(self) -> list[str]:
        return direction_warnings(self._uncertainty.problem, self._seed)

    @cached_property
    def _summary(self) -> Summary:
        intervals = self.intervals()
        found = [
            *self.warnings,
            *flatness_warnings(intervals),
            *self._direction_warnings,
            *self._persistence_warnings(),
        ]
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

    def resume(self, max_iter: int = 3000, tol: float = 1e-6, progress: bool | None = None) -> Fit:
        """A new fit that continues this one; `max_iter`, `tol` and `progress` are as in `fit`."""
        settings = Settings(self.method, max_iter, tol, seed=self._seed, progress=progress)
        more = Fit._of(estimate(Request(self._record, self.model, self._constraints, settings, search=False)))
        history = np.r_[self.history, more.history]
        return replace(more, history=history, starts=self.starts, starts_at_best=self.starts_at_best)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit, data included, to `path` as versioned JSON."""
        write_fit(path, self, vars(self).get("_likelihood"))  # only if it has been computed

    def __repr__(self) -> str:
        return f"Fit({self.model}, method={self.method!r}, stop_reason={self.stop_reason!r})"


def load(path: str | PathLike[str]) -> Fit:
    """The `Fit` that `Fit.save` wrote to `path`. Nothing in the file is executed."""
    saved, likelihood = read_fit(path)
    fit = Fit._of(saved)
    if likelihood is not None:
        vars(fit)["_likelihood"] = likelihood
    return fit
