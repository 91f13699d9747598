"""The sentences that a report opens with, and its table of candidates."""

from typing import Any

import pandas as pd

from ncs_core._model import has_modes, sides

from .._contest import Ranking
from .._fitting.diagnostics import SIDE_WORDS
from .._results.naming import name_of
from .._results.result import Fit
from .._results.verdicts import NOT_COMPARED

_SURENESS = {10: "The choice is clear", 4: "The choice is likely", 0: "It is a close call"}  # by the lead in BIC
_SHOCKS = {"t": ", and heavy tails", "volatility": ", and a wandering variance", "gaussian": ""}
_FLAGS = {  # what the command adds, by some words of a warning that speaks of Python
    "direction of time cannot be identified": "To ask about it, use --m-a 2 or a form with heavy-tailed shocks.",
    "opposite direction of time": "Here, swap --n-c and --m-c with --n-a and --m-a.",
    "Try more starts": "The flag is --starts 30.",
    "resume()": "In Python, call it on ncs.load('fit.json').",
    "to NaN": "Here, an empty cell is NaN.",
    "ncs.forms.": "Here, give that call to --form, in double quotes.",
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


def choice(ranking: Ranking) -> list[str]:
    """The model, how sure that is, and the direction of time."""
    table, best = ranking.table, ranking.best
    if len(table) == 1:
        agreement = f"{best.starts_at_best} of its {_counted(best.starts, 'start')} reached this optimum"
        return [f"The model is {in_words(best)}. No other was tried, and {agreement}."]
    lead, second = table.bic.iloc[1] - table.bic.iloc[0], ranking.fits[table.index[1]]
    sureness = next((words for least, words in _SURENESS.items() if lead >= least), "BIC would choose otherwise")
    first = (
        f"Of the {len(table)} models tried, the best is {in_words(best)}. {sureness}: the next best, "
        f"{name_of(second)}, is {abs(lead):.1f} {'behind' if lead >= 0 else 'ahead'} in BIC."
    )
    if ranking._skipped_the_slowest:
        first += " The slow model with two switching sides was not tried; thorough=True (--thorough) adds it."
    return [first] if ranking.direction == NOT_COMPARED else [first, ranking.verdict]


def with_flags(warning: str) -> str:
    return " ".join([warning, *(advice for words, advice in _FLAGS.items() if words in warning)])


def candidates(ranking: Ranking) -> pd.DataFrame:
    table = ranking.table
    columns = {"parameters": table.parameters, "loglik": table.loglik.round(1), "BIC": table.bic.round(1)}
    return pd.DataFrame(columns).set_axis([name_of(ranking.fits[number]) for number in table.index])
