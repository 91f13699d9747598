"""Ragged rows of cells as a rectangle."""

import numpy as np

from .cells import as_text, is_comment, kind
from .table import VALUES, Row
from .text import check_cells


class Grid:
    """The rows that are not blank, padded to one width, with the kind of each cell."""

    def __init__(self, rows: list[Row]) -> None:
        rows = [row for row in rows if row.cells.count("") < len(row.cells)]
        if not rows:
            raise ValueError("it is empty")
        width = max(len(row.cells) for row in rows)
        check_cells(width * len(rows))
        self.lines = np.array([row.line for row in rows])
        self.lengths = np.array([len(row.cells) for row in rows])
        self.cells = np.full((len(rows), width), "", dtype=object)
        for i, row in enumerate(rows):
            self.cells[i, : len(row.cells)] = row.cells
        self.kinds = np.frompyfunc(kind, 1, 1)(self.cells)
        self.is_comment = np.array(list(map(is_comment, self.cells[:, 0])))
        self.is_value = np.isin(self.kinds, list(VALUES)) & ~self.is_comment[:, None]

    def text(self, i: int | np.integer) -> list[str]:
        return [as_text(cell) for cell in self.cells[i]]
