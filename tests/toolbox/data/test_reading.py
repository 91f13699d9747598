import datetime
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.io import savemat

import ncs

MONTHS = pd.date_range("1979-11-01", periods=15, freq="MS")
VALUES = np.column_stack([1200.5 + 17.25 * np.arange(15) ** 2, np.cos(np.arange(15)).round(2)])
CLEAN = pd.DataFrame(VALUES, MONTHS.rename("date"), ["sales", "café"])
TEXT = CLEAN.to_csv(lineterminator="\n")
HEAD, *LINES = TEXT.splitlines(keepends=True)


def dated(layout):
    return CLEAN.set_axis(pd.Index(MONTHS.strftime(layout), name="date")).to_csv()


def workbook(**sheets):
    file = io.BytesIO()
    with pd.ExcelWriter(file) as writer:
        for name, rows in sheets.items():
            pd.DataFrame([dict(enumerate(row)) for row in rows]).to_excel(
                writer, sheet_name=name, header=False, index=False
            )
    return file.getvalue()


ROWS = [["date", *CLEAN], *([day.to_pydatetime(), *row] for day, row in zip(MONTHS, VALUES, strict=True))]
SAVED = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.to_csv(sep="\t").encode("utf-16"),
    "utf-16 unmarked": TEXT.encode("utf-16-be"),
    "windows": TEXT.replace("\n", "\r\n").encode("cp1252"),
    "old mac": TEXT.replace("\n", "\r"),
    "decimal commas": CLEAN.to_csv(sep=";", decimal=","),
    "quoted decimal commas": CLEAN.to_csv(decimal=","),
    "thousands": CLEAN.map("{:,}".format).to_csv(),
    "european thousands": CLEAN.map(lambda x: f"{x:_}".replace(".", ",").replace("_", ".")).to_csv(sep=";"),
    "spaced thousands": CLEAN.map(lambda x: f"{x:_}".replace(".", ",").replace("_", "\u202f")).to_csv(sep=";"),
    "currency": CLEAN.map(lambda x: f"${x}" if x > 0 else f"(${abs(x)})").to_csv(),
    "title and notes": f"Sales, 1980\n2024-05-01\nUnits:,dollars\n\n{TEXT}\nSource: 3, p. 12\n1) revised\n",
    "total": f"{TEXT}Total,1,2\n",
    "units row": f"{HEAD},[$],[kg]\n{''.join(LINES)}",
    "blank rows": HEAD + ",,\n\n".join(LINES),
    "header twice": HEAD + "".join(LINES[:5]) + HEAD + "".join(LINES[5:]),
    "newest first": HEAD + "".join(LINES[::-1]),
    "excel's hint": "sep=;\n" + CLEAN.to_csv(sep=";"),
    "aligned": CLEAN.reset_index().to_string(index=False),
    "row numbers": CLEAN.reset_index().to_csv(),
    "year and month": CLEAN.assign(Year=MONTHS.year, Month=MONTHS.month_name()).to_csv(index=False),
    "dates across": CLEAN.T.to_csv(),
    "workbook": workbook(notes=[["About this file"]], data=[["Title"], [], *ROWS, [], ["Note"]]),
} | {
    layout: dated(layout)
    for layout in (
        "%YM%m",
        "%b %Y",
        "%b-%y",
        "%Y-%m",
        "%Y%m",
        "%Y%m%d",
        "%m/%Y",
        "%d.%m.%Y",
        "%d/%m/%Y",
        "%m/%d/%y",
        "%B %d, %Y",
    )
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("how", SAVED)
def test_every_way_of_saving_gives_the_same_table(read, how):
    frame = read(SAVED[how])
    assert_array_equal(frame, VALUES)
    assert list(frame.index) == list(MONTHS)
    assert list(frame) == list(CLEAN)


@pytest.mark.parametrize("mark", ["", "NA", "#N/A", ".", "-", "..", "n/a", "NaN", "-(X)"])
def test_gaps_and_skipped_months_are_missing(read, mark):
    frame = read(HEAD + LINES[0].replace("1200.5", mark) + "".join(LINES[1:4] + LINES[6:]))
    assert np.argwhere(frame.isna()).tolist() == [[0, 0], [4, 0], [4, 1], [5, 0], [5, 1]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1.5,2\n0.5,7\n3,1\n", [[1.5, 2], [0.5, 7], [3, 1]]),
        ("# a b\n1.5e0 2\n0.5 7\n3 1\n", [[1.5, 2], [0.5, 7], [3, 1]]),
        ("0,1\n0.5,7.5\n3,1\n", [[0.5, 7.5], [3, 1]]),
        ("price\n1,5\n0,25\n3,5\n", [[1.5], [0.25], [3.5]]),
        ('price\n1.5\n""\n3.5\n', [[1.5], [np.nan], [3.5]]),
        ('Report\n""\nprice\n1.5\n  \n３.５\n', [[1.5], [3.5]]),
        ("T,p\n20.1,1\n20.5,3\n21.7,2\n", [[20.1, 1], [20.5, 3], [21.7, 2]]),
        ("a,b\n1,5\n0,25\n3,5\n", [[1, 5], [0, 25], [3, 5]]),
        ("1990,4.5\n1991,2.5\n1993,1.5\n", [[4.5], [2.5], [np.nan], [1.5]]),
        ("Time (s),v\n0.2,5\n0.1,7\n0.0,4\n", [[4], [7], [5]]),
        ("period,v\n1980Q4,5\n1981Q1,7\n1981Q3,4\n", [[5], [7], [np.nan], [4]]),
        ("observation_date,CPIAPPNS\n2024-01-01,5\n2024-02-01,\n2024-03-01,4\n", [[5], [np.nan], [4]]),
    ],
)
def test_small_layouts(read, text, expected):
    assert_array_equal(read(text), expected)


