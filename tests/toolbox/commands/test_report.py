"""What `ncs fit` prints and writes, read as a user would."""

import os
import shutil
import subprocess
import sys
from html import unescape

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import ncs
from ncs._commands.main import main

NAMES = ["<img src=x onerror=alert(1)>", "</td><script>document.title='run'</script> & {body}"]
BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
QUIET = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
PROBE = """<iframe src="report.html" onload="const page = this.contentDocument; document.body.textContent = [
    page.title, page.scripts.length, [...page.images].filter(image => image.naturalWidth > 500).length,
    page.images.length, page.body.innerText].join('|')"></iframe>"""


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    folder, (u, noise) = tmp_path_factory.mktemp("plant"), np.random.default_rng(0).standard_normal((2, 200))
    data = {NAMES[0]: lfilter([0, 0, 1], [1, -0.8], u) + 0.1 * noise, NAMES[1]: u}
    pd.DataFrame(data).to_csv(folder / "a&b.csv", index=False)
    flags = ["--n-c", "1", "--inputs", NAMES[1], "--delay", "2", "--out", str(folder), "--jobs", "1"]
    assert main(["fit", str(folder / "a&b.csv"), *flags]) == 0
    return folder


def test_the_report_is_one_file_and_names_stay_text(plant):
    page = (plant / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") == page.count('src="data:image/png') == 8
    assert "<script" not in page
    assert all(name in unescape(page) for name in NAMES)
    assert ncs.load(plant / "fit.json").model.delay == (2,)


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium or Chrome on the PATH")
def test_a_browser_shows_every_plot_and_runs_nothing(plant):
    (plant / "probe.html").write_text(PROBE)
    flags = [
        *QUIET.split(),
        "--disable-component-update",
        "--allow-file-access-from-files",
        f"--user-data-dir={plant}/p",
    ]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [BROWSER, *flags, "--dump-dom", (plant / "probe.html").as_uri()]
    seen = unescape(subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout)
    assert "a&b.csv|0|8|8|" in seen
    assert all(name in seen for name in NAMES)


def test_the_answer_comes_first_and_spells_of_variance_are_found(tmp_path):
    side = ncs.Subsystem([[[0.7]]] * 2, [[[1.0]]] * 2, [[[1.0]], [[25.0]]], transition=[[0.96, 0.04], [0.08, 0.92]])
    y = ncs.Model(side, None, 0.0).simulate(250).y[:, 0]
    np.savetxt(tmp_path / "y.csv", y, header="price", comments="")
    command = [sys.executable, "-m", "ncs", "fit", "y.csv", "--jobs", "2"]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    opening = " ".join(ran.stdout.partition("THE FILE")[0].split())
    assert opening.startswith(
        "Of the 22 models tried, the best is one with 1 lag and 2 regimes that differ in their var"
    )
    assert all(words in opening for words in ("behind in BIC", "anti-causal part", "without the last 25 rows"))
    assert "scored on the same 244 samples" in ran.stdout
    assert "fitted 22 of 23" in ran.stderr
    assert max(map(len, (ran.stdout + ran.stderr).splitlines())) <= 100
    tables = {name: pd.read_csv(tmp_path / f"y_fit/{name}.csv", index_col=0) for name in ("fitted", "components")}
    assert np.allclose(tables["components"].sum(axis=1), y)
    assert np.corrcoef(tables["fitted"].price[1:], y[:-1])[0, 1] > 0.999
