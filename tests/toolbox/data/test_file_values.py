"""Cells that are numbers in disguise, gaps in disguise, or headers of more than one row."""

import io
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from ncs._data.files import plain, reading

A, B = (5 + np.random.default_rng(3).standard_normal((2, 30))).round(2)
YEARS = range(1980, 2010)


def workbook(rows, merged=()):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(file)
    return file.getvalue()


def text(rows):
    return "".join(f"{','.join('' if cell is None else str(cell) for cell in row)}\n" for row in rows)


@pytest.mark.parametrize("write", [text, workbook])
def test_true_and_false_are_ones_and_zeros(write, read):
    valve = [None if k == 4 else k % 3 == 0 for k in range(30)]
    found = read(write([("year", "valve", "y"), *zip(YEARS, valve, A, strict=True)]))
    assert_array_equal(found.valve, np.array(valve, dtype=float))


def test_a_formula_without_a_stored_value_is_named(read):
    rows = [("year", "y"), *([year, "=B2*2" if year == 1985 else a] for year, a in zip(YEARS, A, strict=True))]
    with pytest.warns(UserWarning, match="no stored value were read as missing: B7"):
        assert read(workbook(rows)).y.isna().sum() == 1


def test_the_warning_comes_too_when_only_formulas_are_left(read):
    with pytest.warns(UserWarning, match="no stored value"), pytest.raises(ValueError, match="no time"):
        read(workbook([("date", "y"), ("2020-01-01", 1), *([f"=A{k + 2}+1", a] for k, a in enumerate(A))]))


def test_statas_labels_name_a_panels_series_and_leave_its_values(read):
    panel = pd.DataFrame({"year": [*YEARS] * 2, "country": np.repeat([7, 3], 30), "rating": np.arange(60) % 7 + 1})
    labels = {"country": {7: "Peru", 3: "Chile"}, "rating": dict(enumerate("abcdefg", 1))}
    panel.to_stata(file := io.BytesIO(), write_index=False, value_labels=labels)
    found = read(file.getvalue())
    assert (list(found), [*found.Peru, *found.Chile]) == (["Peru", "Chile"], list(panel.rating))


@pytest.mark.parametrize("code", [-9.99, -99.99, -999, 9999, 99.9, -1, -32768, 1e30])
def test_a_code_for_gaps_gets_a_warning(code, read):
    content = text([("year", "y"), *zip(YEARS, np.where(np.arange(30) % 9 == 4, code, 10 + A), strict=True)])
    with pytest.warns(UserWarning, match="If it marks a gap, pass missing="):
        read(content)
    with warnings.catch_warnings(action="error"):
        assert read(content, missing=[code]).y.isna().sum() == 3


def test_a_value_among_its_like_is_no_code(read):
    with warnings.catch_warnings(action="error"):
        assert read(text([("year", "y"), *zip(YEARS, np.r_[-9.99, -A[1:] - 2], strict=True)])).y.iloc[0] == -9.99


@pytest.mark.parametrize("write", [text, lambda rows: workbook(rows, ["A1:A2", "B1:C1", "D1:E1"])])
def test_merged_headers(write, read):
    head = [("year", "exports", None, "imports", None), (None, "goods", "services", "goods", "services")]
    found = read(write([*head, *zip(YEARS, A, B, A + 1, B + 1, strict=True)]))
    assert list(found) == ["exports goods", "exports services", "imports goods", "imports services"]


def test_a_header_merged_downward(read):
    head = [("year", "prices", None, "output"), (None, "food", "fuel", None)]
    found = read(workbook([*head, *zip(YEARS, A, B, A + 1, strict=True)], ["A1:A2", "B1:C1", "D1:D2"]))
    assert list(found) == ["prices food", "prices fuel", "output"]


@pytest.mark.parametrize("units", [("-", "-", "-"), ("s", "-", "-"), (None, "-", "V")])
def test_dashes_for_units(units, read):
    found = read(text([("time", "a", "b"), units, *zip(np.arange(30) / 4, A, B, strict=True)]))
    assert list(found) == ["a", "b"]
    assert_array_equal(found, np.c_[A, B])


LONG = [f"{k / 4},{np.cos(k):.3f},{np.sin(k):.3f}\n" for k in range(6000)]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("place", [3000, 5999])
@pytest.mark.parametrize("odd", ["{},1.5*,2\n", "{},#VALUE!,2\n", '{},"1,500.5",2\n', "# a note\n{},1,2\n", "\n{},1\n"])
def test_an_odd_line_sends_only_its_neighbours_the_slow_way(odd, place, read, monkeypatch):
    content = "".join(["t,a,b\n", *LONG[:place], odd.format(place / 4), *LONG[place + 1 :]])
    with monkeypatch.context() as patch:
        patch.setattr(reading, "plain_table", lambda *_: None)
        slowly = read(content)
    seen, find_table = [], plain.find_table
    monkeypatch.setattr(plain, "find_table", lambda rows, *more: seen.append(len(rows)) or find_table(rows, *more))
    monkeypatch.delattr(reading, "find_table")
    found = read(content)
    pd.testing.assert_frame_equal(found, slowly)
    assert found.attrs == slowly.attrs
    assert max(seen) < 600


def test_damage_deep_in_a_long_file_is_named_by_its_line(read):
    with pytest.raises(ValueError, match="line 3002, column b: 'oops'"):
        read("".join(["t,a,b\n", *LONG[:3000], "750,1,oops\n", *LONG[3001:]]))
