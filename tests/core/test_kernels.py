"""The lanes' arithmetic, and how kernels are compiled."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ncs_core._kernels import compiling, lanes


def test_vector_log_and_exp():
    @numba.njit
    def apply(x, out):
        for i in range(len(x)):
            lanes.strip(out)[2 * i] = lanes.log(lanes.strip(x)[i])
            lanes.strip(out)[2 * i + 1] = lanes.exp(-lanes.strip(x)[i])

    x = np.r_[-1, 0, np.logspace(-250, 250, 14), np.linspace(0.01, 199, 1008)].reshape(-1, lanes.WIDTH)
    out = np.zeros((len(x), 2, lanes.WIDTH))
    apply(x, out)
    assert np.isnan(out[0, 0, :2]).all()
    assert_allclose(out[:, 0].ravel()[2:], np.log(x.ravel()[2:]), rtol=1e-14)
    assert_allclose(out[:, 1].ravel()[1:], np.exp(-x.ravel()[1:]), rtol=1e-13, atol=1e-86)


def compiles(folder, **environment):
    """Whether a toy kernel had to be compiled. It must give its answer either way."""
    if not (folder / "toy.py").exists():
        (folder / "toy.py").write_text(
            "from ncs_core._kernels.compiling import kernel\n@kernel\ndef twice(x):\n    return 2 * x\nprint(twice(21))"
        )
    done = subprocess.run(
        [sys.executable, "toy.py"], cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.stdout == "42\n"
    return "compiling" in done.stderr


def test_a_kernel_compiles_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "__pycache__").write_text("a file, so no folder can be made here")
    blocked = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "__pycache__" / "x"))
    assert compiles(tmp_path, **blocked)


@pytest.mark.parametrize(("suffix", "content"), [("nbi", b""), ("nbc", b"\x80\x05 cut off"), ("nbi", None)])
@pytest.mark.slow
def test_a_damaged_cache_is_rebuilt_or_bypassed(suffix, content, tmp_path):
    where = {"NUMBA_CACHE_DIR": str(tmp_path / "numba")}
    assert compiles(tmp_path, **where)
    (damaged,) = tmp_path.rglob(f"*.{suffix}")
    if content is None:  # a folder in its place can be neither read nor replaced
        damaged.unlink()
        damaged.mkdir()
    else:
        damaged.write_bytes(content)
    assert compiles(tmp_path, **where)
    assert content is None or not compiles(tmp_path, **where)


def test_disabling_the_compiler_gets_a_clear_message():
    code = "import ncs; ncs.smooth(ncs.example_system('stabilised'), [1.0, 2.0])"
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True
    )
    assert done.stderr.splitlines()[-1].startswith(b"ValueError: NUMBA_DISABLE_JIT is set")


def test_two_threads_share_one_kernel(monkeypatch):
    built = []

    def slow_njit(**_):
        time.sleep(0.1)  # long enough for the other thread to arrive
        return lambda function: built.append(function) or function

    toy = compiling.kernel(lambda: None)
    monkeypatch.setattr(compiling.numba, "njit", slow_njit)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda _: toy.dispatcher(), range(2)))
    assert len(built) == 1
