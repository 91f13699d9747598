"""How kernels are compiled: once for all model sizes, cached on disk, and with a word to the user."""

import functools
import hashlib
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache

# No reference counting, so kernels cannot allocate; division by zero gives inf as in NumPy.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_BUILDING = threading.Lock()

# Numba compiles a helper once more for each Python literal that it is passed. NumPy scalars are not literals to it.
YES, NO = np.True_, np.False_
ZERO, ONE = np.int64(0), np.int64(1)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A `helper` that is copied into its callers, so that its working memory can stay in registers."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


class _Notice(event.Listener):
    given = False

    def on_start(self, _: object) -> None:
        if not _Notice.given:
            _Notice.given = True
            print("ncs_core: compiling kernels, about half a minute, once per install", file=sys.stderr, flush=True)

    def on_end(self, _: object) -> None:
        pass


class _Cache(FunctionCache):
    """Numba's, but a file that is damaged or cannot be written only costs a compilation."""

    def load_overload(self, types: Any, context: Any) -> Any:
        with suppress(Exception):  # unpickling raises all sorts
            found = super().load_overload(types, context)
            # Two processes that save at the same moment can give one file name to different signatures.
            return found if found and found.signature.args == types else None
        with suppress(OSError):
            self.flush()

    def save_overload(self, *entry: Any) -> None:
        with suppress(Exception):
            super().save_overload(*entry)


def kernel(function: Callable[..., Any], announced: bool = True) -> Any:
    """Compile a function that Python calls. It may use helpers from its own folder and from this one."""

    @functools.cache
    def build() -> Any:
        if vars(numba.config)["DISABLE_JIT"]:
            raise ValueError("NUMBA_DISABLE_JIT is set, but ncs_core's kernels run only when compiled; unset it")
        # Numba's cache watches one file only, so the helpers' files enter through the name.
        folders = (Path(__file__).parent, Path(function.__code__.co_filename).parent)
        sources = b"".join(path.read_bytes() for folder in folders for path in sorted(folder.glob("*.py")))
        function.__qualname__ += "_" + hashlib.sha256(sources).hexdigest()[:12]
        compiled = numba.njit(nogil=True, **_OPTIONS)(function)
        with suppress(RuntimeError):  # no folder at all is writable
            compiled._cache = _Cache(function)
        return compiled

    def dispatcher() -> Any:
        with _BUILDING:  # functools.cache alone lets two threads each build one, under different names
            return build()

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        compiled = dispatcher()
        if compiled.overloads or not announced:
            return compiled(*arguments)
        with event.install_listener("numba:compile", _Notice()):
            return compiled(*arguments)

    vars(call)["dispatcher"] = dispatcher
    return call
