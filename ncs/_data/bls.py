"""The US Bureau of Labor Statistics: the flat files of its survey LI, and its API."""

import datetime
import io
import os
import re
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd
from pandas_datareader.base import _BaseReader

from .network import DownloadError, Session, address, check_allowed
from .steps import from_months

DATA_FILE = "li.data.1.AllData"
_TOTAL_ID, _TOTAL_NAME, _LAST_MONTH = "LIUR0000SLTOTAL", "Store Total", pd.Timestamp("2013-12-01")
_FIRST_YEAR = 1913  # of BLS's oldest price indexes; before it, paging goes on only while there are values
_SURVEY = "Department Store Inventory Price Index"
# The API's notices. One of neither kind is a failure if its page lacks a year.
_FAILURE = re.compile(r"(?i)reduced|does not exist|invalid|locked")
_HARMLESS = re.compile(r"(?i)no data available|catalog|calculations")
_NO_DATA = re.compile(r"(?i)no data available.*year:? *(\d+)")


def _table(name: str, text: str, required: set[str]) -> pd.DataFrame:
    try:
        table = pd.read_csv(io.StringIO(text), sep="\t", dtype=str, keep_default_na=False, index_col=False)
    except ValueError as error:
        raise DownloadError(f"{name} is not in BLS's layout: {error}") from None
    table = table.rename(columns=str.strip).fillna("").map(str.strip)
    if not required <= set(table):
        raise DownloadError(f"{name} is not in BLS's layout: it lacks {', '.join(sorted(required - set(table)))}")
    return table


def _monthly(rows: pd.DataFrame, name: str) -> pd.Series:
    """M13 and S01–S03 are averages, not months."""
    rows = rows[rows.period.str.fullmatch(r"M(0[1-9]|1[0-2])")].drop_duplicates(["year", "period", "value"])
    try:
        months = from_months(12 * rows.year.astype(int) + rows.period.str[1:].astype(int) - 1)
        series = pd.Series([float("nan" if value in ("-", "") else value) for value in rows.value], months, float, name)
    except ValueError as error:
        raise DownloadError(f"{name} holds a value that is not a number: {error}") from None
    if series.isna().all() or not months.is_unique:
        raise DownloadError(f"{name} has no monthly values, or two for one month")
    return series.sort_index().asfreq("MS").rename_axis("date")


def _words(text: str) -> frozenset[str]:
    return frozenset(re.findall(r"[a-z0-9]+", re.sub("['’‘`ʼ]", "", text.lower()))) - {"and"}  # BLS writes &


def _look_up(group: str, read: Callable[[str], str]) -> tuple[str, Any]:
    """The group's name as BLS spells it, and its row of li.series."""
    items, catalogue = (
        _table("li.item", read("li.item"), {"item_code"}),
        _table("li.series", read("li.series"), {"series_id"}),
    )
    label = next((column for column in items if re.search("name|text|title", column)), "item_code")
    words = items[label].map(_words)
    found = items[words == _words(group)]
    found = found if len(found) else items[words.map(_words(group).issubset)]
    if len(found) != 1:
        choices = "; ".join((found if len(found) else items)[label])
        raise DownloadError(f"{group!r} names {'several groups' if len(found) else 'no group'}; choose from: {choices}")
    code = found.item_code.iloc[0]
    rows = catalogue[
        catalogue.item_code == code if "item_code" in catalogue else catalogue.series_id.str.endswith(code)
    ]
    if rows.empty:
        raise DownloadError(f"li.series lists no series for {group!r}")
    unadjusted = rows[rows.series_id.str[2] == "U"]
    return found[label].iloc[0], (unadjusted if len(unadjusted) else rows).iloc[0]


def department_store_series(group: str, read: Callable[[str], str]) -> pd.Series:
    """One group, by name or series id, from the files that `read` returns by name."""
    text = read(DATA_FILE)
    data = _table(DATA_FILE, text, {"series_id", "year", "period", "value"})
    if not text.endswith("\n") and text.rsplit("\n", 1)[-1].count("\t") < len(data.columns) - 1:
        raise DownloadError(f"{DATA_FILE} is cut off in mid-line")
    is_total = _words(group) == _words(_TOTAL_NAME) or group.upper() == _TOTAL_ID
    name, series_id = (_TOTAL_NAME, _TOTAL_ID) if is_total else ("", group.upper())
    name, entry = (name, {"series_id": series_id}) if series_id in set(data.series_id) else _look_up(group, read)
    rows = data[data.series_id == entry["series_id"]]
    series = _monthly(rows, entry["series_id"])
    promised = entry.get("end_year", "") + min(entry.get("end_period", ""), "M12")
    if (rows.year + rows.period).max() < promised:
        raise DownloadError(f"{DATA_FILE} is cut off: {series.name} stops before the end that li.series gives")
    if not promised and series.index[-1] < _LAST_MONTH:
        ends = f"{series.name} ends in {series.index[-1]:%Y-%m}, and the survey in {_LAST_MONTH:%Y-%m}"
        warnings.warn(f"{DATA_FILE} may be cut off: {ends}.", stacklevel=2)
    series.attrs["title"] = f"{_SURVEY}, {name} ({series.name})" if name else f"{_SURVEY} ({series.name})"
    return series


