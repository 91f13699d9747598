"""Saving a notebook's figures and tables."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

from .._io.atomic import replacing, write_text

_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "[": "{[}", "]": "{]}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " "}
    | {"Σ": r"$\Sigma$", "δ": r"$\delta$", "π": r"$\pi$", "×": r"$\times$"}
)
_MARKDOWN = str.maketrans({character: "\\" + character for character in "\\|*<`$"} | {"\n": " "})


def grid(rows: int, columns: int, title: str, height: float, **sharing: Any) -> tuple[Any, Any]:
    figure, axes = plt.subplots(
        rows, columns, figsize=(11, rows * height + 0.6), layout="constrained", squeeze=False, **sharing
    )
    figure.suptitle(title, parse_math=False)
    return figure, axes


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _rows(table: pd.DataFrame, escapes: dict[int, str]) -> list[list[str]]:
    return [
        [_cell(value).translate(escapes) for value in row] for row in [table.columns, *table.itertuples(index=False)]
    ]


def markdown(table: pd.DataFrame) -> str:
    head, *body = _rows(table, _MARKDOWN)
    return "".join(f"| {' | '.join(row)} |\n" for row in [head, ["---"] * len(head), *body])


def latex(table: pd.DataFrame, caption: str) -> str:
    head, *body = (" & ".join(row) + r" \\" for row in _rows(table, _LATEX))
    columns = "".join("r" if dtype.kind in "if" else "l" for dtype in table.dtypes)
    lines = [
        rf"\begin{{longtable}}{{{columns}}}",
        rf"\caption{{{caption.translate(_LATEX)}}} \\",
        r"\hline",
        head,
        r"\hline",
    ]
    return "\n".join([*lines, r"\endhead", *body, r"\hline", r"\end{longtable}", ""])


class Report:
    """Writes into `folder`, or nowhere if that is None."""

    def __init__(self, folder: str | None) -> None:
        self.folder = None if folder is None else Path(folder)

    def text(self, name: str, text: str) -> None:
        if self.folder:
            write_text(self.folder / name, text)

    def figure(self, name: str, figure: Any) -> None:
        for suffix, metadata in (("png", {}), ("pdf", {"CreationDate": None})) if self.folder else ():
            with replacing(f"{self.folder}/{name}.{suffix}") as path:
                figure.savefig(path, dpi=110, metadata=metadata)

    def table(self, name: str, table: pd.DataFrame, caption: str, shown: pd.DataFrame | None = None) -> pd.DataFrame:
        """Save `table` as CSV, and `shown`, a layout of it for readers, as Markdown and LaTeX."""
        shown = table if shown is None else shown
        self.text(f"{name}.csv", table.to_csv(index=False, float_format="%.6g", lineterminator="\n"))
        self.text(f"{name}.md", f"{caption.translate(_MARKDOWN)}\n\n{markdown(shown)}")
        self.text(f"{name}.tex", latex(shown, caption))
        return shown


def readable(table: pd.DataFrame, digits: int = 3) -> pd.DataFrame:
    """For display in a notebook: `digits` significant figures, and blanks where nothing applies."""
    return table.map(
        lambda value: f"{value:.{digits}g}" if isinstance(value, float) and value == value else _cell(value)
    )
