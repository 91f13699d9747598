"""`fetch`: a series from BLS or FRED, through a cache that a bad download cannot spoil."""

import hashlib
import json
import re
import warnings
from os import PathLike
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pandas as pd
from pandas_datareader.fred import FredReader

from ncs_core._checks import one_of, whole

from .atomic import write_text
from .bls import DATA_FILE, DepartmentStoreReader, api_series, department_store_series
from .cache import cache_folder
from .files.formats import opened
from .files.table import Account
from .files.text import decode
from .network import DownloadError, Session, address
from .steps import label_text, on_calendar

_NAMES = {"dsip": r".*\w.*", "bls": r"\w[\w#-]*", "fred": r"\w[\w#-]*"}  # what each source accepts


class _Fred(FredReader):
    @property
    def url(self) -> str:
        return address("NCS_FRED_URL")

    @staticmethod
    def _sanitize_response(response: object) -> bytes:
        content: bytes = response.content  # type: ignore[attr-defined]
        if not content.endswith(b"\n"):
            raise DownloadError("FRED's reply is cut off")
        return content


def _fred_series(name: str) -> pd.Series:
    try:
        reader = _Fred(quote(name), retry_count=0, session=Session("FRED"))
        reader.start = reader.end = None  # or it would cut the series; some begin before 1300, and some end after 2100
        series = reader.read().iloc[:, 0].astype(float).rename(name)
        dates = pd.DatetimeIndex(np.array(series.index, dtype="datetime64[us]"), name="date")
        series = on_calendar(series.set_axis(dates))[0]
    except DownloadError:
        raise
    except (OSError, ValueError, TypeError, LookupError):
        raise DownloadError(f"FRED's reply for {name} is not a series") from None
    if series.isna().all():
        raise DownloadError(f"FRED has no values for {name}")
    series.attrs["title"] = f"FRED series {name}"
    return series


def _cached(path: Path) -> pd.Series | None:
    try:
        saved = json.loads(path.read_text(encoding="utf-8"))
        dates = pd.DatetimeIndex(np.array(saved["dates"], dtype="datetime64[us]"), name="date")
        series = on_calendar(pd.Series(saved["values"], dates, float, saved["name"]))[0]
        series.attrs["title"] = saved["title"]
    except (OSError, ValueError, LookupError, TypeError):
        return None
    return series


def _keep(path: Path, series: pd.Series) -> None:
    dates = [date.isoformat() for date in series.index]
    try:
        write_text(
            path,
            json.dumps(
                {"name": series.name, "title": series.attrs["title"], "dates": dates, "values": series.tolist()}
            ),
        )
    except OSError as error:
        advice = "set NCS_CACHE_DIR to a writable folder"
        warnings.warn(f"The series could not be cached ({error.strerror}); {advice}.", stacklevel=4)


def _from_files(data_file: str | PathLike[str], group: str) -> pd.Series:
    """A group from a li.data.1.AllData that the user downloaded, with li.item and li.series beside it."""
    data = Path(data_file).expanduser()

    def read(name: str) -> str:
        path = data if name == DATA_FILE else data.with_name(name)
        try:
            with opened(path, None, Account()) as (file, _):
                return decode(file.read(), None, Account())
        except ValueError as error:
            advice = "" if name == DATA_FILE else f". Put it beside {data.name}, or give the group as a series id"
            raise ValueError(f"{path.name}: {error}{advice}") from None

    return department_store_series(group, read)


def _with_cached(new: pd.Series, old: pd.Series) -> pd.Series:
    """The download, with the cached observations that it lacks."""
    lacking = old.dropna().index.difference(new.dropna().index)
    if lacking.empty:
        return new
    text = (
        f"The service sent fewer observations of {new.name} than the cache holds. The {len(lacking)} that it lacks, "
        f"from {label_text(lacking[0])} to {label_text(lacking[-1])}, were kept."
    )
    if (new - old).abs().max() > 0:
        text += " It has revised others, so the kept ones may be on another basis."
    warnings.warn(text, stacklevel=4)
    joined = on_calendar(new.combine_first(old))[0]
    joined.attrs = new.attrs
    return joined


def _cached_or_downloaded(name: str, source: str, years: list[int | None], refresh: bool) -> pd.Series:
    key = json.dumps([name.lower(), years if source == "bls" else None])
    path = cache_folder("series") / f"{source}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.json"
    series = old = _cached(path)
    if series is None or refresh:
        if source == "bls":
            series = api_series(name.upper(), *years)
        else:
            series = DepartmentStoreReader(name).read() if source == "dsip" else _fred_series(name.upper())
        if old is not None:
            series = _with_cached(series, old)
        _keep(path, series)
    return series


def fetch(
    name: str = "store total",
    source: str = "dsip",
    *,
    start: int | None = None,
    end: int | None = None,
    refresh: bool = False,
    file: str | PathLike[str] | None = None,
) -> pd.Series:
    """A series from the cache, or else downloaded; its title is in `.attrs["title"]`. It never substitutes another.

    Args:
        name: a group of the Department Store Inventory Price Index, or a series id.
        source: "dsip" (BLS's flat files for that index), "bls" (any monthly series, by BLS's API) or "fred".
        start: the first year.
        end: the last year.
        refresh: download even if there is a cached copy. Cached observations that the download lacks are kept.
        file: a li.data.1.AllData that you downloaded, to read in place of the cache and the network.
    """
    one_of("source", source, list(_NAMES))
    years = [None if year is None else whole(label, year, 1) for label, year in (("start", start), ("end", end))]
    if not isinstance(name, str) or not re.fullmatch(_NAMES[source], name):
        raise ValueError(f"name must be a group's name or a series id, got {name!r}")
    if file is not None and source != "dsip":
        raise ValueError(f'file goes with source="dsip", got {source!r}; read other files with read_series')
    series = _cached_or_downloaded(name, source, years, refresh) if file is None else _from_files(file, name)
    series = series.iloc[slice(*series.index.year.searchsorted([start or 1, (end or 9999) + 1]))]
    if series.empty:
        raise DownloadError(f"{name} has no values from {start} to {end}")
    return series
