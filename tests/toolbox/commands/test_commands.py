import io
import json
import re
import sys

import nbformat
import numpy as np
import pandas as pd
import pytest
from bls_server import EMAIL, TOTAL
from scipy.signal import lfilter

import ncs
from ncs._commands.data import write_csv
from ncs._commands.main import main
from ncs._commands.manifest import manifest_changes, update_manifest
from ncs._data.examples import bundled

NAMES = ["=SUM(A1)", r"<b>$\bad{$ & 5%"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_notebook(*sources):
    cells = [nbformat.v4.new_code_cell(source) for source in sources]
    cells[0].metadata.tags = ["parameters"]
    metadata = {"paper_sizes": {"size": 100}, "language_info": {"name": "python"}}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=metadata), "toy.ipynb")


def test_fit_writes_everything_and_names_stay_text(tmp_path, capsys):
    y = ncs.example_system("separated").simulate(150).y[:, :2]
    pd.DataFrame(y, pd.date_range("2000", periods=150, freq="MS", name="date"), NAMES).to_csv("my data.csv")
    assert main(["fit", "my data.csv", "--n-c", "1", "--m-c", "2", "--starts", "1", "--jobs", "1"]) == 0
    assert "Log-likelihood" in capsys.readouterr().out
    folder = tmp_path / "my data_fit"
    assert {path.stem for path in folder.glob("*.png")} == {
        "modes", "states", "fit", "convergence", "residuals", "components", "holdout", "forecast"
    }  # fmt: skip
    fit = ncs.load(folder / "fit.json")
    assert pd.read_csv(folder / "modes.csv").s_c.tolist() == fit.posterior.s_c.tolist()
    assert list(pd.read_csv(folder / "fitted.csv")) == ["date", "'=SUM(A1)", NAMES[1]]
    assert "&lt;b&gt;" in fit.summary()._repr_html_()


@pytest.mark.parametrize("name", ["a;=3+3", "a\t@x", "a\n-1", 'a;"+1', " =1"])
@pytest.mark.parametrize("separator", ",;\t")
def test_no_cell_is_a_formula_whatever_the_spreadsheets_separator(name, separator, tmp_path):
    write_csv(tmp_path / "out.csv", pd.DataFrame({name: [1], "b": [2]}).rename_axis(name))
    cells = re.split(f"[{separator}\n]", (tmp_path / "out.csv").read_text())
    assert not [cell for cell in cells if cell.lstrip('" ').startswith(("=", "+", "-", "@"))]


