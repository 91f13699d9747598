"""`ncs fit` and `ncs fetch`."""

import inspect
import os
import sys
from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ncs_core._checks import one_of, whole

from .._answer.holdout import rows_to_fit
from .._answer.pictures import Picture
from .._answer.report import Report
from .._answer.usual import usual_contest
from .._answer.wording import with_flags
from .._contest import Contest, Entrant, Ranking
from .._data.atomic import replacing, write_text
from .._data.files.reading import read_series
from .._results.naming import name_of
from .._results.result import Fit
from .._results.summary import WIDTH, wrapped
from .fit_files import ALWAYS, POSSIBLE, earlier_files, listing
from .folders import OutputFolder, names_in
from .form_text import read_form
from .tables import write_csv, write_tables
from .workers import run_forked

_SIZES = ("n_c", "n_a", "m_c", "m_a", "tied")
_OPTIONS = ("persistent", "prior", "switching", "method", "starts", "seed")


def _progress(text: str) -> None:
    """In a terminal each line replaces the last, and an empty one clears it."""
    if sys.stderr.isatty():
        print(f"\r{text[:79]:<79}\r", end="", file=sys.stderr, flush=True)
    elif text:
        print(text[:WIDTH], file=sys.stderr, flush=True)


def _show(text: str) -> None:
    """A reader that stops early, such as `head`, must not cost the fit."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _tell(done: Fit, contest: Contest) -> None:
    _progress(f"fitted {len(contest.scored)} of {contest.count}: {name_of(done)}")


def _ranking(arguments: Namespace, y: pd.DataFrame, u: Any) -> Ranking:
    """Of the models that the flags ask for, or else of the usual ones."""
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    sizes, options = ({name: given[name] for name in names if name in given} for names in (_SIZES, _OPTIONS))
    delay = arguments.delay[0] if arguments.delay and len(arguments.delay) == 1 else arguments.delay
    options |= {"n_jobs": arguments.jobs, "u": u, "delay": delay}
    if arguments.form or sizes:
        candidates = [{"form": read_form(text)} | sizes for text in arguments.form or ()] or [sizes]
        entrants = [Entrant.of(y, candidate | options) for candidate in candidates]
        contest = Contest(entrants)
        contest.run(entrants, tell=_tell if entrants[1:] else None)
    else:
        contest = usual_contest(y, options, arguments.thorough, None, _tell, run_forked)
    if contest.was_interrupted:
        raise KeyboardInterrupt
    return contest.ranking()


def _read(arguments: Namespace) -> pd.DataFrame:
    options = [name for name in inspect.signature(read_series).parameters if name not in ("path", "columns")]
    wanted = list(dict.fromkeys(arguments.columns + arguments.inputs)) if arguments.columns else None
    return read_series(arguments.file, columns=wanted, **{name: vars(arguments)[name] for name in options})


def _write(folder: Path, title: str, report: Report, drawn: list[Picture]) -> None:
    report.ranking.best.save(folder / "fit.json")
    write_tables(report.ranking.best, folder)
    if report.held:
        write_csv(folder / "holdout.csv", report.held.table())
    if report.forecast:
        write_csv(folder / "forecast.csv", report.forecast_table())
    for each in drawn:
        with replacing(folder / f"{each.name}.png") as temporary:
            temporary.write_bytes(each.png)
    write_text(folder / "report.html", report.html(title, drawn))
    write_text(folder / "summary.txt", report.text() + listing([*names_in(folder), "summary.txt"]))


def fit_command(arguments: Namespace) -> None:
    steps, data = whole("--forecast", arguments.forecast, 0), _read(arguments)
    inputs = [one_of("--inputs", name, list(data)) for name in arguments.inputs]
    y, u = data.drop(columns=inputs), data[inputs] if inputs else None
    rows = len(data) if arguments.holdout is None else rows_to_fit(arguments.holdout, len(data))
    folder = OutputFolder(arguments.out or Path(f"{arguments.file.stem}_fit"), [arguments.file.expanduser()])
    folder.check([*filter(folder.holds_input, POSSIBLE), *ALWAYS], earlier_files(folder.path))
    ranking = _ranking(arguments, y.iloc[:rows], None if u is None else u.iloc[:rows])

    _progress("checking the fit")
    report = Report.of(ranking, y, u).with_forecast(steps)
    report = replace(report, warnings=[with_flags(text) for text in report.warnings])
    _progress("")
    _show(report.text())

    drawn = report.pictures(partial(run_forked, n_jobs=arguments.jobs))
    with folder.scratch() as scratch:
        _write(scratch, arguments.file.name, report, drawn)
        earlier = earlier_files(folder.path)
        folder.receive(scratch, earlier, outdated=earlier)
    _show(wrapped(f"Wrote report.html, the fit, its tables and its plots to {folder.path}"))


def fetch_command(arguments: Namespace) -> None:
    from .._data.fetching import fetch

    series = fetch(
        arguments.name, arguments.source, start=arguments.start, end=arguments.end, refresh=arguments.refresh
    )
    print(f"{series.attrs['title']}: {series.count()} values, {series.index[0]:%Y-%m} to {series.index[-1]:%Y-%m}")
    if arguments.out:
        write_csv(arguments.out, series.to_frame())
