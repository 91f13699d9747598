"""A run's results arrive together or not at all, and no other file is harmed."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from test_commands import write_notebook

import ncs
from ncs._commands import folders
from ncs._commands.main import main
from ncs._engines.warming import compile_kernels

QUICK = ["--n-c", "1", "--jobs", "1"]
COMMAND = [sys.executable, "-m", "ncs"]
on_posix = pytest.mark.skipif(os.name != "posix", reason="needs signals, links and limits")


def write_series(name, count):
    y = np.convolve(np.random.default_rng(count).normal(size=count), 0.7 ** np.arange(20))[:count]
    pd.DataFrame({"y": y}, pd.date_range("2000", periods=count, freq="MS", name="date")).to_csv(name)


def contents(folder):
    """Folders count too, so that no scratch is overlooked."""
    return {str(path): path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    write_series(folder / "a.csv", 80)
    assert main(["fit", str(folder / "a.csv"), *QUICK, "--out", str(folder / "o")]) == 0
    return folder / "o"


@pytest.fixture(autouse=True)
def earlier(first_run, tmp_path, monkeypatch):
    """The folder o holds a run with held-out rows and a file of the user's; b.csv is too short to hold any out."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(first_run, "o")
    Path("o/notes.txt").write_text("mine")
    write_series("b.csv", 40)
    return contents("o")


@pytest.mark.parametrize("is_listed", [True, False], ids=["today", "0.5.0"])
def test_the_last_runs_files_go_and_the_users_stay(earlier, is_listed):
    if not is_listed:
        Path("o/summary.txt").write_text("What was printed.")
    assert main(["fit", "b.csv", *QUICK, "--out", "o"]) == 0
    assert sorted(Path(name).name for name in earlier.keys() ^ contents("o").keys()) == ["holdout.csv", "holdout.png"]
    assert len(ncs.load("o/fit.json").posterior.y_hat) == 40
    Path("o/holdout.csv").write_text("mine too")
    assert main(["fit", "b.csv", *QUICK, "--out", "o"]) == 0
    assert [Path("o", name).read_text() for name in ("notes.txt", "holdout.csv")] == ["mine", "mine too"]


@on_posix
@pytest.mark.parametrize("way", ["itself", "a detour", "a link to it", "a link from it", "a hard link", "a result"])
def test_the_input_is_never_overwritten(way, capsys):
    Path("d").mkdir()
    write_series("d/states.csv", 40)
    Path("link.csv").symlink_to("d/states.csv")
    os.link("d/states.csv", "same.csv")
    Path("o/modes.csv").unlink()
    Path("o/modes.csv").symlink_to("../b.csv")
    file, folder = {
        "itself": ("d/states.csv", "d"),
        "a detour": ("o/../d/states.csv", Path("d").resolve()),
        "a link to it": ("link.csv", "d"),
        "a link from it": ("b.csv", "o"),
        "a hard link": ("same.csv", "d"),
        "a result": ("o/holdout.csv", "o"),
    }[way]
    before = contents(".")
    assert main(["fit", file, *QUICK, "--out", str(folder)]) == 1
    assert "is an input of this run, and would be overwritten; move it" in capsys.readouterr().err
    assert contents(".") == before


def test_a_users_file_under_a_results_name_stays(capsys):
    Path("states.csv").write_text("mine")
    assert main(["fit", "b.csv", *QUICK, "--out", "."]) == 1
    assert "states.csv is not a result of an earlier run" in capsys.readouterr().err
    Path("states.csv").rename("fit.png")  # a name that is known to be needed only at the end
    assert main(["fit", "b.csv", *QUICK, "--out", "."]) == 1
    aside = Path(capsys.readouterr().err.split()[-1])
    assert (Path("fit.png").read_text(), Path("fit.json").exists()) == ("mine", False)
    assert len(ncs.load(aside / "fit.json").posterior.y_hat) == 40


@on_posix
def test_a_full_disk_leaves_the_last_run_whole(earlier):
    limited = ["sh", "-c", 'ulimit -f 40; exec "$@"', "sh"]
    done = subprocess.run([*limited, *COMMAND, "fit", "b.csv", *QUICK, "--out", "o"], capture_output=True, text=True)
    assert (done.returncode, contents("o")) == (1, earlier)
    assert "File too large" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize("fault", [PermissionError, KeyboardInterrupt])
def test_a_fault_at_any_rename_is_undone(earlier, fault, monkeypatch):
    Path("new").mkdir()
    for name in ("fit.json", "gates.png"):
        Path("new", name).write_text("new")
    names, rename = ["fit.json", "holdout.csv"], os.replace
    for failing in range(4):
        calls = iter(range(99))

        def faulty(*paths, calls=calls, failing=failing):
            if next(calls) == failing:
                raise fault
            rename(*paths)

        monkeypatch.setattr(os, "replace", faulty)
        with pytest.raises(fault):
            folders.OutputFolder(Path("o"), []).receive(Path("new"), names, names)
        assert contents("o") == earlier


def stopped(arguments, is_under_way, number, whole_group=False):
    """Signal a command once it `is_under_way`. It must end, with every process that it started."""
    command = psutil.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, process_group=0)
    try:
        while not is_under_way(command):
            assert command.poll() is None, command.stderr.read()
            time.sleep(0.05)
        workers = command.children(recursive=True)
        (os.killpg if whole_group else os.kill)(command.pid, number)
        said = command.communicate(timeout=30)[1]  # only against a hang: the work would take minutes
    finally:
        if command.poll() is None:
            command.kill()
    assert command.returncode == 128 + number
    assert "ncs: interrupted" in said
    assert "Traceback" not in said
    assert [each for each in psutil.wait_procs(workers, 5)[1] if each.status() != psutil.STATUS_ZOMBIE] == []


