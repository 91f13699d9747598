"""`backtest`: fit candidates to the start of a record, and score their predictions of the rest."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice, pairwise
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ncs_core._checks import Array, FitWarning, fraction, is_pandas, whole
from ncs_core._runs import INTERRUPTED

from ._contest import Contest, Entrant
from ._data.records import LabelledRecord, Labels, labelled, read_record
from ._engines.predictor.output_law import OutputLaw
from ._fit import request_from
from ._fitting.estimate import estimate
from ._fitting.progress import progress_bar
from ._models.form import Form
from ._parallel import check_jobs, run_jobs
from ._results.naming import name_of
from ._results.prediction import packaged
from ._results.result import Fit
from ._results.scoring import Backtest

Arguments = dict[str, Any]  # of `fit`; or only "u" and a "fit" that is made already


class _Rows(NamedTuple):
    """A record's trajectories as the user gave them, so that their rows can be counted and cut."""

    record: LabelledRecord
    parts: list[Any]

    def before(self, seen: Array, name: str, value: Any) -> Any:
        """Each trajectory's first `seen` rows of y, or of another argument that runs along it."""
        heads = []
        for each, y, count in zip(map(labelled, self.record.for_each(name, value)), self.parts, seen, strict=True):
            if not is_pandas(each):
                heads.append(np.asarray(each)[:count])
            else:  # on other labels than y's, a fit picks out only the rows of its own times
                heads.append(each if is_pandas(y) and not each.index.equals(y.index) else each.iloc[:count])
        return self.record.one_or_all(heads)

    @property
    def y(self) -> Any:
        return self.record.one_or_all(self.parts)

    def entrant(self, seen: Array, arguments: Arguments) -> Entrant:
        along = {name: arguments[name] for name in ("u", "s_c", "s_a") if arguments.get(name) is not None}
        heads = {name: self.before(seen, name, value) for name, value in along.items()}
        return Entrant.of(self.before(seen, "y", self.y), arguments | heads)

    def refuse_a_look_ahead(self, seen: Array, fit: Any) -> None:
        """A fit has seen a held-out row if its data hold the values about the split, in a row."""
        for part, count in zip(self.parts if isinstance(fit, Fit) else (), seen, strict=False):
            values = np.reshape(part, (len(part), -1))
            before, after = (each[np.isfinite(each)] for each in (values[:count], values[count:]))
            wanted, its_own = np.r_[before[-20:], after[:1]], fit._data.y[np.isfinite(fit._data.y)]
            starts = np.flatnonzero(its_own == wanted[0]) if len(after) else ()
            if any(np.array_equal(its_own[start : start + len(wanted)], wanted) for start in starts):
                raise ValueError(f"its fit has seen held-out rows; fit it to the first {count}, or give its sizes")


def _origins(lengths: Array, start: Any, steps: int, refit_every: int | None) -> Array:
    """[fits + 1, trajectories]: the rows that each fit sees, and last all of them."""
    if isinstance(start, Integral):
        first = np.minimum(whole("start", start, 1), lengths)
    else:
        first = np.maximum(fraction("start", start) * lengths, 1).astype(int)
    if (left := (lengths - first).max() - steps + 1) < 1:
        raise ValueError(f"start={start} leaves no row of y's {lengths.max()} to predict {steps} step(s) ahead")
    later = np.arange(0, left, left if refit_every is None else whole("refit_every", refit_every, 1))
    return np.vstack([np.minimum(first + later[:, None], lengths), lengths])


def _read_candidates(candidates: Any, options: Arguments) -> dict[str, list[Arguments]]:
    """By name, the arguments of each, or of its rivals in BIC."""
    if isinstance(candidates, str) or not isinstance(candidates, Sequence | Mapping) or not candidates:
        raise ValueError("candidates must be a list of one or more dicts, forms or fits, or a dict of those by name")
    found: dict[str, list[Arguments]] = {}
    for key, candidate in candidates.items() if isinstance(candidates, Mapping) else enumerate(candidates):
        rivals = list(candidate) if isinstance(candidate, list | tuple) else [candidate]
        if not (isinstance(candidate, Fit) or (rivals and all(isinstance(each, Mapping | Form) for each in rivals))):
            raise ValueError(f"candidates[{key!r}] must be a dict of fit's arguments, a form, a list of those or a fit")
        name = str(key) if isinstance(candidates, Mapping) else name_of(candidate)
        own = [
            each if isinstance(each, Mapping) else {"form" if isinstance(each, Form) else "fit": each}
            for each in rivals
        ]
        found[f"{name} ({key})" if name in found else name] = [{**options, **each} for each in own]
    return found


def _fitted(rows: _Rows, rivals: list[Arguments], seen: Array) -> tuple[Fit, Arguments]:
    """The best of the `rivals` on the rows `seen`, and its arguments."""
    if "fit" in rivals[0]:
        return rivals[0]["fit"], rivals[0]
    entrants = [rows.entrant(seen, each) for each in rivals]
    if len(rivals) == 1:
        return Fit._of(estimate(entrants[0].request)), rivals[0]
    contest = Contest(entrants)
    contest.run(entrants)
    if contest.was_interrupted:
        raise KeyboardInterrupt
    best = np.argmin([each.bic for each in contest.scored])
    return contest.scored[best].fit, rivals[best]


