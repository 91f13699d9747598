"""NumPy and MATLAB files: which of their arrays go together, as a table."""

from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from ncs_core._checks import Array
from ncs_core._record import MAX_COLUMNS

from .binary import typed_table
from .formats import damage_reported
from .matlab import HOW_TO_SAVE, object_class, workspace
from .table import Account, Table, listed
from .time_names import is_time_name


def _contents(value: Any, path: str) -> Iterator[tuple[str, Array | str]]:
    """Among nested structs and cells, every numeric array and the class of every object, under its path."""
    if name := object_class(value):
        yield path, name
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _contents(item, f"{path}.{key}".lstrip("."))
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object and value.ndim):
        for i, item in enumerate(value, 1):
            yield from _contents(item, f"{path}({i})")
    elif isinstance(value, np.ndarray) and value.size > 1 and (value.dtype.kind in "iufcbM" or value.dtype.names):
        yield path, value.squeeze()


def _load_arrays(file: IO[bytes], format: str, account: Account) -> dict[str, Array]:
    if format == "NumPy":
        with damage_reported("a NumPy file of numbers"):
            loaded = np.load(file, allow_pickle=False)
            variables = loaded if isinstance(loaded, np.ndarray) else dict(loaded)
    else:
        variables = workspace(file)
    contents = dict(_contents(variables, ""))
    arrays = {path: value for path, value in contents.items() if not isinstance(value, str)}
    classes = sorted({value for value in contents.values() if isinstance(value, str)} - {"function_handle"})
    if classes and not arrays:
        raise ValueError(f"its data are in MATLAB objects ({listed(classes)}), which cannot be read. {HOW_TO_SAVE}")
    if classes:
        account.warn(f"MATLAB objects cannot be read, and were left out: {listed(classes)}. {HOW_TO_SAVE}.")
    return arrays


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
    arrays = _load_arrays(file, format, account)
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
    return typed_table(named)
