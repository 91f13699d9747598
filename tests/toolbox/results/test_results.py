import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import dense, general_model
from scipy.stats import norm

import ncs

AR = ncs.Model(ncs.Subsystem([[[0.8]]], [[[1.0]]], [[[1.0]]]), None, 1e-4)


def test_standard_errors_of_an_ar1_have_a_closed_form():
    fit = ncs.fit(AR.simulate(3000).y, init=AR, fixed=["Sigma_m"])
    a, table = fit.model.causal.A.item(), fit.intervals(entries=True)
    assert fit.n_parameters == 3
    assert table.se["eig_c[0,0].real"] == pytest.approx(np.sqrt((1 - a * a) / 3000), rel=0.05)
    assert table.se["offset[0]"] == pytest.approx(1 / (1 - a) / np.sqrt(3000), rel=0.1)
    assert table.se["Sigma_c[0,0,0]"] == pytest.approx(np.sqrt(2 / 3000), rel=0.1)
    assert table.estimate["C_c[0,0,0]"] == pytest.approx(1)
    assert fit.summary().warnings == []


@pytest.mark.slow
def test_the_bootstrap_agrees_with_the_information(separated):
    fit = ncs.fit(separated.simulate(800).y, init=separated)
    ratio = (fit.intervals(method="bootstrap", draws=96).se / fit.intervals().se).filter(regex="eig|pi")
    assert ratio.between(0.6, 1.6).all(), ratio


def test_stabilised_is_weakly_identified():
    truth = ncs.example_system("stabilised")
    assert "weakly identified" in ncs.fit(truth.simulate(3000).y, init=truth, max_iter=30).summary()


def test_duplicate_modes_are_reported():
    twins = ncs.Model(ncs.Subsystem([[[0.8]]] * 2, [[[1.0]]] * 2, [[[1.0]]] * 2), None, 0.1)
    with pytest.warns(ncs.FitWarning, match="duplicates"):
        ncs.fit(twins.simulate(300).y, init=twins, max_iter=3)


@pytest.mark.parametrize("model", [AR, AR.reversed()])
def test_an_ar1_forecast_is_the_same_in_both_directions(model):
    y, h = model.simulate(60).y, np.arange(1, 6)
    ahead = ncs.forecast(model, y, 5, 0.8)
    assert_allclose(ahead.mean[:, 0], y[-1] * 0.8**h, atol=1e-3)
    assert_allclose((ahead.upper - ahead.mean)[:, 0], norm.ppf(0.9) * np.sqrt((1 - 0.64**h) / 0.36), atol=1e-3)


def test_a_switching_forecast_is_a_mixture():
    model = ncs.Model(ncs.Subsystem([[[0.0]]] * 2, [[[1.0]]] * 2, [[[1.0]], [[100.0]]], [0.8, 0.2]), None, 1e-4)
    upper = ncs.forecast(model, model.simulate(50).y, 10, 0.7).upper
    assert np.mean(0.8 * norm.cdf(upper) + 0.2 * norm.cdf(upper / 10)) == pytest.approx(0.85, abs=0.005)


def test_a_forecast_survives_a_rare_explosive_anticausal_mode():
    side = ncs.Subsystem([[[0.0]], [[-5.4]]], [[[1.0]]] * 2, [[[1.0]]] * 2, [0.94, 0.06])
    model = ncs.Model(replace(AR.causal, Sigma=[[[1e-4]]]), side, 0.01)
    y = model.simulate(4000).y
    ahead = ncs.forecast(model, y[:200], 6, 0.8)
    assert (ahead.upper - ahead.lower)[-1, 0] == pytest.approx(np.ptp(np.quantile(y, [0.1, 0.9])), rel=0.15)


def test_gaps_follow_the_gaussian_law():
    model = general_model(2, (2, 1), (1, 1), 2)
    y = model.simulate(15).y
    y[4], y[9, 0] = np.nan, np.nan
    filled = ncs.fill_gaps(model, y)
    assert (filled.lower == y)[~np.isnan(y)].all()
    # The log-likelihood is a parabola in a missing value: its peak is the mean and its curvature the precision.
    for cell in ((4, 1), (9, 0)):
        values = []
        for guess in (-1, 0, 1):
            trial = y.copy()
            trial[cell] = guess
            values.append(dense(model, trial, [0] * 15, [0] * 15)["loglik"])
        a, b, _ = np.polyfit([-1, 0, 1], values, 2)
        assert filled.mean[cell] == pytest.approx(-b / (2 * a))
        assert filled.upper[cell] - filled.mean[cell] == pytest.approx(norm.ppf(0.95) / np.sqrt(-2 * a))


def test_filled_gaps_cover(separated):
    y = separated.simulate(1200).y
    hidden = np.random.default_rng(0).random(y.shape) < 0.15
    filled = ncs.fill_gaps(separated, np.where(hidden, np.nan, y))
    assert 0.86 < ((filled.lower < y) & (y < filled.upper))[hidden].mean() < 0.94


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(5, 165, 2),
        pd.date_range("2020-03-01", periods=80, freq="D", tz="Europe/Rome", name="day"),
        pd.period_range("1990Q1", periods=80, freq="Q"),
        pd.timedelta_range("0s", periods=80, freq="10ms"),
        pd.Index(np.arange(80) / 4),
        pd.Index(pd.date_range("2020", periods=80).date),
        pd.MultiIndex.from_product([range(2000, 2020), list("abcd")], names=["year", "part"]),
    ],
)
def test_a_saved_fit_comes_back_whole(index, tmp_path):
    truth, u = general_model(0, (1, 1), (2, 1), 2, n_u=1), np.cos(np.arange(80.0))
    y = pd.DataFrame(truth.simulate(80, 0, u).y, index, ["é", 2])
    y.iloc[3, 1] = np.nan
    fit = ncs.fit(y, init=truth, u=u, s_c=[0] + [-1] * 79, fixed=["D"], max_iter=3)
    fit.save(tmp_path / "fit.json")
    loaded = ncs.load(tmp_path / "fit.json")
    assert (loaded.model, loaded.loglik, loaded.bic, loaded.warnings) == (fit.model, fit.loglik, fit.bic, fit.warnings)
    pd.testing.assert_frame_equal(loaded.posterior.y_hat, fit.posterior.y_hat)
    assert loaded.resume(2).model == fit.resume(2).model != fit.model


def test_format_version_1_still_opens():
    fit = ncs.load(Path(__file__).parents[2] / "reference" / "fit_version_1.json")
    assert fit.posterior.y_hat.index[0] == pd.Timestamp("2001-01-01")
    assert ncs.loglik(fit.model, fit._record.y).value == pytest.approx(fit.loglik, abs=0.2)


def test_bad_files_are_explained_and_a_failed_save_loses_nothing(tmp_path, monkeypatch):
    path, fit = tmp_path / "fit.json", ncs.fit(AR.simulate(50).y, init=AR, max_iter=2)
    fit.save(path)
    good = path.read_text()
    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", lambda _: (_ for _ in ()).throw(OSError("disk full")))
        with pytest.raises(OSError, match="disk full"):
            fit.resume(2).save(path)
    assert (path.read_text(), list(tmp_path.iterdir())) == (good, [path])
    for text, message in (
        (good[:50], "not complete JSON"),
        ("[]", "not a saved fit"),
        (json.dumps(json.loads(good) | {"version": 99}), "version 99"),
        (good.replace('"history"', '"story"'), "lacks 'history'"),
    ):
        path.write_text(text)
        with pytest.raises(ValueError, match=message):
            ncs.load(path)
