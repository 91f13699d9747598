"""Refusing a job that is too large for the memory, before it starts."""

import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

_ALWAYS_FITS = 2e8  # bytes; asking the system costs more than such a job's arrays


def _number_in(path: Path, after: str = "") -> float:
    return float(f"\n{path.read_text()}".split(f"\n{after}", 1)[1].split()[0])


def _free_memory(root: Path = Path("/")) -> float:
    """In bytes: the least that the machine and any container around this process have left, where the system says."""
    found = [np.inf]
    with suppress(AttributeError, ValueError):  # all that macOS says; it makes room on demand
        found.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, IndexError):  # Linux
        found.append(1024 * _number_in(root / "proc/meminfo", "MemAvailable:"))
        for controller, path in re.findall(r"(?m)^\d+:(memory|):/(.*)", (root / "proc/self/cgroup").read_text()):
            limit, used = ("memory.limit_in_bytes", "total_rss ") if controller else ("memory.max", "anon ")
            group = root / "sys/fs/cgroup" / controller / path
            for folder in (group, *group.parents):
                with suppress(OSError, ValueError):  # it has no limit
                    found.append(_number_in(folder / limit) - _number_in(folder / "memory.stat", used))
    return min(found)


def fits_in_memory(what: str, floats: float) -> None:
    """Refuse a job whose arrays, `floats` numbers in all, exceed the free memory."""
    needed = 8.0 * floats
    if needed < _ALWAYS_FITS:
        return
    free = _free_memory()
    lacking = f"{free / 1e9:.1f} GB is free"
    if needed <= free:
        with suppress(MemoryError, ValueError):  # a process's own limit shows by refusing; untouched pages are free
            np.empty(int(floats))
            return
        lacking = "this process cannot have so much"
    raise ValueError(
        f"{what} needs about {needed / 1e9:,.1f} GB of memory and {lacking}; "
        "use a shorter record, or fewer states or modes"
    )
