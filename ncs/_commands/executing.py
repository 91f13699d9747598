"""Running one notebook through papermill, its source untouched."""

import json
import logging
import os
import shutil
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

import papermill

from .._data.atomic import write_text
from .._data.cache import cache_folder
from .._data.examples import bundled
from .parameters import AS_SOURCE
from .stopping import scratch_folder

_LONG_AGO = 1e9  # seconds after 1970: the date of the copies, by which one that was written to stands out


@contextmanager
def kernel_environment(fresh: bool) -> Iterator[None]:
    """A kernel of our own, since a user's "python3" may be another environment."""
    command = [sys.executable, "-m", "ipykernel_launcher", "--log-level=CRITICAL", "-f", "{connection_file}"]
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    with scratch_folder() as home:
        kernel = {"argv": command, "language": "python", "display_name": "Python 3"}
        write_text(home / "kernels/python3/kernel.json", json.dumps(kernel))
        environment = {"JUPYTER_PATH": str(home), "MPLBACKEND": "module://matplotlib_inline.backend_inline"}
        with patch.dict(os.environ, environment | ({"NCS_FRESH": "1"} if fresh else {})):
            yield


def _where_to_look(executed: Path) -> str:
    """A failed run changes nothing among the results, so its copy is kept in the cache."""
    with suppress(OSError):
        kept = cache_folder("failed") / executed.name
        write_text(kept, executed.read_text(encoding="utf-8"))
        return f" (see {kept})"
    return ""


def _run_cells(path: Path, parameters: dict[str, Any], executed: Path) -> None:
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
            f"{error.ename}: {error.evalue}{_where_to_look(executed)}"
        ) from None
    except RuntimeError as error:
        raise ValueError(f"{path.name} stopped: {error}{_where_to_look(executed)}") from None


def execute(path: Path, parameters: dict[str, Any], folder: Path, readable: Mapping[str, Path]) -> None:
    """Fill the new `folder` with the notebook's results. While it runs, the `readable` files are there too, by name."""
    began, executed = time.monotonic(), folder / "executed" / path.name
    executed.parent.mkdir(parents=True)
    for name, source in readable.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        os.utime(shutil.copyfile(source, folder / name), (_LONG_AGO, _LONG_AGO))
    lasting = str(parameters.get("out_dir", folder))  # where the results end, which is what a reader should be told
    try:
        _run_cells(path, parameters | {"out_dir": str(folder)} if "out_dir" in parameters else parameters, executed)
    except ValueError as error:
        raise ValueError(str(error).replace(str(folder), lasting)) from None
    for copy in (folder / name for name in readable):
        if copy.exists() and copy.stat().st_mtime == _LONG_AGO:
            copy.unlink()
    old, new = (json.dumps(name, ensure_ascii=False)[1:-1] for name in (str(folder), lasting))
    write_text(executed, executed.read_text(encoding="utf-8").replace(old, new))
    print(f"{path.stem}: done in {time.monotonic() - began:.0f} s", flush=True)
