"""Opening a file, whatever its name says it is: text and workbooks as rows of cells, array files as arrays."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from charset_normalizer import from_bytes

from .._checks import Array
from .cells import DATE, NUMBER, TEXT, Row, kind, notify, tidy

SIZE_LIMIT = 50_000_000  # bytes on disk; four times that once unpacked
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ONE_COLUMN, _WIDE_SPACES = "\x1f", "  "


def _check_size(size: int, limit: int = SIZE_LIMIT) -> None:
    if size > limit:
        raise ValueError(
            f"it holds {size / 1e6:,.0f} MB, past the limit of {limit / 1e6:.0f} MB; pass ncs.fit an array instead"
        )


@contextmanager
def _damage_reported(what: str) -> Iterator[None]:
    """Libraries raise all sorts for a broken file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except Exception as error:
        raise ValueError(f"it cannot be opened as {what}: {error}") from None


def detect(path: Path) -> str:
    """ "text", "excel", "numpy" or "matlab"."""
    if not path.is_file():
        raise ValueError("it is a folder, not a file" if path.is_dir() else "there is no such file")
    _check_size(path.stat().st_size)
    with path.open("rb") as file:
        head = file.read(8)
    if head.startswith(b"PK\x03\x04"):
        with _damage_reported("a workbook or archive"), zipfile.ZipFile(path) as archive:
            members = archive.infolist()
        _check_size(sum(member.file_size for member in members), 4 * SIZE_LIMIT)
        return "numpy" if all(member.filename.endswith(".npy") for member in members) else "excel"
    if head.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
        return "matlab"
    return "numpy" if head.startswith(b"\x93NUMPY") else "excel" if head.startswith(b"\xd0\xcf\x11\xe0") else "text"


def _choose(options: dict[str, Any], wanted: str | None, what: str) -> Any:
    if wanted is None and len(options) == 1:
        return next(iter(options.values()))
    if not options:
        raise ValueError(f"it has no {what} that holds a series of numbers")
    if wanted not in options:
        raise ValueError(f"choose one {what} of {', '.join(options)} with {what}= (--{what})")
    return options[wanted]


def array(path: Path, format: str, variable: str | None) -> Array:
    if format == "numpy":
        with _damage_reported("a NumPy file of numbers"):
            loaded = np.load(path, allow_pickle=False)
            if isinstance(loaded, np.ndarray):
                return loaded
            with loaded:
                found = dict(loaded)
    else:
        from scipy.io import loadmat, whosmat

        with _damage_reported("a MATLAB file (save it with -v7)"):
            _check_size(8 * sum(int(np.prod(shape)) for _, shape, _ in whosmat(path)), 4 * SIZE_LIMIT)
            found = loadmat(path, simplify_cells=True)
        for name, struct in list(found.items()):
            if isinstance(struct, dict):
                found |= {f"{name}.{field}": value for field, value in struct.items()}
    series = {
        name: value
        for name, value in found.items()
        if isinstance(value, np.ndarray) and value.size > 1 and value.dtype.kind in "iufc"
    }
    return _choose(series, variable, "variable")


def workbook_rows(path: Path, sheet: str | None) -> list[Row]:
    with _damage_reported("an Excel workbook"), path.open("rb") as file:
        frames = pd.read_excel(file, sheet_name=None, header=None, dtype=object, na_filter=False)
    sheets = {
        str(name): [Row(line, [tidy(cell) for cell in row]) for line, row in enumerate(frame.to_numpy().tolist(), 1)]
        for name, frame in frames.items()
    }
    if sheet is None and len(sheets) > 1:
        sheets = {
            name: rows for name, rows in sheets.items() if sum(NUMBER in map(kind, row.cells) for row in rows[:200]) > 2
        }
    return list(_choose(sheets, sheet, "sheet"))


