"""`ncs fit` and `ncs fetch`."""

import inspect
import re
import warnings
from argparse import Namespace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ncs_core._checks import FitWarning, NumericalError, one_of
from ncs_core._model import SIDE_NAMES, SUFFIXES, is_persistent, sides

from .. import _plots as plots
from .._data.atomic import replacing, write_text
from .._data.files.reading import read_series
from .._estimation.estimate import estimate
from .._estimation.form_request import FormRequest
from .._estimation.request import Request
from .._fit import request_from
from .._results.result import Fit
from .._select import rank
from .candidates import finding, read_form, usual_requests
from .holdout import HeldOut, rows_to_fit


def write_csv(path: Path, frame: pd.DataFrame) -> None:
    """What a spreadsheet would run as a formula gets an apostrophe, also where it may split a name into cells."""

    def as_text(name: Any) -> str:
        return re.sub(r"""(^|[;\t\r\n])(?=[\s"]*[-=+@])""", r"\1'", str(name))

    write_text(
        path, frame.rename(columns=as_text).to_csv(index_label=as_text(frame.index.name or "time"), lineterminator="\n")
    )


def _save_figure(path: Path, subject: Any, items: list[Any], draw: Any, columns: int = 1) -> None:
    """One row of axes for each of the `items`, which are the arguments of `draw` after `subject`."""
    figure = Figure(figsize=(10, 2.6 * len(items)), layout="constrained")
    for item, axes in zip(items, figure.subplots(len(items), columns, squeeze=False), strict=True):
        draw(subject, *item, ax=axes if columns > 1 else axes[0])
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=110)


def _save_plots(result: Fit, folder: Path) -> None:
    model = result.model
    present, outputs = [(SIDE_NAMES[direction],) for direction in sides(model)], [(i,) for i in range(model.n_y)]
    _save_figure(folder / "modes.png", result, present, plots.plot_modes)
    _save_figure(folder / "states.png", result, present, plots.plot_states)
    _save_figure(folder / "fit.png", result, outputs, partial(plots.plot_fit, regimes=is_persistent(model)))
    _save_figure(folder / "convergence.png", result, [()], plots.plot_convergence)
    if channels := list(product(range(model.n_y), range(model.n_u)))[:6]:
        _save_figure(folder / "impulse.png", model, [(50, *pair) for pair in channels], plots.plot_impulse_response)
        _save_figure(folder / "frequency.png", model, channels, plots.plot_frequency_response, columns=2)
    try:
        _save_figure(folder / "residuals.png", result, outputs[:6], plots.plot_residuals, columns=2)
    except NumericalError as error:
        warnings.warn(f"No residual checks, which simulate the fitted model: {error}", stacklevel=1)


def _holdout_report(result: Fit, y: pd.DataFrame, u: Any, fitted_rows: int, folder: Path) -> str:
    try:
        held = HeldOut.of(result.model, y, u, fitted_rows)
    except NumericalError as error:
        return f"The held-out rows could not be predicted: {error}"

    def draw(_: None, name: str, column: int, ax: Any) -> None:
        plots.plot_forecast(held.predictions[name], held.y, column, ax=ax).set_title(name)

    write_csv(folder / "holdout.csv", held.table())
    _save_figure(folder / "holdout.png", None, list(product(held.predictions, range(min(y.shape[1], 6)))), draw)
    return held.report()


def _requests(arguments: Namespace, y: pd.DataFrame, u: Any) -> list[Request | FormRequest]:
    given = vars(arguments)
    sizes = {name: given[name] for name in ("n_c", "n_a", "m_c", "m_a", "tied") if given[name] is not None}
    options = {name: given[name] for name in ("persistent", "switching", "method", "starts", "seed")}
    options |= {"n_jobs": arguments.jobs, "u": u}
    if arguments.form:
        return [request_from(y, {"form": read_form(text)} | sizes | options) for text in arguments.form]
    return [request_from(y, sizes | options)] if sizes else usual_requests(y, options)


def fit_command(arguments: Namespace) -> None:
    given = vars(arguments)
    reading = {
        name: given[name] for name in inspect.signature(read_series).parameters if name not in ("path", "columns")
    }
    wanted = list(dict.fromkeys(arguments.columns + arguments.inputs)) if arguments.columns else None
    data = read_series(arguments.file, columns=wanted, **reading)
    print(f"{data.attrs['account']}\n", flush=True)
    inputs = [one_of("--inputs", name, list(data)) for name in arguments.inputs]
    all_y, all_u = data.drop(columns=inputs), data[inputs] if inputs else None
    rows = len(data) if arguments.holdout is None else rows_to_fit(arguments.holdout, len(data))
    y, u = all_y.iloc[:rows], data[inputs].iloc[:rows] if inputs else None
    folder = arguments.out or Path(f"{arguments.file.stem}_fit")
    requests = _requests(arguments, y, u)
    folder.mkdir(parents=True, exist_ok=True)  # before the long wait, in case it cannot be made
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # the summary lists them
        selection = rank(requests, lenient=not arguments.form) if len(requests) > 1 else None
        result = selection.best if selection else Fit._of(estimate(requests[0]))
    result.save(folder / "fit.json")
    for name, kinds in (("modes", "sp"), ("states", "x")):
        parts = [
            getattr(result.posterior, f"{kind}_{SUFFIXES[direction]}")
            for direction in sides(result.model)
            for kind in kinds
        ]
        write_csv(folder / f"{name}.csv", pd.concat(parts, axis=1))
    write_csv(folder / "fitted.csv", result.posterior.y_hat)
    report = f"{selection}\n\n{result.summary()}\n" if selection else f"{result.summary()}\n"
    if rows < len(data):
        report += f"\n{_holdout_report(result, all_y, all_u, rows, folder)}\n"
    found = f"\n{finding(selection)}\n" if selection else ""
    write_text(folder / "summary.txt", f"{data.attrs['account']}\n\n{report}{found}")
    _save_plots(result, folder)
    print(report)
    print(f"Wrote the fit, its tables and its plots to {folder}\n{found}", end="")


def fetch_command(arguments: Namespace) -> None:
    from .._data.fetching import fetch

    series = fetch(
        arguments.name, arguments.source, start=arguments.start, end=arguments.end, refresh=arguments.refresh
    )
    print(f"{series.attrs['title']}: {series.count()} values, {series.index[0]:%Y-%m} to {series.index[-1]:%Y-%m}")
    if arguments.out:
        write_csv(arguments.out, series.to_frame())
