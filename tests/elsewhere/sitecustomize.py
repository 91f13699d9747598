"""With this folder on PYTHONPATH, every Python process rounds as another machine might. `make elsewhere` uses it.

Numba, NumPy and OpenBLAS take the code of an older processor, and every series changes in its 13th digit.
"""

import os
import platform
from dataclasses import replace
from functools import wraps
from importlib.metadata import version
from pathlib import Path

IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
os.environ |= {"NUMBA_CPU_NAME": "x86-64-v2" if IS_X86 else "generic", "NUMBA_CPU_FEATURES": ""}
os.environ.setdefault("NUMBA_CACHE_DIR", str(Path(__file__).parents[2] / "build/kernels-elsewhere"))
if IS_X86:
    has_levels = tuple(map(int, version("numpy").split(".")[:2])) >= (2, 4)
    newer = "X86_V3 X86_V4" if has_levels else "AVX F16C FMA3 AVX2 AVX512F AVX512CD AVX512_SKX AVX512_CLX AVX512_CNL"
    os.environ |= {"NPY_DISABLE_CPU_FEATURES": f"{newer} AVX512_ICL AVX512_SPR", "OPENBLAS_CORETYPE": "Nehalem"}

# These read the environment when they load.
import numpy as np  # noqa: E402

import ncs  # noqa: E402


def nudged(values):
    seed = int(os.environ.get("NUDGE_SEED", 0))
    return values * (1 + 1e-13 * np.random.default_rng(seed).standard_normal(values.shape))


def with_result_changed(function, change):
    return wraps(function)(lambda *arguments, **options: change(function(*arguments, **options)))


ncs.Model.simulate = with_result_changed(ncs.Model.simulate, lambda sim: replace(sim, y=nudged(sim.y)))
ncs.example_prices = with_result_changed(ncs.example_prices, nudged)
ncs.example_series = with_result_changed(ncs.example_series, nudged)
