"""Keeping the processor's rounding out of the results. docs/departures.md says where and why each of these is used."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

ACCIDENT = "†"  # stands for a value of which nothing holds on every machine
NOISE_IS_LOST, _JITTER = 1e13, 1e-8  # an output, and the share of it that is then added as noise


def jittered(sim: Any, seed: int) -> Any:
    """The simulation, with noise in the eighth digit of each output so large that rounding has replaced its own."""
    noise = _JITTER * sim.y * np.random.default_rng(seed).standard_normal(sim.y.shape)
    return replace(sim, y=np.where(np.abs(sim.y) > NOISE_IS_LOST, sim.y + noise, sim.y))


def _range(value: Any, cuts: Sequence[float]) -> str:
    if not cuts or pd.isna(value):
        return "any"
    limits, place = [-np.inf, *cuts, np.inf], int(np.searchsorted(cuts, value))
    return f"{limits[place]:g}..{limits[place + 1]:g}"


def with_ranges(table: pd.DataFrame, rows: Any, cuts: Mapping[str, Sequence[float]]) -> pd.DataFrame:
    """Say that in these `rows`, all that holds of each named column is between which of its `cuts` it lies.

    That goes into the column `ranges`, which `ncs reproduce --check` then holds the cells to.
    """
    ranges = table["ranges"].copy() if "ranges" in table else pd.Series("", table.index)
    for label, row in table[rows].iterrows():
        ranges[label] = "; ".join(f"{column}: {_range(row[column], own)}" for column, own in cuts.items())
    return table.assign(ranges=ranges)


def in_words(limits: str) -> str:
    if limits == "any":
        return ACCIDENT
    low, high = limits.split("..")
    return f"< {high}" if low == "-inf" else f"> {low}" if high == "inf" else f"{low}–{high}"


def limits_in(ranges: Any) -> dict[str, str]:
    """A cell of the column `ranges`, by the name of each column that it limits."""
    parts = [part.split(": ") for part in ranges.split("; ") if part] if isinstance(ranges, str) else []
    return dict(parts)


def only_ranges(table: pd.DataFrame, keep_accidents: bool = False) -> pd.DataFrame:
    """For readers: each cell that has a range shows that. One that has none may keep its digits, with a mark."""
    shown = table.drop(columns="ranges").astype(object)
    for label, ranges in table["ranges"].items():
        for column, limits in limits_in(ranges).items():
            value = table.at[label, column]
            if pd.notna(value):
                digits = f"{value:.3g}" if keep_accidents and limits == "any" else ""
                shown.at[label, column] = digits + in_words(limits)
    return shown
