"""The kinds of file that users bring: each is read right, or refused with the cause and a way on."""

import gzip
import io
import json
import lzma
import re
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import ncs
from ncs._data.files import formats
from ncs._data.files import matlab as matlab_reader

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FILES = Path(__file__).parents[2] / "cases" / "files"
EXPECTED = json.loads((FILES / "expected.json").read_text())
MESSAGES = {
    "dirty_first_cell.csv": "line 2, column u: 'about 4.5'",
    "repeated_solver_time.csv": r"time 0\.5 is duplicated.*duplicates=",
    "matlab_object.mat": r"MATLAB objects \(timeseries\).*plain arrays",
    "table.parquet": "Parquet",
}
A, B = (5 + np.random.default_rng(1).standard_normal((2, 30))).round(2)
HOURS = pd.date_range("2021-03-27 20:00", periods=30, freq="h")
MONTHS, QUARTERS = (pd.date_range("1998-10", periods=30, freq=step) for step in ("MS", "QS"))


def rows(line):
    return "".join(f"{line(i)}\n" for i in range(30))


@pytest.mark.parametrize("name", EXPECTED)
def test_the_sample_files(name, monkeypatch):
    expected = EXPECTED[name]
    if "message" in expected:
        monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
        with pytest.raises(ValueError, match=MESSAGES[name]):
            ncs.read_series(FILES / name)
        return
    frame = ncs.read_series(FILES / name)
    assert expected.get("warning", "") in frame.attrs["account"]
    assert (list(frame), list(frame.shape)) == (expected["columns"], expected["shape"])
    assert_allclose(frame.sum(), expected["sums"])
    ends = [expected["first"], expected["last"]]
    assert list(frame.index[[0, -1]]) == [pd.Timestamp(end) if isinstance(end, str) else end for end in ends]


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("codes_row.csv", "Line 2: left out"),
        ("second_table_below.csv", "Lines 32–33: left out"),
        ("stacked_frequencies.csv", "Lines 6–15: left out"),
        ("scope_settings_beside.csv", "Columns 1–2"),
        ("r_row_names_and_time.csv", "count the rows"),
        ("volume_suffix.csv", "K as × 1e3"),
        ("flag_b.tsv", "dropped: b"),
    ],
)
def test_no_number_vanishes_without_a_warning(name, warning):
    with pytest.warns(UserWarning, match=warning):
        assert warning in ncs.read_series(FILES / name).attrs["account"]


def test_the_account_of_a_plain_file(read):
    with warnings.catch_warnings(action="error"):
        frame = read("Sales\ndate,a\n2020-04,3.5\n2020-02,\n2020-01,1.5\n")
    assert frame.attrs["account"].splitlines() == [
        "Line 2: the columns' names.",
        "Line 1: text around the table, left out.",
        "The time is in column date.",
        "The newest row came first, so the order was reversed.",
        "The step is 1 month.",
        "Absent steps became missing rows: 1.",
        "Result: 4 rows of a, from 2020-01-01 to 2020-04-01; missing values: 2.",
    ]


def quarter(i):
    return QUARTERS[i].year, QUARTERS[i].quarter


