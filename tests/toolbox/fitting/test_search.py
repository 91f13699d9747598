from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from oracles import general_model
from scipy.signal import lfilter

import ncs
from ncs._fitting.bfgs import Ascent
from ncs_core import em

SMALL = {"n_c": 1, "m_c": 2, "starts": 2, "max_iter": 40}


def ar1(T, seed=0):
    return lfilter([1], [1, -0.8], np.random.default_rng(seed).standard_t(3, T + 100))[100:]


@pytest.mark.slow
def test_a_cold_start_finds_separated(separated):
    sim = separated.simulate(2200, 0)
    fit, best = ncs.fit(sim.y, n_c=2, n_a=2, m_c=2, m_a=2), ncs.smooth(separated, sim.y)
    found = ncs.align(fit.model, separated).apply(fit.posterior)
    assert ncs.match_rate(sim.s_c, found.s_c) > ncs.match_rate(sim.s_c, best.s_c) - 0.01
    assert ncs.match_rate(sim.s_a, found.s_a) > ncs.match_rate(sim.s_a, best.s_a) - 0.01
    assert fit.loglik > best.loglik
    assert fit.loglik == pytest.approx(ncs.loglik(fit.model, sim.y, seed=5).value, abs=1.5)
    assert fit.summary().warnings == []


def test_neither_units_nor_shape_nor_workers_matter():
    y = ar1(300)
    base = ncs.fit(y, **SMALL)
    for same in (ncs.fit(y[:, None], **SMALL, n_jobs=2), ncs.fit(y[None], **SMALL)):
        assert same.model == base.model
    for gain, shift in ((1e6, 1e8), (1e-6, 0)):
        other = ncs.fit(gain * y + shift, **SMALL)
        assert (other.posterior.s_c == base.posterior.s_c).all()
        assert_allclose(other.model.causal.eigenvalues(), base.model.causal.eigenvalues(), atol=1e-5)
        assert other.loglik == pytest.approx(base.loglik - 300 * np.log(gain), abs=1e-2)


@pytest.mark.slow
def test_trajectories_inputs_gaps_and_tied_modes_together():
    truth, rng = general_model(4, (1, 1), (2, 2), 3, n_u=1, tied=True), np.random.default_rng(0)
    u = [100 * rng.standard_normal((T, 1)) for T in (500, 90, 310)]
    y = [truth.simulate(len(part), i, part / 100).y for i, part in enumerate(u)]
    y[0][rng.random(y[0].shape) < 0.1] = np.nan
    fit = ncs.fit(y, 1, 1, 2, 2, tied=True, u=u, starts=4)
    assert [len(p.y_hat) for p in fit.posterior] == [500, 90, 310]
    assert 0 < fit.loglik - ncs.loglik(truth, y, u=[part / 100 for part in u]).value < fit.n_parameters
    assert_allclose(100 * fit.model.D, truth.D, atol=0.4)


def test_known_modes_and_fixed_values_in_a_search():
    truth = general_model(1, (1, 0), (2, 1), 2)
    sim = truth.simulate(600)
    fit = ncs.fit(sim.y, **SMALL, s_c=sim.s_c, fixed={"Sigma_m": truth.Sigma_m}, switching=["A", "C"])
    assert (fit.model.Sigma_m == truth.Sigma_m).all()
    assert fit.model.causal.Sigma[0] == fit.model.causal.Sigma[1]
    assert fit.model.causal.pi[1] == pytest.approx(sim.s_c.mean())


def changed(y, where, value):
    y = y.copy()
    y[where] = value
    return y


@pytest.mark.parametrize(
    ("y", "sizes", "warning"),
    [
        (changed(ar1(200), slice(60, 140), 1.0), {}, "collapsing"),
        pytest.param(ar1(60), {"m_c": 6}, "overfits", marks=pytest.mark.slow),
        (changed(ar1(200), -1, 50 * ar1(200).std()), {}, "outlier"),
    ],
)
def test_awkward_records_give_a_model_and_a_warning(y, sizes, warning):
    with pytest.warns(ncs.FitWarning, match=warning):
        fit = ncs.fit(y, **SMALL | sizes)
    assert np.isfinite([fit.loglik, *fit.posterior.y_hat.ravel()]).all()
    assert warning in fit.summary()


