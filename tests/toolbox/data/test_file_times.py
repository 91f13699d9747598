"""A column, or a few together, is time if it parses and moves forward regularly."""

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_date, format_skeleton
from numpy.testing import assert_array_equal

from ncs._data.files.periods import _LANGUAGES as LANGUAGES

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
Y = (5 + np.random.default_rng(2).standard_normal(30)).round(2)
MONTHS, QUARTERS, YEARS = (pd.date_range("1999", periods=30, freq=step) for step in ("MS", "QS", "YS"))


def table(header, *columns):
    return "".join(f"{';'.join(map(str, row))}\n" for row in [header.split(";"), *zip(*columns, Y, strict=True)])


def check(frame, dates):
    assert (list(frame), list(frame.index), frame.index.freq) == (["y"], list(dates), dates.freq)
    assert_array_equal(frame.y, Y)


@pytest.mark.parametrize("language", LANGUAGES.split())
def test_months_and_quarters_in_other_languages(language, read):
    for pattern in ("LLLL y", "MMM y", "y MMM", "QQQ y", "QQQQ y"):
        dates = QUARTERS if "Q" in pattern else MONTHS
        check(read(table("when;y", [format_date(date, pattern, language) for date in dates])), dates)


@pytest.mark.parametrize("language", LANGUAGES.split())
def test_dates_as_each_language_writes_them(language, read):
    days = pd.date_range("1999", periods=30, freq="13D")
    for style in ("medium", "long"):
        check(read(table("when;y", [format_date(date, style, language) for date in days])), days)
    for skeleton in ("yM", "yMMM", "yMMMM", "yQQQ", "yQQQQ"):
        dates = QUARTERS if "Q" in skeleton else MONTHS
        check(read(table("when;y", [format_skeleton(skeleton, date, locale=language) for date in dates])), dates)


@pytest.mark.parametrize(
    "label", ["{2} trimestre {0}", "{0}T{2}", "{1}. Vj. {0}", "{0}-{3:02} Q{1}", "{0}-{3:02};Q{1}", "{0} Q{1} (p)"]
)
def test_quarters_as_statistical_offices_write_them(label, read):
    roman = dict(enumerate(["I", "II", "III", "IV"], 1))
    labels = [label.format(d.year, d.quarter, roman[d.quarter], (d.year + 1) % 100) for d in QUARTERS]
    check(read(table("year;quarter;y" if ";" in label else "when;y", labels)), QUARTERS)


@pytest.mark.parametrize("label", ["{0}-{2:02}", "{0}/{2:02}", "{0}/{1}", "{0}–{1}", "FY{0}", "FY {0}-{2:02}"])
def test_a_fiscal_year_is_dated_by_its_first_year(label, read):
    check(read(table("year;y", [label.format(year, year + 1, (year + 1) % 100) for year in YEARS.year])), YEARS)


def test_fiscal_years_that_could_each_be_a_month(read):
    found = read("period,y\n" + "".join(f"{2000 + k}-{k + 1:02},{Y[k]}\n" for k in range(11)))
    assert list(found.index) == list(YEARS[1:12])


@pytest.mark.parametrize("months", [MONTHS.month, MONTHS.strftime("%b"), MONTHS.strftime("M%m")])
def test_a_year_written_only_on_its_first_month(months, read):
    check(read(table("year;month;y", [d.year if d.month == 1 else "" for d in MONTHS], months)), MONTHS)


def test_a_year_written_only_in_its_first_label(read):
    check(read(table("period;y", [f"{d:%Y %b}" if d.month == 1 else f"{d:%b}" for d in MONTHS])), MONTHS)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("epoch", lambda hours: hours.as_unit("s").asi8),
        ("logged", lambda hours: hours.as_unit("ms").asi8),
        ("elapsed time", lambda hours: np.arange(30) * 60.0),
        ("record", lambda hours: np.arange(30) + 4711),
        ("hour", lambda hours: hours.hour),
    ],
)
def test_a_second_clock_or_a_counter_is_no_series(name, values, read):
    hours = pd.date_range("2021-05-03", periods=30, freq="h")
    with pytest.warns(UserWarning, match=f"repeat the time were left out: {name}"):
        check(read(table(f"stamp;{name};y", hours, values(hours))), hours)
    assert list(read(table(f"stamp;{name};y", hours, values(hours)), columns=[name])) == [name]


@pytest.mark.parametrize("layout", ["%Y%m%d", "%Y%m", "%Y.%m"])
def test_the_same_dates_as_numbers_are_no_series(layout, read):
    check(read(table("when;key;y", MONTHS.date, MONTHS.strftime(layout))), MONTHS)


def test_a_ramp_is_a_series(read):
    assert list(read(table("date;setpoint;y", MONTHS.date, 20 + np.arange(30) / 2))) == ["setpoint", "y"]


def test_a_step_of_13_months_is_doubted(read):
    with pytest.warns(UserWarning, match="step of 13 months is unusual"):
        read(table("date;y", pd.date_range("1990", periods=30, freq="13MS").date))


