"""Forecasts of two switching sides with next to no noise, or with modes that explode."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels import datasets

import ncs
from ncs._data.examples import bundled


def test_without_noise_its_intervals_cover():
    causal = ncs.Subsystem([[[0.9]], [[0.5]]], [[[1.0]], [[2.0]]], [[[1.0]], [[0.2]]], x0_cov=[[1.5]])
    anticausal = ncs.Subsystem([[[0.8]], [[-0.6]]], [[[1.0]]] * 2, [[[0.0]], [[2.0]]], x0_cov=[[2.0]])
    model, inside = ncs.Model(causal, anticausal, 0.0), []
    for seed in range(40):
        y = replace(model, Sigma_m=1e-12).simulate(60, seed).y[:24]
        ahead = ncs.forecast(model, y[:20], 4, 0.8)
        inside.append((ahead.lower < y[20:]) & (y[20:] < ahead.upper))
    assert np.mean(inside) == pytest.approx(0.8, abs=0.07)


def test_a_real_fit_with_an_exploding_mode_is_forecast():
    model = ncs.load(bundled("figures") / "best_m_a2_m_c2_n_a1_n_c1_tiedTrue.json").model
    y = ncs.example_prices().apparel["1968":"2009"].to_numpy()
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


def test_a_slowly_switching_lead_keeps_its_heavy_tail():
    """A fit to the first 70% of the footwear index. The rest lies 25 spreads out, where only that tail reaches."""
    causal = ncs.Subsystem([[[0.9253]], [[-1.179]]], [[[30.17]], [[1.15]]], [[[2.3e-5]]] * 2, [0.698, 0.302])
    anticausal = ncs.Subsystem(
        [[[0.9841]], [[1.0157]]], [[[-25.49]], [[-25.18]]], [[[9e-5]], [[3.1e-4]]], [0.606, 0.394]
    )
    y = ncs.example_prices().footwear
    found = ncs.predict(ncs.Model(causal, anticausal, 0.0072, offset=45.86), y)
    assert y.between(found.lower, found.upper).mean() > 0.8


@pytest.mark.slow
def test_long_forecasts_with_two_leads_stay_sound():
    """A fit to the same index. Its rarest shocks are wider than any part of the future that is kept."""
    model = ncs.forms.autoregression(1, 2).build(lag1=0.9957, lead1=0.55, lead2=-0.56, mean=100, scale=0.6, df=2.4)
    ahead = ncs.forecast(model, ncs.example_prices().footwear[:492].tail(40), 60)
    assert_allclose((ahead.paths[..., 0] < ahead.upper.to_numpy()).mean(axis=0), 0.95, atol=0.035)
