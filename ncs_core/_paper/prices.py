"""Where Example 2's series comes from."""

from dataclasses import dataclass

import pandas as pd

from .._checks import one_of
from .._examples import example_prices
from .._io.fetching import checksum, fetch, from_files
from .._io.network import DownloadError

_HOW = "For the paper's index, set NCS_CONTACT_EMAIL and run `ncs fetch` with network access."
_LAST_YEAR = "2013"  # when BLS announced the end of the department store index


@dataclass(frozen=True)
class Prices:
    series: pd.Series
    label: str
    companions: pd.DataFrame | None = None  # the stand-in with four related indexes
    reason: str = ""

    @property
    def is_stand_in(self) -> bool:
        return self.companions is not None

    @property
    def caption(self) -> str:
        return f"{self.label}, {self.series.index[0]:%Y}–{self.series.index[-1]:%Y}." + f" {_HOW}" * self.is_stand_in

    def provenance(self) -> dict[str, object]:
        return {
            "source": "US Bureau of Labor Statistics",
            "series": self.caption,
            "stand_in": self.is_stand_in,
            "reason": self.reason,
            "months": len(self.series),
            "sha256": checksum(self.series),
        }


def load(source: str, group: str, data_file: str | None) -> Prices:
    """ "dsip" is the paper's index or an error; "auto" falls back to the stand-in; `data_file` overrides both."""
    reason = "it was asked for"
    if one_of("source", source, ("auto", "dsip", "stand-in")) != "stand-in" or data_file:
        try:
            series = from_files(data_file, group) if data_file else fetch(group)
            observed = series.notna()
            # The early years are semiannual; start where months follow each other.
            return Prices(series[(observed & observed.shift(-1, fill_value=False)).idxmax() :], series.attrs["title"])
        except DownloadError as error:
            if source == "dsip" or data_file or group != "store total":
                raise
            reason = str(error)
    five = example_prices()[:_LAST_YEAR]
    return Prices(five.apparel, "Stand-in, not the paper's data: BLS CPI-U Apparel (CUUR0000SAA)", five, reason)