def _identification() -> dict[str, str]:
    return {"User-Agent": f"ncs-core {os.environ.get('NCS_CONTACT_EMAIL', '').strip()}".strip()}


class DepartmentStoreReader(_BaseReader):
    """A pandas-datareader reader for the flat files; `symbols` is a group's name or a series id."""

    def __init__(self, symbols: str = "store total") -> None:
        session = Session("BLS's file server", "it wants a contact address in NCS_CONTACT_EMAIL")
        super().__init__(symbols, start="1900-01-01", retry_count=0, session=session)
        self.headers = _identification()

    @property
    def url(self) -> str:
        return address("NCS_BLS_FILES_URL")

    def read(self) -> pd.Series:
        check_allowed(self.url)
        if not re.fullmatch(r"[!-~]+@[!-~]+", os.environ.get("NCS_CONTACT_EMAIL", "").strip()):
            raise DownloadError(
                "BLS serves its files only to callers who give an e-mail address; set NCS_CONTACT_EMAIL"
            )
        with self.session:
            return department_store_series(self.symbols, lambda name: self._get_response(f"{self.url}/{name}").text)


class _Page(NamedTuple):
    rows: list[dict[str, Any]]
    says_empty: bool  # whether the service said of each year that it has no data


def _api_page(session: Session, series_id: str, years: range) -> _Page:
    """Failures arrive with status 200, most as a success with a notice. But good data can come with notices too."""
    key = os.environ.get("NCS_BLS_API_KEY", "").strip()
    query = {"seriesid": [series_id], "startyear": str(years[0]), "endyear": str(years[-1])}
    if key:
        query["registrationkey"] = key
    response = session.post(f"{address('NCS_BLS_API_URL')}/v{2 if key else 1}/timeseries/data/", json=query)
    try:
        reply = response.json()
        notices = reply.get("message") or []
        notices = [notices] if isinstance(notices, str) else notices
        doubts = [notice for notice in notices if not _HARMLESS.search(notice)]
        if reply["status"] == "REQUEST_SUCCEEDED" and not any(map(_FAILURE.search, doubts)):
            data = reply["Results"]["series"][0]["data"]
            rows = [{name: row[name] for name in ("year", "period", "value")} for row in data]
            without_data = {int(year) for year in _NO_DATA.findall("\n".join(notices))}
            lacking = set(years) - without_data - {int(row["year"]) for row in rows}
            if not (lacking and doubts):
                return _Page(rows, says_empty=not rows and not lacking)
    except (ValueError, LookupError, TypeError, AttributeError):
        raise DownloadError("BLS's API sent a reply that is not in its format") from None
    said = " ".join(doubts or notices) or reply["status"]
    raise DownloadError(f"BLS's API refused {series_id} for {years[0]}–{years[-1]}: {said}")


def _check_empty_pages(pages: dict[range, _Page], series_id: str) -> None:
    """A page that is empty for no stated reason is a fault between others, and may be one at either end."""
    filled = [years[0] for years, page in pages.items() if page.rows]
    if not filled:
        raise DownloadError(f"BLS has no data available for {series_id} in those years")
    unexplained = [years for years, page in pages.items() if not (page.rows or page.says_empty)]
    for years in unexplained:
        if min(filled) < years[0] < max(filled):
            raise DownloadError(f"BLS's API left out {years[0]}–{years[-1]} of {series_id}; try again later")
    if unexplained:
        warnings.warn(
            f"BLS's API sent nothing for some years before or after those of {series_id}, and did not say that it has "
            "none. If the series should be longer, fetch it again with refresh=True (--refresh).",
            stacklevel=5,
        )


def api_series(series_id: str, start: int | None, end: int | None) -> pd.Series:
    """Pages back from `end`; without `start`, until the service says that there are no older values."""
    span = 20 if os.environ.get("NCS_BLS_API_KEY", "").strip() else 10
    earliest = start or 1
    pages: dict[range, _Page] = {}
    rows: list[dict[str, Any]] = []
    with Session("BLS's API") as session:
        for last in range(end or datetime.date.today().year, earliest - 1, -span):
            years = range(max(last - span + 1, earliest), last + 1)
            page = pages[years] = _api_page(session, series_id, years)
            rows += page.rows
            if (page.says_empty and rows and start is None) or (not page.rows and last - span < _FIRST_YEAR):
                break
    _check_empty_pages(pages, series_id)
    series = _monthly(pd.DataFrame(rows), series_id)
    series.attrs["title"] = f"BLS series {series_id}"
    return series
