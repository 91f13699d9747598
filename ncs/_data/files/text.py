"""Delimited text as rows of cells: its encoding, its separator and its comments."""

import codecs
import csv
import io
import re
from itertools import islice, takewhile

from charset_normalizer import from_bytes

from .cells import kind, tidy
from .table import NUMBER, TEXT, VALUES, Account, Rows

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
ONE_COLUMN, SPACES, WIDE_SPACES = "\x1f", " ", "  "
BY_SPACES = (SPACES, WIDE_SPACES)
_SEPARATORS = (ONE_COLUMN, "\t", ";", "|", ",", WIDE_SPACES, SPACES)  # the likelier of two that fit comes first
_MOST_CELLS = 30_000_000
_NEIGHBOURS = 20  # the lines beside one that show how long it should be


def decode(raw: bytes, encoding: str | None, account: Account) -> str:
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
    account.warn(f"The file was read as {encoding or 'cp1252'}. If its names look wrong, pass encoding= (--encoding).")
    return raw.decode(encoding, errors="replace") if encoding else western


def check_cells(count: int) -> None:
    if count > _MOST_CELLS:
        raise ValueError(f"it has about {count:,} cells, too many for a table that is not plain; tidy it with pandas")


def _split(text: str, separator: str) -> Rows:
    if separator in BY_SPACES:
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text)
        text = re.sub(r"\t|[,;](?= )", " ", text) if separator == SPACES else re.sub(r" {2,}", "\t", text)
    reader = csv.reader(
        io.StringIO(text), delimiter="\t" if separator == WIDE_SPACES else separator, skipinitialspace=True
    )
    rows, line = {}, 1
    try:
        for cells in reader:
            # A note may run over several lines, but not over rows of numbers.
            if reader.line_num > line and any(len(re.findall(r"\n[ \"]*[-+]?\d", cell)) > 2 for cell in cells):
                raise csv.Error("a quotation mark is not closed")
            rows[line] = ["NA"] if cells == [""] and separator == ONE_COLUMN else list(map(tidy, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line}: {error}") from None
    return rows


def _sniff(text: str) -> str:
    """The separator under which the most of the text reads as numbers and dates."""
    lines = [line for line in text[:500_000].split("\n") if not line.startswith("#")]
    sample = "\n".join(lines[:100] + lines[100:][-100:])
    scores, tables = {}, {}
    for separator in _SEPARATORS:
        if separator != ONE_COLUMN and not re.search("[ \t]" if separator in BY_SPACES else f"[{separator}]", sample):
            continue
        try:
            tables[separator] = rows = list(filter(any, _split(sample, separator).values()))
        except ValueError:
            continue
        splits = [len(cells) > 1 for cells in rows]
        if separator == ONE_COLUMN or any(sum(part) > len(part) / 3 for part in (splits, splits[-20:])):
            values = [cell for cells in rows for cell in cells if kind(cell) in VALUES]
            scores[separator] = sum(map(str.isdigit, "".join(values)))
    if scores.get(SPACES, 0) > scores.get(WIDE_SPACES, 0) and TEXT in map(kind, tables.get(WIDE_SPACES, [[]])[-1]):
        scores.pop(WIDE_SPACES, None)  # some cells stand only one space apart
    close = [separator for separator, score in scores.items() if score > 0.9 * max(scores.values())] or [","]
    if close[0] != ONE_COLUMN or len(close) == 1:
        return close[0]
    rival, rows = close[1], tables[close[1]]
    if rival not in (",", SPACES):
        return rival
    # "1,5" or "1 234" is one number or two: the header decides, or rows of different lengths do.
    start = next((i for i, cells in enumerate(rows) if TEXT not in map(kind, cells)), 0)
    widths = {len(cells) for cells in rows[start:] if TEXT not in map(kind, cells)}
    if start or len(widths) > 1:
        return rival if start and len(rows[start - 1]) == max(widths, default=0) else ONE_COLUMN
    raise ValueError(
        f"{rival.join(rows[0])!r} could be one number or several; add a header, or pass sep={rival!r} for several "
        "or sep=';' for one (--sep)"
    )


def text_rows(text: str, separator: str | None, lines: tuple[int, int] | None = None) -> tuple[Rows, str]:
    """The rows, and the separator that made them. A comment's first cell begins with #."""
    text = re.sub(r"\r+\n?" if "\r\r\n" in text else r"\r\n?", "\n", text).rstrip("\x00\x1a")
    if re.search(r"[\x00-\x08]", text[:10_000]):
        raise ValueError("it is not a table: it holds binary data of an unknown format")
    if re.match(r'(?i)\s*(<[!?]|<html|<table|\[?\s*\{\s*")', text[:1000]):
        raise ValueError("it is a web page, XML or JSON, not a table; save it as CSV or as an Excel workbook")
    if hint := re.match(r'"?sep=(.)"?\n', text):
        separator, text = separator or hint[1], text[hint.end() - 1 :]
    if lines:
        numbered = enumerate(text.split("\n")[: lines[1]], 1)
        text = "\n".join(line if number >= lines[0] else "" for number, line in numbered)
    text = re.sub(r"(?m)^ *(?:# +|% +|// *)", "#", re.sub(r"(?m)^ +$", "", text))
    text = re.sub(r'(?m)^#.*".*', lambda comment: comment[0].replace('"', "'"), text)  # prose leaves quotes open
    separator = "\t" if separator in ("\\t", "tab") else separator or _sniff(text)
    if len(separator) != 1 and separator != WIDE_SPACES:
        raise ValueError(f"sep must be one character, got {separator!r}")
    check_cells(text.count("\n") + (0 if separator in BY_SPACES else text.count(separator)))
    return _split(text, separator), separator


def _usual_kinds(rows: Rows, lines: list[int]) -> list[str]:
    """Of the first of those `lines`, if it begins a run of rows of values that have one length. Otherwise none."""
    run = list(takewhile(lambda kinds: NUMBER in kinds, (list(map(kind, rows[line])) for line in lines)))
    return run[0] if len(run) > 1 and len(set(map(len, run))) == 1 else []


def drop_cut_lines(rows: Rows, is_finished: bool, account: Account) -> None:
    """A capture may begin within a line, and end within one unless it `is_finished` by a line break.

    Such a line is shorter than its neighbours, and like them but for the cell at the cut. Its cells cannot be trusted.
    """
    for is_last in (False,) if is_finished else (False, True):
        filled = (line for line in (reversed(rows) if is_last else rows) if any(rows[line]))
        line, *neighbours = list(islice(filled, _NEIGHBOURS + 1)) or [0]
        cells, usual = rows.get(line, []), _usual_kinds(rows, neighbours)
        if len(cells) >= len(usual):
            continue
        kinds = list(map(kind, cells))
        is_alike = kinds[:-1] == usual[: len(cells) - 1] if is_last else TEXT not in kinds[1:]
        if is_alike and (re.match(r"[-+.\d]*\d", "".join(cells)) or (is_last and len(cells) > 1)):
            account.warn(f"Line {line} is shorter than the others, and was left out as cut off.")
            del rows[line]
