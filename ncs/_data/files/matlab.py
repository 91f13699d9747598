"""A MATLAB file's variables as nested dicts, lists and arrays: by SciPy up to -v7, and by h5py for -v7.3."""

import struct
import zlib
from typing import IO, Any, NamedTuple

import numpy as np

from .formats import UNPACKED_LIMIT, check_size, damage_reported

HOW_TO_SAVE = "In MATLAB, save their numbers as plain arrays, as in t = x.Time; y = x.Data; save('data.mat', 't', 'y')"
_WHAT = "a MATLAB file"
_NUMERIC = ("double", "single", "int", "uint", "logical")  # how the names of those classes begin
_REFERENCE_SIZE = 1000  # bytes that each element of a cell is counted as, since following it is slow


class _Object(NamedTuple):
    class_name: str


def object_class(value: Any) -> str | None:
    """Its class, if the value stands for a MATLAB object or a function handle."""
    if isinstance(value, _Object):
        return value.class_name
    kind = type(value).__name__  # SciPy's, by name, since it is slow to import
    if kind == "MatlabOpaque":
        name = value.flat[0]["_Class" if "_Class" in value.dtype.names else "s2"]  # renamed in SciPy 1.18
        return name.decode(errors="replace") if isinstance(name, bytes) else str(name)
    return "function_handle" if kind == "MatlabFunction" else None


def _unpacked_size(content: bytes) -> int:
    """A -v7 file is a header and a list of tagged elements, of which those of type 15 are compressed."""
    order, position, total = "<" if content[126:128] == b"IM" else ">", 128, 0
    while content.startswith(b"MATLAB 5") and position + 8 <= len(content) and total <= UNPACKED_LIMIT:
        tag, size = struct.unpack_from(f"{order}II", content, position)
        element = content[position + 8 : position + 8 + size]
        total += len(zlib.decompressobj().decompress(element, UNPACKED_LIMIT + 1)) if tag == 15 else size
        position += 8 + size
    return total


def _hdf5_workspace(file: IO[bytes]) -> dict[str, Any]:
    try:
        import h5py
    except ImportError:
        raise ValueError("reading MATLAB's -v7.3 needs h5py: pip install h5py, or save it with -v7") from None
    size = 0

    def members(group: Any) -> dict[str, Any]:
        """Without MATLAB's own groups, such as #refs#, and links to other files."""
        names = [name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]
        return {name: value_of(group[name]) for name in names if not name.startswith("#")}

    def value_of(node: Any) -> Any:
        nonlocal size
        name = np.asarray(node.attrs.get("MATLAB_class", "")).astype(str).item()
        if "MATLAB_empty" in node.attrs or "MATLAB_sparse" in node.attrs or name == "char":
            return None
        if name not in ("", "struct", "cell") and not name.startswith(_NUMERIC):
            return _Object(name)
        if isinstance(node, h5py.Group):
            return members(node)
        holds_references = h5py.check_ref_dtype(node.dtype) is not None
        size += node.size * (_REFERENCE_SIZE if holds_references else node.dtype.itemsize)
        if size > UNPACKED_LIMIT or node.external or node.is_virtual:
            return None
        array = np.asarray(node[()]).T  # MATLAB stores column by column
        if holds_references:
            values = [value_of(node.file[reference]) for reference in array.ravel("F")]
            return values[0] if len(values) == 1 else values
        return array["real"] + 1j * array["imag"] if array.dtype.names == ("real", "imag") else array

    with damage_reported(_WHAT), h5py.File(file, "r") as root:
        variables = members(root)
    check_size(size)
    return variables


def workspace(file: IO[bytes]) -> dict[str, Any]:
    content = file.read()
    file.seek(0)
    if content[124:128] in (b"\x00\x02IM", b"\x02\x00MI"):  # the version, in either order of bytes
        return _hdf5_workspace(file)
    from scipy.io import loadmat

    with damage_reported(_WHAT):
        size = _unpacked_size(content)
    check_size(size)
    with damage_reported(_WHAT):
        found = loadmat(file, simplify_cells=True)
    return {name: value for name, value in found.items() if not name.startswith("__")}