TIMES = {
    "1998Q4": ("q", lambda i: "{}Q{}".format(*quarter(i)), QUARTERS),
    "4Q98": ("q", lambda i: f"{QUARTERS[i].quarter}Q{QUARTERS[i]:%y}", QUARTERS),
    "1998:04": ("obs", lambda i: "{}:{:02}".format(*quarter(i)), QUARTERS),
    "1998.4": ("obs", lambda i: "{}.{}".format(*quarter(i)), QUARTERS),
    "1998.75": ("time", lambda i: 1998.75 + i / 4, QUARTERS),
    "year, quarter": ("year,quarter", lambda i: "{},{}".format(*quarter(i)), QUARTERS),
    "year once": (
        "Year,Qtr",
        lambda i: f"{QUARTERS[i].year if i % 4 == 1 or not i else ''},Q{quarter(i)[1]}",
        QUARTERS,
    ),
    "1998:10": ("obs", lambda i: f"{MONTHS[i]:%Y:%m}", MONTHS),
    "10.1998": ("Datum", lambda i: f"{MONTHS[i]:%m.%Y}", MONTHS),
    "1998-W01": (
        "w",
        lambda i: f"{pd.Timestamp('2020-11-02') + pd.Timedelta(weeks=i):%G-W%V}",
        pd.date_range("2020-11-02", periods=30, freq="7D"),
    ),
    "day of year": ("YEAR,DOY", lambda i: f"2020,{i + 20}", pd.date_range("2020-01-20", periods=30)),
    "T20": ("period", lambda i: f"{HOURS[i]:%Y-%m-%dT%H}", HOURS),
    "8 PM": ("ts", lambda i: f"{HOURS[i]:%m/%d/%Y %I:%M %p}", HOURS),
    "2021032720": ("MESS_DATUM", lambda i: f"{HOURS[i]:%Y%m%d%H}", HOURS),
    "20210327:2000": ("time", lambda i: f"{HOURS[i]:%Y%m%d:%H%M}", HOURS),
    "date, clock": ("Date,Time", lambda i: f"{HOURS[i]:%d/%m/%Y,%H.%M.%S}", HOURS),
    "hour 1 to 24": (
        "Date,Hour",
        lambda i: f"{HOURS[i] - pd.Timedelta(hours=1):%Y-%m-%d},{HOURS[i].hour or 24}",
        HOURS,
    ),
    "four parts": ("YY,MM,DD,hh", lambda i: f"{HOURS[i]:%Y,%m,%d,%H}", HOURS),
    "clocks change": ("t", lambda i: HOURS.tz_localize("+01:00").tz_convert("Europe/Berlin")[i].isoformat(), HOURS),
    "past midnight": ("Time", lambda i: f"{HOURS[i]:%H:%M}", HOURS - HOURS[0].normalize()),
    "seconds": ("Time (s)", lambda i: 1990 + i, 1990 + np.arange(30)),
    "samples": ("sample", lambda i: 1990 + i, 1990 + np.arange(30)),
    "half seconds": ("time", lambda i: 1800 + i / 2, 1800 + np.arange(30) / 2),
    "counter like months": ("k", lambda i: 200001 + i, 200001 + np.arange(30)),
}


@pytest.mark.parametrize("spelling", TIMES)
def test_times_in_their_usual_spellings(read, spelling):
    names, cell, expected = TIMES[spelling]
    frame = read(f"{names},a\n" + rows(lambda i: f"{cell(i)},{A[i]}"))
    assert list(frame.index) == list(expected)
    assert frame.to_dict("list") == {"a": list(A)}


HEADERS = {
    "logger": ('"TOA5","Stn","1234"\n"TIMESTAMP","a","b"\n"TS","Deg C","%"\n"","","Avg"\n', ["a", "b"]),
    "two tickers": ("Price,Close,Close\nTicker,X,Y\nDate,,\n", ["Close X", "Close Y"]),
    "numbers as names": ("Date,1,10\n", ["1", "10"]),
    "codes": ("date,a,b\nfactors,0,1\ntransform,5,2\n", ["a", "b"]),
    "comments": ('# an "open quote\n% more\n# date,a,b\n# yr,m/s,degC\n', ["a", "b"]),
    "settings only": ("Sampling rate,100\nChannels,2\n", ["y0", "y1"]),
    "a long note": ('"One\nnote\nover\nmany\nlines"\n\ndate,a,b\n', ["a", "b"]),
}


@pytest.mark.parametrize("kind", HEADERS)
def test_headers(read, kind):
    head, names = HEADERS[kind]
    frame = read(head + rows(lambda i: f"{MONTHS[i]:%Y-%m},{A[i]},{B[i]}"))
    assert frame.to_dict("list") == {names[0]: list(A), names[1]: list(B)}


def test_a_long_table_is_never_averaged(read):
    long = "country,var,unit,date,value\n" + "".join(
        rows(lambda i, c=country, v=var, k=k: f"{c},{v},3,{MONTHS[i]:%Y-%m},{k + A[i]}")
        for k, (country, var) in enumerate([("X", "gdp"), ("X", "cpi"), ("Y", "gdp")])
    )
    frame = read(long + f"Y,gdp,3,1998-10,{4 + A[0]}\n", duplicates="mean")
    assert list(frame) == ["X gdp", "X cpi", "Y gdp"]
    assert_allclose(frame - A[:, None], [[0, 1, 3]] + [[0, 1, 2]] * 29, atol=1e-12)


def test_months_down_and_years_across(read):
    frame = read("Month,2019,2020,2021\n" + "".join(f"{MONTHS[i + 3]:%b},{i},{i + 12},{i + 24}\n" for i in range(12)))
    assert frame.value.to_dict() == dict(zip(pd.date_range("2019", periods=36, freq="MS"), range(36), strict=True))


