"""The command line: its arguments, and one clear line for each mistake."""

import argparse
import io
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from .._results.summary import wrapped
from .stopping import Stopped, exit_status, stoppable


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"ncs: error: {message} (see {self.prog} --help)\n")


def _add_reproduce(add: Any) -> None:
    add("notebooks", nargs="*", metavar="NOTEBOOK", help="names or paths; by default all of the paper's")
    add("--quick", action="store_true", help="use the notebooks' small defaults instead of the paper's sizes")
    add(
        "--out", type=Path, metavar="DIR", help="default: figures, or build/quick with --quick, or build/custom with -p"
    )
    add("-p", "--parameter", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"), help="set a parameter")
    add("--check", action="store_true", help="rerun from scratch and compare with the tables in DIR, changing nothing")
    add("--fresh", action="store_true", help="ignore cached Monte Carlo runs")
    add("--jobs", type=int, default=-1, help="worker processes; default: one per core")
    add("--scheduler", metavar="ADDRESS", help="run the jobs on this Dask scheduler")


def _add_fit(add: Any) -> None:
    add("file", type=Path, metavar="FILE", help="delimited text, Excel, NumPy, MATLAB, Stata or Parquet, packed or not")
    add("--out", type=Path, metavar="DIR", help="default: the file's name with _fit, in the current folder")
    for flag, what in (
        ("--n-c", "causal states"),
        ("--n-a", "anti-causal states"),
        ("--m-c", "causal modes"),
        ("--m-a", "anti-causal modes"),
    ):
        add(flag, type=int, metavar="N", help=what)
    add("--form", action="append", help='a ready-made form, such as "autoregression(lags=1, leads=1)"; may be repeated')
    add("--tied", action="store_true", default=None, help="both sides share their mode")
    add("--persistent", action="store_true", default=None, help="the modes are a Markov chain")
    add("--prior", action="store_true", default=None, help="hold modes alike unless the data insist; for short records")
    add("--switching", nargs="+", metavar="NAME", help="which of A, B, C, Sigma, level and drift switch")
    add("--method", choices=["ep", "paper"], default="ep", help="default: ep")
    add("--starts", type=int, help="starts of the search; default: 9, or those of a form")
    add("--seed", type=int, default=0, help="seeds the search")
    add("--jobs", type=int, default=-1, help="worker processes; default: one per core")
    add("--columns", nargs="+", metavar="NAME", help="the outputs; default: every series but the inputs")
    add("--inputs", nargs="+", default=[], metavar="NAME", help="columns to use as inputs")
    add("--delay", nargs="+", type=int, metavar="N", help="steps until the inputs show: one number, or one for each")
    add("--thorough", action="store_true", help="always compare the slow model with two switching sides too")
    add("--holdout", type=float, metavar="N", help="predict the last N rows, or that share, from a fit to the rest")
    add("--forecast", type=int, default=12, metavar="N", help="how many steps to forecast; default: 12")
    add("--date-column", metavar="NAME", help="the column that tells the time")
    add("--no-date-column", dest="date_column", action="store_const", const=False, help="no column tells the time")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02/2024 is in February")
    add("--duplicates", choices=["first", "last", "mean"], help="what to keep of a repeated time")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark")
    add("--sep", help="the character between cells")
    add("--encoding", help="such as cp1251")
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row names the columns")
    add("--missing", nargs="+", default=[], metavar="MARK", help="further marks of a missing value")
    add("--sheet", help="the sheet of a workbook")
    add("--variable", action="append", metavar="NAME", help="an array in a .mat or .npz file; may be repeated")
    add("--key", action="append", metavar="NAME", help="a column that names a long table's series; may be repeated")
    add("--lines", nargs=2, type=int, metavar=("FIRST", "LAST"), help="read only these lines of the file")
    add("--member", metavar="NAME", help="the file within a zip archive")


def _add_fetch(add: Any) -> None:
    add("name", nargs="?", default="store total", help="a group of the department store index, or a series id")
    add(
        "--source", choices=["dsip", "bls", "fred"], default="dsip", help="BLS's flat files (default), its API, or FRED"
    )
    add("--start", type=int, metavar="YEAR", help="the first year")
    add("--end", type=int, metavar="YEAR", help="the last year")
    add("--refresh", action="store_true", help="download even if there is a cached copy")
    add("--out", type=Path, metavar="FILE", help="also write the series as CSV")


def _add_notebooks(add: Any) -> None:
    add("folder", type=Path, metavar="DIR", help="where to copy them; existing files are kept")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="ncs", description="Identify non-causal systems with switching modes.")
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(dest="command", required=True)
    for name, module, add_arguments, text in (
        ("reproduce", "reproduce", _add_reproduce, "Regenerate the paper's figures and tables."),
        ("fit", "data", _add_fit, "Fit a file. Without sizes or a form, the usual ones are compared by BIC."),
        ("fetch", "data", _add_fetch, "Download a series into the cache."),
        ("notebooks", "notebooks", _add_notebooks, "Copy the notebooks and their support folder out, to edit."),
    ):
        command = commands.add_parser(name, help=text, description=text)
        add_arguments(command.add_argument)
        command.set_defaults(module=module)
    return top


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(wrapped(str(message), "ncs: warning: "), file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a console may lack ±, or the letters of a column's name
            stream.reconfigure(errors="backslashreplace")
    arguments = parser().parse_args(argv)
    try:
        with stoppable(), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            getattr(import_module(f"{__package__}.{arguments.module}"), f"{arguments.command}_command")(arguments)
    except (ValueError, OSError) as error:
        print(f"ncs: error: {' '.join(str(error).split())}", file=sys.stderr)
        return 1
    except MemoryError:
        print("ncs: error: out of memory; use a shorter record, or fewer states or modes", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return exit_status(signal.SIGINT)
    except Stopped as stop:
        return exit_status(*stop.args)
    return 0