def _predicted(
    rows: _Rows, rivals: list[Arguments], seen: Array, next_seen: Array, steps: int
) -> tuple[Fit, list[OutputLaw]] | ValueError:
    """A fit to the rows `seen`, and for each trajectory its laws from the origins until the next fit's."""
    try:
        with warnings.catch_warnings(action="ignore", category=FitWarning):  # the fit keeps its own
            fit, arguments = _fitted(rows, rivals, seen)
        if fit.stop_reason == INTERRUPTED and "fit" not in arguments:
            raise KeyboardInterrupt
        found = rows.record.for_each("predictions", fit.predict(steps, rows.y, arguments.get("u")))
    except ValueError as error:
        return error
    ends = zip(found, seen + steps - 1, next_seen + steps - 1, strict=True)
    return fit, [prediction._whole_law.at(slice(first, stop)) for prediction, first, stop in ends]


def _run(
    rows: _Rows, candidates: dict[str, list[Arguments]], origins: Array, steps: int, n_jobs: int, progress: bool | None
) -> dict[str, list[Any]]:
    """For each candidate that could be tested to the end, what each of its fits `_predicted`."""
    jobs = [(rows, rivals, *ends, steps) for rivals in candidates.values() for ends in pairwise(origins)]
    done, errors = {}, []
    try:
        with progress_bar(progress, "fits", len(jobs), "testing") as tick:
            results = run_jobs(_predicted, jobs, n_jobs)
            for name in candidates:
                own = []
                for found in islice(results, len(origins) - 1):
                    own.append(found)
                    tick(np.nan)
                if error := next((each for each in own if isinstance(each, ValueError)), None):
                    errors.append(f"{name} could not be tested: {error}")
                else:
                    done[name] = own
    except KeyboardInterrupt:
        if not done:
            raise
        errors.append(f"Interrupted: only {len(done)} of {len(candidates)} candidates were tested.")
    if not done:
        raise ValueError(errors[0])
    for text in errors:
        warnings.warn(text, FitWarning, stacklevel=3)
    return done


def backtest(
    y: Any,
    candidates: Sequence[Any] | Mapping[str, Any],
    start: float = 0.7,
    steps: int = 1,
    refit_every: int | None = None,
    *,
    level: float = 0.9,
    **options: Any,
) -> Backtest:
    """Score candidates on rows that their fits never saw. One that fails is left out, and Ctrl-C keeps those done.

    Args:
        y: the outputs, as in `fit`. Each of several trajectories is split.
        candidates: a list, or a dict by name. Each is a dict of `fit`'s arguments, or a form; or a list of those, among
            which BIC chooses at each fit; or a `Fit` of earlier rows, which is scored as it is.
        start: the rows that the first fit sees, as a share or a count.
        steps: how far ahead to predict. The first row that is scored lies that far beyond those.
        refit_every: fit again from a cold start after so many more rows, to all rows until then. By default, never.
        level: the coverage of the intervals.
        options: arguments of `fit` shared by all candidates, such as u and seed. The fits are spread over `n_jobs`
            workers, and `progress` counts them. Known modes serve the fits only.
    """
    import pandas as pd

    steps, level = whole("steps", steps, 1), fraction("level", level)
    n_jobs, progress = check_jobs(options.get("n_jobs", 1)), options.get("progress")
    named = _read_candidates(candidates, options | {"n_jobs": 1, "progress": False})
    record = read_record(y, None, (None, None), (0, 0), False)
    rows = _Rows(record, list(record.for_each("y", record.labelled_outputs(record.y))))
    origins = _origins(np.array([len(part) for part in rows.parts]), start, steps, refit_every)
    tails = [pd.DataFrame(part).iloc[first:] for part, first in zip(rows.parts, origins[0] + steps - 1, strict=True)]
    held = pd.concat(dict(enumerate(tails)), names=["trajectory"]) if record.several else tails[0]
    if not held.count().all():
        raise ValueError(f"an output has no value in the held-out rows, after start={start}")
    for name, rivals in named.items():  # all are checked before any is fitted
        try:
            for arguments in rivals:
                rows.refuse_a_look_ahead(origins[0], arguments.get("fit", arguments.get("init")))
                if "fit" not in arguments:
                    request_from(y, arguments)
                    rows.entrant(origins[0], arguments)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None

    labels, predictions, fits = Labels(held.index, held.columns, np.ndim(rows.parts[0]) == 1), {}, {}
    for name, results in _run(rows, named, origins, steps, n_jobs, progress).items():
        fits[name] = [fit for fit, _ in results]
        law = OutputLaw.joined([laws[i] for i in range(len(tails)) for _, laws in results])
        predictions[name] = replace(packaged(law, labels, level), _data=labels.outputs(held.to_numpy()))
    return Backtest._of(held, predictions, fits, steps)
