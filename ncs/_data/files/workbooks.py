"""A workbook's sheet as rows. Only the chosen sheet is read, and only as far as it has cells."""

import re
from typing import IO, Any

import pandas as pd

from ncs_core._record import MAX_COLUMNS

from .cells import kind, typed_cell
from .formats import choose, damage_reported
from .table import NUMBER, Account, Rows, listed
from .text import check_cells

_UNSAVED_FORMULA = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>')
_MOST_SPARSE_CELLS = 4e6  # of an old workbook, whose library fills in every empty one


def _rows(book: pd.ExcelFile, name: str, most: int | None = None) -> Rows:
    if book.engine == "openpyxl":
        book.book[name].reset_dimensions()  # or every row would be as long as the longest
        values = book.book[name].iter_rows(max_row=most, values_only=True)
    else:
        if book.engine == "xlrd" and not most:
            sheet = book.book.sheet_by_name(name)
            if sheet.nrows * sheet.ncols > _MOST_SPARSE_CELLS:
                raise ValueError(
                    f"its sheet {name} reaches row {sheet.nrows} and column {sheet.ncols}; clear far cells"
                )
        values = book.parse(name, header=None, dtype=object, na_filter=False, nrows=most).to_numpy().tolist()
    filled: dict[int, Any] = {}
    for line, row in enumerate(values, 1):
        if row or filled.get(line - 1):  # one blank row stands for a run of them
            filled[line] = {c: typed_cell(value) for c, value in enumerate(row) if value is not None}
    used = set().union(*filled.values())
    kept = [c for c in range(max(used, default=0) + 1) if c < MAX_COLUMNS or {c, c + 1} & used]  # far gaps are closed
    check_cells(len(filled) * len(kept))
    return {line: [cells.get(c, "") for c in kept] for line, cells in filled.items()}


def _holds_numbers(book: pd.ExcelFile, name: str) -> bool:
    return sum(kind(cell) == NUMBER for cells in _rows(book, name, 200).values() for cell in cells) > 2


def workbook_rows(file: IO[bytes], sheet: str | None, account: Account) -> Rows:
    with damage_reported("an Excel workbook"):
        book = pd.ExcelFile(file)
        names = book.sheet_names
        if sheet is None and len(names) > 1:
            names = [name for name in names if _holds_numbers(book, name)]
    name = choose(names, sheet, "sheet")
    account.say(f"Read the sheet {name}.")
    with damage_reported("an Excel workbook"):
        rows = _rows(book, name)
        if book.engine == "openpyxl" and (cells := _UNSAVED_FORMULA.findall(book.book[name]._get_source().read())):
            account.warn(
                f"Formulas with no stored value were read as missing: {listed(map(bytes.decode, cells))}. "
                "Open the workbook in a spreadsheet program and save it, which stores them."
            )
    return rows
