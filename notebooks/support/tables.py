"""Tables as Markdown, and as LaTeX that needs only the longtable package and fits the text width of `article`."""

import re
from typing import Any

import numpy as np
import pandas as pd

_MARKDOWN = str.maketrans({character: "\\" + character for character in "\\|*<`$"} | {"\n": " "})
# These are escaped only where they would start a link, an emphasis or an entity, so that A_c[0] stays readable.
_ACTIVE = re.compile(r"\[(?=.*\][(\[:])|:(?=//)|(?<=www)\.|(?<![^\W_])_|~(?=.*~)|&(?=#?\w+;)", re.IGNORECASE)
_SYMBOLS = {"Σ": r"\Sigma", "δ": r"\delta", "π": r"\pi", "η": r"\eta", "λ": r"\lambda", "×": r"\times", "±": r"\pm"}
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "[": "{[}", "]": "{]}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " ", "–": "--", "−": "$-$"}
    | {symbol: f"${command}$" for symbol, command in _SYMBOLS.items()}
)
_TEXT_WIDTH, _PADDING = 345.0, 3.0  # points: article's, and on each side of a cell
_POINTS_PER_EM = {"small": 9.25, "footnotesize": 8.5, "scriptsize": 8.0, "tiny": 6.8}


def _cell(value: Any, digits: int = 4) -> str:
    if pd.isna(value):
        return ""
    if not isinstance(value, float):
        return str(value)
    text = f"{value:.{digits}g}"
    if "e" not in text:
        return text
    return f"{value:.0f}" if 1 <= abs(value) < 1e5 else f"{value:.2g}"


def readable(table: pd.DataFrame, digits: int = 3) -> pd.DataFrame:
    """For display: `digits` significant figures, and blanks where nothing applies."""
    return table.map(_cell, digits=digits)


def _rows(table: pd.DataFrame) -> list[list[str]]:
    return [[_cell(value) for value in row] for row in [table.columns, *table.itertuples(index=False)]]


def as_text(text: str) -> str:
    return _ACTIVE.sub(r"\\\g<0>", text.translate(_MARKDOWN))


def markdown(table: pd.DataFrame, caption: str = "", escape: bool = True) -> str:
    """Without `escape`, the cells may hold Markdown of their own."""
    head, *body = ([as_text(cell) if escape else cell for cell in row] for row in _rows(table))
    lines = "".join(f"| {' | '.join(row)} |\n" for row in [head, ["---"] * len(head), *body])
    return f"{as_text(caption)}\n\n{lines}" if caption else lines


def as_latex(text: str) -> str:
    text = re.sub(r"(?<![\w-])-(?=\d)", "−", text).translate(_LATEX)
    text = re.sub(r"(\d)e\+?(-?)0?(\d+)\b", r"\1$\\cdot10^{\2\3}$", text)
    text = re.sub(r"(?<=[$ACL])\\_([cam])\b", r"$_\1$", text)  # δ_c, A_a
    return re.sub(r"(?<!\\)\$\$", "", text)  # joins two formulas; the user's own dollar sign is \$


def _ems(text: str) -> float:
    """A slight overestimate of the width of `text` in Computer Modern."""
    text = re.sub(r"(?<=\d)e(?=[+-])", "ee", text)  # becomes a power of ten
    return sum(0.36 if c in " .,:;'()[]ijl" else 0.86 if c in "mw%+-=−±×Σ" or c.isupper() else 0.53 for c in text)


def _layout(rows: list[list[str]]) -> tuple[str, list[float]]:
    """The largest font in which no word is cut, and column widths in points. Headers wrap before cells do."""
    columns = list(zip(*rows, strict=True))
    words = np.array([max(_ems(word) for cell in column for word in cell.split() or [""]) for column in columns])
    cells = np.maximum(words, [max(map(_ems, column[1:]), default=0) for column in columns])
    whole = np.maximum(cells, [_ems(column[0]) for column in columns])
    room = _TEXT_WIDTH - 2 * _PADDING * len(columns) - 1
    fitting = [font for font in ("small", "footnotesize") if cells.sum() * _POINTS_PER_EM[font] <= room]
    fitting += [font for font in list(_POINTS_PER_EM)[1:] if words.sum() * _POINTS_PER_EM[font] <= room]
    font = fitting[0] if fitting else "tiny"
    available = room / _POINTS_PER_EM[font]
    widths = words * min(1, available / words.sum())
    for wanted in (cells, whole):  # share out what is left in proportion to what each column lacks
        lacking = wanted - widths
        widths = widths + lacking * np.clip((available - widths.sum()) / max(lacking.sum(), 1e-9), 0, 1)
    return font, (widths * _POINTS_PER_EM[font]).tolist()


def latex(table: pd.DataFrame, caption: str, group: str | None = None) -> str:
    """The values of the column `group` become headings between the rows, which saves its width."""
    headings = [None] * len(table) if group is None else table[group].tolist()
    head, *body = rows = _rows(table if group is None else table.drop(columns=group))
    font, widths = _layout(rows)
    numeric = [all(re.match(r"-?\d|$", row[i]) for row in body) for i in range(len(head))]
    ragged = [r"\raggedleft " if is_number else r"\raggedright " for is_number in numeric]

    def line(row: list[str]) -> str:
        return " & ".join(edge + as_latex(cell) for edge, cell in zip(ragged, row, strict=True)) + r"\tabularnewline"

    lines = [
        rf"\begingroup\{font}\setlength{{\tabcolsep}}{{{_PADDING:g}pt}}\setlength{{\LTcapwidth}}{{\textwidth}}",
        r"\renewcommand{\arraystretch}{1.15}",
        rf"\begin{{longtable}}{{{''.join(f'p{{{width:.1f}pt}}' for width in widths)}}}",
        rf"\caption{{{as_latex(caption)}}}\\",
        rf"\hline {line(head)}\hline\endfirsthead",
        rf"\hline {line(head)}\hline\endhead",
    ]
    for heading, previous, row in zip(headings, [None, *headings], body, strict=False):
        if heading != previous:
            lines.append(
                rf"\multicolumn{{{len(head)}}}{{l}}{{\rule{{0pt}}{{3ex}}\itshape {as_latex(str(heading))}}}\\*"
            )
        lines.append(line(row))
    return "\n".join([*lines, r"\hline", r"\end{longtable}", r"\endgroup", ""])
