"""A fit's report, as text or HTML."""

from dataclasses import dataclass
from html import escape

from .._types import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """`facts` (label to text), `intervals` (a DataFrame, at 95%) and `warnings` (a list of sentences)."""

    facts: dict[str, str]
    intervals: DataFrame
    warnings: list[str]

    def __repr__(self) -> str:
        width = max(map(len, self.facts))
        lines = [f"{label:<{width}}  {text}" for label, text in self.facts.items()]
        lines += ["", "Estimates with 95% intervals", self.intervals.to_string(float_format="{:.4g}".format), ""]
        return "\n".join(lines + ([f"Warning: {text}" for text in self.warnings] or ["No warnings."]))

    def __contains__(self, text: str) -> bool:
        return text in repr(self)

    def _repr_html_(self) -> str:
        row = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
        facts = "".join(row.format(escape(label), escape(text)) for label, text in self.facts.items())
        warnings = "".join(f"<p><b>Warning.</b> {escape(text)}</p>" for text in self.warnings)
        estimates = self.intervals.to_html(float_format="{:.4g}".format, border=0)
        return f"<div><table>{facts}</table>{warnings}<p>Estimates with 95% intervals</p>{estimates}</div>"
