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

import ncs
from support import known_paths, matrices, noise, readings, report, runs, tables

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


@pytest.mark.parametrize("passes", [1, 2, 3])
def test_the_filters_passes_against_plain_numpy(separated, passes):
    y = separated.simulate(60).y
    right = readings.plain_filter(separated, y, passes, "pair")
    found = ncs.smooth(separated, y, "paper", sweeps=passes)
    for name, values in vars(right).items():
        assert_allclose(getattr(found, name), values, atol=1e-9)
    assert np.array_equal(ncs.smooth(separated, y, "paper").x_c, found.x_c) == (passes == 3)


def test_the_side_that_goes_first_sees_only_the_others_first_estimates(separated):
    """So after one pass it is a filter: later values in its direction change nothing."""
    y = separated.simulate(60).y
    changed = y + (np.arange(60) == 30)[:, None]
    for first, name, earlier in (("causal", "x_c", slice(30)), ("anti-causal", "x_a", slice(31, None))):
        before, after = (
            getattr(readings.filtered(separated, v, readings.Reading(1, first)), name) for v in (y, changed)
        )
        assert_allclose(before[earlier], after[earlier])
        assert not np.allclose(before[30], after[30])


def test_a_sides_own_mode_is_that_of_the_pair_if_the_other_side_has_one(separated):
    other = separated.anticausal
    model = ncs.Model(separated.causal, ncs.Subsystem(other.A[:1], other.C[:1], other.Sigma[:1]), separated.Sigma_m)
    y = model.simulate(60).y
    by_pair, by_side = (readings.filtered(model, y, readings.Reading(2, modes=rule)) for rule in ("pair", "side"))
    assert_allclose(by_side.x_c, by_pair.x_c, atol=1e-9)


@pytest.mark.parametrize("variance", [0.0, 0.01, 1.0])
def test_one_pass_finds_the_printed_causal_modes_whatever_the_last_bits(variance):
    model, sim = noise.at_noise(ncs.example_system("printed"), variance, 10_000, 1)
    for change in (0, 2e-16, 1e-13):
        y = sim.y * (1 + change * np.random.default_rng(0).standard_normal(sim.y.shape))
        assert ncs.match_rate(sim.s_c, ncs.smooth(model, y, "paper", sweeps=1).s_c) > 0.99


def test_matrices_count_modes_from_one():
    rows = matrices.by_mode(known_paths.parameters(ncs.example_system("printed")))
    page = matrices.markdown({"true": rows}, "")
    assert r"| $A_c(1)$ | $\left[\begin{array}{rr} 1 & 0.2 \cr 0.3 & 0.8 \end{array}\right]$ |" in page
    assert r"| $\pi_c(2)$ | $0.3$ |" in page