def test_a_jittering_clock_keeps_its_labels_around_a_gap(read):
    times = np.delete(np.arange(31) + np.random.default_rng(0).uniform(0, 0.05, 31), 7).round(3)
    frame = read("t,a\n" + rows(lambda i: f"{times[i]},{A[i]}"))
    assert frame.a.isna().tolist() == [i == 7 for i in range(31)]
    assert_array_equal(frame.dropna().index, times)


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def matlab(**variables):
    savemat(file := io.BytesIO(), variables, do_compression=True)
    return file.getvalue()


PLAIN = "a\n" + rows(lambda i: A[i])


@pytest.mark.parametrize(
    ("content", "message", "option"),
    [
        (
            "id,year,a\n" + rows(lambda i: f"7,{1990 + i},{A[i]}") + rows(lambda i: f"8,{1990 + i},0"),
            "key='id'",
            {"key": "id"},
        ),
        (
            "t,a\n" + rows(lambda i: f"{i % 17 * 0.1 + i * 0.001:.3f},{A[i]}"),
            "runs back on line 19",
            {"date_column": False, "columns": ["a"]},
        ),
        (
            "d,b,,d,a\n" + rows(lambda i: f"{HOURS[i]},{B[i]},,{MONTHS[i]},{A[i]}"),
            "different dates.*date_column",
            {"date_column": "d (2)", "columns": ["a"]},
        ),
        ("a,b\n" + rows(lambda i: f"{A[i]},{'?!' if i == 9 else B[i]}"), "line 11, column b", {"columns": ["a"]}),
        (zipped(one=PLAIN, two="x"), "one, two with member=", {"member": "one"}),
        (matlab(a=A, b=B, gains=[1.0, 2.0]), "differ in length.*variable=", {"variable": ["a", "b"]}),
    ],
    ids=["numeric key", "reset clock", "two timelines", "damage elsewhere", "archive", "arrays"],
)
def test_the_named_option_leads_to_the_right_data(read, content, message, option):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert_array_equal(read(content, **option).iloc[:, 0], A)


def test_a_damaged_time_is_reported_even_if_other_columns_are_asked_for(read):
    with pytest.raises(ValueError, match="line 11, column t"):
        read("t,a\n" + rows(lambda i: f"{'2o' if i == 9 else 29 - i},{A[i]}"), columns=["a"])


