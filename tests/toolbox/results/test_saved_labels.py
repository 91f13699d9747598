"""Whatever `save` writes, `load` opens, with the same labels."""

import datetime
from decimal import Decimal
from pathlib import Path

import dateutil.tz
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.tseries.holiday import USFederalHolidayCalendar

import ncs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
REFERENCE = Path(__file__).parents[2] / "reference"
ROWS = 24
AR = ncs.Model(ncs.Subsystem([[[0.5]]], [[[1.0]]], [[[1.0]]]), None, 1.0)
Y = AR.simulate(ROWS).y
SUMMER = datetime.timezone(datetime.timedelta(hours=2), "CEST")

STEPS = [
    *["250ms", "90min", "bh", "D", "B", "W-WED", "SMS", "MS", "BME", "QS-FEB", "YE-JUN", "WOM-3FRI"],
    pd.DateOffset(months=1),
    pd.DateOffset(weeks=1, hours=3),
    2 * pd.DateOffset(years=1, day=31),
    pd.offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar()),
    pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue"),
    pd.offsets.BusinessHour(start="07:00", end="11:00"),
    pd.offsets.Easter(),
]
ZONES = [
    None,
    "UTC",
    "Asia/Kolkata",
    SUMMER,
    datetime.timezone(datetime.timedelta(hours=-3, minutes=-30)),
    datetime.timezone(datetime.timedelta(hours=3), "CET"),  # a real zone's name, with another offset
    dateutil.tz.gettz("Asia/Tokyo"),
    dateutil.tz.tzoffset("plant", 5400),
    dateutil.tz.tzutc(),
]
DATES = st.builds(
    pd.date_range,
    st.dates(datetime.date(1950, 1, 1), datetime.date(2100, 1, 1)).map(lambda day: f"{day} 09:00"),
    periods=st.just(ROWS),
    freq=st.sampled_from(STEPS),
    tz=st.sampled_from(ZONES),
    unit=st.sampled_from(["ms", "us", "ns"]),
)
PERIODS = st.sampled_from(["h", "W-TUE", "M", "2M", "Q-NOV", "Y-MAR"]).map(
    lambda step: pd.period_range("1999", periods=ROWS, freq=step)
)
OTHERS = st.sampled_from(
    [
        pd.RangeIndex(5, 5 + 3 * ROWS, 3),
        pd.Index(np.arange(ROWS) / 7),
        pd.Index(np.arange(ROWS), dtype="uint8"),
        pd.Index(np.arange(ROWS), dtype="Int64"),
        pd.Index([Decimal(k) / 10 for k in range(ROWS)]),
        pd.Index([f"row é{k}" for k in range(ROWS)]),
        pd.Index([datetime.time(k, 30) for k in range(ROWS)]),
        pd.Index(pd.date_range("2020", periods=ROWS).date),
        pd.Index([("a", k) for k in range(ROWS)], tupleize_cols=False),
        pd.timedelta_range("1s", periods=ROWS, freq="250ms"),
        pd.interval_range(0, ROWS),
        pd.interval_range(pd.Timestamp("2020"), periods=ROWS, closed="left"),
    ]
)
SINGLE = DATES | PERIODS | OTHERS
NAMES = st.sampled_from([None, "t", 3, 2.5, ("plant", 1), datetime.date(2020, 2, 2)])
INDEXES = st.one_of(
    st.builds(pd.Index.rename, SINGLE.map(pd.Index), NAMES.filter(lambda name: not isinstance(name, tuple))),
    SINGLE.map(lambda index: index.astype(object)),
    SINGLE.map(pd.CategoricalIndex),
    SINGLE.map(lambda index: pd.MultiIndex.from_arrays([["US"] * ROWS, index], names=["country", None])),
)


def reopened(y, folder):
    ncs.fit(y, init=AR, max_iter=1).save(folder / "fit.json")
    return ncs.load(folder / "fit.json").posterior.y_hat


@settings(max_examples=120)
@given(index=INDEXES, column=NAMES)
def test_any_labels_come_back(index, column, tmp_path_factory):
    found = reopened(pd.DataFrame(Y, index, pd.Index([column], tupleize_cols=False)), tmp_path_factory.mktemp("fit"))
    assert (list(found.index), found.index.names, list(found)) == (list(index), index.names, [column])
    assert [str(label) for label in found.index.get_level_values(-1)] == list(map(str, index.get_level_values(-1)))


@pytest.mark.parametrize("step", ["QS-FEB", pd.DateOffset(months=1)], ids=str)
def test_a_frequency_and_a_zone_that_have_names_come_back(step, tmp_path):
    dates = pd.date_range("2000-02-01", periods=ROWS, freq=step, tz="Europe/Berlin")
    found = reopened(pd.Series(Y[:, 0], dates), tmp_path).index
    assert (found.freq, found.dtype) == (dates.freq, dates.dtype)


def test_files_that_release_0_4_0_wrote_and_could_not_open():
    with pytest.warns(UserWarning, match="CEST is unknown.*UTC"):
        by_offset, named_offset, from_dateutil = (
            part.y_hat.index for part in ncs.load(REFERENCE / "fit_version_3_odd_dates.json").posterior
        )
    assert list(by_offset) == list(pd.date_range("2000-01-15", periods=24, freq=pd.DateOffset(months=1)))
    assert list(named_offset) == list(pd.date_range("2020-06-01", periods=24, freq="h", tz=SUMMER))
    assert from_dateutil.equals(pd.date_range("2020-06-01", periods=24, freq="h", tz="Europe/Paris", unit="us"))


def test_format_version_4_still_opens():
    found = ncs.load(REFERENCE / "fit_version_4.json").posterior.y_hat
    assert (str(found.index[0]), list(found)) == ("2020-06-01 00:00:00+02:00", [pd.Interval(0, 1)])
