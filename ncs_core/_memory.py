"""Refusing a job that is too large for the memory, before it starts."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np

_ALWAYS_FITS = 2e8  # bytes; asking the system costs more than such a job's arrays


def _free_memory() -> float:
    """In bytes; infinite where the system does not say."""
    with suppress(OSError, IndexError):  # Linux
        return 1024 * float(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
    with suppress(AttributeError, ValueError):  # macOS, which makes room on demand
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return np.inf


def fits_in_memory(what: str, floats: float) -> None:
    """Refuse a job whose arrays, `floats` numbers in all, exceed the free memory."""
    needed = 8.0 * floats
    if needed < _ALWAYS_FITS:
        return
    free = _free_memory()
    lacking = f"{free / 1e9:.1f} GB is free"
    if needed <= free:
        with suppress(MemoryError, ValueError):  # Windows tells only by refusing. Untouched pages cost nothing
            np.empty(int(floats))
            return
        lacking = "this process cannot have so much"
    raise ValueError(
        f"{what} needs about {needed / 1e9:,.1f} GB of memory and {lacking}; "
        "use a shorter record, or fewer states or modes"
    )
