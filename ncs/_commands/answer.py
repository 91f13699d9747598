"""The sentences that `ncs fit` opens with, and its table of candidates."""

from typing import Any

import pandas as pd

from ncs_core._model import has_modes, sides

from .._fitting.diagnostics import SIDE_WORDS
from .._results.naming import name_of
from .._results.result import Fit
from .._results.verdicts import NOT_COMPARED
from .._select import Selection

_SURENESS = {10: "The choice is clear", 4: "The choice is likely", 0: "It is a close call"}  # by the lead in BIC
_NAME_WIDTH = 62
_SHOCKS = {"t": ", and heavy tails", "volatility": ", and a wandering variance", "gaussian": ""}
_ADVICE = {  # by some words of a warning that names no flag
    "covariance is collapsing": "Use fewer modes, or mark filled-in values with --missing.",
    "probably overfits": "Use fewer states or modes, or a longer record.",
    "likelihood fell": "Try another --seed.",
    "weakly identified": "Predictions may still be good; for values that mean something, use fewer states or modes.",
    "On a bound": "That is no fault: the part that it stands for can be dropped or held.",
    "almost without error": "Check that the series is not a formula of time or of the inputs.",
    "follow EP, are rough": "Compare a form without measurement noise.",
    "cannot be computed": "Use a smaller model.",
    "direction of time cannot be identified": "To ask about it, use --m-a 2 or a form with heavy-tailed shocks.",
    "could not be checked": "Run the command without sizes, to compare both directions.",
    "opposite direction of time": "Here, swap --n-c and --m-c with --n-a and --m-a.",
    "Try more starts": "The flag is --starts 30.",
    "resume()": "In Python, call it on ncs.load('fit.json').",
    "does not maximise": "Leave out --method for the default.",
    "Set them to NaN": "Here, leave those cells empty.",
    "set it to NaN": "Here, leave that cell empty.",
    "come in spells": "Pass each as in --form \"autoregression(1, 1, 'volatility')\".",
}


def _counted(count: int, what: str) -> str:
    return f"{count} {what}{'' if count == 1 else 's'}"


def _form_in_words(function: str, given: dict[str, Any]) -> str:
    if function == "autoregression":
        terms = " and ".join(_counted(given[f"{name}s"], name) for name in ("lag", "lead") if given[f"{name}s"])
        return f"an autoregression with {terms or 'no lags'}{_SHOCKS[given['shocks']]}"
    if function == "regimes":
        what = given["switching"] if isinstance(given["switching"], str) else " and ".join(given["switching"])
        what += ", and whose odds follow the inputs" if given.get("gates") else ""
        return f"one with {_counted(given['lags'], 'lag')} and {given['count']} regimes that differ in their {what}"
    return f"a wandering {'trend' if given['slope'] else 'level'}{' with seasons' if given['seasonal'] else ''}"


def in_words(fit: Fit) -> str:
    if recipe := fit._form and fit._form.form and fit._form.form._recipe:
        return f"{_form_in_words(recipe['function'], recipe['arguments'])}, {name_of(fit)}"
    parts = [
        _counted(side.n, f"{SIDE_WORDS[direction]} state") + (f" in {side.m} modes" if side.m > 1 else "")
        for direction, side in sides(fit.model).items()
    ]
    return f"a {'switching' if has_modes(fit.model) else 'linear'} model with {' and '.join(parts)}"


def choice(selection: Selection, two_sided_left_out: bool) -> list[str]:
    """The model, how sure that is, and the direction of time."""
    table, first = (
        selection.table,
        f"Of the {len(selection.fits)} models tried, the best is {in_words(selection.best)}.",
    )
    if len(table) > 1:
        lead, second = table.bic.iloc[1] - table.bic.iloc[0], selection.fits[table.index[1]]
        sureness = next(words for least, words in _SURENESS.items() if lead >= least)
        first += f" {sureness}: the next best, {name_of(second)}, is {lead:.1f} behind in BIC."
    if two_sided_left_out:
        first += " The slow model with two switching sides was not tried; --thorough adds it."
    return [first] if selection.direction == NOT_COMPARED else [first, selection.verdict]


def only_model(fit: Fit) -> str:
    agreement = f"{fit.starts_at_best} of its {_counted(fit.starts, 'start')} reached this optimum"
    return f"The model is {in_words(fit)}. No other was tried, and {agreement}."


def with_advice(warning: str) -> str:
    return " ".join([warning, *(advice for words, advice in _ADVICE.items() if words in warning)])


def ranking(selection: Selection) -> pd.DataFrame:
    table = selection.table
    names = [name_of(selection.fits[number])[:_NAME_WIDTH] for number in table.index]
    columns = {"parameters": table.parameters, "loglik": table.loglik.round(1), "BIC": table.bic.round(1)}
    return pd.DataFrame(columns).set_axis(names)
