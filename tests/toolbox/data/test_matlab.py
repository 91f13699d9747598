"""MATLAB's files. Those of -v7.3 are made here in its layout, and one that MATLAB itself wrote comes with SciPy."""

import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import ncs
from ncs._data.files import formats, matlab

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
OF_SCIPY = Path(scipy.io.__file__).parent / "matlab/tests/data"
T, Y = np.arange(30) / 10, np.random.default_rng(0).standard_normal((30, 2))


def put(group, name, value):
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for key, item in value.items():
            put(node, key, item)
    elif isinstance(value, list):
        refs = group.file.require_group("#refs#")
        cells = [[put(refs, str(len(refs)), item).ref] for item in value]
        node, kind = group.create_dataset(name, data=cells, dtype=h5py.ref_dtype), "cell"
    elif isinstance(value, str):  # the name of a class: text and objects are both stored as integers
        node, kind = group.create_dataset(name, data=np.arange(30, dtype=np.uint16)[None]), value
    else:
        node, kind = group.create_dataset(name, data=np.atleast_2d(np.transpose(value)), compression="gzip"), "double"
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


@pytest.fixture
def saved(tmp_path):
    def save(**variables):
        with h5py.File(path := tmp_path / "data.mat", "w", userblock_size=512) as root:
            for name, value in variables.items():
                put(root, name, value)
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
        return path

    return save


@pytest.mark.parametrize(
    "variables",
    [
        {"t": T, "u": Y[:, 0], "y": Y[:, 1], "Ts": 0.1, "name": "char", "f": "function_handle"},
        {"out": {"tout": T, "signals": {"values": Y}}},
        {"t": T, "runs": [Y[:, 0], Y[:, 1]]},
    ],
    ids=["vectors", "structs", "cells"],
)
def test_version_7_3(saved, variables):
    frame = ncs.read_series(saved(**variables))
    assert_array_equal(frame, Y)
    assert_array_equal(frame.index, T)


def test_objects_are_named(saved):
    with pytest.raises(ValueError, match=r"objects \(timetable\).*plain arrays"):
        ncs.read_series(saved(log="timetable"))
    with pytest.warns(UserWarning, match="left out: datetime"):
        assert_array_equal(ncs.read_series(saved(when="datetime", y=Y)), Y)


def test_version_7_3_keeps_to_the_size_limit_and_names_its_library(saved, monkeypatch):
    path = saved(y=np.zeros(5000))
    for module in (formats, matlab):
        monkeypatch.setattr(module, "UNPACKED_LIMIT", 10_000)
    with pytest.raises(ValueError, match="once unpacked"):
        ncs.read_series(path)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ValueError, match="pip install h5py, or save it with -v7"):
        ncs.read_series(path)


@pytest.mark.skipif(not OF_SCIPY.is_dir(), reason="this build of SciPy has no test data")
def test_files_that_matlab_wrote_are_read_or_refused():
    assert_allclose(ncs.read_series(OF_SCIPY / "testhdf5_7.4_GLNX86.mat").y0, np.arange(9) * np.pi / 4)
    for path in OF_SCIPY.glob("*.mat"):
        try:
            assert len(ncs.read_series(path))
        except ValueError as error:
            assert str(error).startswith(str(path))
