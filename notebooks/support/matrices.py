"""A table whose cells are matrices, as Markdown and as LaTeX. Each row is one parameter, such as A_c(1)."""

import numpy as np

from . import Array
from .tables import as_latex, as_text

Columns = dict[str, dict[str, Array]]  # by heading, and then by the parameter's name in TeX


def by_mode(values: dict[str, Array]) -> dict[str, Array]:
    """Parameters by name, as in `known_paths.parameters`, in the order of the paper's Table 1. Modes count from 1."""
    symbols = {"A": "A", "C": "C", "pi": r"\pi", "Sigma": r"\Sigma"}
    rows = {}
    for kind, symbol in symbols.items():
        for side in "ac":
            for mode, value in enumerate(values[f"{kind}_{side}"], 1):
                rows[f"{symbol}_{side}({mode})"] = np.atleast_2d(value)
    return rows | {r"\Sigma_m": np.atleast_2d(values["Sigma_m"])}


def _formula(matrix: Array | None, new_row: str) -> str:
    if matrix is None:
        return ""
    body = new_row.join(" & ".join(f"{round(value, 3) + 0:g}" for value in row) for row in matrix)
    if matrix.size == 1:
        return f"${body}$"
    return rf"$\left[\begin{{array}}{{{'r' * matrix.shape[1]}}} {body} \end{{array}}\right]$"


def _rows(columns: Columns, new_row: str) -> list[list[str]]:
    names = next(iter(columns.values()))
    return [[f"${name}$", *(_formula(column.get(name), new_row) for column in columns.values())] for name in names]


def markdown(columns: Columns, caption: str) -> str:
    r"""Markdown would halve a \\, so rows end in \cr."""
    rows = [["", *map(as_text, columns)], ["---"] * (1 + len(columns)), *_rows(columns, r" \cr ")]
    return f"{as_text(caption)}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in rows)


def latex(columns: Columns, caption: str) -> str:
    lines = [
        r"\begingroup\footnotesize\setlength{\tabcolsep}{3pt}\setlength{\arraycolsep}{2pt}",
        r"\setlength{\LTcapwidth}{\textwidth}\renewcommand{\arraystretch}{1.15}",
        rf"\begin{{longtable}}{{l{'c' * len(columns)}}}",
        rf"\caption{{{as_latex(caption)}}}\\",
        rf"\hline & {' & '.join(map(as_latex, columns))}\\\hline\noalign{{\smallskip}}\endfirsthead",
        *(" & ".join(row) + r"\\\noalign{\smallskip}\hline\noalign{\smallskip}" for row in _rows(columns, r" \\ ")),
    ]
    return "\n".join([*lines, r"\end{longtable}", r"\endgroup", ""])
