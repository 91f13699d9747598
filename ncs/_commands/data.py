"""`ncs fit` and `ncs fetch`."""

import inspect
import sys
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from ncs_core._checks import FitWarning, one_of
from ncs_core._runs import INTERRUPTED

from .._data.atomic import replacing, write_text
from .._data.files.reading import read_series
from .._fit import request_from
from .._fitting.estimate import estimate
from .._results.naming import arguments_of, name_of
from .._results.result import Fit
from .._results.summary import WIDTH, wrapped
from .._select import Contest, Selection
from .answer import choice, only_model
from .candidates import read_form, usual_contest
from .fit_files import ALWAYS, POSSIBLE, earlier_files, listing
from .folders import OutputFolder, names_in
from .holdout import HeldOut, rows_to_fit
from .pictures import Picture, pictures
from .report import Report
from .tables import write_csv, write_tables

_OPTIONS = ("persistent", "prior", "switching", "method", "starts", "seed")
_USUAL_SHARE, _LEAST_TO_HOLD_OUT = 0.1, 50  # of the rows, without --holdout; and the rows that this needs


def _progress(text: str) -> None:
    """In a terminal each line replaces the last, and an empty one clears it."""
    if sys.stderr.isatty():
        print(f"\r{text[:79]:<79}\r", end="", file=sys.stderr, flush=True)
    elif text:
        print(text[:WIDTH], file=sys.stderr, flush=True)


def _tell(done: Fit, contest: Contest) -> None:
    _progress(f"fitted {len(contest.scored)} of {contest.count}: {name_of(done)}")


def _options(arguments: Namespace, u: Any) -> dict[str, Any]:
    """Those of `fit` that all candidates share."""
    options = {name: vars(arguments)[name] for name in _OPTIONS if vars(arguments)[name] is not None}
    delay = arguments.delay[0] if arguments.delay and len(arguments.delay) == 1 else arguments.delay
    return options | {"n_jobs": arguments.jobs, "u": u, "delay": delay}


def _chosen(arguments: Namespace, y: pd.DataFrame, u: Any) -> tuple[Fit, Selection | None, list[str]]:
    """The fit, any comparison that it won, and both in words."""
    given = vars(arguments)
    sizes = {name: given[name] for name in ("n_c", "n_a", "m_c", "m_a", "tied") if given[name] is not None}
    options = _options(arguments, u)
    candidates = [{"form": read_form(text)} | sizes for text in arguments.form or ()] or [sizes or {"n_c": 1}]
    requests = [request_from(y, candidate | options) for candidate in candidates]
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # the summary lists them
        if not (arguments.form or sizes):
            contest, left_out = usual_contest(y, options, arguments.thorough, _tell)
        elif len(requests) > 1:
            contest, left_out = Contest(requests), False
            contest.run(requests, tell=lambda done: _tell(done, contest))
        else:
            found = Fit._of(estimate(requests[0]))
            if found.stop_reason == INTERRUPTED:
                raise KeyboardInterrupt
            return found, None, [only_model(found)]
        if contest.was_interrupted:
            raise KeyboardInterrupt
        selection = contest.selection()
    return selection.best, selection, choice(selection, left_out)


def _held_out(result: Fit, y: pd.DataFrame, rows: int, options: dict[str, Any]) -> tuple[HeldOut | None, str]:
    """With a sentence on it. If the fit saw all `rows`, its model is fitted afresh without the last few."""
    was_asked = rows < len(y)
    if not was_asked and rows < _LEAST_TO_HOLD_OUT:
        return None, "No rows were held out to test it; --holdout does that."
    candidate: Any = result
    how = f"It never saw the last {len(y) - rows} rows."
    if not was_asked:
        rows = rows_to_fit(_USUAL_SHARE, rows)
        candidate = arguments_of(result) | {"tied": result.model.tied or None, "check": False}
        how = f"To test it, it was fitted afresh without the last {len(y) - rows} rows."
    try:
        held = HeldOut.of(candidate, y, rows, was_asked or options["u"] is not None, options | {"n_jobs": 1})
    except ValueError as error:
        return None, f"Held-out rows could not be predicted: {error}"
    return held, f"{how} {held.in_words()}"


def _read(arguments: Namespace) -> pd.DataFrame:
    options = [name for name in inspect.signature(read_series).parameters if name not in ("path", "columns")]
    wanted = list(dict.fromkeys(arguments.columns + arguments.inputs)) if arguments.columns else None
    return read_series(arguments.file, columns=wanted, **{name: vars(arguments)[name] for name in options})


def _write(folder: Path, result: Fit, held: HeldOut | None, report: Report, drawn: list[Picture]) -> None:
    result.save(folder / "fit.json")
    write_tables(result, folder)
    if held:
        write_csv(folder / "holdout.csv", held.table())
    for each in drawn:
        with replacing(folder / f"{each.name}.png") as temporary:
            temporary.write_bytes(each.png)
    write_text(folder / "report.html", report.html(drawn))
    write_text(folder / "summary.txt", report.text() + listing([*names_in(folder), "summary.txt"]))


def fit_command(arguments: Namespace) -> None:
    data = _read(arguments)
    inputs = [one_of("--inputs", name, list(data)) for name in arguments.inputs]
    y, u = data.drop(columns=inputs), data[inputs] if inputs else None
    rows = len(data) if arguments.holdout is None else rows_to_fit(arguments.holdout, len(data))
    folder = OutputFolder(arguments.out or Path(f"{arguments.file.stem}_fit"), [arguments.file.expanduser()])
    folder.check([*filter(folder.holds_input, POSSIBLE), *ALWAYS], earlier_files(folder.path))
    result, selection, opening = _chosen(arguments, y.iloc[:rows], None if u is None else u.iloc[:rows])

    _progress("checking the fit")
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # they would be of the refit
        held, on_held = _held_out(result, y, rows, _options(arguments, u))
    account, scores = data.attrs["account"].splitlines(), held.report() if held else []
    report = Report(arguments.file.name, [*opening, on_held], account, selection, result.summary(), scores)
    _progress("")
    print(report.text(), flush=True)

    drawn = pictures(result, held, arguments.jobs)
    with folder.scratch() as scratch:
        _write(scratch, result, held, report, drawn)
        earlier = earlier_files(folder.path)
        folder.receive(scratch, earlier, outdated=earlier)
    print(wrapped(f"Wrote report.html, the fit, its tables and its plots to {folder.path}"))


def fetch_command(arguments: Namespace) -> None:
    from .._data.fetching import fetch

    series = fetch(
        arguments.name, arguments.source, start=arguments.start, end=arguments.end, refresh=arguments.refresh
    )
    print(f"{series.attrs['title']}: {series.count()} values, {series.index[0]:%Y-%m} to {series.index[-1]:%Y-%m}")
    if arguments.out:
        write_csv(arguments.out, series.to_frame())
