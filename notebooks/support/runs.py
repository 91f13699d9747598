"""Running many independent jobs: on local cores or a Dask cluster, with finished ones kept on disk."""

import hashlib
import io
import json
import os
import sys
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import CodeType
from typing import Any

import cloudpickle
import joblib
import pandas as pd
from platformdirs import user_cache_dir
from threadpoolctl import threadpool_limits

import ncs
import ncs_core

from .files import save

Jobs = Sequence[tuple[Any, ...]]
_SUPPORT = Path(__file__).parent


def workers(n_jobs: int, scheduler: str | None) -> int:
    """The `n_jobs` to pass on. With a Dask `scheduler`, joblib's work goes there from now on."""
    if scheduler is None:
        return n_jobs
    from distributed import Client

    def forget_support() -> None:  # nested, so that it travels by value to workers that lack this module
        for name in [name for name in sys.modules if name.split(".")[0] == "support"]:
            del sys.modules[name]

    client = Client(scheduler, timeout=10)
    client.run(forget_support)  # a long-lived cluster may hold an earlier copy
    with tempfile.TemporaryDirectory() as scratch:
        archive = Path(scratch) / f"support-{code_fingerprint()[:12]}.zip"
        with zipfile.ZipFile(archive, "w") as packed:
            for file in _SUPPORT.glob("*.py"):
                packed.writestr(f"support/{file.name}", file.read_bytes())
        client.upload_file(str(archive))
    joblib.parallel_config(backend="dask")
    return -1


def _call(function: Callable[..., Any], job: tuple[Any, ...]) -> Any:
    # One BLAS thread rounds alike in every process. The tables say how each fit ended, in place of its warnings.
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ncs.FitWarning)
        return function(*job)


def run_jobs(function: Callable[..., Any], jobs: Jobs, n_jobs: int) -> Iterator[Any]:
    """function(*job) for each job, in order."""
    pool = joblib.Parallel(n_jobs, return_as="generator", batch_size=1, max_nbytes=None)
    return iter(pool(joblib.delayed(_call)(function, job) for job in jobs))


@cache
def code_fingerprint() -> str:
    """Changes with the two packages, the example systems, this folder, or the numerical libraries."""
    files = sorted(_SUPPORT.glob("*.py"))
    for package in (ncs_core, ncs):
        files += sorted(Path(str(package.__file__)).parent.rglob("*.py"))
    systems = [ncs.example_system(name).to_dict() for name in ("printed", "stabilised", "separated")]
    libraries = [version(name) for name in ("numpy", "scipy", "numba")]
    return str(joblib.hash(([file.read_bytes() for file in files], systems, libraries)))


class _PlacelessPickler(cloudpickle.Pickler):
    """Leaves out where code was compiled, since a notebook's cells get new file names in every kernel."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return tuple, ((value.co_code, value.co_consts, value.co_names, value.co_varnames),)
        return super().reducer_override(value)


def _function_fingerprint(function: Callable[..., Any]) -> str:
    """Changes with a cell's function, and with every function and value of the notebook that it reaches."""
    pickled = io.BytesIO()
    _PlacelessPickler(pickled).dump(function)
    return hashlib.sha256(pickled.getvalue()).hexdigest()


def run_study(function: Callable[..., list[dict[str, Any]]], jobs: Jobs, n_jobs: int) -> pd.DataFrame:
    """The rows that function(*job) returns for every job. Rows hold plain values; a job holds its seed."""
    folder = Path(os.environ.get("NCS_CACHE_DIR") or user_cache_dir("ncs-core")) / "runs"
    code = code_fingerprint() + _function_fingerprint(function)
    paths = [folder / f"{joblib.hash((code, job), 'sha1')}.json" for job in jobs]
    results = {}
    for number, path in enumerate([] if os.environ.get("NCS_FRESH") == "1" else paths):
        with suppress(OSError, ValueError):  # absent or damaged: run it again
            results[number] = json.loads(path.read_bytes())
    pending = [number for number in range(len(jobs)) if number not in results]
    for number, rows in zip(pending, run_jobs(function, [jobs[i] for i in pending], n_jobs), strict=True):
        results[number] = rows
        with suppress(OSError):  # a read-only cache only costs the ability to resume
            save(paths[number], json.dumps(rows, default=lambda scalar: scalar.item()))
    return pd.DataFrame([row for number in range(len(jobs)) for row in results[number]])
