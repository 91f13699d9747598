"""Shocks whose variance wanders, and the likelihood that reads the shocks off the data."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

import ncs
from ncs._engines.choose import FITTING, choose
from ncs._engines.residuals import Residuals
from ncs._fit import request_from
from ncs._models.given import Given
from ncs.forms import autoregression
from ncs.forms._shocks import wandering_variance

INFLATION = ncs.example_series("inflation")
SPLITS = [(2, 0), (1, 1), (0, 2)]


def simulated(T, seed, lag=0.4, lead=0.8):
    """With a log variance that is a true AR(1), of spread 1.2 and persistence 0.95; and the shocks, and their sd."""
    logs, noise = np.random.default_rng(seed).standard_normal((2, T + 200))
    sd = np.exp(lfilter([1.2 * np.sqrt(1 - 0.95**2)], [1, -0.95], logs) / 2)
    y = lfilter([1], [1, -lead], lfilter([1], [1, -lag], sd * noise)[::-1])[::-1]
    return y[100:-100], (sd * noise)[100:-100], sd[100:-100]


def by_hamiltons_filter(y, p):
    lags, leads = ([-value for name, value in p.items() if name.startswith(kind)] for kind in ("lag", "lead"))
    variances, transition = wandering_variance(p["spread"], p["persistence"])
    chances, total = stats.binom.pmf(np.arange(12), 11, 0.5), 0.0
    for shock in np.convolve(y - p["mean"], np.convolve([1, *lags], [1, *leads][::-1]), "valid"):
        joint = chances * stats.norm.pdf(shock, scale=p["scale"] * np.sqrt(variances))
        total, chances = total + np.log(joint.sum()), joint / joint.sum() @ transition
    return total


@given(st.floats(0.1, 4), st.floats(0, 0.999))
def test_the_log_variance_has_the_stated_moments_in_both_directions(spread, persistence):
    variances, transition = wandering_variance(spread, persistence)
    logs, joint = np.log(variances), stats.binom.pmf(np.arange(12), 11, 0.5)[:, None] * transition
    assert_allclose(joint, joint.T, atol=1e-14)
    moments = [joint.sum(axis=0) @ logs, joint.sum(axis=0) @ logs**2, logs @ joint @ logs]
    assert_allclose(moments, [0, spread**2, persistence * spread**2], atol=1e-10)


@pytest.mark.parametrize("terms", SPLITS)
def test_the_likelihood_is_hamiltons_filter_on_the_shocks_with_or_without_a_last_gap(terms):
    """A gap takes the state-space route, and one at the very end changes nothing."""
    y = simulated(120, 0)[0]
    fit = ncs.fit(y, form=autoregression(*terms, "volatility"), starts=1)
    assert (fit.loglik, fit.loglik_se) == (pytest.approx(by_hamiltons_filter(y, fit.params), abs=1e-5), 0)
    again = ncs.fit(np.r_[y, np.nan], init=fit)
    assert again.loglik == pytest.approx(fit.loglik, abs=0.1)
    assert again.params == pytest.approx(fit.params, abs=0.05)
    assert fit.warnings == again.warnings == ()


@settings(max_examples=12)
@given(st.integers(0, 2), st.integers(0, 2), st.sampled_from(["t", "volatility"]), st.integers(0, 99))
def test_the_gradient_is_that_of_the_value(lags, leads, shocks, seed):
    rng = np.random.default_rng(seed)
    ys, us = [rng.standard_t(3, T) for T in (30, 17)], [5 + rng.standard_normal((T, 2)) for T in (30, 17)]
    form = autoregression(lags + (lags == leads == 0), leads, shocks)
    start = request_from(ys, {"form": form, "u": us}).problem.centre
    objective = request_from(ys, {"form": form, "u": us, "init": start}).linearised()[0]
    assert isinstance(objective.engine, Residuals)
    vector = 0.1 * rng.standard_normal((1, len(objective.parameters.origin)))
    steps = 1e-5 * np.eye(vector.size)
    by_differences = (objective(vector + steps)[0] - objective(vector - steps)[0]) / 2e-5
    assert_allclose(objective(vector)[1][0], by_differences, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize(
    ("side", "name", "cell"),
    [("causal", "C", (0, 0)), ("causal", "A", (1, 1)), ("anticausal", "C", (0, 1)), ("anticausal", "coupling", (0, 1))],
)
def test_any_other_layout_takes_a_general_engine(side, name, cell):
    problem = request_from(INFLATION, {"form": autoregression(2, 2)}).problem
    entries = problem.form.build(**problem.centre).to_dict()
    assert isinstance(choose(ncs.Model.from_dict(entries), problem.record, FITTING, Given(2, 2)), Residuals)
    entries[side][name] = np.array(entries[side][name])
    entries[side][name][(slice(None), *cell)] += 0.1
    assert not isinstance(choose(ncs.Model.from_dict(entries), problem.record, FITTING, Given(2, 2)), Residuals)


def test_time_reversed_swaps_lags_and_leads():
    y = INFLATION.to_numpy()
    ours = ncs.fit(y, form=autoregression(2, 1, "volatility"))
    assert ncs.fit(y[::-1], form=autoregression(1, 2, "volatility")).loglik == pytest.approx(ours.loglik, abs=0.01)


def test_a_lead_is_found_beside_the_spells_and_the_shocks_are_recovered(tmp_path):
    y, shocks, sd = simulated(1000, 0)
    chosen = ncs.select(y, [autoregression(*terms, "volatility") for terms in SPLITS])
    assert chosen.direction == "anticausal"
    table, truth = (
        chosen.best.intervals(0.99),
        pd.Series({"lag1": 0.4, "lead1": 0.8, "spread": 1.2, "persistence": 0.95}),
    )
    assert truth.between(table.lower[truth.index], table.upper[truth.index]).all()
    assert chosen.best.summary().warnings == []
    chosen.best.save(tmp_path / "fit.json")
    found = ncs.load(tmp_path / "fit.json").shocks()
    assert np.flatnonzero(found.shock.isna()).tolist() == [0, 999]
    assert found.shock.corr(pd.Series(shocks)) > 0.995
    assert np.log(found.sd).corr(pd.Series(np.log(sd))) > 0.8


@pytest.mark.parametrize("terms", SPLITS)
def test_the_shocks_are_the_filtered_series_less_the_inputs(terms):
    u = pd.Series(100 + np.random.default_rng(0).standard_normal(len(INFLATION)), INFLATION.index)
    fit = ncs.fit(INFLATION, u=u, form=autoregression(*terms), starts=1)
    p, z = fit.params, INFLATION - fit.params["mean"]
    z = z - sum(p[f"lag{k}"] * z.shift(k) for k in range(1, terms[0] + 1))
    z = z - sum(p[f"lead{k}"] * z.shift(-k) for k in range(1, terms[1] + 1))
    assert_allclose(fit.shocks().shock, z - p["input0"] * u, atol=1e-3)


def test_other_fits_have_no_shocks():
    with pytest.raises(ValueError, match="use innovations"):
        ncs.fit(INFLATION, n_c=2).shocks()


def test_the_advice_on_spells_can_be_followed():
    y = simulated(500, 1, lead=0.0)[0]
    heavy, wandering = (ncs.fit(y, form=autoregression(1, 0, shocks)) for shocks in ("t", "volatility"))
    assert "shocks='volatility'" in heavy.summary()
    assert wandering.bic < heavy.bic - 20 and "spells" not in wandering.summary()


def test_gaps_under_a_lag_and_a_lead_move_the_estimates_little():
    y = simulated(300, 2)[0]
    whole = ncs.fit(y, form=autoregression(1, 1, "volatility"))
    y[[10, 30, 31, 32, 70, 85, 86, 120, 260]] = np.nan
    gappy = ncs.fit(y, form=autoregression(1, 1, "volatility"))
    assert gappy.warnings == ()
    assert (np.abs(pd.Series(gappy.params) - pd.Series(whole.params)) < 1.5 * whole.intervals().se).all()
