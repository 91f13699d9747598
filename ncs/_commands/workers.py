"""A command's own workers. On Linux they are forked, which saves each the seconds of loading the libraries."""

import gc
import multiprocessing
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import Any

from joblib import effective_n_jobs

from .._engines.warming import compile_kernels
from .._parallel import check_jobs, one_thread, run_jobs
from .stopping import SIGNALS


def _end_without_a_word() -> None:
    for number in SIGNALS:
        signal.signal(number, signal.SIG_DFL)


def run_forked(function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]], n_jobs: int) -> Iterator[Any]:
    """As `run_jobs`."""
    count = min(effective_n_jobs(check_jobs(n_jobs)), len(jobs))
    if count < 2 or sys.platform != "linux":
        yield from run_jobs(function, jobs, max(count, 1))
        return
    compile_kernels()
    gc.freeze()  # or each worker's collector would touch, and so copy, all that is loaded
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _end_without_a_word)
    try:
        with one_thread():  # which the workers inherit
            results = pool.map(function, *zip(*jobs, strict=True))
        yield from results
    except BrokenExecutor:
        raise OSError("a worker was killed, perhaps for lack of memory; try --jobs 1") from None
    finally:
        pool.shutdown(cancel_futures=True)
