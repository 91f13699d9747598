"""`ncs reproduce`: the notebooks through papermill, their sources untouched."""

import ast
import json
import logging
import os
import platform
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest.mock import patch

import nbformat
import papermill
from joblib import Parallel, delayed

from .. import __version__
from .._data.atomic import write_text
from .._data.examples import bundled
from .._filters.warming import compile_kernels
from .._parallel import check_jobs
from .comparing import differences

PAPER_NOTEBOOKS = ("example1", "table2", "figure3", "example2", "theory", "claims")
_PACKAGES = ("numpy", "scipy", "numba", "pandas", "matplotlib", "statsmodels")
_OF_THE_MACHINE = ("out_dir", "n_jobs", "scheduler")  # they change no result, so the manifest leaves them out


def _locate(name: str) -> Path:
    for path in (Path(name), bundled("notebooks") / f"{name.removesuffix('.ipynb')}.ipynb"):
        if path.suffix == ".ipynb" and path.is_file():
            return path
    choices = sorted(path.stem for path in bundled("notebooks").glob("*.ipynb"))
    raise ValueError(f"there is no notebook {name}; choose from {', '.join(choices)}")


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def _parameters(path: Path, quick: bool) -> dict[str, Any]:
    """The defaults in the parameters cell, and unless `quick` the paper's sizes from the notebook's metadata."""
    notebook, defaults = nbformat.read(path, as_version=4), {}
    for cell in notebook.cells:
        if "parameters" in cell.metadata.get("tags", []):
            with suppress(SyntaxError):  # running the cell will report it
                for statement in ast.parse(cell.source).body:
                    with suppress(AttributeError, ValueError):
                        defaults[statement.targets[0].id] = ast.literal_eval(statement.value)
    return defaults | ({} if quick else dict(notebook.metadata.get("paper_sizes", {})))


@contextmanager
def _kernel_environment(fresh: bool) -> Iterator[None]:
    """A kernel of our own, since a user's "python3" may be another environment."""
    command = [sys.executable, "-m", "ipykernel_launcher", "--log-level=CRITICAL", "-f", "{connection_file}"]
    logging.getLogger("papermill").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as home:
        kernel = {"argv": command, "language": "python", "display_name": "Python 3"}
        write_text(f"{home}/kernels/python3/kernel.json", json.dumps(kernel))
        environment = {"JUPYTER_PATH": home, "MPLBACKEND": "module://matplotlib_inline.backend_inline"}
        with patch.dict(os.environ, environment | ({"NCS_FRESH": "1"} if fresh else {})):
            yield


def _execute(path: Path, parameters: dict[str, Any], folder: Path) -> Path:
    executed, began = folder / "executed" / path.name, time.monotonic()
    if executed.resolve() == path.resolve():
        raise ValueError(f"{path} would be overwritten by its own run; copy it elsewhere first")
    executed.parent.mkdir(parents=True, exist_ok=True)
    # The kernel starts in the user's folder, so that relative paths hold. A notebook's own support/ comes first.
    homes = [str(path.resolve().parent), str(bundled("notebooks"))]
    finding_support = f"--IPKernelApp.exec_lines=import sys; sys.path += {homes!r}"
    source, target = (str(file).replace("{", "{{").replace("}", "}}") for file in (path, executed))  # as templates
    try:
        papermill.execute_notebook(
            source, target, parameters, kernel_name="python3", progress_bar=False, extra_arguments=[finding_support]
        )
    except papermill.PapermillExecutionError as error:
        first_line = error.source.strip().split("\n")[0]
        raise ValueError(
            f"{path.name} failed in cell In [{error.exec_count}], which begins `{first_line}`: "
            f"{error.ename}: {error.evalue} (see {executed})"
        ) from None
    except RuntimeError as error:
        raise ValueError(f"{path.name} stopped: {error} (see {executed})") from None
    print(f"{path.stem}: done in {time.monotonic() - began:.0f} s", flush=True)
    return path


def _update_manifest(folder: Path, name: str, parameters: dict[str, Any]) -> None:
    path, manifest = folder / "manifest.json", dict[str, Any]()
    with suppress(OSError, ValueError):
        manifest = json.loads(path.read_text(encoding="utf-8"))
    recorded = {
        key: Path(value).name if key.endswith("file") and value else value
        for key, value in parameters.items()
        if key not in _OF_THE_MACHINE
    }
    packages = {"python": platform.python_version(), "ncs-core": __version__} | {p: version(p) for p in _PACKAGES}
    manifest.setdefault("notebooks", {})[name] = {"parameters": recorded, "packages": packages}
    with suppress(OSError):
        manifest["data"] = json.loads((folder / "data_source.json").read_text(encoding="utf-8"))
    write_text(path, json.dumps(manifest, indent=1, sort_keys=True, default=str) + "\n")


def _run(arguments: Namespace, folder: Path) -> None:
    plans = {path: _parameters(path, arguments.quick) for path in map(_locate, arguments.notebooks or PAPER_NOTEBOOKS)}
    changes = {name: _literal(value) for name, value in arguments.parameter}
    known = {name for parameters in plans.values() for name in parameters}
    if unknown := sorted(set(changes) - known):
        raise ValueError(f"no notebook being run has the parameter {unknown[0]}; they have {', '.join(sorted(known))}")
    if arguments.scheduler and not find_spec("distributed"):
        raise ValueError("--scheduler needs Dask; install the package with its dask extra")
    # Quick notebooks are too short to repay starting workers, so they run side by side instead.
    jobs, side_by_side = check_jobs(arguments.jobs), arguments.quick and len(plans) > 1 and not arguments.scheduler
    changes = {
        "out_dir": str(folder),
        "n_jobs": 1 if side_by_side else jobs,
        "scheduler": arguments.scheduler,
    } | changes
    for parameters in plans.values():
        parameters |= {name: value for name, value in changes.items() if name in parameters}
    compile_kernels(paper=True)
    with _kernel_environment(arguments.fresh or arguments.check):
        for last in (False, True):  # the claims read the others' tables
            pool = Parallel(jobs if side_by_side else 1, backend="threading", return_as="generator")
            for path in pool(delayed(_execute)(p, plans[p], folder) for p in plans if (p.stem == "claims") == last):
                _update_manifest(folder, path.stem, plans[path])


def reproduce_command(arguments: Namespace) -> None:
    is_the_papers = not arguments.parameter and set(arguments.notebooks) <= set(PAPER_NOTEBOOKS)
    folder = arguments.out or Path("build/quick" if arguments.quick else "figures" if is_the_papers else "build/custom")
    if not arguments.check:
        _run(arguments, folder)
        print(f"Wrote the results to {folder}")
        return
    if not any(folder.glob("*.csv")):
        raise ValueError(f"{folder} holds no tables to compare with")
    with tempfile.TemporaryDirectory() as scratch:
        _run(arguments, Path(scratch))
        tables = {
            path.name
            for where in [Path(scratch), *([] if arguments.notebooks else [folder])]
            for path in where.glob("*.csv")
        }
        found = [line for name in sorted(tables) for line in differences(folder / name, Path(scratch) / name)]
    if found or not tables:
        print("\n".join(found))
        raise ValueError(f"{len(found)} values differ from those in {folder}" if found else "the run made no tables")
    print(f"All {len(tables)} tables agree with those in {folder}")
