"""`ncs reproduce`: the notebooks through papermill, their sources untouched."""

import json
import logging
import os
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest.mock import patch

import papermill
from joblib import Parallel, delayed

from .._data.atomic import write_text
from .._data.examples import bundled
from .._filters.warming import compile_kernels
from .._parallel import check_jobs
from .comparing import differences
from .manifest import manifest_changes, update_manifest
from .parameters import AS_SOURCE, own_parameters, typed_value

PAPER_NOTEBOOKS = ("example1", "table2", "figure3", "example2", "theory", "claims")


def _locate(name: str) -> Path:
    for path in (Path(name), bundled("notebooks") / f"{name.removesuffix('.ipynb')}.ipynb"):
        if path.suffix == ".ipynb" and path.is_file():
            return path
    choices = sorted(path.stem for path in bundled("notebooks").glob("*.ipynb"))
    raise ValueError(f"there is no notebook {name}; choose from {', '.join(choices)}")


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
            source,
            target,
            {name: repr(value) for name, value in parameters.items()},
            kernel_name="python3",
            language=AS_SOURCE,
            progress_bar=False,
            extra_arguments=[finding_support],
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


def _run(arguments: Namespace, folder: Path) -> None:
    paths, typed = map(_locate, arguments.notebooks or PAPER_NOTEBOOKS), dict(arguments.parameter)
    plans = {path: own_parameters(path, arguments.quick) for path in paths}
    known = {name for parameters in plans.values() for name in parameters}
    if unknown := sorted(set(typed) - known):
        raise ValueError(f"no notebook being run has the parameter {unknown[0]}; they have {', '.join(sorted(known))}")
    if arguments.scheduler and not find_spec("distributed"):
        raise ValueError("--scheduler needs Dask; install the package with its dask extra")
    # Quick notebooks are too short to repay starting workers, so they run side by side instead.
    jobs, side_by_side = check_jobs(arguments.jobs), arguments.quick and len(plans) > 1 and not arguments.scheduler
    of_the_run = {"out_dir": str(folder), "n_jobs": 1 if side_by_side else jobs, "scheduler": arguments.scheduler}
    for parameters in plans.values():
        parameters |= {name: value for name, value in of_the_run.items() if name in parameters}
        for name in typed.keys() & parameters.keys():
            parameters[name] = typed_value(name, typed[name], parameters[name])
    compile_kernels(paper=True)
    with _kernel_environment(arguments.fresh or arguments.check):
        for last in (False, True):  # the claims read the others' tables
            pool = Parallel(jobs if side_by_side else 1, backend="threading", return_as="generator")
            for path in pool(delayed(_execute)(p, plans[p], folder) for p in plans if (p.stem == "claims") == last):
                update_manifest(folder, path.stem, plans[path])


def _check(arguments: Namespace, stored: Path, fresh: Path) -> None:
    if not any(stored.glob("*.csv")):
        raise ValueError(f"{stored} holds no tables to compare with")
    _run(arguments, fresh)
    tables = {path.name for path in fresh.glob("*.csv")}
    if not tables:
        raise ValueError("the run made no tables")
    if not arguments.notebooks:
        tables |= {path.name for path in stored.glob("*.csv")}
    if found := [line for name in sorted(tables) for line in differences(stored / name, fresh / name)]:
        changes = manifest_changes(stored, fresh) or ["nothing"]
        print(*found, "What differs between the two runs' manifests:", *(f"  {line}" for line in changes), sep="\n")
        raise ValueError(f"{len(found)} values differ from those in {stored}")
    print(f"All {len(tables)} tables agree with those in {stored}")


def reproduce_command(arguments: Namespace) -> None:
    is_the_papers = not arguments.parameter and set(arguments.notebooks) <= set(PAPER_NOTEBOOKS)
    folder = arguments.out or Path("build/quick" if arguments.quick else "figures" if is_the_papers else "build/custom")
    if arguments.check:
        with tempfile.TemporaryDirectory() as scratch:
            _check(arguments, folder, Path(scratch))
    else:
        _run(arguments, folder)
        print(f"Wrote the results to {folder}")