def has_worked(seconds, processes):
    return any(each.cpu_times().user > seconds for each in processes)


@on_posix
@pytest.mark.parametrize(
    ("flags", "number", "whole_group"),
    [
        ("--n-c 2 --m-c 2 --starts 900 --jobs 1", signal.SIGINT, True),
        ("--n-c 2 --m-c 3 --starts 900 --jobs 2", signal.SIGTERM, False),
        ("--starts 900 --jobs 2", signal.SIGINT, True),
        ("--starts 900 --jobs 2", signal.SIGTERM, False),
    ],
)
@pytest.mark.slow
def test_a_signal_ends_a_fit(earlier, flags, number, whole_group):
    compile_kernels()
    write_series("long.csv", 3000)

    def is_searching(command):
        return has_worked(5, [command]) if "--jobs 1" in flags else has_worked(2, command.children())

    stopped([*COMMAND, "fit", "long.csv", *flags.split(), "--out", "o"], is_searching, number, whole_group)
    assert contents("o") == earlier


@on_posix
@pytest.mark.slow
def test_a_signal_does_not_wait_for_compiled_code(earlier):
    program = """
import hashlib, pathlib
from ncs._commands import data, main
def endless(*_):
    pathlib.Path("begun").touch()
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)  # one call, in which Python runs no handler
data.write_tables = endless
main.main("fit b.csv --n-c 1 --jobs 1 --out o".split())
"""
    stopped([sys.executable, "-c", program], lambda _: Path("begun").exists(), signal.SIGINT)
    assert contents("o") == earlier


TOY = (
    "names = ['a.csv', 'b.png']\nthen = ''\nsource = None\nout_dir = None",
    "import os\nfor name in names:\n    open(f'{out_dir}/{name}', 'w').write(str(os.getpid()))",
    "exec(then)",
)
REPRODUCE = ["reproduce", "toy.ipynb", "--out", "r"]


@pytest.fixture
def reproduced():
    write_notebook(*TOY)
    assert main(REPRODUCE) == 0
    Path("r/mine.csv").write_text("mine")
    return contents("r")


def test_a_rerun_of_a_notebook_replaces_its_own_files_only(reproduced):
    shutil.copy("toy.ipynb", "other.ipynb")
    reading = "assert open(f'{out_dir}/mine.csv').read() == 'mine'"
    assert main(["reproduce", "other.ipynb", "--out", "r", "-p", "names", "c.csv", "-p", "then", reading]) == 0
    assert main([*REPRODUCE, "-p", "names", "a.csv"]) == 0
    executed = ["executed/other.ipynb", "executed/toy.ipynb"]
    assert folders.names_in(Path("r")) == ["a.csv", "c.csv", *executed, "manifest.json", "mine.csv"]
    assert Path("r/a.csv").read_bytes() != reproduced[os.path.join("r", "a.csv")]
    assert "out_dir = 'r'" in Path("r/executed/toy.ipynb").read_text()


def test_a_folder_of_0_5_0_can_be_filled_again(reproduced):
    manifest = json.loads(Path("r/manifest.json").read_text())
    Path("r/manifest.json").write_text(json.dumps({"notebooks": manifest["notebooks"]}))
    assert main(REPRODUCE) == 0
    assert contents("r").keys() == reproduced.keys()


def test_a_failing_notebook_changes_nothing_and_can_be_read(reproduced, capsys):
    assert main([*REPRODUCE, "-p", "then", "1 / 0"]) == 1
    assert contents("r") == reproduced
    assert "ZeroDivisionError" in Path(capsys.readouterr().err.split()[-1].rstrip(")")).read_text()


def test_a_notebooks_error_names_the_users_folder(reproduced, capsys):
    assert main([*REPRODUCE, "-p", "then", "open(f'{out_dir}/absent.csv')"]) == 1
    assert "No such file or directory: 'r/absent.csv'" in capsys.readouterr().err


def test_a_notebook_overwrites_neither_its_input_nor_a_users_file(reproduced, capsys):
    for flags, cause in ((["source", "r/a.csv"], "a.csv is an input"), (["names", "mine.csv"], "is not a result")):
        assert main([*REPRODUCE, "-p", *flags]) == 1
        assert cause in capsys.readouterr().err
        assert contents("r").items() >= reproduced.items()
    assert main(["reproduce", "r/executed/toy.ipynb", "--out", "r"]) == 1
    assert "toy.ipynb is an input" in capsys.readouterr().err


@on_posix
@pytest.mark.parametrize(("number", "whole_group"), [(signal.SIGINT, True), (signal.SIGTERM, False)])
@pytest.mark.slow
def test_a_signal_ends_a_notebook_and_its_workers(reproduced, number, whole_group):
    work = "import joblib; joblib.Parallel(2)(joblib.delayed(exec)(WAIT) for _ in 'ab')"
    wait = repr("import time; open('begun', 'w'); time.sleep(600)")
    arguments = [*COMMAND, *REPRODUCE, "-p", "then", work.replace("WAIT", wait)]
    stopped(arguments, lambda _: Path("begun").exists(), number, whole_group)
    assert contents("r") == reproduced


@on_posix
def test_a_reader_that_has_left_costs_no_file():
    run = subprocess.Popen([*COMMAND, "fit", "b.csv", *QUICK, "--out", "piped"], stdout=subprocess.PIPE)
    run.stdout.close()
    assert run.wait() == 0
    assert ncs.load("piped/fit.json").model.causal.n == 1
