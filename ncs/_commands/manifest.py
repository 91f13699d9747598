"""manifest.json: the parameters, libraries and processor that made each notebook's results."""

import json
import os
import platform
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite.binding import get_host_cpu_name
from threadpoolctl import threadpool_info

from .. import __version__
from .._data.atomic import write_text

_PACKAGES = ("numpy", "scipy", "numba", "pandas", "matplotlib", "statsmodels")
_OF_THE_RUN = ("out_dir", "n_jobs", "scheduler")  # they change no result


def _read(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads(path.read_text(encoding="utf-8")))
    return {}


def _machine() -> dict[str, str]:
    """All that decides how a sum is rounded."""
    blas = {
        f"{library['internal_api']} {library['version']} for {library.get('architecture')}"
        for library in threadpool_info()
        if library["user_api"] == "blas"
    }
    return {
        "system": f"{platform.system()} {platform.machine()}",
        "kernels compiled for": os.environ.get("NUMBA_CPU_NAME") or get_host_cpu_name(),
        "NumPy's SIMD": " ".join(np.show_config("dicts")["SIMD Extensions"].get("found", ["baseline"])),
        "BLAS": ", ".join(sorted(blas)),
    }


def update_manifest(folder: Path, notebook: str, parameters: dict[str, Any]) -> None:
    manifest = _read(folder / "manifest.json")
    recorded = {
        key: Path(value).name if key.endswith("file") and value else value
        for key, value in parameters.items()
        if key not in _OF_THE_RUN
    }
    packages = {"python": platform.python_version(), "ncs-core": __version__} | {p: version(p) for p in _PACKAGES}
    entry = {"parameters": recorded, "machine": _machine(), "packages": packages}
    manifest.setdefault("notebooks", {})[notebook] = entry
    if source := _read(folder / "data_source.json"):
        manifest["data"] = source
    write_text(folder / "manifest.json", json.dumps(manifest, indent=1, default=str) + "\n")


def _changes(old: dict[str, Any], new: dict[str, Any], prefix: str = "") -> list[str]:
    return [
        f"{prefix}{key}: {old.get(key, 'not recorded')} is now {new[key]}"
        for key in new
        if old.get(key, ...) != new[key]
    ]


def manifest_changes(stored: Path, fresh: Path) -> list[str]:
    """What differs between the runs that filled two folders."""
    old, new = (_read(folder / "manifest.json") for folder in (stored, fresh))
    found = _changes(old.get("data", {}), new.get("data", {}), "the data's ")
    for notebook, entry in new.get("notebooks", {}).items():
        before = old.get("notebooks", {}).get(notebook, {})
        for part, values in entry.items():
            found += _changes(before.get(part, {}), values, f"{notebook}'s " if part == "parameters" else "")
    return list(dict.fromkeys(found))
