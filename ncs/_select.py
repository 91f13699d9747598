"""`select`: compare sizes and forms, and say what the data tell of the direction of time and of persistence."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from html import escape
from os import PathLike
from typing import TYPE_CHECKING, Any

from ncs_core._checks import FitWarning, fraction, one_of, whole

from ._contest import Contest, Entrant, Ranking
from ._data.atomic import write_text
from ._fitting.progress import progress_bar
from ._models.form import Form
from ._results.summary import WIDTH, wrapped
from ._results.verdicts import NOT_COMPARED
from ._types import DataFrame

if TYPE_CHECKING:
    from ._answer.report import Report


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Ranking):
    """The outcome of `select`.

    Attributes:
        table: a DataFrame with a row for each candidate, best first, indexed by its place among the `fits`.
            Its likelihoods and criteria are all of the same values, which may be fewer than a fit's own.
        best: the best candidate's `Fit`.
        fits: every candidate's `Fit`, in the order given.
        direction: "anticausal" (there is an anti-causal part), "causal", "cannot tell" or "not compared".
        verdict: the same in a sentence, with the evidence.
        persistence: whether the modes persist: "persistent", "independent", "cannot tell" or "not compared".
        persistence_verdict: the same in a sentence, with the evidence.
    """

    _y: Any = None
    _is_usual: bool = False  # then it shows as the report's opening

    @cached_property
    def _report(self) -> "Report":
        from ._answer.report import Report  # imports matplotlib

        return Report.of(self, self._y, self._arguments.get("u"))

    def report(self, path: str | PathLike[str], forecast: int = 12) -> None:
        """Write the page that `ncs fit` does to `path`, as one HTML file. It ends in a `forecast` of so many steps."""
        steps = whole("forecast", forecast, 0)
        report = self._report.with_forecast(steps)
        write_text(path, report.html(", ".join(self.best._data.names), report.pictures()))

    def _shown(self) -> DataFrame:
        return self.table.round({"loglik_se": 3})

    def _sentences(self) -> list[str]:
        verdicts = ((self.direction, self.verdict), (self.persistence, self.persistence_verdict))
        found = [text for kind, text in verdicts if kind != NOT_COMPARED] or [self.verdict]
        return [self._note, *found] if self._note else found

    def __repr__(self) -> str:
        if self._is_usual:
            return f"{self._report.opening_text()}\n\n{self._report.candidates_text()}"
        table = self._shown().to_string(float_format="{:.6g}".format, line_width=WIDTH)
        return "\n".join([table, "", *map(wrapped, self._sentences())])

    def _repr_html_(self) -> str:
        if self._is_usual:
            candidates = f"<details><summary>All candidates</summary>{self._report.candidates_html()}</details>"
            return f"<div>{self._report.opening_html()}{candidates}</div>"
        text = "".join(f"<p>{escape(sentence)}</p>" for sentence in self._sentences())
        return f"<div>{self._shown().to_html(float_format='{:.6g}'.format, border=0)}{text}</div>"


def select(
    y: Any,
    candidates: Sequence[Mapping[str, Any] | Form] | None = None,
    *,
    hidden: float | None = None,
    by: str = "bic",
    **options: Any,
) -> Selection:
    """Fit each candidate and rank them. Ctrl-C keeps those fitted so far.

    Args:
        y: the outputs, as in `fit`.
        candidates: dicts of `fit`'s arguments, such as dict(n_c=1, m_c=2); or forms. By default, the usual ones for
            these data. The result then shows as a few sentences, with a test on held-out rows, and any warnings.
        hidden: if given, also refit with this share of the times hidden and report δ on them as `hidden_error`.
        by: the column that ranks them: "bic", "aic" or "hidden_error".
        options: arguments of `fit` shared by all candidates, such as u, seed and n_jobs. Without candidates,
            also thorough=True, which always includes the slow model with two switching sides.
    """
    if one_of("by", by, ("bic", "aic", "hidden_error")) == "hidden_error" and hidden is None:
        hidden = 0.1
    share = None if hidden is None else fraction("hidden", hidden)
    if candidates is None:
        from ._answer.usual import usual_contest  # imports pandas

        thorough = options.pop("thorough", False)
        with progress_bar(options.get("progress"), "models", doing="comparing") as tick:
            contest = usual_contest(y, options, thorough, share, lambda *_: tick(float("nan")))
        return Selection(**vars(contest.ranking(by)), _y=y, _is_usual=True)
    listed = isinstance(candidates, Sequence) and all(isinstance(each, Mapping | Form) for each in candidates)
    if not listed or not candidates:
        raise ValueError(
            "candidates must be a list of one or more dicts or forms, such as [dict(n_c=1), dict(n_a=1, m_a=2)]"
        )
    entrants = []
    for number, candidate in enumerate(candidates):  # all are checked before any is fitted
        try:
            entrants.append(
                Entrant.of(y, {**options, **({"form": candidate} if isinstance(candidate, Form) else candidate)})
            )
        except ValueError as error:
            raise ValueError(f"candidates[{number}]: {error}") from None
    contest = Contest(entrants, share)
    contest.run(entrants)
    found = Selection(**vars(contest.ranking(by)), _y=y)
    for text in found.best.warnings:
        warnings.warn(text, FitWarning, stacklevel=2)
    return found
