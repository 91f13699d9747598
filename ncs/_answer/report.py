"""What was found, as text and as one HTML page. Every string is escaped, since names come from a user's file."""

import warnings
from base64 import b64encode
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from html import escape
from itertools import starmap
from typing import Any

import numpy as np
import pandas as pd

from ncs_core._checks import FitWarning

from .._contest import Ranking
from .._results.prediction import Prediction
from .._results.result import Fit
from .._results.summary import WIDTH, wrapped
from .holdout import HeldOut, held_out
from .pictures import Picture, pictures
from .wording import candidates, choice

_PAGE = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; max-width: 46rem; margin: 2rem auto; padding: 0 1rem }}
p, h1, tbody th, td:only-of-type {{ overflow-wrap: anywhere }}
section {{ overflow-x: auto }}
img {{ max-width: 100% }}
pre {{ white-space: pre-wrap }}
table {{ border-collapse: collapse; margin-bottom: 1rem; font-size: 0.875rem }}
td, th {{ padding: 0.1rem 0.3rem; border-bottom: 1px solid #ddd; text-align: right; vertical-align: top }}
tbody th {{ text-align: left; font-weight: normal; min-width: 7em }}
@media (max-width: 30rem) {{ table {{ font-size: 0.7rem }} }}
.warning {{ border-left: 4px solid #D55E00; padding-left: 0.8rem }}
</style></head>
<body><h1>{title}</h1>
{body}
</body></html>
"""
_GOING_ON = """import ncs
# from ncs fit, or Fit.save
fit = ncs.load("fit.json")
ahead = fit.forecast(24{inputs})
ahead.mean, ahead.quantile(0.01)
# add data, and refit
fit = fit.update(new_rows{new_inputs}).resume()"""


def _paragraphs(texts: list[str]) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts if text)


def _in_figures(value: float) -> str:
    """Four significant ones or more, without an exponent where a reader would not expect one."""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e15 else f"{value:#.4g}"


@dataclass(frozen=True)
class Report:
    ranking: Ranking
    opening: list[str]
    warnings: list[str]
    account: list[str]  # of reading the file
    held: HeldOut | None
    latest: Fit  # the best fit, with any rows that were kept from it
    forecast: Prediction | None = None
    on_forecast: str = ""

    @classmethod
    def of(cls, ranking: Ranking, y: Any, u: Any) -> "Report":
        """y and u may go on beyond the rows of the contest."""
        fit = latest = ranking.best
        with warnings.catch_warnings(action="ignore", category=FitWarning):  # they would be of the refit
            held, on_held = held_out(ranking, y, u)
            if (labels := fit._data.labels[0]) and not fit._data.several and len(labels.index) < len(y):
                latest = fit.update(y, u)
        account = getattr(y, "attrs", {}).get("account", "").splitlines()
        return cls(ranking, [*choice(ranking), on_held], fit.summary().warnings, account, held, latest)

    def with_forecast(self, steps: int) -> "Report":
        """Of the first trajectory."""
        if not steps:
            return self
        record, said = self.latest._data, "The intervals take the model and its parameters as true."
        inputs = None
        if record.u.size:
            said += " The inputs are held at their last values; for others, give u_future to fit.forecast."
            inputs = record.one_or_all([np.tile(part.given_u[-1], (steps, 1)) for part in record.trajectories()])
        try:
            found = self.latest.forecast(steps, u_future=inputs)
        except ValueError as error:
            return replace(self, on_forecast=f"There is no forecast: {error}")
        return replace(self, forecast=record.for_each("forecast", found)[0], on_forecast=said)

    def forecast_table(self) -> pd.DataFrame:
        names, bands = self.latest._data.names, {"mean": "mean", "lower": "5%", "upper": "95%"}
        parts = [
            pd.DataFrame(getattr(self.forecast, band)).iloc[:, i].rename(f"{name}, {label}" if names[1:] else label)
            for i, name in enumerate(names)
            for band, label in bands.items()
        ]
        return pd.concat(parts, axis=1)

    def pictures(self, run_all: Callable[..., Iterator[Any]] = starmap) -> list[Picture]:
        return pictures(self.ranking.best, self.held, self.forecast, run_all)

    def _going_on(self) -> str:
        if self.latest.model.n_u:
            return _GOING_ON.format(inputs=", u_future=planned_inputs", new_inputs=", new_inputs")
        return _GOING_ON.format(inputs="", new_inputs="")

    def opening_text(self) -> str:
        said = "\n".join(wrapped(text, "Warning: ") for text in self.warnings) or "No warnings."
        return "\n\n".join([*map(wrapped, self.opening), said])

    def opening_html(self) -> str:
        said = (f'<p class="warning"><b>Warning.</b> {escape(text)}</p>' for text in self.warnings)
        return _paragraphs(self.opening) + "".join(said)

    def candidates_text(self) -> str:
        table = candidates(self.ranking).rename(index=lambda name: name[: WIDTH - 36])
        return f"{table.to_string()}\n{wrapped(self.ranking._note)}".strip("\n")

    def candidates_html(self) -> str:
        return str(candidates(self.ranking).to_html(border=0)) + _paragraphs([self.ranking._note])

    def text(self) -> str:
        sections = {"THE FILE": "\n".join(map(wrapped, self.account))}
        if len(self.ranking.fits) > 1:
            sections["THE CANDIDATES"] = self.candidates_text()
        sections["THE MODEL"] = self.ranking.best.summary()._text()
        if self.held:
            sections["THE HELD-OUT ROWS"] = "\n".join(map(wrapped, self.held.report()))
        sections["THE FORECAST"] = wrapped(self.on_forecast)
        if self.forecast:
            table = self.forecast_table().rename(columns=lambda name: name[-30:])
            sections["THE FORECAST"] += f"\n{table.to_string(float_format=_in_figures, line_width=WIDTH)}"
        sections["TO GO ON"] = self._going_on()
        parts = [f"{heading}\n{content}" for heading, content in sections.items() if content]
        return "\n\n".join([self.opening_text(), *parts]) + "\n"

    def html(self, title: str, drawn: list[Picture]) -> str:
        image = '<img alt="{}" src="data:image/png;base64,{}">'
        shown = (each for each in drawn if each.caption)
        sections = {each.caption: image.format(escape(each.caption), b64encode(each.png).decode()) for each in shown}
        forecast = sections.pop("The forecast", "") + _paragraphs([self.on_forecast])
        if self.forecast:
            forecast += self.forecast_table().to_html(border=0, float_format=_in_figures, index_names=False)
        if len(self.ranking.fits) > 1:
            sections["The candidates"] = self.candidates_html()
        sections["The model"] = self.ranking.best.summary()._html()
        sections["The held-out rows"] = _paragraphs(self.held.report() if self.held else [])
        sections["The file"] = _paragraphs(self.account)
        sections["The forecast"] = forecast
        sections["To go on"] = f"<pre>{escape(self._going_on())}</pre>"
        parts = [f"<section><h2>{escape(name)}</h2>{body}</section>" for name, body in sections.items() if body]
        return _PAGE.format(title=escape(title), body="\n".join([self.opening_html(), *parts]))