def test_a_random_walk_on_trading_days():
    days = pd.bdate_range("2021-01-04", periods=310).delete([20, 77, 200])
    y = pd.Series(100 + np.random.default_rng(0).standard_normal(len(days)).cumsum(), days)
    fit = ncs.fit(y, n_c=1, starts=2)
    assert fit.model.causal.A.item() == pytest.approx(1, abs=0.05)
    with pytest.warns(ncs.FitWarning, match="weekdays"):
        ahead = ncs.forecast(fit.model, y, 3)
    assert ahead.mean.index[0] == days[-1] + pd.offsets.BDay()
    assert ahead.mean.iloc[0] == pytest.approx(y.iloc[-1], abs=1)


@pytest.mark.parametrize(
    ("y", "arguments", "message"),
    [
        (np.column_stack([ar1(99), ar1(99, 1), ar1(99)]), {}, "columns y0, y2 of y are duplicates"),
        (pd.DataFrame({"a": ar1(99), "b": np.nan}), {}, "column b of y is all missing"),
        (pd.DataFrame({"a": ar1(99), "b": pd.date_range("2000", periods=99)}), {}, "y must be.*dates"),
        (np.ones(99), {}, "constant"),
        (ar1(5), {}, "y is too short"),
        (ar1(99), {"n_c": 0}, "give n_c or n_a"),
        (ar1(99), {"m_c": 1.5}, "m_c must be a whole number"),
        (ar1(99), {"switching": ["Q"]}, "switching must name"),
        (ar1(99), {"fixed": ["A"]}, "fixed needs init"),
        (ar1(99), {"tol": -1}, "tol must be"),
        (ar1(99), {"tied": True}, "tied needs both sides"),
    ],
)
def test_unfittable_requests_are_refused(y, arguments, message):
    with pytest.raises(ValueError, match=message):
        ncs.fit(y, **SMALL | arguments)


@pytest.mark.parametrize(
    ("arguments", "owner", "step", "count"),
    [
        ({"init": replace(general_model(0, (1, 0), (2, 1), 1), offset=None), "tol": 0}, em, "maximise", 30),
        ({"n_c": 1, "n_a": 1, "m_c": 2}, em, "maximise", 30),
        ({"n_c": 2}, Ascent, "step", 5),
        ({"n_c": 1, "m_c": 2}, Ascent, "step", 150),
    ],
)
def test_an_interrupt_keeps_the_best_so_far(arguments, owner, step, count, monkeypatch):
    calls, real = [], getattr(owner, step)

    def interrupting(*given):
        calls.append(1)
        if len(calls) == count:
            raise KeyboardInterrupt
        return real(*given)

    monkeypatch.setattr(owner, step, interrupting)
    with pytest.warns(ncs.FitWarning, match="interrupted"):
        fit = ncs.fit(ar1(200), **arguments)
    assert fit.stop_reason == "interrupted"
    assert min(fit.resume(20).loglik, fit.loglik) > fit.history[0]


@pytest.mark.parametrize(("order", "direction"), [(-1, "anticausal"), (1, "causal")])
def test_select_finds_the_direction_of_time(order, direction):
    candidates = [{"n_c": 1, "m_c": 2}, {"n_a": 1, "m_a": 2}]
    chosen = ncs.select(ar1(1000)[::order], candidates, switching=["Sigma"], starts=2)
    assert chosen.direction == direction
    assert getattr(chosen.best.model, direction).A.ravel() == pytest.approx([0.8, 0.8], abs=0.05)
    assert chosen.table.parameters.tolist() == [6, 6]


@pytest.mark.slow
def test_select_says_when_the_data_cannot_tell():
    gaussian = lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal(400))
    chosen = ncs.select(gaussian, [{"n_c": 1}, {"n_a": 1}], hidden=0.2, starts=2)
    assert chosen.direction == "cannot tell"
    # Interpolating an AR(1) leaves variance 1 / (1 + a²), of a total of 1 / (1 - a²).
    assert chosen.table.hidden_error.tolist() == pytest.approx([np.sqrt(0.36 / 1.64)] * 2, abs=0.15)
    assert ncs.select(gaussian, [{"n_c": 1, "m_c": 2}, {"n_a": 1, "m_a": 2}], starts=2).direction == "cannot tell"
    with pytest.raises(ValueError, match=r"candidates\[1\].*states"):
        ncs.select(gaussian, [{"n_c": 1}, {"states": 1}])


@pytest.mark.slow
def test_a_dask_cluster_gives_the_serial_fit(separated):
    y, sizes = separated.simulate(200).y, {"n_c": 1, "m_c": 2, "starts": 1, "max_iter": 10}
    serial = ncs.fit(y, **sizes).model
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        assert ncs.fit(y, **sizes, n_jobs=-1).model == serial
        assert any(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
