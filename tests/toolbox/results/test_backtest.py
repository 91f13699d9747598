"""`backtest`, against statsmodels, quadrature and loops over origins; and that no held-out row reaches a fit."""

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from distributed import Client
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from statsmodels.api import OLS
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression

import ncs
from ncs import _backtest
from ncs.forms import autoregression, regimes, structural

GNP, INFLATION = ncs.example_series("gnp"), ncs.example_series("inflation")
AR = autoregression(2, 0, "gaussian")


def plant(T, seed=0):
    u, noise = np.random.default_rng(seed).standard_normal((2, T))
    return lfilter([0, 1], [1, -0.8], u) + 0.3 * noise + 7, u + 50


def test_a_linear_model_has_statsmodels_one_step_likelihoods():
    found = ncs.backtest(INFLATION, [AR])
    p = found.fits[AR.name][0].params
    peer = ARIMA(INFLATION.to_numpy(), order=(2, 0, 0)).filter([p["mean"], p["lag1"], p["lag2"], p["scale"] ** 2])
    assert found.scores.index.equals(INFLATION.index[141:])
    assert_allclose(found.scores[AR.name], peer.llf_obs[141:], atol=1e-6)
    row = found.table.iloc[0]
    assert row.rms_error == pytest.approx(np.sqrt(np.mean(peer.resid[141:] ** 2)))
    assert row.coverage == np.mean(np.abs(peer.resid[141:]) < 1.644854 * p["scale"])


def test_hamiltons_model_has_statsmodels_one_step_likelihoods():
    found = ncs.backtest(GNP, {"Hamilton": regimes(2, lags=4)}, start=100)
    p = found.fits["Hamilton"][0].params
    values = [p["stay_0"], 1 - p["stay_1"], p["mean_0"], p["mean_1"], p["variance"], *(p[f"lag{k}"] for k in "1234")]
    peer = MarkovAutoregression(GNP.to_numpy(), 2, 4, switching_ar=False)
    assert_allclose(found.scores["Hamilton"], peer.loglikeobs(np.array(values))[-35:], atol=1e-5)


def test_the_crps_is_the_integral_and_the_gaps_error_is_newey_and_wests():
    found = ncs.backtest(INFLATION, {"linear": AR, "regimes": regimes(2, 1, ["variance"])}, start=138)
    held, (grid, step) = INFLATION[138:], np.linspace(-40, 40, 4001, retstep=True)
    squares = sum((found.predictions["regimes"].cdf(x) - (held <= x)) ** 2 for x in grid)
    assert found.table.crps["regimes"] == pytest.approx(step * squares.mean(), abs=2e-3)
    assert list(found.table.index) == ["regimes", "linear"]
    peer = OLS(found.scores.linear - found.scores.regimes, np.ones(64)).fit(cov_type="HAC", cov_kwds={"maxlags": 3})
    assert_allclose(found.table.loc["linear", ["gap", "gap_se"]], [64 * peer.params.item(), 64 * peer.bse.item()])


@pytest.mark.parametrize(("steps", "refit_every"), [(1, 7), (3, 7), (3, None)])
def test_each_score_is_that_of_a_forecast_from_its_origin(steps, refit_every):
    y = INFLATION[:60]
    found = ncs.backtest(y, [AR], 40, steps, refit_every).scores.iloc[:, 0]
    assert found.index.equals(y.index[39 + steps :])
    for origin in range(40, 61 - steps):
        fit = ncs.fit(y[: origin - (origin - 40) % (refit_every or 100)], form=AR)
        ahead = ncs.forecast(fit.model, y[:origin], steps)
        assert found.iloc[origin - 40] == pytest.approx(ahead.log_density(y).iloc[-1], abs=1e-8)


@settings(max_examples=6)
@given(
    st.sampled_from([{"n_c": 1}, {"n_a": 1}, structural(), autoregression(1, 1), [AR, {"n_c": 1}]]), st.integers(0, 99)
)
def test_no_held_out_value_reaches_a_fit(candidate, seed):
    y, u = plant(80, seed)
    y[[5, 60]] = np.nan
    changed = [np.r_[values[:50], 1e3 * values[50:]] for values in (y, u)]
    ours, theirs = (ncs.backtest(a, {"it": candidate}, 50, u=b, delay=1, starts=1) for a, b in ((y, u), changed))
    assert ours.fits["it"][0].model == theirs.fits["it"][0].model
    assert_array_equal(ours.scores.it.isna(), np.arange(50, 80) == 60)


def test_a_fit_is_scored_as_it_is_unless_it_saw_the_rows():
    early, late = (ncs.fit(INFLATION[:rows], form=AR) for rows in (120, 150))
    found = ncs.backtest(INFLATION, [early, AR], 120)
    assert found.fits[AR.name] == [early]
    assert_array_equal(*found.scores.to_numpy().T)
    for candidate in (late, {"init": late}):
        with pytest.raises(ValueError, match="has seen held-out rows; fit it to the first 120"):
            ncs.backtest(INFLATION, [candidate], 120)


