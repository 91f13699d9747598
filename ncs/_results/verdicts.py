"""What `select`'s candidates, scored on the same values, say of the direction of time and of persistence."""

from typing import NamedTuple

import numpy as np

from ncs_core._checks import NumericalError
from ncs_core._model import Delay, is_persistent

from .._data.records import LabelledRecord
from .._engines.choose import loglik_given
from .._engines.particles import Loglik
from .._fitting.diagnostics import is_gaussian
from .._models.given import Given
from .direction import Contender, is_decisive, lead_error
from .persistence import persistence_verdict
from .result import Fit

NOT_COMPARED = "not compared"
_BEYOND_CHANCE = 20  # in BIC: a likelihood ratio of e¹⁰, which a true rival concedes about once in 20,000 times


class Scored(NamedTuple):
    """A candidate, on the values that all of them score."""

    fit: Fit
    record: LabelledRecord
    given: Given
    loglik: Loglik
    bic: float

    @classmethod
    def of(cls, fit: Fit, given: Given, delay: Delay) -> "Scored":
        """`delay` holds those of all candidates."""
        record, rng = fit._record.as_given.explained(delay), np.random.default_rng(fit._seed)
        own = np.array_equal(given.rows(record), fit._given.rows(fit._record))
        loglik = fit._likelihood if own else loglik_given(fit.model, record, given, rng)
        return cls(fit, record, given, loglik, fit._bic(loglik.value, given.scored_times(record)))

    def contender(self) -> Contender:
        fit, rng = self.fit, np.random.default_rng(0)
        if fit._form is None and not self.given:
            return Contender.roughly(fit.model, self.record, self.loglik)
        return Contender(self.loglik, self.record, lambda part: loglik_given(fit.model, part, self.given, rng))


def on_persistence(scored: list[Scored]) -> tuple[str, str]:
    sized = [each for each in scored if not each.fit._form]  # forms differ in more than persistence
    best = {is_persistent(each.fit.model): each for each in sorted(sized, key=lambda each: -each.bic)}
    if len(best) < 2:
        return NOT_COMPARED, "To ask whether the modes persist, give candidates with and without persistent=True."
    error = 2 * np.hypot(best[True].loglik.se, best[False].loglik.se)
    return persistence_verdict({kind: each.bic for kind, each in best.items()}, error, best[True].fit.model)


def on_direction(scored: list[Scored]) -> tuple[str, str]:
    groups = [[each for each in scored if bool(each.fit.model.anticausal) == wanted] for wanted in (False, True)]
    if not all(groups):
        return (
            NOT_COMPARED,
            "To ask about the direction of time, give candidates with and without an anti-causal side.",
        )
    causal, anticausal = (min(group, key=lambda each: each.bic) for group in groups)
    lead = causal.bic - anticausal.bic
    winner, direction = (anticausal.fit, 1) if lead > 0 else (causal.fit, 0)
    if is_gaussian(winner.model, direction) and not winner.model.n_u:
        return "cannot tell", (
            "The data cannot tell whether there is an anti-causal part: the deciding side of the best model has one "
            "mode, and a Gaussian process looks the same in both directions of time."
        )
    try:
        error = 2 * lead_error(causal.contender(), anticausal.contender(), causal.given.counts)
    except NumericalError as failure:
        return "cannot tell", f"The direction of time could not be checked: {failure}."
    kind = "with an anti-causal part" if direction else "that is purely causal"
    evidence = f"the best model {kind} leads by {abs(lead):.1f} in BIC"
    if is_decisive(lead / 2, error / 2):
        evidence += f", with a standard error of {error:.1f}"
    elif winner._form and abs(lead) > _BEYOND_CHANCE + 4 * np.hypot(causal.loglik.se, anticausal.loglik.se):
        evidence += (
            f", which chance would not give if any of its rivals were true. But the lead is uneven over the record "
            f"(standard error {error:.1f}), so a model outside these candidates may yet reverse it"
        )
    else:
        evidence += f", with a standard error of {error:.1f}"
        return "cannot tell", f"The data cannot tell whether there is an anti-causal part: {evidence}."
    if direction:
        return "anticausal", f"The series has an anti-causal part: {evidence}."
    return "causal", f"The series shows no anti-causal part: {evidence}."
