"""A fit's report, as text or HTML."""

import re
import textwrap
from dataclasses import dataclass
from html import escape

from .._types import DataFrame

WIDTH = 100  # columns of text
_LONGEST_NAME = 24
_MEANINGS = {  # of the rows of whole matrices, by how their names begin
    "eig_": "eig_c[j,i] is eigenvalue i of the causal A in mode j, largest first: the share of a disturbance that is "
    "left a step later. eig_a is the same for the anti-causal A, a step earlier.",
    "pi_": "pi is each mode's share of the time.",
    "transition_": "transition[i,j] is the chance that mode j follows mode i.",
    "Sigma_m": "Sigma_m is the covariance of the measurement noise.",
    "D[": "D is an input's direct effect on an output.",
}
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "±": r"$\pm$", "−": "$-$"}
)


def _in_math(value: float) -> str:
    text = re.sub(r"e\+?(-?)0*(\d+)", r"\\cdot 10^{\1\2}", f"{value:.4g}")
    return text.replace("inf", r"\infty")


def wrapped(text: str, first: str = "") -> str:
    """A paragraph that opens with `first`, and is indented by as much."""
    return textwrap.fill(text, WIDTH, initial_indent=first, subsequent_indent=" " * len(first), break_on_hyphens=False)


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """`facts` (label to text), `intervals` (a DataFrame, at 95%) and `warnings` (a list of sentences)."""

    facts: dict[str, str]
    intervals: DataFrame
    warnings: list[str]
    _inputs: tuple[str, ...] = ()
    _outputs: tuple[str, ...] = ()

    def _named(self, label: str) -> str:
        """With the names of the columns in place of their numbers."""
        inputs, outputs = (
            {str(number): name[:_LONGEST_NAME] for number, name in enumerate(names)}
            for names in (self._inputs, self._outputs)
        )
        if (slope := re.fullmatch(r"input(\d+)(_\d+)?(\[.*\])?", label)) and slope[1] in inputs:
            return f"slope{slope[2] or ''}[{inputs[slope[1]]}]{slope[3] or ''}"
        if not (entry := re.fullmatch(r"(D|Sigma_m|offset|gate_[ca])\[([\d,]+)\]", label)):
            return label
        name, cells = entry[1], entry[2].split(",")
        if not name.startswith("gate"):
            cells[0] = outputs.get(cells[0], cells[0])
        if name != "offset":
            cells[-1] = (outputs if name == "Sigma_m" else inputs).get(cells[-1], cells[-1])
        if len(outputs) == 1 and not name.startswith("gate"):  # which then need not be named
            return f"D[{cells[1]}]" if name == "D" else name
        return f"{name}[{','.join(cells)}]"

    def _legend(self) -> str:
        labels = self.intervals.index
        said = [text for start, text in _MEANINGS.items() if labels.str.startswith(start).any()]
        if self._inputs and labels.str.match(r"input\d").any():
            slopes = ", ".join(f"input{number} ({name})" for number, name in enumerate(self._inputs))
            said.append(f"In params and intervals(), the slopes are {slopes}.")
        return " ".join(said)

    def _text(self) -> str:
        width = max(map(len, self.facts))
        lines = [wrapped(text, f"{label:<{width}}  ") for label, text in self.facts.items()]
        estimates = self.intervals.rename(index=self._named).to_string(float_format="{:.4g}".format)
        return "\n".join([*lines, "", "Estimates with 95% intervals", estimates, wrapped(self._legend())]).strip()

    def _html(self, after_facts: str = "") -> str:
        row = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
        facts = "".join(row.format(escape(label), escape(text)) for label, text in self.facts.items())
        estimates = self.intervals.rename(index=self._named).to_html(float_format="{:.4g}".format, border=0)
        estimates = f"<p>Estimates with 95% intervals</p>{estimates}<p>{escape(self._legend())}</p>"
        return f"<div><table>{facts}</table>{after_facts}{estimates}</div>"

    def to_latex(self) -> str:
        """The estimates, their errors and intervals, and the likelihood, as a `tabular` that needs no package."""
        lines = [r"\begin{tabular}{lrrc}", r"\hline & Estimate & Standard error & 95\% interval \\ \hline"]
        for label, *values in self.intervals.itertuples():
            cells = r"${}$ & ${}$ & $[{},\ {}]$".format(*map(_in_math, values))
            lines.append(rf"{{{self._named(label).translate(_LATEX)}}} & {cells} \\")
        lines.append(r"\hline")
        for label in ("Log-likelihood", "AIC, BIC"):
            text = self.facts[label].replace("-", "−").translate(_LATEX)
            lines.append(rf"{label} & \multicolumn{{3}}{{l}}{{{text}}} \\")
        return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])

    def __repr__(self) -> str:
        warnings = [wrapped(text, "Warning: ") for text in self.warnings] or ["No warnings."]
        return "\n".join([self._text(), "", *warnings])

    def __contains__(self, text: str) -> bool:
        return " ".join(text.split()) in " ".join(repr(self).split())  # wherever the lines break

    def _repr_html_(self) -> str:
        return self._html("".join(f"<p><b>Warning.</b> {escape(text)}</p>" for text in self.warnings))