def test_bic_chooses_within_a_list_on_the_rows_of_each_fit():
    rivals = [autoregression(lags, 0, "gaussian") for lags in (1, 3)]
    (fits,) = ncs.backtest(INFLATION, [rivals], 12, refit_every=130).fits.values()
    wanted = [ncs.select(INFLATION[:rows], rivals).best.params for rows in (12, 142)]
    assert [fit.params for fit in fits] == wanted
    assert len(wanted[0]) != len(wanted[1])


def test_absent_dates_and_inputs_on_their_own_index():
    y, u = (pd.Series(values, pd.date_range("2000", periods=120, freq="MS")) for values in plant(120))
    absent = y.index[[10, 11, 95]]
    dropped = ncs.backtest(y.drop(absent), [{"n_c": 1}], 78, u=u, delay=1).scores
    blank = ncs.backtest(y.mask(y.index.isin(absent)), [{"n_c": 1}], 80, u=u, delay=1).scores
    pd.testing.assert_frame_equal(dropped, blank.dropna(), check_freq=False)


def test_several_trajectories_and_outputs(separated):
    ys = [pd.DataFrame(separated.simulate(T, T).y[:, :2], columns=["a", "b"]) for T in (50, 80)]
    found = ncs.backtest(ys, [{"n_c": 1}], 0.8, refit_every=12)
    assert found.scores.index.tolist() == [(0, t) for t in range(40, 50)] + [(1, t) for t in range(64, 80)]
    second = ncs.fit([ys[0], ys[1][:76]], n_c=1).predict(1, ys[1]).log_density(ys[1]).sum(axis=1)
    assert_allclose(found.scores.iloc[-4:, 0], second[76:])
    assert {"crps[a]", "rms_error[b]"} < set(found.table)
    assert len(ncs.plot_backtest(found).lines[0].get_xdata()) == 26
    plt.close("all")


def test_known_modes_serve_the_fit_alone():
    drawn = ncs.fit(GNP, form=regimes(2)).model.simulate(100)
    modes = np.r_[drawn.s_c[:70], 1 - drawn.s_c[70:]]
    ours, theirs = (ncs.backtest(drawn.y, [regimes(2)], s_c=each).scores for each in (drawn.s_c, modes))
    pd.testing.assert_frame_equal(ours, theirs)


@pytest.mark.slow
def test_workers_and_dask_give_the_same_scores():
    def scores(n_jobs):
        return ncs.backtest(INFLATION, [AR, {"n_c": 1}], refit_every=30, n_jobs=n_jobs).scores

    pd.testing.assert_frame_equal(scores(2), scores(1))
    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(**options) as client, joblib.parallel_config(backend="dask"):
        found = scores(-1)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 6
    pd.testing.assert_frame_equal(found, scores(1))


@pytest.mark.parametrize(("error", "words"), [(ncs.NumericalError("no"), "n_c=2 could"), (KeyboardInterrupt, "1 of 2")])
def test_a_failure_or_an_interrupt_keeps_the_others(monkeypatch, error, words):
    def estimate(request, real=_backtest.estimate):
        if request.model.causal.n == 2:
            raise error
        return real(request)

    monkeypatch.setattr(_backtest, "estimate", estimate)
    with pytest.warns(ncs.FitWarning, match=words):
        assert list(ncs.backtest(GNP, [{"n_c": 1}, {"n_c": 2}]).scores) == ["n_c=1"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"candidates": []}, "candidates must be a list"),
        ({"candidates": {"n_c": 1}}, r"candidates\['n_c'\] must be a dict"),
        ({"candidates": [{"n_c": 1}, {"colour": 1}]}, "colour=1: fit has no argument colour"),
        ({"start": 135}, "leaves no row"),
        ({"start": 130, "steps": 6}, "leaves no row"),
        ({"start": 1.5}, "start must"),
        ({"start": True}, "start must"),
        ({"start": 2}, "too short"),
        ({"steps": 0}, "steps must"),
        ({"refit_every": 0}, "refit_every must"),
        ({"u": np.ones(200)}, "u must"),
        ({"y": GNP.where(GNP.index.year < 1970)}, "no value in the held-out rows"),
    ],
)
def test_a_mistake_is_named_before_any_fit(monkeypatch, arguments, message):
    monkeypatch.setattr(_backtest, "estimate", None)
    with pytest.raises(ValueError, match=message):
        ncs.backtest(**{"y": GNP, "candidates": [{"n_c": 1}]} | arguments)


def test_it_shows_its_progress_and_its_table(capsys):
    found = ncs.backtest(GNP, {"<b>": AR}, refit_every=20, progress=True)
    assert "/3" in capsys.readouterr().err
    assert "Of 41 held-out times" in repr(found)
    assert "&lt;b&gt;" in found._repr_html_()
