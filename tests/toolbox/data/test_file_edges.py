"""What stands at a table's edges: headers of two rows, notes, trailers and lines that were cut."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
VALUES = (50 + np.random.default_rng(3).standard_normal((1000, 2))).round(2)
QUARTERS, MONTHS = (pd.date_range("2019-04", periods=14, freq=step) for step in ("QS", "MS"))


def line(*cells):
    return ",".join(map(str, cells)) + "\n"


@pytest.mark.parametrize("years", ["repeated", "merged", "below"])
@pytest.mark.parametrize(
    ("dates", "periods"),
    [
        (QUARTERS, [f"Q{k}" for k in QUARTERS.quarter]),
        (QUARTERS, [["I", "II", "III", "IV"][k - 1] for k in QUARTERS.quarter]),
        (QUARTERS, QUARTERS.quarter),
        (MONTHS, MONTHS.strftime("%b").str.upper()),
    ],
    ids=["Q1", "Roman", "numbers", "months"],
)
def test_years_above_their_periods(years, dates, periods, read):
    labels = np.where(dates.year.duplicated(), "", dates.year.astype(str)) if years == "merged" else dates.year
    header = [line("", *labels), line("", *periods)][:: -1 if years == "below" else 1]
    frame = read("".join(["Accounts\n", *header, line("a", *VALUES[:14, 0]), line("b", *VALUES[:14, 1])]))
    assert (list(frame), list(frame.index)) == (["a", "b"], list(dates))
    assert_array_equal(frame, VALUES[:14])


def test_yearly_totals_among_the_quarters_across(read):
    header = line("", 2019, "", "", "", "", 2020, "", "", "", "") + line("", *["Q1", "Q2", "Q3", "Q4", "Annual"] * 2)
    with pytest.warns(UserWarning, match="another length"):
        frame = read(header + line("a", *VALUES[:10, 0]))
    assert_array_equal(frame.a, np.delete(VALUES[:10, 0], [4, 9]))


@pytest.mark.parametrize("note", ["Last update:,23.04.2020", "\nExtracted on,2020-04-23 10:15", "Base year:,2015"])
def test_a_note_below_a_wide_table_is_no_series(note, read):
    frame = read(line("geo", *range(2001, 2013)) + line("a", *VALUES[:12, 0]) + line("b", *VALUES[:12, 1]) + note)
    assert list(frame) == ["a", "b"]
    assert_array_equal(frame, VALUES[:12])


def log(count):
    times = pd.date_range("2024-03-14 10:00", periods=count, freq="10s")
    return times, "time,a,b\n" + "".join(line(time, *row) for time, row in zip(times, VALUES, strict=False))


@pytest.mark.parametrize("count", [30, 1000], ids=["short", "long"])
@pytest.mark.parametrize(
    "end",
    [
        "\n2024-05-01\n",
        "\n2024-05-01,revised by the office\n",
        "Last update:,23.04.2024,\n",
        "Rows,30\n",
        "2000,,\n",
        "END OF LOG\n",
        "2024-03-14 1",
        "2024-03-14 13:00:00,4",
    ],
)
def test_a_trailer_or_a_cut_line_adds_no_row(count, end, read):
    times, text = log(count)
    frame = read(text + end)
    assert list(frame.index) == list(times)
    assert_array_equal(frame, VALUES[:count])
    assert "left out" in frame.attrs["account"]


def test_a_whole_last_line_may_lack_its_last_values(read):
    assert read(log(30)[1] + "2024-03-14 10:05:00,4.5\n").iloc[-1].fillna(0).tolist() == [4.5, 0]


@pytest.mark.parametrize("count", [30, 1000], ids=["short", "long"])
@pytest.mark.parametrize("separator", [",", "\t", " "])
def test_a_capture_that_begins_and_ends_within_a_line(count, separator, read):
    text = "7,48.2\n" + "".join(line(100 * i, *row) for i, row in enumerate(VALUES[:count])) + f"{100 * count},4"
    with pytest.warns(UserWarning, match="cut off") as caught:
        assert_array_equal(read(text.replace(",", separator)), VALUES[:count])
    assert [str(each.message).split()[1] for each in caught[:2]] == ["1", str(count + 2)]


def test_numbers_among_text_are_shown_and_not_denied(read):
    with pytest.raises(
        ValueError, match=r"mixed with other text: line 1 was cut into \['T=52.04mV', .*a cell of its own"
    ):
        read("".join(f"T={a}mV,P={b}mV\n" for a, b in VALUES[:20]))
