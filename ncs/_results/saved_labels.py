"""A pandas index as JSON, and back. docs/reference.md describes the format."""

import datetime
import re
import warnings
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

# How a label that JSON lacks is rebuilt from its parts, by the name of its type.
_BUILDERS: dict[str, Any] = {
    "float": float,
    "Decimal": Decimal,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "datetime": pd.Timestamp,
    "Timestamp": pd.Timestamp,
    "timedelta": pd.Timedelta,
    "Timedelta": pd.Timedelta,
    "Period": pd.Period,
    "Interval": pd.Interval,
    "tuple": lambda *parts: parts,
}


def _encode_label(value: Any) -> Any:
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and np.isfinite(value)):
        return value
    if type(value).__name__ not in _BUILDERS:
        return None if value is pd.NA or value is pd.NaT else str(value)
    parts: Any = value if isinstance(value, tuple) else [str(value)]
    if isinstance(value, pd.Period):
        parts = [None, value.freqstr, value.ordinal]
    if isinstance(value, pd.Interval):
        parts = [value.left, value.right, value.closed]
    return [type(value).__name__, *map(_encode_label, parts)]


def _decode_label(saved: Any) -> Any:
    return _BUILDERS[saved[0]](*map(_decode_label, saved[1:])) if isinstance(saved, list) else saved


def _zone(text: str) -> Any:
    """The time zone that `text` names, or None. dateutil's zones print as the path of their file."""
    with suppress(LookupError, ValueError, OSError):
        return pd.Timestamp(0, tz=re.sub(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", r"\1", text)).tz
    return None


def _keeps_its_clock(index: pd.Index) -> bool:
    """Whether the zone's name, if there is one, is enough to give the same local times."""
    if getattr(index, "tz", None) is None:
        return True
    zone = _zone(str(index.tz))
    return zone is not None and index.tz_convert(zone).tz_localize(None).equals(index.tz_localize(None))


def encode_index(index: Any) -> dict[str, Any]:
    index = index if isinstance(index, pd.Index) else pd.Index(index, tupleize_cols=False)
    if isinstance(index, pd.MultiIndex):
        return {"kind": "multi", "levels": [encode_index(index.get_level_values(i)) for i in range(index.nlevels)]}
    entry = {"name": _encode_label(index.name)}
    if isinstance(index, pd.RangeIndex):
        return entry | {"kind": "range", "values": [index.start, index.stop, index.step]}
    if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex | pd.TimedeltaIndex) and _keeps_its_clock(index):
        return entry | {"kind": "time", "dtype": str(index.dtype), "freq": index.freqstr, "values": index.asi8.tolist()}
    return entry | {"kind": "plain", "values": list(map(_encode_label, index))}


def _decode_times(entry: dict[str, Any]) -> pd.Index:
    frequency = entry["freq"]
    if entry["dtype"].startswith("period"):
        return pd.PeriodIndex.from_ordinals(entry["values"], freq=frequency)
    dtype, _, zone = entry["dtype"].removesuffix("]").partition(", ")
    index = pd.Index(np.array(entry["values"], dtype=np.int64).view(dtype + "]"))
    if zone:
        if _zone(zone) is None:  # as versions up to 3 may have written it
            warnings.warn(f"The time zone {zone} is unknown, so the same instants are given in UTC.", stacklevel=1)
        index = index.tz_localize("UTC").tz_convert(_zone(zone) or "UTC")
    with suppress(ValueError, TypeError):  # a calendar's holidays are not in its name; the dates then stand alone
        if "DateOffset" in str(frequency):
            frequency = pd.DateOffset(**{unit: int(count) for unit, count in re.findall(r"(\w+)=(\d+)", frequency)})
        return type(index)(index, freq=frequency)
    return index


def decode_index(entry: dict[str, Any]) -> pd.Index:
    if entry["kind"] == "multi":
        return pd.MultiIndex.from_arrays([decode_index(level) for level in entry["levels"]])
    if entry["kind"] == "range":
        index = pd.RangeIndex(*entry["values"])
    elif entry["kind"] == "time":
        index = _decode_times(entry)
    else:  # versions up to 3 have the kind "date" too
        decode = _BUILDERS["date"] if entry["kind"] == "date" else _decode_label
        index = pd.Index(list(map(decode, entry["values"])), tupleize_cols=False)
    return index.rename(_decode_label(entry["name"]))
