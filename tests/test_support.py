import html
import re
import shutil
import subprocess
from pathlib import Path

import mistune
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from support import known_paths, report, runs, tables

FIGURES = Path(__file__).parents[1] / "figures"


def cell_function(source, filename="cell"):
    """`job`, defined as a notebook's cell would define it."""
    namespace = {"__name__": "__main__"}
    exec(compile(source, filename, "exec"), namespace)
    return namespace["job"]


def counting_job(log, body="return x * x"):
    return (
        f"from pathlib import Path\nscale = 1\ndef helper(x):\n    {body}\n"
        f"def job(x):\n    log = Path({str(log)!r})\n    log.write_text(log.read_text() + str(x))\n"
        "    if log.read_text() == '123':\n        raise KeyboardInterrupt\n"
        "    return [{'value': scale * helper(x)}]"
    )


def test_an_interrupted_study_resumes_in_a_new_kernel(tmp_path, monkeypatch):
    log, jobs = tmp_path / "calls", [(1,), (2,), (3,)]
    log.touch()
    with pytest.raises(KeyboardInterrupt):
        runs.run_study(cell_function(counting_job(log), "first kernel"), jobs, 1)
    job = cell_function("\n" + counting_job(log), "second kernel")
    assert runs.run_study(job, jobs, 1).value.tolist() == [1, 4, 9]
    assert log.read_text() == "1233"
    monkeypatch.setattr(runs, "code_fingerprint", lambda: "another release")
    runs.run_study(job, jobs, 1)
    assert log.read_text() == "1233123"


@pytest.mark.parametrize(("old", "new", "value"), [("scale = 1", "scale = 2", 50), ("x * x", "x + x", 10)])
def test_a_changed_cell_never_reuses_a_run(tmp_path, old, new, value):
    (tmp_path / "calls").touch()
    source = counting_job(tmp_path / "calls")
    assert runs.run_study(cell_function(source), [(5,)], 1).value.item() == 25
    assert runs.run_study(cell_function(source.replace(old, new)), [(5,)], 1).value.item() == value


def test_least_squares_recovers_the_truth(separated):
    estimate = known_paths.parameters(known_paths.least_squares(separated, separated.simulate(40_000)))
    for name, value in known_paths.parameters(separated).items():
        assert_allclose(estimate[name], value, atol=0.04, err_msg=name)
    assert known_paths.largest_error({"A_c": [1, -3], "C_c": [9]}, {"A_c": [0, 0], "C_c": [0]}, "A") == 3


def test_names_stay_text_in_tables():
    table = pd.DataFrame({r"50% \input{x} a|b_c": [-1.5e-9], "δ_c": [np.nan]})
    assert r"50\% \textbackslash{}input\{x\} a\textbar{}b\_c" in tables.latex(table, "")
    assert r"$-$1.5$\cdot10^{-9}$" in tables.latex(table, "")
    assert r"$\delta_c$" in tables.latex(table, "")
    assert r"a\|b" in tables.markdown(table)


@pytest.mark.parametrize(("name", "written"), [("$-5", r"\$$-$5"), ("$$", r"\$\$"), ("$1e-9", r"\$1$\cdot10^{-9}$")])
def test_a_dollar_sign_opens_no_formula(name, written):
    assert written in tables.latex(pd.DataFrame({name: [1]}), "")


@pytest.mark.parametrize(
    "name", ["[a](b)", "![a](b.png)", "[a][b]", "http://a.example", "<http://a.example>", "_a_", "~~a~~", "&amp;"]
)
def test_markdown_renders_a_name_as_it_is(name):
    render = mistune.create_markdown(escape=False, plugins=["table", "url", "strikethrough"])
    page = render(tables.markdown(pd.DataFrame({name: [1]}), name))
    assert [html.unescape(text) for text in re.findall("<(?:p|th)>([^<]*)</", page)] == [name, name]


@given(st.lists(st.text("aW1. ", max_size=60), min_size=1, max_size=14))
def test_the_columns_never_exceed_the_text_width(cells):
    widths = [float(width) for width in re.findall(r"p\{([\d.]+)pt", tables.latex(pd.DataFrame([cells]), ""))]
    assert len(widths) == len(cells)
    assert sum(widths) + 6 * len(widths) <= 345


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_every_committed_table_compiles_and_fits_an_article(tmp_path):
    body = "\n".join(path.read_text(encoding="utf-8") for path in sorted(FIGURES.glob("*.tex")))
    document = rf"\documentclass{{article}}\usepackage{{longtable}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "all.tex").write_text(document, encoding="utf-8")
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "all.tex"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0
    assert re.findall(rb"Overfull \\hbox.*", done.stdout) == []
    assert r"\caption{Table" not in body
    assert r"\tiny" not in body


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    saving = report.Report("example1", str(tmp_path / "out"))
    saving.text("t.md", "old")

    def full_disk(path, content):
        path.touch()
        raise OSError("no space left")

    monkeypatch.setattr(Path, "write_bytes", full_disk)
    with pytest.raises(OSError, match="no space"):
        saving.text("t.md", "new")
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["old"]
