import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from scipy.stats import norm

import ncs_core as ncs
from ncs_core._paper import claims, example1, noise_levels, report, scoring, studies


def test_finished_runs_are_kept_and_stale_ones_are_not(monkeypatch):
    calls = []

    def square(x):
        calls.append(x)
        if calls == [1, 2, 3]:
            raise KeyboardInterrupt
        return [{"square": x * x}]

    jobs = [(1,), (2,), (3,)]
    with pytest.raises(KeyboardInterrupt):
        studies.run_study(square, jobs, 1)
    assert studies.run_study(square, jobs, 1).square.tolist() == [1, 4, 9]
    assert calls == [1, 2, 3, 3]
    monkeypatch.setattr(studies, "code_fingerprint", lambda: "other code")
    studies.run_study(square, jobs, 1)
    assert calls[4:] == [1, 2, 3]


def test_a_dask_cluster_gives_the_serial_numbers(monkeypatch):
    monkeypatch.setenv("NCS_FRESH", "1")
    y = ncs.example_system("separated").simulate(200).y

    def results(n_jobs):
        model = ncs.fit(y, n_c=1, m_c=2, starts=1, max_iter=10, n_jobs=n_jobs).model
        return noise_levels.monte_carlo([1.0], 2, 300, 3, 0, n_jobs).to_dict(), model

    serial = results(1)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        assert results(-1) == serial
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_a_failed_run_is_counted_not_dropped(monkeypatch):
    def failing(*_, **__):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(noise_levels, "quiet_fit", failing)
    table = noise_levels.monte_carlo([1.0], 3, 200, 1, 0, 1).set_index("method")
    assert table.loc["our method", ["runs", "failed"]].to_numpy().tolist() == [[3, 3]] * 2
    assert table.mean_c["our method"].tolist() == table.mean_c["commonest mode"].tolist()


def test_the_bound_has_a_closed_form():
    """With A = 0 and C = ±1, the two modes' outputs lie 2|x| apart."""
    side = ncs.Subsystem([[[0.0]]] * 2, [[[1.0]], [[-1.0]]], [[[1.0]]] * 2)
    truth = ncs.Model(side, side, 1.0)
    sim = truth.simulate(20_000)
    assert scoring.bound(truth, sim)["match_a"] == pytest.approx(100 * norm.cdf(np.abs(sim.x_a)).mean(), abs=1)


def test_the_growth_plot_follows_the_simulated_path():
    states = ncs.example_system("printed").simulate(100, seed=3).x_c
    assert example1.growth(3)[:100] == pytest.approx(np.abs(states).max(axis=1))


@pytest.mark.parametrize(
    ("holds", "verdict"),
    [
        ({"as stated": True}, "reproduced"),
        ({"as stated": False, "separated": True}, "reproduced on a changed system"),
        ({"printed": False, "separated": False}, "not reproduced"),
        ({"stand-in": None}, "cannot be checked"),
    ],
)
def test_the_verdict_rule(holds, verdict):
    assert claims.Claim("", "", "", {setting: ("", value) for setting, value in holds.items()}).verdict == verdict


def test_names_stay_text_in_tables():
    table = pd.DataFrame({r"50% \input{x} a|b_c": [1.5]})
    assert r"50\% \textbackslash{}input\{x\} a\textbar{}b\_c" in report.latex(table, "")
    assert r"a\|b" in report.markdown(table)
