"""What a fit's summary says."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ncs_core._checks import Array, NumericalError
from ncs_core._estep import samples_per_mode
from ncs_core._model import Subsystem, diagonals, driven_side, has_modes, is_persistent, is_scale_mixture, sides
from ncs_core._record import modes_are_known

from .._engines.particles import Loglik
from .._engines.smoothing import Posterior, side_of
from .._fitting.diagnostics import SIDE_WORDS, flatness_warnings
from .._fitting.folding import Folds
from .._fitting.outcome import Estimate, FormEstimate
from .._fitting.sizes.starts import Problem
from .._models.form import in_words
from .._models.gates import averaged, gated_chains
from .direction import direction_warnings, gaussian_direction_warnings
from .misfit import misfit_warnings
from .persistence import clustering_warnings, persistence_warnings, stays
from .summary import Summary
from .uncertainty import Uncertainty
from .validation import OneStep

_TESTED_ROWS = 2000  # of a longer record with modes, only so many are predicted to test its innovations
_ENOUGH_VALUES = 30  # for each parameter; the real series on which the prior predicts better have 10 to 26


class Scores(NamedTuple):
    """What a fit has computed of its estimate."""

    loglik: Loglik
    aic: float
    bic: float
    uncertainty: Uncertainty
    posteriors: Callable[[], list[Posterior]]
    one_step: Callable[[], OneStep]

    def probabilities(self, direction: int) -> Array:
        return np.vstack([side_of(each, direction, "p") for each in self.posteriors()])


def _stability(side: Subsystem) -> str:
    radius = side.mean_square_radius()
    if abs(radius - 1) < 1e-4:  # the square of a repeated root is computed no better
        return "a unit root, so shocks last, as in a trend or a season"
    word = "stable" if radius < 1 else "not stable"
    return f"{word} in mean square (radius {radius:.3f}, Lyapunov exponent {side.lyapunov_exponent():.3f})"


def _inputs(fit: Estimate) -> str:
    delays = [f" (delay {steps})" if steps else "" for steps in fit.model.delay or [0] * fit.model.n_u]
    return ", ".join(name + delay for name, delay in zip(fit._data.input_names, delays, strict=True))


def _facts(fit: Estimate, scores: Scores) -> dict[str, str]:
    record, rules = fit._data, fit._constraints
    method = "the posterior mode, under the prior" if rules.prior else "maximum likelihood"
    method = "the paper's algorithm" if fit.method == "paper" else method
    facts = {"Form": fit._form.name} if fit._form else {}
    facts["Data"] = f"{len(record)} samples of {', '.join(record.names)}; {np.isnan(record.y).sum()} values missing"
    if fit.model.n_u:
        facts["Inputs"] = _inputs(fit)
    facts |= {
        "Method": f"{method}; {fit.stop_reason} after {len(fit.history)} steps",
        "Starts": f"{fit.starts_at_best} of {fit.starts} reached the best optimum",
        "Log-likelihood": f"{scores.loglik.value:.2f}" + (f" ± {scores.loglik.se:.2f}" if scores.loglik.se else ""),
        "AIC, BIC": f"{scores.aic:.1f}, {scores.bic:.1f} ({scores.uncertainty.n_parameters} parameters)",
    }
    if fit._form is None:
        if has_modes(fit.model):
            facts["Switching"] = ", ".join(rules.switching_in(fit.model)) + ("; modes tied" if fit.model.tied else "")
        if rules.fixed:
            facts["Held"] = ", ".join(sorted(rules.fixed))
        facts["Boundary prior"] = rules.boundary
    elif held := {name: value for name, value in fit._form.params.items() if name not in fit._form.bounds}:
        facts["Held"] = in_words(held)
    if fit._given or fit.model.delay:
        facts["Log-likelihood"] += f", of {fit._given.scored_times(fit._record)} samples given the others"
    gated = gated_chains(fit.model)
    typical = averaged(fit.model, record.u, {direction: scores.probabilities(direction) for direction in gated})
    has_sizes = fit._form is not None and is_scale_mixture(fit.model)  # which a few parameters describe
    for direction, side in sides(typical).items():
        on_average = " on average, as the inputs move it" if sides(fit.model)[direction].gate is not None else ""
        said = [f"{side.n} state(s)", _stability(side)]
        if side.m > 1:
            counts = ", ".join(f"{count:.0f}" for count in samples_per_mode(fit.model, record, direction))
            said.insert(1, f"shocks of {side.m} sizes" if has_sizes else f"samples per mode {counts}")
        facts[f"{SIDE_WORDS[direction].capitalize()} side"] = "; ".join(said)
        if side.transition is not None and not has_sizes:
            rows = "; ".join(" ".join(f"{chance:.3f}" for chance in row) for row in side.transition)
            facts[f"{SIDE_WORDS[direction].capitalize()} transition"] = f"[{rows}]{on_average}"
    if is_persistent(fit.model) and not has_sizes:
        facts["Expected durations"] = stays(typical)
    return facts


def _persistence_warnings(fit: Estimate, scores: Scores, problem: Problem) -> list[str]:
    hidden = [side for side in sides(fit.model).values() if side.m > 1 and side.transition is None]
    if not hidden or modes_are_known(fit.model, fit._record):
        return []
    return persistence_warnings(problem, {direction: scores.probabilities(direction) for direction in sides(fit.model)})


def _short_record_warnings(fit: Estimate, n_parameters: int) -> list[str]:
    values = np.isfinite(fit._record.y).sum()
    has_the_choice = fit.method == "ep" and not fit._constraints.prior and driven_side(fit.model) is None
    if not has_the_choice or modes_are_known(fit.model, fit._record) or values >= _ENOUGH_VALUES * n_parameters:
        return []
    return [
        f"With hidden modes, {values} values are few for {n_parameters} parameters: maximum likelihood then finds "
        "peaks that new data do not share. To predict, fit with prior=True (--prior), and compare by backtest()."
    ]


def _misfit_warnings(fit: Estimate, scores: Scores) -> list[str]:
    record = fit._data
    try:
        if len(record) <= _TESTED_ROWS or not has_modes(fit.model):
            errors = scores.one_step().normal_scores
        else:
            head = record.part(np.arange(len(record)) < _TESTED_ROWS)
            errors = OneStep.of(fit.model, head, fit._scored(head)).normal_scores
    except NumericalError as error:
        return [f"The one-step errors could not be tested: {error}."]
    return misfit_warnings(fit.model, record, errors, fit._form is not None)


def _clustering_warnings(fit: Estimate, scores: Scores) -> list[str]:
    if not is_scale_mixture(fit.model) or is_persistent(fit.model):
        return []
    seen = np.isfinite(fit._data.y).any(axis=1)
    direction, side = max(sides(fit.model).items(), key=lambda item: item[1].m)
    rising = np.argsort(diagonals(side.Sigma).sum(axis=1))
    return clustering_warnings(scores.probabilities(direction)[seen][:, rising])


def _parameter_warnings(form: FormEstimate, spreads: Array) -> list[str]:
    names, folds, found = np.array(list(form.bounds), dtype=str), Folds(form.bounds), []
    if (vague := np.isinf(spreads)).any():
        found.append(
            f"The data do not fix {', '.join(names[vague])}: the likelihood is flat there, or some change of the "
            "parameters leaves the model as it is. Hold a parameter, or use a smaller form."
        )
    room = folds.room(folds.unfolded(np.array([form.params[name] for name in form.bounds])))
    if (resting := ~vague & (room < 0.1 * spreads)).any():
        found.append(
            f"On a bound: {', '.join(names[resting])}. The data ask for that limit, which is no fault. A variance "
            "of zero says that its part is constant, not that it is absent, so keep it."
        )
    return found


def summarise(fit: Estimate, scores: Scores, on_direction: bool, progress: bool | None) -> Summary:
    uncertainty, found = scores.uncertainty, list(fit.warnings)
    intervals = uncertainty.by_information(0.95, False)
    found += _misfit_warnings(fit, scores)
    if fit._form:  # a form's direction is the user's choice
        found += _parameter_warnings(fit._form, uncertainty.spreads())
        found += gaussian_direction_warnings(fit.model) if on_direction else []
        found += _clustering_warnings(fit, scores)
    else:
        found += flatness_warnings(intervals) + _short_record_warnings(fit, uncertainty.n_parameters)
        found += direction_warnings(uncertainty.request.problem, fit._seed, progress) if on_direction else []
        found += _persistence_warnings(fit, scores, uncertainty.request.problem)
    if fit.starts > 1 and fit.starts_at_best == 1:
        found.append("Only one start reached this optimum, so a better one may exist. Try more starts.")
    if fit.stop_reason == "iteration limit":
        found.append("The run reached its iteration limit before it converged; resume() continues it.")
    if fit.method == "paper":
        found.append(
            "The paper's method does not maximise the likelihood, which these intervals assume. The default does."
        )
    return Summary(_facts(fit, scores), intervals, found, tuple(fit._data.input_labels), tuple(fit._data.names))
