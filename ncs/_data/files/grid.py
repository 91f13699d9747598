"""Ragged rows of cells as a rectangle."""

import numpy as np

from .cells import as_text, is_comment, kind
from .table import VALUES, Rows
from .text import check_cells


class Grid:
    """The rows that are not blank, padded to one width, with the kind of each cell."""

    def __init__(self, rows: Rows) -> None:
        rows = {line: cells for line, cells in rows.items() if cells.count("") < len(cells)}
        if not rows:
            raise ValueError("it is empty")
        self.lines, self.lengths = np.array(list(rows)), np.array(list(map(len, rows.values())))
        check_cells(len(rows) * self.lengths.max())
        self.cells = np.full((len(rows), self.lengths.max()), "", dtype=object)
        for padded, cells in zip(self.cells, rows.values(), strict=True):
            padded[: len(cells)] = cells
        self.kinds = np.frompyfunc(kind, 1, 1)(self.cells)
        self.is_comment = np.array(list(map(is_comment, self.cells[:, 0])))
        self.is_value = np.isin(self.kinds, list(VALUES)) & ~self.is_comment[:, None]

    def text(self, i: int | np.integer) -> list[str]:
        return [as_text(cell) for cell in self.cells[i]]