def test_a_holdout_is_scored_and_never_fitted(tmp_path, capsys):
    u, noise = np.random.default_rng(0).standard_normal((2, 300))
    y = lfilter([0, 1], [1, -0.8], u) + 0.1 * noise
    pd.DataFrame({"valve": u, "level": y}).to_csv("tank.csv", index=False)
    assert main(["fit", "tank.csv", "--n-c", "2", "--inputs", "valve", "--holdout", "0.2", "--jobs", "1"]) == 0
    best = ncs.percent_fit(y[240:], (y - 0.1 * noise)[240:])
    assert float(re.search(r"level, simulation: fit (\S+)%", capsys.readouterr().out)[1]) == pytest.approx(best, abs=1)
    assert len(ncs.load("tank_fit/fit.json").posterior.y_hat) == 240
    assert pd.read_csv("tank_fit/holdout.csv").level.tolist() == pytest.approx(y[240:])
    assert {"holdout", "impulse", "frequency"} < {path.stem for path in tmp_path.glob("tank_fit/*.png")}
    assert main(["fit", "tank.csv", "--holdout", "300"]) == 1
    assert "--holdout must be" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit absent.csv", "no such file"),
        ("fit short.csv", "too short"),
        ("fit short.csv --columns z", "--columns must be one of 'v'"),
        ("reproduce nothing", "there is no notebook nothing"),
        ("reproduce table2 -p colour red", "has the parameter colour"),
        ("reproduce table2 -p noises [0.1,", "-p noises is not a Python list"),
        ("reproduce --check", "holds no tables"),
    ],
)
def test_a_mistake_gets_one_line(tmp_path, capsys, arguments, message):
    (tmp_path / "short.csv").write_text("v\n1.5\n2.5\n")
    assert main(arguments.split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_fetch_writes_a_file_that_reads_back(server):
    assert main(["fetch", "--out", "total.csv"]) == 0
    assert ncs.read_series("total.csv").iloc[:, 0].tolist() == TOTAL.tolist()


def test_reproduce_passes_parameters_and_checks_tables(tmp_path, capsys):
    write_notebook("size = 1\nout_dir = None", "open(f'{out_dir}/t.csv', 'w').write(f'delta\\n{size}.0\\n')")
    source = (tmp_path / "toy.ipynb").read_bytes()
    assert main(["reproduce", "toy.ipynb", "--out", "full"]) == main(["reproduce", "toy.ipynb", "--quick"]) == 0
    assert [pd.read_csv(f"{folder}/t.csv").delta[0] for folder in ("full", "build/quick")] == [100, 1]
    check = ["reproduce", "toy.ipynb", "--out", "full", "--check", "-p", "size"]
    assert (main([*check, "101"]), main([*check, "150"])) == (0, 1)
    said = capsys.readouterr().out
    assert "delta: 100.0 is now 150.0" in said
    assert "manifests:\n  toy's size: 100 is now 150\n" in said
    assert (tmp_path / "toy.ipynb").read_bytes() == source
    assert not (tmp_path / "figures").exists()


def test_parameters_arrive_as_typed(tmp_path):
    cases = {  # the default, what is typed, and what must arrive
        "noises": ([1.0], "0.1,0.5", [0.1, 0.5]),
        "one": ([1.0], "0.1", [0.1]),
        "words": (["a"], "price, volume", ["price", "volume"]),
        "options": ({}, "{'lines': (2, 9), 3: [{4}, ('x',)]}", {"lines": (2, 9), 3: [{4}, ("x",)]}),
        "pair": (None, "(1, 2)", (1, 2)),
        "T": (100, "1e4", 10000),
        "flag": (True, "false", False),
        "file": (None, r"my 'data'\new {1}.csv", r"my 'data'\new {1}.csv"),
    }
    defaults = "\n".join(f"{name} = {case[0]!r}" for name, case in cases.items())
    write_notebook(defaults, f"open('arrived', 'w').write(repr([{', '.join(cases)}]))")
    flags = [word for name, case in cases.items() for word in ("-p", name, case[1])]
    assert main(["reproduce", "toy.ipynb", "--quick", *flags]) == 0
    assert (tmp_path / "arrived").read_text() == repr([case[2] for case in cases.values()])


def test_a_difference_comes_with_what_changed_in_the_machine(tmp_path):
    for folder in ("stored", "fresh"):
        update_manifest(tmp_path / folder, "toy", {"size": (1, 2), "n_jobs": len(folder)})
    assert manifest_changes(tmp_path / "stored", tmp_path / "fresh") == []
    path = tmp_path / "stored/manifest.json"
    path.write_text(re.sub('("(numpy|kernels compiled for)": )"[^"]*"', r'\1"other"', path.read_text()))
    processor, library = manifest_changes(tmp_path / "stored", tmp_path / "fresh")
    assert processor.startswith("kernels compiled for: other is now ")
    assert library == f"numpy: other is now {np.__version__}"


def test_a_failing_notebook_names_its_cell(capsys):
    write_notebook("size = 1", "ratio = size / 0")
    assert main(["reproduce", "toy.ipynb"]) == 1
    assert "`ratio = size / 0`: ZeroDivisionError" in capsys.readouterr().err


@pytest.mark.slow
def test_example_2_is_labelled_with_the_served_series(server, tmp_path):
    assert (
        main(["reproduce", "example2", "--quick", "--out", "out", "--jobs", "1", "-p", "candidates", "[{'n_c': 2}]"])
        == 0
    )
    assert json.loads((tmp_path / "out/manifest.json").read_text())["data"]["stand_in"] is False
    for name in ("table3.csv", "table3.md", "table3.tex", "manifest.json", "executed/example2.ipynb"):
        text = (tmp_path / "out" / name).read_text()
        assert "Store Total (LIUR0000SL00042)" in text
        assert "Stand-in" not in text
        assert EMAIL not in text


def test_copied_notebooks_never_overwrite(tmp_path, capsys):
    (tmp_path / "tour.ipynb").write_text("mine")
    (tmp_path / "table2.ipynb").write_text("from ncs_core._paper import noise_levels")
    assert main(["notebooks", "."]) == 0
    assert "no longer run: table2.ipynb." in capsys.readouterr().err
    assert (tmp_path / "support/full_size/fig3.png").read_bytes() == (bundled("figures") / "fig3.png").read_bytes()
    assert (tmp_path / "tour.ipynb").read_text() == "mine"
    assert (tmp_path / "theory.ipynb").read_bytes() == (bundled("notebooks") / "theory.ipynb").read_bytes()


def test_the_explorer_redraws():
    top, bottom, scores, picture = ncs.explore().children
    seen = {(scores.value, bytes(picture.value))}
    for control, value in (
        (bottom.children[0], "paper"),
        (bottom.children[1], (900, 1000)),
        (top.children[3], 0.95),
        (bottom.children[0], "ep"),
        (top.children[0], "printed"),
    ):
        control.value = value
        seen.add((scores.value, bytes(picture.value)))
    assert len(seen) == 6
    assert "T = 200<" in scores.value


def test_the_explorer_keeps_its_window_shows_that_it_is_busy_and_flags_divergence():
    top, bottom, scores, _ = ncs.explore().children
    (system, noise, length, _), (method, window), shown = top.children, bottom.children, []
    scores.observe(lambda change: shown.append(change.new), "value")
    assert method.value == "auto" and "diverged" not in scores.value
    window.value = (900, 1000)
    assert ["Computing" in text for text in shown] == [True, False]
    for length.value, wanted in ((500, (400, 500)), (5000, (900, 1000))):
        assert window.value == wanted
    system.value, noise.value, method.value = "printed", 0.01, "ep"
    assert "diverged" in scores.value


def test_plots_draw_on_the_given_axes(separated):
    from matplotlib.figure import Figure

    y = separated.simulate(60).y
    post, (left, right) = ncs.smooth(separated, y), Figure().subplots(2)
    assert ncs.plot_modes(post, "anticausal", window=(10, 20), ax=left) is left
    assert left.lines[0].get_ydata().tolist() == post.s_a[10:20].tolist()
    assert left.get_yticks().tolist() == [0, 1]
    assert ncs.plot_forecast(ncs.forecast(separated, y, 3), y, ax=right) is right
    assert right.lines[1].get_xdata().tolist() == [60, 61, 62]


def test_fit_survives_a_console_without_unicode(tmp_path, monkeypatch):
    pd.DataFrame({"Ω": ncs.example_system("separated").simulate(60).y[:, 0]}).to_csv("data.csv", index=False)
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), encoding="ascii"))
    assert main(["fit", "data.csv", "--n-c", "1", "--starts", "1", "--jobs", "1"]) == 0
    console.flush()
    assert rb"Result: 60 rows of \u03a9" in console.buffer.getvalue()
    assert re.search("(?s)60 rows of Ω", (tmp_path / "data_fit/summary.txt").read_text(encoding="utf-8"))
    assert (tmp_path / "data_fit/fit.png").exists()


def test_braces_in_paths(tmp_path):
    write_notebook("out_dir = None", "open(f'{out_dir}/t.csv', 'w').write('a')")
    (tmp_path / "toy.ipynb").rename("{my}.ipynb")
    assert main(["reproduce", "{my}.ipynb", "--out", "run{1"]) == 0
    assert {path.name for path in (tmp_path / "run{1").rglob("*.*")} == {"t.csv", "{my}.ipynb", "manifest.json"}