def test_options_reach_what_was_left_out(read):
    assert ncs.read_series(FILES / "second_table_below.csv", lines=(31, 33)).F1.tolist() == [9.1, 7.3]
    assert len(ncs.read_series(FILES / "stacked_frequencies.csv", lines=(8, 15))) == 8
    ramp = "u,a\n" + rows(lambda i: f"{i / 2},{A[i]}")
    with pytest.warns(UserWarning, match="u was taken as the time.*date_column=False"):
        assert list(read(ramp)) == ["a"]
    assert list(read(ramp, date_column=False)) == list(read(ramp, columns=["u", "a"])) == ["u", "a"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,a\n" + rows(lambda i: "sensor restarted" if i == 9 else f"{i},{A[i]}"), "line 11, column t"),
        ("b,a\n" + rows(lambda i: "err,err" if i == 9 else f"{B[i]},{A[i]}"), "line 11, column b"),
        ("b,a\n" + rows(lambda i: "about 3,4.5" if i == 29 else f"{B[i]},{A[i]}"), "line 31, column b"),
        ("a      b      c\n" + rows(lambda i: f"{A[i]:<6} {'' if i == 4 else B[i]:<6} 1"), "line 6 has too few cells"),
        ("t,a\n" + rows(lambda i: f"{i},{'1e400' if i == 9 else A[i]}"), "line 11, column a: the value is infinite"),
    ],
    ids=range(5),
)
def test_a_fault_within_the_table_never_ends_it(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize("pack", [gzip.compress, lzma.compress, lambda raw: zipped(a=raw)], ids=["gzip", "xz", "zip"])
def test_the_size_limit_holds_after_unpacking(read, monkeypatch, pack):
    assert_array_equal(read(pack(PLAIN.encode())).a, A)
    monkeypatch.setattr(formats, "UNPACKED_LIMIT", 1000)
    with pytest.raises(ValueError, match=r"limit of .* once unpacked"):
        read(pack(PLAIN.encode() * 100))


def test_the_size_limit_sees_into_a_compressed_struct(read, monkeypatch):
    for module in (formats, matlab_reader):
        monkeypatch.setattr(module, "UNPACKED_LIMIT", 10_000)
    with pytest.raises(ValueError, match="once unpacked"):
        read(matlab(out={"values": np.zeros(5000)}))


def test_stata_dates(read):
    pd.DataFrame({"date": QUARTERS, "a": A}).to_stata(
        file := io.BytesIO(), convert_dates={"date": "tq"}, write_index=False
    )
    assert read(file.getvalue()).a.to_dict() == dict(zip(QUARTERS, A, strict=True))


def random_table(rng):
    """A frame, and a file of it in a random ordinary layout."""

    def pick(*options):
        return options[rng.integers(len(options))]

    count, names = pick(8, 15, 40, 300), ["flow", "Temp C", "gdp_1", "x2"][: pick(1, 2, 3, 4)]
    step, layouts = pick(
        ("MS", ["%Y-%m", "%b %Y", "%YM%m", "%Y%m", "%m/%d/%Y", "%d.%m.%Y", "%Y-%m-%d"]),
        ("D", ["%Y-%m-%d", "%d/%m/%Y", "%Y%m%d", "%d-%b-%y", "%Y-%m-%d 00:00:00+09:00"]),
        ("h", ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %H:%M"]),
        ("YS", ["%Y"]),
        (0.25, [None]),
        (None, [None]),
    )
    count = min(count, 40) if step == "YS" else count
    if isinstance(step, str):
        index = pd.date_range(pick("1975-01-01", "1985-01-01"), periods=count, freq=step, name="date")
    else:
        index = pd.Index(np.arange(count) * (step or 1), name="time")
    frame = pd.DataFrame(
        (rng.standard_normal((count, len(names))) * pick(1, 40, 5000)).round(pick(1, 2, 4)), index, names
    )
    gaps = rng.random(frame.shape) < pick(0, 0, 0.1)
    gaps[[0, 1, -1]] = False
    frame = frame.mask(gaps)
    sep, decimal = pick((",", "."), (",", "."), (";", ","), ("\t", "."), ("\t", ","), ("|", "."))
    saved = frame.set_axis(index.strftime(layout)) if (layout := pick(*layouts)) else frame
    shape = pick("wide", "wide", "wide", "newest first", "long", "across") if step else "wide"
    if shape == "long" and len(names) > 1:
        saved = saved.melt(var_name="series", ignore_index=False)
    elif shape == "across" and layout and layout not in ("%Y%m", "%Y%m%d"):
        saved = saved.T.rename_axis("series")
    elif shape == "newest first":
        saved = saved[::-1]
    options = {"sep": sep, "decimal": decimal, "na_rep": pick("", "NA", "..", "-"), "quoting": pick(0, 0, 1)}
    head, *body = saved.to_csv(index=bool(step), lineterminator="\n", **options).splitlines()
    if not step:  # a row of empty cells, with no time, is a blank line
        body = [line if re.search(r"[^\s\",;|]", line) else sep.join(["NA"] * len(names)) for line in body]
    units = [sep.join(["[unit]"] * len(head.split(sep)))] if rng.random() < 0.2 and shape != "across" else []
    above = pick(
        [], [], ["Monthly report", ""], ["# made up", "# version 2"], [f"Station{sep}North", f"Height{sep}12", ""]
    )
    below = pick([], [], [""], ["", "Source: made up"], ["", "Other figures", head, body[0]])
    text = pick("\n", "\r\n").join([*above, head, *units, *body, *below, ""])
    return frame, pick(bytes, bytes, gzip.compress)(text.encode(pick("utf-8", "utf-8", "utf-8-sig", "utf-16")))


def test_random_tables_in_ordinary_layouts_are_read_back_or_refused(read):
    refused = 0
    for seed in range(200):
        frame, content = random_table(np.random.default_rng(seed))
        try:
            found = read(content)
        except ValueError as error:
            assert re.search("pass (dayfirst|decimal|sep)=", str(error)), f"seed {seed}"
            refused += 1
            continue
        assert list(found) == list(frame), f"seed {seed}"
        assert list(found.index) == list(frame.index), f"seed {seed}"
        assert_allclose(found, frame, rtol=1e-14, err_msg=f"seed {seed}")
    assert refused < 20


@pytest.mark.parametrize("late", ["", "NA,n/a", ",", "# note", "Total,1", "1,2,3", "1,x", "b,a", '"1,5",2', "7"])
@pytest.mark.parametrize("where", [400, 600])
def test_the_quick_way_and_the_slow_way_agree(read, late, where):
    lines = [f"{b},{a}" for a, b in np.random.default_rng(0).standard_normal((600, 2)).round(3)]
    text = "\n".join(["b,a", *lines[:where], late, *lines[where:], ""])

    def outcome(**options):
        try:
            frame = read(text, **options)
        except ValueError as error:
            return str(error)
        return frame.to_csv(), frame.attrs["account"]

    assert outcome() == outcome(encoding="utf-8")  # an encoding takes the slow way
