"""Running many independent jobs: on local cores or a Dask cluster, with finished ones kept on disk."""

import hashlib
import json
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._examples import bundled
from .._inference.warming import compile_kernels
from .._io.atomic import write_text
from .._io.cache import cache_folder
from .._parallel import run_jobs
from . import baseline

Rows = list[dict[str, Any]]


def workers(n_jobs: int, scheduler: str | None) -> int:
    """The `n_jobs` to pass on. With a Dask `scheduler`, joblib's work goes there from now on."""
    compile_kernels(paper=True)
    if scheduler is None:
        return n_jobs
    import joblib
    from distributed import Client

    Client(scheduler, timeout=10)
    joblib.parallel_config(backend="dask")
    return -1


def compile_everything() -> None:
    """Compile every kernel now, so that no notice of it lands in a notebook's output."""
    compile_kernels(paper=True)
    one = np.ones((1, 1, 1))
    baseline.smooth(baseline.JumpSystem(one, one, one, one, one[0]), np.zeros((2, 1)), 1)


@cache
def code_fingerprint() -> str:
    """Changes with any source file, the benchmark systems, or the numerical libraries."""
    files = [*sorted(Path(__file__).parents[1].rglob("*.py")), bundled("data") / "systems.json"]
    libraries = " ".join(version(name) for name in ("numpy", "scipy", "numba"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files) + libraries.encode()).hexdigest()


def run_study(function: Callable[..., Rows], jobs: Sequence[tuple[Any, ...]], n_jobs: int) -> pd.DataFrame:
    """The rows of function(*job) for every job. Jobs hold plain values, their seed among them."""
    keys = [json.dumps([code_fingerprint(), function.__module__, function.__name__, job]) for job in jobs]
    paths = [cache_folder("runs") / f"{hashlib.sha256(key.encode()).hexdigest()}.json" for key in keys]
    results: dict[int, Rows] = {}
    for number, path in enumerate([] if os.environ.get("NCS_FRESH") == "1" else paths):
        with suppress(OSError, ValueError):  # absent or damaged: run it again
            results[number] = json.loads(path.read_text())
    pending = [number for number in range(len(jobs)) if number not in results]
    for number, rows in zip(pending, run_jobs(function, [jobs[i] for i in pending], n_jobs), strict=True):
        results[number] = rows
        with suppress(OSError):  # a read-only cache only costs the ability to resume
            write_text(paths[number], json.dumps(rows))
    return pd.DataFrame([row for number in range(len(jobs)) for row in results[number]])
