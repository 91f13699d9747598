"""Where Example 2's series comes from."""

import hashlib
from dataclasses import dataclass

import pandas as pd

import ncs

_SOURCES = ("auto", "dsip", "stand-in")
_LAST_YEAR = "2013"  # when BLS announced the end of the department store index


@dataclass(frozen=True)
class Prices:
    series: pd.Series
    label: str
    companions: pd.DataFrame | None = None  # the stand-in with four related indexes
    reason: str = ""  # why the stand-in is used

    @property
    def is_stand_in(self) -> bool:
        return self.companions is not None

    @property
    def caption(self) -> str:
        return f"{self.label}, {self.series.index[0]:%Y}–{self.series.index[-1]:%Y}."

    def provenance(self) -> dict[str, object]:
        return {
            "source": "US Bureau of Labor Statistics",
            "series": self.caption,
            "stand_in": self.is_stand_in,
            "reason": self.reason,
            "months": len(self.series),
            "sha256": hashlib.sha256(self.series.to_csv(header=False, lineterminator="\n").encode()).hexdigest(),
        }


def load(source: str, group: str, data_file: str | None) -> Prices:
    """The source "dsip" is the paper's index or an error, and "auto" falls back. `data_file` overrides the source."""
    if source not in _SOURCES:
        raise ValueError(f"source must be one of {', '.join(map(repr, _SOURCES))}, got {source!r}")
    reason = "it was asked for"
    if source != "stand-in" or data_file:
        try:
            series = ncs.fetch(group, file=data_file or None)
        except ValueError as error:
            if source == "dsip" or data_file or group != "store total":
                raise
            reason = str(error)
        else:
            observed = series.notna()
            # The early years are semiannual; start where months follow each other.
            return Prices(series[(observed & observed.shift(-1, fill_value=False)).idxmax() :], series.attrs["title"])
    five = ncs.example_prices()[:_LAST_YEAR]
    return Prices(five.apparel, "Stand-in, not the paper's data: BLS CPI-U Apparel (CUUR0000SAA)", five, reason)
