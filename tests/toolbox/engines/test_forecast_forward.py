"""Forecasts of two switching sides with next to no noise, which Gibbs sampling cannot make."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import general_model, with_regimes
from statsmodels import datasets

import ncs
from ncs._data.examples import bundled
from ncs._data.records import record_for
from ncs._engines.predictor.ahead import defeats_sampling


@pytest.mark.parametrize("sizes", [(1, 1), (2, 1), (1, 2)])
@pytest.mark.parametrize("persistent", [False, True])
def test_with_noise_it_agrees_with_gibbs_sampling(monkeypatch, sizes, persistent):
    model = general_model(0, sizes, (2, 2), 2, 1)
    model, u = with_regimes(model) if persistent else model, np.cos(np.arange(33))[:, None]
    y, inputs = model.simulate(30, 0, u[:30]).y, {"u": u[:30], "u_future": u[30:]}
    sampled = ncs.forecast(model, y, 3, 0.8, **inputs)
    monkeypatch.setattr("ncs._engines.predictor.beyond.defeats_sampling", lambda *_: True)
    filtered, width = ncs.forecast(model, y, 3, 0.8, **inputs), sampled.upper - sampled.lower
    for name, share in {"mean": 0.1, "lower": 0.25, "upper": 0.25}.items():  # as docs/search.md states
        assert_allclose((getattr(filtered, name) - getattr(sampled, name)) / width, 0, atol=share)
    assert filtered.paths.shape == (1000, 3, 2)


@pytest.mark.slow
def test_without_noise_its_intervals_cover():
    causal = ncs.Subsystem([[[0.9]], [[0.5]]], [[[1.0]], [[2.0]]], [[[1.0]], [[0.2]]], x0_cov=[[1.5]])
    anticausal = ncs.Subsystem([[[0.8]], [[-0.6]]], [[[1.0]]] * 2, [[[0.0]], [[2.0]]], x0_cov=[[2.0]])
    model, inside = ncs.Model(causal, anticausal, 0.0), []
    for seed in range(40):
        y = replace(model, Sigma_m=1e-12).simulate(60, seed).y[:24]
        assert defeats_sampling(model, record_for(model, y))
        ahead = ncs.forecast(model, y[:20], 4, 0.8)
        inside.append((ahead.lower < y[20:]) & (y[20:] < ahead.upper))
    assert np.mean(inside) == pytest.approx(0.8, abs=0.07)


def test_a_real_fit_with_an_exploding_mode_is_forecast():
    model = ncs.load(bundled("figures") / "best_m_a2_m_c2_n_a1_n_c1_tiedTrue.json").model
    y = ncs.example_prices().apparel["1968":"2009"].to_numpy()
    with pytest.warns(ncs.FitWarning, match="intervals are rough"):
        ahead, later = ncs.forecast(model, y[:-12]), y[-12:, None]
    assert np.abs(ahead.mean - later).max() < 10
    assert ((ahead.lower < later) & (later < ahead.upper)).mean() > 0.7


def test_a_diffuse_prior_at_the_far_end_does_not_stop_it():
    """A fit to the standardised apparel index. Its anti-causal side has no stationary law, which costs digits."""
    causal = ncs.Subsystem([[[1.0216]], [[0.9944]]], [[[0.9933]], [[1.0013]]], [[[1e-4]], [[7e-4]]], [0.268, 0.732])
    anticausal = ncs.Subsystem([[[-0.715]], [[1.182]]], [[[0.291]], [[-1.192]]], [[[2.2e-6]]] * 2, [0.352, 0.648])
    y = ncs.example_prices().apparel.to_numpy()
    y = (y - np.nanmean(y)) / np.nanstd(y)
    ahead = ncs.forecast(ncs.Model(causal, anticausal, 2.3e-5, offset=[-3.063]), y)
    assert_allclose(ahead.mean, y[-1], atol=0.2)
    assert ((ahead.lower < y[-1]) & (y[-1] < ahead.upper)).all()


def test_a_fit_whose_future_the_chain_cannot_follow_is_forecast():
    """One seed's fit to the Treasury bill rate: both sides can explode, and the causal one has next to no noise."""
    causal = ncs.Subsystem([[[-0.36]], [[-7.62]]], [[[-1.39]], [[0.874]]], [[[4.9e-8]], [[6.3e-7]]], [0.867, 0.133])
    anticausal = ncs.Subsystem([[[0.934]], [[1.171]]], [[[-2.86]], [[-2.58]]], [[[0.01]], [[0.0315]]], [0.703, 0.297])
    y = datasets.macrodata.load_pandas().data.tbilrate.to_numpy()
    ahead = ncs.forecast(ncs.Model(causal, anticausal, 0.0069, offset=-0.585), y)
    assert ahead.lower[0, 0] < y[-1] < ahead.upper[0, 0] < y[-1] + 3
