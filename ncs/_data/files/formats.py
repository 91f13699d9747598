"""Opening a file, whatever its name says it is: unpacking it within the size limits, and telling its format."""

import bz2
import gzip
import io
import lzma
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from .table import Account, listed

SIZE_LIMIT, UNPACKED_LIMIT = 50_000_000, 200_000_000  # bytes
_COMPRESSORS: dict[str, Callable[..., Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh\d1AY",
    "xz": rb"\xfd7zXZ",
    "zip": rb"PK\x03\x04",
    "Excel": rb"\xd0\xcf\x11\xe0",
    "NumPy": rb"\x93NUMPY",
    "MATLAB": rb"MATLAB \d",
    "Parquet": rb"PAR1[\x00-\x1f]",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
}


def check_size(size: float, on_disk: bool = False) -> None:
    limit, state = (SIZE_LIMIT, "on disk") if on_disk else (UNPACKED_LIMIT, "once unpacked")
    if size > limit:
        raise ValueError(f"it is past the limit of {limit / 1e6:.0f} MB {state}; pass ncs.fit an array instead")


@contextmanager
def damage_reported(what: str) -> Iterator[None]:
    """Libraries raise all sorts for a broken file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        raise ValueError(f"it cannot be opened as {what}: {str(error) or type(error).__name__}") from None


def choose(options: list[str], wanted: str | None, what: str) -> str:
    """The one that is `wanted`, or the only one. `what` is also the name of the option."""
    if not options:
        raise ValueError(f"it has no {what} that holds a series of numbers")
    if wanted is None and len(options) == 1:
        return options[0]
    if wanted not in options:
        raise ValueError(f"choose one {what} of {listed(options, 30)} with {what}= (--{what})")
    return wanted


def _format(file: IO[bytes], name: str) -> str:
    head = file.read(16)
    found = next((format for format, signature in _SIGNATURES.items() if re.match(signature, head)), "text")
    if found == "zip":
        with damage_reported("a workbook or archive"):
            members = zipfile.ZipFile(file).infolist()
        check_size(sum(member.file_size for member in members))
        if all(member.filename.endswith(".npy") for member in members):
            found = "NumPy"
        elif any(member.filename in ("[Content_Types].xml", "mimetype") for member in members):
            found = "Excel"
    file.seek(0)
    return "MATLAB" if found == "text" and name.lower().endswith(".mat") else found  # -v4 has no signature


def _unpacked(file: IO[bytes], format: str, member: str | None, account: Account) -> tuple[IO[bytes], str]:
    name = ""
    if format == "zip":
        archive = zipfile.ZipFile(file)
        files = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)]
        name = choose(files, member, "member")
    with damage_reported(f"a {format} archive"), archive.open(name) if name else _COMPRESSORS[format](file) as packed:
        content = packed.read(UNPACKED_LIMIT + 1)
    check_size(len(content))
    account.say(f"Unpacked {name or 'it'} from {format}.")
    return io.BytesIO(content), name


@contextmanager
def opened(path: Path, member: str | None, account: Account) -> Iterator[tuple[IO[bytes], str]]:
    """The unpacked content, and its format: "text", "Excel", "NumPy", "MATLAB", "Stata" or "Parquet"."""
    if not path.is_file():
        absent = f"there is no such file in {path.absolute().parent}"
        raise ValueError("it is a folder, not a file" if path.is_dir() else absent)
    check_size(path.stat().st_size, on_disk=True)
    with path.resolve().open("rb") as file:
        content: IO[bytes] = file
        format = _format(file, path.name)
        if format in (*_COMPRESSORS, "zip"):
            content, name = _unpacked(file, format, member, account)
            format = _format(content, name)
        if format in (*_COMPRESSORS, "zip"):
            raise ValueError("it is an archive within an archive; unpack it first")
        yield content, format
