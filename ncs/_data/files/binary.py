"""Files whose columns have types, as ready tables: arrays, Stata and Parquet."""

import struct
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pandas as pd

from ncs_core._checks import Array
from ncs_core._record import MAX_COLUMNS

from .cells import column_kind, kind, typed_cell
from .formats import UNPACKED_LIMIT, check_size, damage_reported
from .table import NUMBER, Account, Column, Table, listed
from .time_names import is_time_name


def _table(named: list[tuple[str, Any]]) -> Table:
    columns = []
    for number, (name, values) in enumerate(named, 1):
        series = pd.Series(values)
        if series.dtype.kind == "m":
            series = series.dt.total_seconds()
        if series.dtype.kind in "iufb":
            columns.append(Column(name, number, NUMBER, series.to_numpy(dtype=float, na_value=np.nan)))
        else:
            cells = np.array([typed_cell(value) for value in series], dtype=object)
            columns.append(Column(name, number, column_kind(map(kind, cells)), cells))
    return Table(columns, np.arange(1, len(named[0][1]) + 1))


def frame_table(file: IO[bytes], format: str) -> Table:
    labels = []
    if format == "Stata":
        with damage_reported("a Stata file"), pd.read_stata(file, iterator=True) as reader:
            frame = reader.read(convert_categoricals=False)  # value labels only decorate numbers
            labels = list(map(reader.value_labels().get, reader._lbllist))
    else:
        try:
            from pyarrow.parquet import read_metadata
        except ImportError:
            raise ValueError("reading Parquet needs pyarrow: pip install pyarrow, or save it as CSV") from None
        with damage_reported("a Parquet file"):
            about = read_metadata(file)
            stored = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        check_size(max(stored, 8 * about.num_rows * about.num_columns))
        with damage_reported("a Parquet file"):
            frame = pd.read_parquet(file)
            frame = frame.reset_index(drop=frame.index.equals(pd.RangeIndex(len(frame))) and not frame.index.name)
    if frame.empty:
        raise ValueError("it holds no rows of data")
    table = _table([(str(name), values) for name, values in frame.items()])
    for column, words in zip(table.columns, labels, strict=False):
        column.words = words
    return table


def _unpacked_matlab_size(content: bytes) -> int:
    """A -v7 file is a header and a list of tagged elements, of which those of type 15 are compressed."""
    order, position, total = "<" if content[126:128] == b"IM" else ">", 128, 0
    while content.startswith(b"MATLAB 5") and position + 8 <= len(content) and total <= UNPACKED_LIMIT:
        tag, size = struct.unpack_from(f"{order}II", content, position)
        element = content[position + 8 : position + 8 + size]
        total += len(zlib.decompressobj().decompress(element, UNPACKED_LIMIT + 1)) if tag == 15 else size
        position += 8 + size
    return total


def _arrays_in(value: Any, path: str) -> Iterator[tuple[str, Array]]:
    """Every numeric array among nested structs and cells, under its path."""
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _arrays_in(item, f"{path}.{name}".lstrip("."))
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        for i, item in enumerate(value, 1):
            yield from _arrays_in(item, f"{path}({i})")
    elif isinstance(value, np.ndarray) and value.size > 1 and (value.dtype.kind in "iufcbM" or value.dtype.names):
        yield path, value.squeeze()


def _load_arrays(file: IO[bytes], format: str) -> dict[str, Array]:
    if format == "NumPy":
        with damage_reported("a NumPy file of numbers"):
            loaded = np.load(file, allow_pickle=False)
            return dict(_arrays_in(loaded if isinstance(loaded, np.ndarray) else dict(loaded), ""))
    from scipy.io import loadmat

    what = "a MATLAB file (save it with -v7)"
    with damage_reported(what):
        size = _unpacked_matlab_size(file.read())
    check_size(size)
    with damage_reported(what):
        file.seek(0)
        found = loadmat(file, simplify_cells=True)
    return dict(_arrays_in({name: value for name, value in found.items() if not name.startswith("__")}, ""))


def _leaf(path: str) -> str:
    return path.rpartition(".")[2]


def _chosen(arrays: dict[str, Array], wanted: list[str]) -> dict[str, Array]:
    """Unasked, arrays go together only if they are vectors of one length, or one matrix and its time."""
    advice = f"choose among {listed(arrays, 30)} with variable= (--variable), which takes one or several"
    if not arrays:
        raise ValueError("it has no variable that holds a series of numbers")
    chosen = {} if wanted else arrays
    for name in wanted:
        inside = {path: array for path, array in arrays.items() if f"{path}.".startswith((f"{name}.", f"{name}("))}
        if not inside:
            raise ValueError(f"it has no series {name}; {advice}")
        chosen |= inside
    if not set.intersection(*(set(array.shape) for array in chosen.values())):
        raise ValueError(f"its arrays differ in length; {advice}")
    series = [array for path, array in chosen.items() if not is_time_name(_leaf(path))]
    if not wanted and len(series) > 1 and max(array.ndim for array in series) > 1:
        raise ValueError(f"it holds several arrays; {advice}")
    return chosen


def array_table(file: IO[bytes], format: str, wanted: list[str], account: Account) -> Table:
    arrays = _load_arrays(file, format)
    arrays = _chosen(arrays, [] if "" in arrays else wanted)
    for path, array in arrays.items():
        if array.dtype.kind == "c" or array.ndim > 2:
            raise ValueError(
                f"{path or 'it'} must hold a vector or a matrix of real numbers, "
                f"not {array.dtype} of shape {array.shape}"
            )
    first = min(arrays.values(), key=np.ndim)  # a vector, if there is one, tells the length
    length = first.shape[-1] if first.shape[-1] > max(len(first), MAX_COLUMNS) else len(first)
    leaves = [_leaf(path) for path in arrays]
    alone = sum(not is_time_name(leaf) for leaf in leaves) == 1
    named: list[tuple[str, Any]] = []
    for (path, array), leaf in zip(arrays.items(), leaves, strict=True):
        name = leaf if leaves.count(leaf) == 1 else path
        if length not in array.shape:
            raise ValueError(
                f"{path} does not have {length} rows, as the others do; choose with variable= (--variable)"
            )
        if len(array) != length:
            account.warn(f"{path or 'The array'} is {len(array)} × {length}, so its rows were taken as the series.")
            array = array.T
        if array.dtype.names:
            named += [(field, array[field]) for field in array.dtype.names]
        elif array.ndim == 1:
            named.append(("" if len(arrays) == 1 else name, array))
        else:
            named += [("" if alone else f"{name}{i}", column) for i, column in enumerate(array.T)]
    if "" not in arrays:
        account.say(f"Read the variables {listed(arrays)}.")
    return _table(named)