def decode(raw: bytes, encoding: str | None) -> str:
    encoding = encoding or next((name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and raw[:1000].count(0) > len(raw[:1000]) / 4:
        encoding = "utf-16-le" if raw[1:1000:2].count(0) > raw[:1000:2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise ValueError(f"it cannot be decoded as {encoding} ({error}); pass encoding= (--encoding)") from None
    # A table has too few words to tell Western code pages apart, so the commonest wins unless it makes nonsense.
    western = raw.decode("cp1252", errors="replace")
    if "\ufffd" in western or re.search(r"[^\x00-\x7f]{3}", western):
        words = b" ".join(re.findall(rb"[^\d,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*", raw[:100_000]))
        encoding = best.encoding if (best := from_bytes(words).best()) else None
    notify(f"The file was read as {encoding or 'cp1252'}. If its names look wrong, pass encoding= (--encoding).")
    return raw.decode(encoding, errors="replace") if encoding else western


def _split(text: str, separator: str) -> list[Row]:
    if separator in (" ", _WIDE_SPACES):
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text)
        text = text.replace("\t", " ") if separator == " " else re.sub(r" {2,}", "\t", text)
    reader = csv.reader(
        io.StringIO(text), delimiter="\t" if separator == _WIDE_SPACES else separator, skipinitialspace=True
    )
    rows, line = [], 1
    try:
        for cells in reader:
            if reader.line_num - line > 3:
                raise csv.Error("a quotation mark is not closed")
            rows.append(
                Row(line, ["NA"] if cells == [""] and separator == _ONE_COLUMN else [tidy(cell) for cell in cells])
            )
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line}: {error}") from None
    return rows


def _sniff(text: str) -> str:
    """The separator under which the most of the text reads as numbers and dates."""
    sample = "\n".join(text[:200_000].split("\n")[:200])
    scores, tables = {}, {}
    for separator in (_ONE_COLUMN, "\t", ";", "|", ",", _WIDE_SPACES, " "):
        try:
            tables[separator] = rows = [row.cells for row in _split(sample, separator) if any(row.cells)]
        except ValueError:
            continue
        if separator == _ONE_COLUMN or sum(len(cells) > 1 for cells in rows) > len(rows) / 3:
            digits = [sum(map(str.isdigit, cell)) for cells in rows for cell in cells if kind(cell) in (NUMBER, DATE)]
            scores[separator] = sum(digits)
    close = [separator for separator, score in scores.items() if score > 0.9 * max(scores.values())] or [","]
    if close[0] != _ONE_COLUMN or len(close) == 1:
        return close[0]
    rival, rows = close[1], tables[close[1]]
    if rival not in ", ":
        return rival
    # "1,5" or "1 234" is one number or two: the header decides, or rows of different lengths do.
    start = next((i for i, cells in enumerate(rows) if TEXT not in map(kind, cells)), 0)
    widths = {len(cells) for cells in rows[start:] if TEXT not in map(kind, cells)}
    if start or len(widths) > 1:
        return rival if start and len(rows[start - 1]) == max(widths, default=0) else _ONE_COLUMN
    raise ValueError(
        f"{rival.join(rows[0])!r} could be one number or several; add a header, or pass sep={rival!r} for several "
        "or sep=';' for one (--sep)"
    )


def text_rows(path: Path, encoding: str | None, separator: str | None) -> tuple[list[Row], str]:
    text = re.sub(
        r"\r+\n?" if b"\r\r\n" in (raw := path.read_bytes()) else r"\r\n?", "\n", decode(raw, encoding)
    ).rstrip("\x00\x1a")
    if re.search(r"[\x00-\x08]", text[:10_000]):
        raise ValueError("it is not a table: it holds binary data of an unknown format")
    if text.lstrip()[:1] in ("<", "{") and re.match(r'\s*(<[!?]|<html|<table|\{\s*")', text, re.IGNORECASE):
        raise ValueError("it is a web page, XML or JSON, not a table; save it as CSV or as an Excel workbook")
    if hint := re.match(r'"?sep=(.)"?\n', text):
        separator, text = separator or hint[1], text[hint.end() - 1 :]
    separator = {"\\t": "\t", "tab": "\t"}.get(separator or "", separator) or _sniff(text)
    if len(separator) != 1 and separator != _WIDE_SPACES:
        raise ValueError(f"sep must be one character, got {separator!r}")
    return _split(re.sub(r"(?m)^ +$", "", re.sub(r"(?m)^[#%] +", "#", text)), separator), separator