def test_more_series_than_rows_are_doubted(read):
    with pytest.warns(UserWarning, match="10 series of only 3 rows"):
        read(table("year;place;y", np.repeat([2001, 2002, 2003], 10), list("abcdefghij") * 3))


@pytest.mark.parametrize(("step", "period"), [("QS", "Q"), ("QE", "Q"), ("YS", "Y"), ("YE", "Y"), ("YS-JUL", "Y")])
def test_quarters_and_years_have_pandas_own_frequency(step, period, read):
    dates = pd.date_range("1990", periods=30, freq=step)
    found = read(table("date;y", dates.date))
    check(found, dates)
    assert found.index.to_period().freqstr[0] == period


def test_of_two_frequencies_side_by_side_the_longer_is_read(read):
    quarters = [[*cells[:10], *[""] * 20] for cells in (QUARTERS.to_period().astype(str), Y + 1)]
    text = table("quarter;gdp;month;y", *quarters, MONTHS.date)
    with pytest.warns(UserWarning, match="only the one in column 3 was read"):
        check(read(text), MONTHS)
    other = read(text, date_column="quarter")
    assert (list(other), list(other.index)) == (["gdp"], list(QUARTERS[:10]))


HOURS = pd.date_range("2023-05-13 07:00", periods=30, freq="h")


def serial(dates, decimals=10):
    return ((dates - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)).to_numpy().round(decimals)


@pytest.mark.parametrize(
    ("name", "dates", "decimals"),
    [
        ("Date", pd.date_range("2021-03-01", periods=30), 0),
        ("observation_date", MONTHS, 0),
        ("Month", MONTHS, 0),
        ("Period", pd.date_range("1999", periods=30, freq="QE"), 0),
        ("", MONTHS, 0),
        ("Date/Time", HOURS, 4),
        ("Timestamp", HOURS, 6),
    ],
)
def test_a_spreadsheets_serial_dates(name, dates, decimals, read):
    check(read(table(f"{name};y", serial(dates, decimals))), dates)


@pytest.mark.parametrize(("name", "step"), [("Time", 1), ("Time", 0.5), ("Time (s)", 1 / 24), ("sample", 30)])
def test_a_clock_in_their_range_stays_a_clock(name, step, read):
    values = 45000 + step * np.arange(30)
    assert list(read(table(f"{name};y", values)).index) == pytest.approx(values)


def test_a_series_in_their_range_stays_a_series(read):
    assert list(read(table("updates;y", (1e4 * Y[::-1]).round()))) == ["updates", "y"]


@pytest.mark.parametrize(
    ("header", "layout"),
    [
        ("period", "{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M}"),
        ("MTU", "{0:%d/%m/%Y %H:%M:%S} - {1:%d/%m/%Y %H:%M:%S} (CET/CEST)"),
        ("period", "{0:%Y-%m-%d %H:%M} to {1:%H:%M}"),
        ("period", "{0:%Y-%m-%dT%H:%MZ}/{1:%Y-%m-%dT%H:%MZ}"),
        ("day;hours", "{0:%Y-%m-%d};{0:%H:%M}-{1:%H:%M}"),
        ("day;hours", "{0:%Y-%m-%d};{0:%H:%M} – {1:%H:%M}"),
        ("date;time", "{0:%Y%m%d};{0:%H%M}"),
        ("date;Hour (PST)", "{0:%m/%d/%Y};{0:%H%M}"),
        ("year;doy;hhmm", "{0:%Y;%j;%H%M}"),
    ],
)
def test_periods_and_times_of_day(header, layout, read):
    check(read(table(f"{header};y", [layout.format(hour, hour + HOURS.freq) for hour in HOURS])), HOURS)


def test_a_serial_date_beside_a_fraction_of_the_day(read):
    check(read(table("Date;Time;y", serial(HOURS.normalize()), (HOURS.hour / 24).to_numpy().round(6))), HOURS)


@pytest.mark.parametrize("label", ["{}{:02}", "{}-{:02}", "{}M{:02}", "{};{}"])
def test_month_thirteen_is_the_years_total(label, read):
    lines = table("year;month;y" if ";" in label else "month;y", [label.format(d.year, d.month) for d in MONTHS])
    lines = lines.splitlines(keepends=True)
    for year, place in ((2000, 25), (1999, 13)):
        lines.insert(place, f"{label.format(year, 13)};61.5\n")
    with pytest.warns(UserWarning, match="Lines 14, 27: left out"):
        check(read("".join(lines)), MONTHS)


@pytest.mark.parametrize("name", ["Uptime", "CPU [ms]", "clock"])
def test_a_second_clock_beside_seconds(name, read):
    jitter = np.random.default_rng(0).integers(0, 9, 30)
    assert list(read(table(f"t;{name};y", np.arange(30) / 10, 7000 + 100 * np.arange(30) + jitter))) == ["y"]


def test_a_duration_that_varies_is_a_series(read):
    assert list(read(table("t;latency (ms);y", np.arange(30) / 10, Y[::-1]))) == ["latency (ms)", "y"]
