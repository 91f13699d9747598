"""What `ncs reproduce --check` catches and what it lets pass, on the committed tables."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ncs
from ncs._commands.comparing import coverage, differences
from support.rounding import jittered, only_ranges, with_ranges

ROOT = Path(__file__).parents[3]
COLD = "knowledge == 'cold start' and method == 'our method'"
KNOWN = "knowledge == 'modes known'"
ON_PRINTED = "system == 'printed' and method != 'commonest mode'"
FROM_TRUTH = "knowledge == 'started at the truth' and method == 'our method'"


@pytest.fixture
def changed(tmp_path):
    def compare(name, rows, column, change):
        table = pd.read_csv(ROOT / "figures" / name).astype({column: object})
        row = table.query(rows).index[0]
        table.loc[row, column] = change(table.loc[row, column])
        table.to_csv(tmp_path / name, index=False)
        found = differences(ROOT / "figures" / name, tmp_path / name)
        assert len(found) == len(differences(tmp_path / name, ROOT / "figures" / name))
        return found

    return compare


@pytest.mark.parametrize(
    ("name", "rows", "column", "change"),
    [
        ("table1_ladder.csv", f"system == 'separated' and {COLD}", "match_a", lambda rate: rate - 0.6),
        ("table1_ladder.csv", f"system == 'separated' and {COLD}", "delta_c", lambda error: 1.15 * error),
        ("table1_ladder.csv", f"system == 'separated' and {COLD}", "nats_over_truth", lambda nats: nats - 2.5),
        ("table1_ladder.csv", f"system == 'separated' and {COLD}", "delta_a", lambda _: np.nan),
        ("table1_ladder.csv", f"system == 'printed' and {COLD}", "nats_over_truth", lambda _: -5.0),
        ("table1_ladder.csv", f"system == 'printed' and {FROM_TRUTH}", "match_c", lambda _: 70.0),
        ("table1_ladder.csv", f"system == 'printed' and {FROM_TRUTH}", "delta_c", lambda _: np.nan),
        ("table1_ladder.csv", f"system == 'stabilised' and {KNOWN}", "parameter_error", lambda _: 0.05),
        ("table1_ladder.csv", f"system == 'stabilised' and {KNOWN}", "ranges", lambda _: np.nan),
        ("table1.csv", "system == 'printed'", "as printed", lambda value: value + 0.05),
        ("table1.csv", "system == 'printed'", "least squares, states and modes known", lambda value: value + 0.05),
        ("table1.csv", "system == 'separated'", "our method, cold start", lambda value: value + 0.05),
        ("table1_filter.csv", "T == 300 and method == 'our smoother'", "delta_a", lambda _: 2.0),
        ("table1_filter.csv", "T == 3000", "reached", lambda count: count - 1),
        ("table1_filter.csv", "T == 3000 and method.str.contains('with jitter')", "delta_a", lambda error: 2 * error),
        ("table2.csv", "system == 'separated' and Sigma == 0 and method == 'our method'", "match_c", lambda _: 75.0),
        ("table2.csv", "system == 'separated' and Sigma == 1", "failed", lambda failed: not failed),
        ("fig3.csv", f"Sigma == 0.1 and {ON_PRINTED}", "mean_c", lambda rate: rate - 0.6),
        ("fig3.csv", f"Sigma == 0.01 and {ON_PRINTED}", "std_a", lambda _: 0.0),
        ("fig3.csv", "system == 'separated' and Sigma == 1 and method == 'bound'", "std_c", lambda _: 0.0),
        ("table3_arima.csv", "model == 'chosen by select'", "hidden_gap", lambda gap: -gap),
        ("table3.csv", "model == 'structural'", "forecast_gap", lambda gap: -gap),
        ("table3.csv", "model == 'structural'", "hidden_gap_se", lambda _: 0.0),
        ("theory_slopes.csv", "slope > -0.1", "slope", lambda _: 0.0),
        ("readings_filter.csv", "passes == 1", "match_c least", lambda rate: rate - 0.6),
        ("table3.csv", "model == '2 modes' and method == 'our method'", "loglik", lambda nats: nats - 2.5),
        ("table3.csv", "model == '2 modes' and method == 'our method'", "stop_reason", lambda _: "stalled"),
        ("claims.csv", "verdict == 'holds'", "verdict", lambda _: "not reproduced"),
    ],
)
def test_a_real_change_is_caught_in_each_kind_of_cell(changed, name, rows, column, change):
    assert changed(name, rows, column, lambda value: value) == []
    (line,) = changed(name, rows, column, change)
    assert line.startswith(f"{name}, line ")
    assert f"), {column}: " in line


@pytest.mark.parametrize(
    ("name", "rows", "column"),
    [
        ("table1_ladder.csv", f"system == 'printed' and {COLD}", "nats_over_truth"),
        ("table1_ladder.csv", f"system == 'stabilised' and {KNOWN}", "parameter_error"),
        ("table1.csv", "system == 'printed'", "our method, cold start"),
    ],
)
def test_another_accident_of_the_same_class_passes(changed, name, rows, column):
    assert changed(name, rows, column, lambda value: 3 * value) == []


def test_the_docs_say_how_many_cells_are_not_compared():
    counts = coverage(ROOT.glob("figures/*.csv"))
    total = counts["value"] + counts["range"] + counts["not"]
    said = (
        f"Of the tables' {total:,} numbers, {counts['not']} ({counts['not'] / total:.0%}) are not compared, and "
        f"{counts['range']} ({counts['range'] / total:.0%}) only with a range. Of the rest, {counts['near zero']} are"
    )
    assert said in " ".join((ROOT / "docs/departures.md").read_text(encoding="utf-8").split())


def test_a_difference_names_its_row_and_both_values(changed):
    (line,) = changed("table1_limits.csv", "limit == 'can be fitted'", "samples", lambda _: 170)
    assert line == "table1_limits.csv, line 2 (can be fitted), samples: 165 is now 170"


def test_a_column_of_whole_numbers_keeps_its_tolerance(tmp_path):
    (tmp_path / "old.csv").write_text("name,match_c\na,100\n")
    (tmp_path / "new.csv").write_text("name,match_c\na,99.9\n")
    assert differences(tmp_path / "old.csv", tmp_path / "new.csv") == []


def test_readers_see_a_range_in_place_of_its_digits():
    table = pd.DataFrame({"error": [0.01, 0.5, 7.0, 7.0], "entry": [1.234, 2.0, 3.0, 4.0]})
    table = with_ranges(table, table.index < 3, {"error": [0.1, 1], "entry": []})
    assert only_ranges(table).to_numpy().tolist() == [["< 0.1", "†"], ["0.1–1", "†"], ["> 1", "†"], [7.0, 4.0]]
    assert only_ranges(table, keep_accidents=True).entry[0] == "1.23†"


def test_jitter_takes_the_last_bits_out_of_the_filters_rate():
    """Without it, this record gives 59% as simulated on some processors, and 99.5% after a change in its last bit."""
    truth = ncs.Model.from_dict(json.loads((ROOT / "data/systems.json").read_text())["printed"])
    sides = [ncs.Subsystem(side.A, side.C, 0.1 * side.Sigma, [0.5, 0.5]) for side in (truth.causal, truth.anticausal)]
    model = ncs.Model(*sides, truth.Sigma_m)
    sim = model.simulate(10_000, 1, strict=False)
    y = jittered(sim, 1).y
    assert (y == sim.y)[np.abs(sim.y) < 1e13].all()
    for change in (0, 2e-16, 1e-13):
        found = ncs.smooth(model, y * (1 + change * np.random.default_rng(0).standard_normal(y.shape)), "paper")
        assert ncs.match_rate(sim.s_c, found.s_c) == pytest.approx(0.995, abs=0.002)


def test_elsewhere_has_other_data_and_another_processor():
    code = (
        "import json, ncs; from ncs._commands.manifest import _machine;"
        "y = ncs.example_system('separated').simulate(50).y[:, 0].tolist();"
        "print(json.dumps([y + ncs.example_prices().apparel[:50].tolist(), _machine()]))"
    )
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests/elsewhere")}
    values, machine = json.loads(subprocess.check_output([sys.executable, "-c", code], env=environment))
    here = np.r_[ncs.example_system("separated").simulate(50).y[:, 0], ncs.example_prices().apparel[:50]]
    assert np.median(np.abs(values / here - 1).reshape(2, -1), axis=1) == pytest.approx(7e-14, rel=0.5, abs=0)
    assert machine["kernels compiled for"] in ("x86-64-v2", "generic")
    assert not {"X86_V3", "X86_V4", "AVX2", "AVX512F"} & set(machine["NumPy's SIMD"].split())
