"""Independent jobs through joblib, and so through any backend that the caller has configured."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

_Result = TypeVar("_Result")
_controller = cache(ThreadpoolController)


def one_thread() -> Any:
    """A context in which BLAS is single-threaded, so that its rounding is the same in every process."""
    return _controller().limit(limits=1)


def check_jobs(n_jobs: Any) -> int:
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a positive whole number, or -1 for every core, got {n_jobs!r}")
    return int(n_jobs)


def _call(function: Callable[..., _Result], arguments: tuple[Any, ...]) -> _Result:
    with one_thread():
        return function(*arguments)


def run_jobs(function: Callable[..., _Result], jobs: Sequence[tuple[Any, ...]], n_jobs: int) -> Iterator[_Result]:
    """function(*job) for each job, in order, as they finish."""
    if n_jobs == 1 or not jobs:
        return (_call(function, job) for job in jobs)
    from joblib import Parallel, delayed

    from ._engines.warming import compile_kernels

    compile_kernels()  # once here rather than in every worker
    pool = Parallel(n_jobs=n_jobs, return_as="generator", batch_size=1, max_nbytes=None)
    return iter(pool(delayed(_call)(function, job) for job in jobs))
