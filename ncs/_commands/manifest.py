"""manifest.json: each notebook's files, and the parameters, libraries and processor that made them."""

import json
import os
import platform
from collections.abc import Collection, Sequence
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


def earlier_files(folder: Path, notebooks: Collection[str] | None = None) -> set[str]:
    """The names that the manifest lists for those `notebooks`, or for all, and that lie within the `folder`."""
    listed = _read(folder / "manifest.json").get("files")
    if not isinstance(listed, dict):
        return set()
    names = [str(name) for notebook in notebooks or listed for name in listed.get(notebook) or ()]
    return {name for name in names if not Path(name).anchor and ".." not in Path(name).parts}


def replaceable_files(folder: Path, written: dict[str, list[str]]) -> set[str]:
    """What earlier runs left in the `folder`, given the names that each notebook has now `written`."""
    manifest, names = _read(folder / "manifest.json"), earlier_files(folder)
    for notebook, own in written.items():
        names.add(f"executed/{notebook}.ipynb")
        if notebook in manifest.get("notebooks", ()) and notebook not in manifest.get("files", ()):  # up to 0.5.0
            names.update(own)
    return names | {"manifest.json"} if "notebooks" in manifest else names


def update_manifest(folder: Path, notebook: str, parameters: dict[str, Any], files: Sequence[str] = ()) -> None:
    manifest = _read(folder / "manifest.json")
    recorded = {
        key: Path(value).name if key.endswith("file") and value else value
        for key, value in parameters.items()
        if key not in _OF_THE_RUN
    }
    packages = {"python": platform.python_version(), "ncs-core": __version__} | {p: version(p) for p in _PACKAGES}
    entry = {"parameters": recorded, "machine": _machine(), "packages": packages}
    manifest.setdefault("notebooks", {})[notebook] = entry
    manifest.setdefault("files", {})[notebook] = list(files)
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
