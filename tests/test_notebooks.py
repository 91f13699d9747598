"""What the notebooks' cells do when they are changed. nbval checks them as they stand."""

import ast
import json
import re
import shutil
import subprocess
import symtable
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest

import ncs
from ncs._commands.main import main

ROOT = Path(__file__).parents[1]
TINY = {"T": 200, "runs": 2, "noises": [1.0], "iterations": 2}


def code_cells(name):
    return [cell for cell in nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", 4).cells if cell.cell_type == "code"]


def run_cells(name, edit=("", ""), **parameters):
    """Run a notebook in this process, with one edit to its code. Returns its variables."""
    cells = code_cells(name)
    assert any(edit[0] in cell.source for cell in cells)
    variables = {"__name__": "__main__", "display": print}
    for cell in cells:
        exec(cell.source.replace(*edit), variables)
        if "parameters" in cell.metadata.get("tags", []):
            variables |= parameters
    plt.close("all")
    return variables


@pytest.mark.parametrize(
    "edit",
    [
        (
            "ncs.example_system(name) for",
            "replace(ncs.example_system(name), Sigma_m=5 * ncs.example_system(name).Sigma_m) for",
        ),
        ("[noise * np.eye(side.n)]", "[0.01 * noise * np.eye(side.n)]"),
    ],
    ids=["system", "noise"],
)
def test_a_changed_cell_changes_the_result_despite_the_cache(edit):
    before, after = (run_cells("figure3", change, **TINY)["table"] for change in (("", ""), edit))
    bound = (before.system == "separated") & (before.method == "bound")
    assert after.mean_a[bound].item() < before.mean_a[bound].item() - 0.5


def bound_and_read(source):
    """The global names that the code binds, and those that it reads, inside its functions too."""

    def read(scope):
        own = {each.get_name() for each in scope.get_symbols() if each.is_referenced() and each.is_global()}
        return own.union(*map(read, scope.get_children()))

    top = symtable.symtable(source, "cell", "exec")
    return {each.get_name() for each in top.get_symbols() if each.is_assigned() or each.is_imported()}, read(top)


def taken_from_other_cells(source):
    """The names that a cell reads before it binds them, and those of them whose value it changes."""
    taken, own = set(), set()
    for statement in ast.parse(source).body:
        bound, read = bound_and_read(ast.unparse(statement))
        if isinstance(statement, ast.AugAssign):
            read |= bound
        taken |= read - own - (set() if isinstance(statement, ast.Assign | ast.AugAssign) else bound)
        own |= bound
    changing = r"(?:\.(?:append|extend|pop|update|random|uniform|normal|standard_normal)\(|\[.*\] [+|]=)"
    return taken, {name for name in taken if re.search(rf"(?<![\w.]){name}{changing}", source)}


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_any_cell_can_be_run_again(path):
    """Whatever a cell takes from the others is bound in one cell only, and changed by none."""
    sources = [cell.source for cell in code_cells(path.stem)]
    bound = [bound_and_read(source)[0] - {"n_jobs"} for source in sources]  # `workers` may be applied to it twice
    for source in sources:
        taken, changed = taken_from_other_cells(source)
        assert [name for name in taken if sum(name in each for each in bound) > 1] == []
        assert changed == set()


def test_that_check_sees_a_list_that_grows_and_a_shared_generator():
    assert taken_from_other_cells("entries += more\nx = rng.random()") == ({"entries", "more", "rng"}, {"rng"})


@pytest.mark.slow
def test_selecting_again_leaves_one_row_in_table_3():
    variables = run_cells("example2", source="stand-in", candidates=[{"n_c": 1}], iterations=3)
    before = variables["table"].copy()
    for words in ("ncs.select(", "ARIMA = "):
        exec(next(cell.source for cell in code_cells("example2") if words in cell.source), variables)
    pd.testing.assert_frame_equal(variables["table"], before)


@pytest.mark.parametrize(
    ("name", "parameter", "value"),
    [
        ("example1", "T", 5),
        ("example1", "filter_lengths", []),
        ("table2", "noises", [-1.0]),
        ("figure3", "runs", 1),
        ("theory", "lengths", [1000]),
        ("example2", "turns", 0),
        ("example2", "candidates", {"n_c": 2}),
        ("readings", "iterations", 2.5),
        ("inflation", "order", 0),
        ("control", "sensor_noise", "low"),
        ("tour", "seed", -1),
    ],
)
def test_a_bad_parameter_is_named(name, parameter, value):
    with pytest.raises(ValueError, match=rf"^the parameter {parameter} must be .*, got {re.escape(repr(value))}$"):
        run_cells(name, **{parameter: value})


def test_a_failed_run_is_counted_not_dropped(monkeypatch):
    def failing(*_, **__):
        raise ncs.NumericalError

    monkeypatch.setattr(ncs, "fit", failing)
    table = run_cells("figure3", **TINY)["table"].query("system != 'printed'").set_index("method")
    assert table.loc["our method", ["runs", "failed"]].to_numpy().tolist() == [[2, 2]] * 2
    assert table.mean_c["our method"].tolist() == table.mean_c["commonest mode"].tolist()


def test_the_printed_system_in_example_1_is_the_papers():
    cells = [cell.source for cell in nbformat.read(ROOT / "notebooks/example1.ipynb", 4).cells]
    variables = {}
    exec("from dataclasses import replace\nimport numpy as np, ncs", variables)
    exec(next(source for source in cells if "systems = {" in source), variables)
    assert variables["systems"] == {name: ncs.example_system(name) for name in ("printed", "stabilised", "separated")}


@pytest.fixture
def results(tmp_path):
    return shutil.copytree(ROOT / "figures", tmp_path / "figures", ignore=shutil.ignore_patterns("executed"))


def verdicts(folder):
    return run_cells("claims", out_dir=str(folder))["table"].set_index("claim").verdict


def test_the_committed_claims_follow_from_the_committed_tables(results):
    verdicts(results)
    for name in ("claims.md", "claims.csv"):
        assert (results / name).read_text(encoding="utf-8") == (ROOT / "figures" / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("factor", [0.01, 100.0])
def test_our_method_changes_no_verdict(results, factor):
    before = verdicts(results)
    for path in results.glob("*.csv"):
        table = pd.read_csv(path)
        if "method" in table:
            scores = table.select_dtypes(float).columns.difference(["Sigma"])
            table.loc[table.method.isin(["our method", "our smoother"]), scores] *= factor
            table.to_csv(path, index=False)
    assert verdicts(results).equals(before)


def set_cells(path, rows, values):
    table = pd.read_csv(path)
    table.loc[table.eval(rows), list(values)] = list(values.values())
    table.to_csv(path, index=False)


@pytest.mark.parametrize(
    ("scores", "claim", "verdict"),
    [
        ({"match_c": 95.3}, "Causal match rate", "not reproduced"),
        ({"match_a": 97.3}, "Anti-causal match rate", "holds"),
        ({"delta_a": 0.04}, "State errors δ_c, δ_a", "holds in part"),
    ],
)
def test_the_papers_method_does(results, scores, claim, verdict):
    set_cells(results / "table1_filter.csv", """method == "paper's filter" """, scores)
    set_cells(results / "readings_filter.csv", "passes > 0", scores)
    assert verdicts(results)[claim] == verdict
    assert ("does reach" in (results / "claims.md").read_text(encoding="utf-8")) == ("match_c" not in scores)


@pytest.mark.parametrize(
    ("name", "rows", "scores", "claim"),
    [
        ("readings_filter.csv", "passes == 10", {"match_a": 98.0}, "Anti-causal match rate"),
        (
            "readings_filter.csv",
            "passes == 2",
            {"excess stabilised": 1, "excess separated": 1},
            "The filter is optimal",
        ),
        ("readings_fit.csv", "start == 'least squares'", {"error printed": 0.1}, "Largest parameter error"),
    ],
)
def test_one_favourable_reading_is_enough(results, name, rows, scores, claim):
    assert verdicts(results)[claim] == "not reproduced"
    set_cells(results / name, rows, scores)
    assert verdicts(results)[claim] == "holds"


def test_the_claims_can_be_judged_without_rerunning_the_readings(results):
    before = verdicts(results)
    for path in results.glob("readings_*"):
        path.unlink()
    assert verdicts(results).equals(before)


def test_two_readings_do_not_add_up(results):
    set_cells(results / "readings_filter.csv", "passes == 10", {"match_a least": 99.0})
    assert verdicts(results)["Noise barely matters"] == "holds in part"


def test_an_explosion_earns_no_credit(results):
    assert pd.read_csv(results / "table1_filter.csv").delta_c.max() < 1e-8
    assert verdicts(results)["State errors δ_c, δ_a"] == "not reproduced"


@pytest.mark.parametrize(
    ("name", "words"),
    [("table1_filter", "Jitter"), ("table2", "jitter"), ("table3", "stored"), ("fig3", "Example 1's π")],
)
def test_a_table_says_how_it_was_made(name, words):
    assert words in (ROOT / "figures" / f"{name}.md").read_text(encoding="utf-8").splitlines()[0]


def test_the_papers_own_prices_get_a_verdict(results):
    claim = "Two modes fit prices better than one"
    assert verdicts(results)[claim] == "cannot be checked"
    source = json.loads((results / "data_source.json").read_text())
    (results / "data_source.json").write_text(json.dumps(source | {"stand_in": False}))
    assert verdicts(results)[claim] != "cannot be checked"


CLUSTER = """
from distributed import Client, LocalCluster
options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
with LocalCluster(**options) as cluster, Client(cluster) as client:
    print(cluster.scheduler_address, flush=True)
    input()
    print(sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()))
"""


def figure3_table(folder):
    return pd.read_csv(f"{folder}/fig3.csv", dtype={"Sigma": float, "ranges": str}).fillna({"ranges": ""})


@pytest.mark.slow
def test_a_copy_gives_the_same_numbers_in_workers_and_on_a_cluster_that_lacks_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["notebooks", "mine"]) == 0
    with (tmp_path / "mine/support/runs.py").open("a") as copy:
        copy.write("\n_real = _call\ndef _call(*job):  # shows whose support ran\n")
        copy.write("    return [row | {'system': 'own ' + row['system']} for row in _real(*job)]\n")
    sizes = [word for name, value in TINY.items() for word in ("-p", name, str(value))]

    def table(out, *flags):
        assert main(["reproduce", "mine/figure3.ipynb", "--fresh", "--out", out, *sizes, *flags]) == 0
        return figure3_table(out).drop(columns="ranges")  # they go by the system's name

    serial = run_cells("figure3", **TINY)["table"]
    serial = serial.assign(system="own " + serial.system).drop(columns="ranges")
    pd.testing.assert_frame_equal(table("workers", "--jobs", "2"), serial)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", CLUSTER], **pipes) as cluster:
        pd.testing.assert_frame_equal(table("dask", "--scheduler", cluster.stdout.readline().strip()), serial)
        assert int(cluster.communicate("\n")[0]) >= 6


@pytest.mark.slow
def test_a_copy_that_imports_the_old_package_gives_the_same_table(tmp_path, monkeypatch):
    """Up to 0.4.0, the notebooks and their support said `import ncs_core as ncs`."""
    monkeypatch.chdir(tmp_path)
    assert main(["notebooks", "old"]) == 0
    for path in [tmp_path / "old/figure3.ipynb", *tmp_path.glob("old/support/*.py")]:
        text = re.sub(r"import ncs\b", "import ncs_core as ncs", path.read_text(encoding="utf-8"))
        path.write_text(text.replace("from ncs import", "from ncs_core import"), encoding="utf-8")
    sizes = [word for name, value in TINY.items() for word in ("-p", name, str(value))]
    assert main(["reproduce", "old/figure3.ipynb", "--out", "out", "--jobs", "1", *sizes]) == 0
    cells = nbformat.read("out/executed/figure3.ipynb", 4).cells
    assert [output for cell in cells for output in cell.get("outputs", []) if output.get("name") == "stderr"] == []
    pd.testing.assert_frame_equal(figure3_table("out"), run_cells("figure3", **TINY)["table"])


@pytest.mark.slow
@pytest.mark.parametrize(("freq", "season", "rows"), [("MS", 12, 180), ("QS", 4, 60), ("D", 7, 200)])
def test_your_data_forecasts_a_trend_with_a_season_within_twice_its_noise(freq, season, rows, tmp_path):
    rng, times = np.random.default_rng(0), np.arange(rows + 12)
    signal = 10_000 + 60 * times + 1500 * rng.standard_normal(season)[times % season]
    sales = pd.Series(
        signal + 200 * rng.standard_normal(len(times)), pd.date_range("2005", periods=len(times), freq=freq)
    )
    sales[:rows].rename("sales").rename_axis("date").to_csv(tmp_path / "sales.csv")
    ahead = run_cells("your_data", file=str(tmp_path / "sales.csv"))["ahead"]
    assert np.sqrt(np.square(ahead.mean.sales - sales[rows:]).mean(skipna=False)) < 2 * 200
