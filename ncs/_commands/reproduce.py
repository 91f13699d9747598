"""`ncs reproduce`: which notebooks run with which parameters, and where their results go."""

import os
import shutil
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor, as_completed
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from joblib import effective_n_jobs

from .._data.examples import bundled
from .._engines.warming import compile_kernels
from .._parallel import check_jobs
from .comparing import coverage, differences
from .executing import execute, kernel_environment
from .folders import OutputFolder, names_in
from .manifest import earlier_files, manifest_changes, replaceable_files, update_manifest
from .parameters import own_parameters, typed_value
from .stopping import scratch_folder

PAPER_NOTEBOOKS = ("example1", "table2", "figure3", "example2", "theory", "readings", "predicting", "claims")
Plans = dict[Path, dict[str, Any]]  # each notebook's parameters


def _locate(name: str) -> Path:
    for path in (Path(name), bundled("notebooks") / f"{name.removesuffix('.ipynb')}.ipynb"):
        if path.suffix == ".ipynb" and path.is_file():
            return path
    choices = sorted(path.stem for path in bundled("notebooks").glob("*.ipynb"))
    raise ValueError(f"there is no notebook {name}; choose from {', '.join(choices)}")


def _plans(arguments: Namespace, folder: Path) -> tuple[Plans, int]:
    """The plans, and how many notebooks run at a time."""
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
        for name in typed.keys() & parameters.keys() - {"out_dir"}:
            parameters[name] = typed_value(name, typed[name], parameters[name])
    return plans, effective_n_jobs(jobs) if side_by_side else 1


def _files_named(value: Any) -> list[Path]:
    """Those that a parameter's value names, at any depth."""
    if isinstance(value, dict | list | tuple):
        return [path for item in (value.values() if isinstance(value, dict) else value) for path in _files_named(item)]
    return [Path(value).expanduser()] if isinstance(value, str) and os.path.isfile(os.path.expanduser(value)) else []


def _run_all(plans: Plans, at_a_time: int, stored: Path, scratch: Path) -> tuple[Path, dict[str, list[str]]]:
    """A new folder with the results, and the names that each notebook wrote there.

    Each notebook has a folder of its own, in which it finds the `stored` tables and what this run has made so far.
    """
    new, written = scratch / "new", dict[str, list[str]]()
    readable = {path.name: path for path in stored.glob("*") if path.suffix in (".csv", ".json") and path.is_file()}

    def run(path: Path, own: Path) -> None:
        execute(path, plans[path], own, dict(readable))
        names = names_in(own)
        readable.update({name: own / name for name in names if not name.startswith("executed/")})
        written[path.stem] = names
        shutil.copytree(own, new, dirs_exist_ok=True)

    # Never in the main thread, where papermill would take over the signals.
    pool = ThreadPoolExecutor(at_a_time)
    try:
        for last in (False, True):  # the claims read the others' tables
            turn = [(path, scratch / str(i)) for i, path in enumerate(plans) if (path.stem == "claims") == last]
            for done in as_completed([pool.submit(run, *job) for job in turn]):
                done.result()
    finally:
        pool.shutdown(cancel_futures=True)
    return new, written


def _run(arguments: Namespace, path: Path) -> None:
    plans, at_a_time = _plans(arguments, path)
    folder = OutputFolder(path, [*plans, *_files_named(list(plans.values()))])
    names = ["manifest.json", *(f"executed/{notebook.name}" for notebook in plans)]
    folder.check(names, replaceable_files(path, {notebook.stem: [] for notebook in plans}))
    compile_kernels(paper=True, predictor=True)
    with folder.scratch() as scratch, kernel_environment(arguments.fresh or arguments.check):
        new, written = _run_all(plans, at_a_time, path, scratch)
        if (path / "manifest.json").exists():
            shutil.copyfile(path / "manifest.json", new / "manifest.json")
        for notebook, parameters in plans.items():
            update_manifest(new, notebook.stem, parameters, written[notebook.stem])
        # Saved fits stay, since a later run may go on from them.
        outdated = [name for name in earlier_files(path, written) - earlier_files(new) if not name.endswith(".json")]
        folder.receive(new, replaceable_files(path, written), outdated)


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
    counts = coverage(stored / name for name in tables)
    print(f"All {len(tables)} tables agree with those in {stored}")
    print(
        f"{counts['value']} numbers were compared by value, {counts['range']} by range and {counts['not']} not at all"
    )


def reproduce_command(arguments: Namespace) -> None:
    is_the_papers = not arguments.parameter and set(arguments.notebooks) <= set(PAPER_NOTEBOOKS)
    folder = arguments.out or Path("build/quick" if arguments.quick else "figures" if is_the_papers else "build/custom")
    folder = Path(dict(arguments.parameter).get("out_dir", folder))
    if arguments.check:
        with scratch_folder() as scratch:
            _check(arguments, folder, scratch)
    else:
        _run(arguments, folder)
        print(f"Wrote the results to {folder}")