def test_bls_layouts(read):
    flat = "series_id   \tyear\tperiod\t   value\tfootnote_codes\r\n" + "".join(
        f"{name}  \t2001\t{period}\t  {value}\t\r\n"
        for name in ("LIA", "LIB")
        for period, value in (("M11", 1.5), ("M12", "-"), ("M13", 9), ("S01", 9), ("M10", 2.5))
    )
    assert_array_equal(read(flat, "li.data.1.AllData")[["LIB"]], [[2.5], [1.5], [np.nan]])
    months = [datetime.date(2000, m, 1).strftime("%b") for m in range(1, 13)]
    head = [["Series Id:", "CUUR0000SAA"], ["Base Period:", "1982-84=100"], ["Years:", "2000 to 2001"], []]
    rows = [["Year", *months, "Annual", "HALF1"], [2000, *range(12), 99, 99], [2001, 12, "13(P)"]]
    frame = read(workbook(data=head + rows), "sheet.xlsx")
    assert_array_equal(frame.value, range(14))
    assert frame.index[-1] == pd.Timestamp("2001-02-01")


def test_array_files(tmp_path):
    np.save(tmp_path / "a.npy", np.column_stack([np.arange(15) / 10, VALUES]))
    np.savez(tmp_path / "b.npz", y=VALUES, u=VALUES[:, 0])
    savemat(tmp_path / "c.mat", {"y": VALUES[:, 1], "Ts": 0.1})
    np.save(tmp_path / "d.npy", np.array([{}]), allow_pickle=True)
    assert_array_equal(ncs.read_series(tmp_path / "a.npy"), VALUES)
    assert_array_equal(ncs.read_series(tmp_path / "b.npz", variable="y"), VALUES)
    assert_array_equal(ncs.read_series(tmp_path / "c.mat"), VALUES[:, 1:])
    for name, message in (("b.npz", "variable="), ("d.npy", "NumPy file of numbers"), ("e.csv", "no such file")):
        with pytest.raises(ValueError, match=message):
            ncs.read_series(tmp_path / name)


@pytest.mark.parametrize(
    ("text", "message", "option", "first"),
    [
        ("d,v\n01/03/2020,1\n02/02/2020,2\n", "day/month.*dayfirst", {"dayfirst": True}, 2),
        ("d,v\n2020-01-01,1\n2020-01-01,3\n", "2020-01-01 is duplicated.*duplicates", {"duplicates": "mean"}, 2),
        ("a\tb\n1,234\t1\n2,345\t7\n", "1,234.*decimal", {"decimal": "."}, 1234),
        ("7,5\n2,25\n3,5\n", "one number or several.*sep", {"sep": ";"}, 7.5),
        ("a,b\n5,2\n4,gap\n7,1\n", "line 3, column b.*missing", {"missing": ["gap"]}, 5),
        (workbook(one=ROWS, two=ROWS), "one, two with sheet=", {"sheet": "two"}, 1200.5),
    ],
    ids=["day", "duplicate", "decimal", "separator", "mark", "sheet"],
)
def test_what_is_ambiguous_names_its_option(read, text, message, option, first):
    with pytest.raises(ValueError, match=message):
        read(text)
    assert read(text, **option).iloc[0, 0] == first


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("price\nabout 1.5\n2.5\n3.5\n", "line 2, column price"),
        (HEAD, "no column of numbers"),
        ("<!DOCTYPE html><p>1,2", "web page"),
        (b"PK\x03\x04broken", "cannot be opened"),
        (TEXT.replace("1200.5", "12oo.5"), "line 2, column sales"),
        (TEXT + "1981-02-01,7x,1\n", "line 17, column sales"),
        (TEXT.replace("1980-03-01", "1980-13-01"), "line 6.*not a date"),
        (TEXT.replace("1217.75", "1,217.75"), "line 3 has more cells"),
        (TEXT.replace("1217.75", '"1217.75'), "quotation mark"),
    ],
    ids=range(10),
)
def test_damage_is_reported(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(10**9)
    with pytest.raises(ValueError, match="limit of 50 MB"):
        ncs.read_series(tmp_path / "big.csv")


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(
    st.lists(
        st.lists(st.sampled_from(["1", "2,5", "3.5", "", "x", "NA", "2020-01", "year", '"']), max_size=4), max_size=6
    )
)
def test_any_table_is_read_or_refused(tmp_path_factory, rows):
    path = tmp_path_factory.mktemp("any") / "data.csv"
    path.write_text("\n".join(";".join(row) for row in rows))
    try:
        assert (ncs.read_series(path).dtypes == np.float64).all()
    except ValueError as error:
        assert str(error).startswith(str(path))
