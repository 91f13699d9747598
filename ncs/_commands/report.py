"""What `ncs fit` found, as text and as one HTML page. Every string is escaped, since names come from a user's file."""

from base64 import b64encode
from dataclasses import dataclass
from html import escape

from .._results.summary import Summary, wrapped
from .._select import Selection
from .answer import ranking, with_advice
from .pictures import Picture

_PAGE = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem }}
p, h1 {{ overflow-wrap: anywhere }}
section {{ overflow-x: auto }}
img {{ max-width: 100% }}
table {{ border-collapse: collapse; margin-bottom: 1rem }}
td, th {{ padding: 0.1rem 0.6rem; border-bottom: 1px solid #ddd; text-align: right; vertical-align: top }}
tbody th {{ text-align: left; font-weight: normal }}
.warning {{ border-left: 4px solid #D55E00; padding-left: 0.8rem }}
</style></head>
<body><h1>{title}</h1>
{body}
</body></html>
"""


def _paragraphs(texts: list[str]) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


@dataclass(frozen=True)
class Report:
    title: str
    opening: list[str]
    account: list[str]  # of reading the file
    selection: Selection | None
    summary: Summary
    held_out: list[str]

    @property
    def _warnings(self) -> list[str]:
        return [with_advice(text) for text in self.summary.warnings]

    def text(self) -> str:
        parts = [
            *map(wrapped, self.opening),
            "\n".join(wrapped(text, "Warning: ") for text in self._warnings) or "No warnings.",
        ]
        parts.append("\n".join(["THE FILE", *map(wrapped, self.account)]))
        if self.selection:
            parts.append(
                "\n".join(
                    ["THE CANDIDATES", ranking(self.selection).to_string(), wrapped(self.selection._note)]
                ).strip()
            )
        parts.append(f"THE MODEL\n{self.summary._text()}")
        if self.held_out:
            parts.append("\n".join(["THE HELD-OUT ROWS", *map(wrapped, self.held_out)]))
        return "\n\n".join(parts) + "\n"

    def html(self, pictures: list[Picture]) -> str:
        image = '<img alt="{}" src="data:image/png;base64,{}">'
        sections = {each.caption: image.format(escape(each.caption), b64encode(each.png).decode()) for each in pictures}
        if self.selection:
            sections["The candidates"] = ranking(self.selection).to_html(border=0) + _paragraphs([self.selection._note])
        sections["The model"] = self.summary._html()
        if self.held_out:
            sections["The held-out rows"] = _paragraphs(self.held_out)
        sections["The file"] = _paragraphs(self.account)
        parts = [_paragraphs(self.opening)]
        parts += [f'<p class="warning"><b>Warning.</b> {escape(text)}</p>' for text in self._warnings]
        parts += [f"<section><h2>{escape(heading)}</h2>{content}</section>" for heading, content in sections.items()]
        return _PAGE.format(title=escape(self.title), body="\n".join(parts))
