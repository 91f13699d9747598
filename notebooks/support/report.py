"""Saving a notebook's figures and tables, and showing the committed full-size ones."""

import io
import json
import textwrap
from contextlib import suppress
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from IPython.display import Image, Markdown, display
from matplotlib.figure import Figure

from .files import save
from .tables import latex, markdown

BLUE, RED, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"  # Okabe and Ito's, safe for colour blindness
_WIDTH, _DPI = 7.2, 150  # inches: two columns of a journal
_NOTE_WIDTH = 122  # characters
_HEAD_LINES = 4  # of a Markdown table: the caption, a blank, the names and the rule
_COPIED = Path(__file__).with_name("full_size")  # by `ncs notebooks`
FULL_SIZE = _COPIED if _COPIED.is_dir() else Path(__file__).resolve().parents[2] / "figures"


def grid(rows: int, columns: int, title: str, height: float, **sharing: Any) -> tuple[Figure, Any]:
    """A figure for a page, `height` inches high, and its axes as [rows, columns]."""
    plt.rcParams.update({"font.size": 9, "axes.titlesize": 9, "pdf.fonttype": 42})
    figure, axes = plt.subplots(rows, columns, figsize=(_WIDTH, height), layout="constrained", squeeze=False, **sharing)
    figure.suptitle(title, fontsize=10, parse_math=False)
    return figure, axes


def legend_below(figure: Figure, columns: int, how_made: str = "") -> None:
    """One legend for every panel, with each label once, under a note on how the figure was made."""
    handles: dict[str, Any] = {}
    for ax in figure.axes:
        handles |= {label: handle for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)}
        if own := ax.get_legend():
            own.remove()
    legend = figure.legend(handles.values(), list(handles), loc="outside lower center", ncols=columns, frameon=False)
    legend.set_title(textwrap.fill(how_made, _NOTE_WIDTH))
    legend.get_title().set_fontsize(7.5)
    legend.get_title().set_parse_math(False)


class Report:
    """Writes the results of the `notebook` into `folder`, or nowhere if that is None."""

    def __init__(self, notebook: str, folder: str | None) -> None:
        self.notebook, self.folder = notebook, None if folder is None else Path(folder)

    def text(self, name: str, text: str) -> None:
        if self.folder:
            save(self.folder / name, text)

    def figure(self, name: str, figure: Figure, show: bool = True) -> None:
        if self.folder:
            for suffix, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
                image = io.BytesIO()
                figure.savefig(image, format=suffix, dpi=_DPI, metadata=metadata)
                save(self.folder / f"{name}.{suffix}", image.getvalue())
        if not show:
            plt.close(figure)

    def table(
        self,
        name: str,
        table: pd.DataFrame,
        caption: str,
        shown: pd.DataFrame | None = None,
        group: str | None = None,
        shown_as: str = "",
    ) -> pd.DataFrame:
        """Save `table` as CSV, and `shown`, a layout of it for readers, as Markdown and LaTeX. Returns `shown`.

        Those two get the name `shown_as`, if it is given.
        """
        shown = table if shown is None else shown
        self.text(f"{name}.csv", table.to_csv(index=False, float_format="%.6g", lineterminator="\n"))
        self.text(f"{shown_as or name}.md", markdown(shown, caption))
        self.text(f"{shown_as or name}.tex", latex(shown, caption, group))
        return shown

    def full_size(self, *names: str, rows: int | None = None) -> None:
        """Show committed figures (.png) and the first `rows` of tables (.md), unless this run saves its own."""
        if self.folder:
            return
        sizes = ""
        with suppress(OSError, ValueError, KeyError):
            used = json.loads((FULL_SIZE / "manifest.json").read_bytes())["notebooks"][self.notebook]["parameters"]
            sizes = ", ".join(f"`{name} = {value}`" for name, value in used.items() if isinstance(value, int))
        display(Markdown(f"**At full size, as committed** ({sizes}):" if sizes else "**At full size, as committed:**"))
        for path in (FULL_SIZE / name for name in names):
            if not path.exists():
                print(f"{path.name} is not here; `ncs notebooks DIR` copies the committed results with the notebooks.")
            elif path.suffix == ".png":
                display(Image(path.read_bytes(), width=round(100 * _WIDTH)))
            else:
                lines = path.read_text(encoding="utf-8").splitlines()
                display(Markdown("\n".join(lines if rows is None else lines[: _HEAD_LINES + rows])))
