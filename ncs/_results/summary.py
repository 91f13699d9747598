"""A fit's report, as text or HTML."""

import re
import textwrap
from dataclasses import dataclass
from html import escape

from .._types import DataFrame

WIDTH = 100  # columns of text
_OF_AN_INPUT = re.compile(r"input(\d+)(?:_\d+)?(?:\[.*\])?|(?:[BD](?:_[ca])?|gate_[ca])\[.*,(\d+)\]")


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

    def _estimates(self) -> DataFrame:
        """With the name of the input to which each belongs."""

        def named(label: str) -> str:
            found = _OF_AN_INPUT.fullmatch(label)
            number = int(found[1] or found[2]) if found else len(self._inputs)
            return f"{label} ({self._inputs[number][:36]})" if number < len(self._inputs) else label

        return self.intervals.rename(index=named)

    def _text(self) -> str:
        width = max(map(len, self.facts))
        lines = [wrapped(text, f"{label:<{width}}  ") for label, text in self.facts.items()]
        estimates = self._estimates().to_string(float_format="{:.4g}".format)
        return "\n".join([*lines, "", "Estimates with 95% intervals", estimates])

    def _html(self, after_facts: str = "") -> str:
        row = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
        facts = "".join(row.format(escape(label), escape(text)) for label, text in self.facts.items())
        estimates = self._estimates().to_html(float_format="{:.4g}".format, border=0)
        return f"<div><table>{facts}</table>{after_facts}<p>Estimates with 95% intervals</p>{estimates}</div>"

    def __repr__(self) -> str:
        warnings = [wrapped(text, "Warning: ") for text in self.warnings] or ["No warnings."]
        return "\n".join([self._text(), "", *warnings])

    def __contains__(self, text: str) -> bool:
        return " ".join(text.split()) in " ".join(repr(self).split())  # wherever the lines break

    def _repr_html_(self) -> str:
        return self._html("".join(f"<p><b>Warning.</b> {escape(text)}</p>" for text in self.warnings))
