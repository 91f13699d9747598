"""What is too large is refused before it is built, in one line that names the cause."""

import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

import ncs
from ncs._commands.main import main
from ncs_core._memory import _free_memory

CAPPED = """
import resource, sys
from ncs._commands.main import main
from ncs._fitting.search import Search
Search.run = None  # no search may begin
resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30, 3 * 2**30))
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
@pytest.mark.parametrize(
    "sizes", ["--n-c 12 --n-a 12", "--n-c 12 --n-a 12 --m-c 2", "--n-c 20 --m-c 2", "--n-c 24 --method paper"]
)
def test_a_cap_on_the_process_is_seen_before_the_search(sizes, tmp_path):
    np.save(tmp_path / "y.npy", np.random.default_rng(0).standard_normal(400_000))
    command = ["fit", str(tmp_path / "y.npy"), *sizes.split(), "--jobs", "1"]
    done = subprocess.run([sys.executable, "-c", CAPPED, *command], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "GB of memory" in done.stderr


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/jobs/one", {"jobs/one/memory.max": "max", "jobs/memory.max": "3000", "jobs/memory.stat": "anon 1000"}),
        ("0::/", {"memory.max": "2500", "memory.stat": "file 9\nanon 500\n"}),
        ("4:memory:/pod", {"memory/memory.limit_in_bytes": "2100", "memory/memory.stat": "rss 1\ntotal_rss 100\n"}),
    ],
    ids=["a parent's limit", "version 2", "version 1"],
)
def test_a_containers_limit_is_seen(membership, files, tmp_path):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": membership, "proc/meminfo": "MemAvailable: 50 kB"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert _free_memory(tmp_path) == 2000


@pytest.mark.parametrize(
    "call",
    [
        "regimes(20000)",
        "regimes(2, lags=1000000000)",
        "autoregression(1000000000)",
        "autoregression(1, 1000000000)",
        "structural(seasonal=1000000000)",
    ],
)
def test_a_form_checks_its_size_first(call, tmp_path, capsys):
    np.save(tmp_path / "y.npy", np.cos(np.arange(50.0) ** 2))
    assert main(["fit", str(tmp_path / "y.npy"), "--form", call]) == 1
    assert "the limit is" in capsys.readouterr().err


@pytest.mark.parametrize(
    "call", ["regimes({[]: 1})", "regimes({{1}})", "regimes(2, switching=[['mean']])", f"regimes({'-' * 5000}1)"]
)
def test_a_malformed_form_gets_one_line(call, tmp_path, capsys):
    np.save(tmp_path / "y.npy", np.cos(np.arange(50.0) ** 2))
    assert main(["fit", str(tmp_path / "y.npy"), "--form", call]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "--form" in line or "switching" in line


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("sheet", "cell"), [("notes", "XFD1048576"), ("data", "XFD3"), ("data", "A1048576")])
def test_a_far_cell_costs_nothing(sheet, cell, tmp_path):
    book, y = openpyxl.Workbook(), np.arange(30) * 7 % 5 + 0.5
    book.active.title = "notes"
    data = book.create_sheet("data")
    for row in [("year", "y"), *zip(range(1960, 1990), y, strict=True)]:
        data.append(row)
    book[sheet][cell] = "checked"
    book.save(tmp_path / "y.xlsx")
    found = ncs.read_series(tmp_path / "y.xlsx")
    assert (list(found), list(found.y), found.index[0]) == (["y"], list(y), pd.Timestamp("1960"))
