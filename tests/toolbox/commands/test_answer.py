"""`select` without candidates, and the report that it shares with the command."""

import pickle
import re
from html import unescape

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import ncs
from ncs._commands.main import main
from ncs.forms import structural

E, U = np.random.default_rng(0).standard_normal((2, 120))
SALES = pd.Series(
    100 + 2 * np.arange(120) + np.tile([9, -3, -8, 2], 30) + E, pd.period_range("1990", periods=120, freq="Q")
)


def headings(path):
    return re.findall("<h2>(.*?)</h2>", path.read_text(encoding="utf-8"))


@pytest.mark.slow
def test_it_shows_as_the_commands_opening_and_writes_its_page(tmp_path, capsys):
    SALES.rename("sales").to_csv(tmp_path / "sales.csv")
    chosen = pickle.loads(pickle.dumps(ncs.select(ncs.read_series(tmp_path / "sales.csv"))))
    assert "wandering trend with seasons" in " ".join(repr(chosen).split())
    assert main(["fit", str(tmp_path / "sales.csv"), "--out", str(tmp_path / "out"), "--jobs", "1"]) == 0
    assert capsys.readouterr().out.startswith(repr(chosen).partition("Warning")[0].partition("No warnings")[0])
    assert "fitted afresh without the last 12 rows" in chosen._repr_html_()
    chosen.report(tmp_path / "page.html")
    assert headings(tmp_path / "page.html") == headings(tmp_path / "out/report.html")
    assert headings(tmp_path / "page.html")[-2:] == ["The forecast", "To go on"]
    assert not {"The modes", "The states"} & set(headings(tmp_path / "page.html"))


def test_the_forecast_follows_all_the_rows_and_the_way_on_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    SALES[:-3].rename("sales").to_csv("sales.csv")
    flags = ["--form", "structural(True, 4)", "--holdout", "20", "--forecast", "3", "--out", ".", "--jobs", "1"]
    assert main(["fit", "sales.csv", *flags]) == 0
    table = pd.read_csv("forecast.csv", index_col=0)
    assert pd.PeriodIndex(table.index, freq="Q").equals(SALES.index[-3:])
    assert np.abs(table["mean"].to_numpy() - SALES[-3:]).max() < 3
    variables = {"new_rows": ncs.read_series("sales.csv")}
    exec(capsys.readouterr().out.partition("TO GO ON\n")[2].partition("\nWrote")[0], variables)
    assert (len(variables["ahead"].mean), len(variables["fit"].posterior.y_hat)) == (24, 117)
    assert main(["fit", "sales.csv", "--forecast", "-1"]) == 1
    assert "--forecast must" in capsys.readouterr().err


@pytest.mark.parametrize("kind", ["arrays", "series", "two outputs", "trajectories"])
@pytest.mark.slow
def test_any_selection_writes_a_report(kind, tmp_path):
    y = lfilter([0, 1], [1, -0.8], U) + 0.1 * E
    y, u = {
        "arrays": (y, U),
        "series": (pd.Series(y, SALES.index, name="<level>"), pd.Series(U, SALES.index)),
        "two outputs": (pd.DataFrame({"a": y, "b": E}), U),
        "trajectories": ([y[:70], y[70:]], [U[:70], U[70:]]),
    }[kind]
    ncs.select(y, [{"n_c": 1}, {"n_c": 1, "delay": 1}], u=u).report(tmp_path / "page.html", forecast=2)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "The inputs are held at their last values" in page and "<level>" not in page
    assert ("fitted afresh" in page) == (kind != "trajectories")
    assert unescape(page).partition("<h2>The forecast")[2].count("<tr>") == 2


def test_the_last_rows_of_an_inverse_do_not_spoil_its_test(tmp_path):
    u = lfilter([1], [1, -0.9], np.random.default_rng(0).standard_normal(400))
    y = lfilter([0, 0.3], [1, -0.7], u) + 0.001 * np.random.default_rng(1).standard_normal(400)
    ncs.select(u, [{"n_a": 1}], u=y).report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert int(re.search(r"it fits (\d+)%", page)[1]) > 95
    assert re.search("leaves out the last [12],", page)


@pytest.mark.parametrize("arguments", [{"n_c": 2}, {"form": structural()}])
def test_one_models_arguments_need_candidates(arguments):
    with pytest.raises(ValueError, match="belongs to one model"):
        ncs.select(SALES, **arguments)


def test_a_missing_file_names_the_folder_that_was_searched(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=re.escape(f"no such file in {tmp_path}")):
        ncs.read_series("absent.csv")
