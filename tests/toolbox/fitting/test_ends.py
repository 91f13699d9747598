"""The ends of a record: where a boundary state sits, and the law of the first mode."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.stats import norm

import ncs
from ncs.forms import autoregression, regimes

LEVELS = {"n_c": 1, "m_c": 2, "persistent": True, "switching": ["level"], "starts": 2}
KINDS = pytest.mark.parametrize("arguments", [{"form": regimes(2)}, {"form": regimes(2, 1)}, LEVELS], ids=str)


def trials(count, first):
    """Their regimes and outputs. Regime 0 holds a sixth of the time in the long run, and comes `first` so often."""
    rng, s = np.random.default_rng(1), np.zeros((count, 20), int)
    s[:, 0] = rng.random(count) >= first
    for t in range(1, 20):
        s[:, t] = rng.random(count) < np.array([0.1, 0.98])[s[:, t - 1]]
    return s, [(6.0 * row + rng.normal(size=20))[:, None] for row in s]


@KINDS
def test_trials_that_begin_alike_get_the_counted_chances(arguments, tmp_path):
    s, y = trials(40, first=1)
    with pytest.warns(ncs.FitWarning, match="first mode's law was estimated"):
        fit = ncs.fit(y, **arguments)
    side = fit.model.causal
    order = np.argsort(side.level[:, 0])
    counted = [(s[:, 1:][s[:, :-1] == k] == k).mean() for k in (0, 1)]
    assert_allclose(side.transition.diagonal()[order], counted, atol=0.006)
    assert side.pi[order[0]] > 0.95
    fit.save(tmp_path / "fit.json")
    again = ncs.load(tmp_path / "fit.json").resume()
    assert_allclose(again.model.causal.pi, side.pi)
    assert again.loglik == pytest.approx(fit.loglik, abs=0.2)
    assert again.intervals().se.filter(regex="stay|transition").between(0.002, 0.03).all()


@KINDS
def test_trials_that_begin_at_random_keep_the_stationary_law(arguments):
    side = ncs.fit(trials(40, first=1 / 6)[1], **arguments).model.causal
    assert_allclose(side.pi @ side.transition, side.pi)


@pytest.mark.parametrize(
    "arguments",
    [
        {"form": regimes(2), "fixed": {"stay_1": 1.0}},
        {"form": regimes(2, gates=[0]), "fixed": {"stay_1": 1.0, "gate_1_0[u0]": 0.0}, "u": np.cos(np.arange(200))},
        LEVELS | {"fixed": {"transition": [[0.99, 0.01], [0, 1]]}},
    ],
    ids=["form", "gated", "sizes"],
)
def test_a_regime_that_is_never_left_can_be_entered(arguments):
    after = np.arange(200) >= 120
    fit = ncs.fit(np.random.default_rng(3).normal(size=200) + 6 * after, **arguments)
    assert (fit.posterior.s_c == after).all()
    assert fit.forecast(1, u_future=[0] if "u" in arguments else None).mean.item() == pytest.approx(6, abs=0.5)


def test_the_likelihood_of_one_break_is_the_sum_over_its_dates():
    y = np.random.default_rng(0).normal(size=30) + 2 * (np.arange(30) >= 12)
    fit = ncs.fit(y, form=regimes(2), fixed={"mean_0": 0, "mean_1": 2, "variance": 1, "stay_0": 0.9, "stay_1": 1})
    chances = np.r_[0.5, 0.5 * 0.1 * 0.9 ** np.arange(29), 0.5 * 0.9**29]  # either regime may come first
    densities = [norm.pdf(y - 2 * (np.arange(30) >= date)).prod() for date in range(31)]
    assert fit.loglik == pytest.approx(np.log(chances @ densities), abs=1e-8)


@pytest.mark.parametrize("arguments", [{"n_a": 1}, {"form": autoregression(0, 1, "gaussian")}], ids=str)
def test_a_slow_lead_is_forecast_about_where_its_input_holds_it(arguments):
    rng = np.random.default_rng(0)
    u = rng.normal(size=3000)
    y = lfilter([1], [1, -0.98], (u + 0.3 * rng.normal(size=3000))[::-1])[::-1][:1500]
    near, far = (ncs.fit(y, u=u[:1500] + d, **arguments).forecast(3, u_future=np.full(3, d)) for d in (0, 100))
    assert_allclose(far.mean, near.mean, atol=0.02)


@pytest.mark.parametrize(("rest", "when"), [(0, 5), (0, 100), (20, 30)])
def test_a_step_test_is_simulated_from_its_rest(rest, when):
    u = rest + 1.0 * (np.arange(200) >= when)
    y = 5 + lfilter([0.1], [1, -0.95], u - rest) + 0.02 * np.random.default_rng(0).normal(size=200)
    fit = ncs.fit(y, n_c=1, u=u)
    assert ncs.percent_fit(y, fit.predict(None).mean) > 95
    assert (fit.model.causal.drift, fit.n_parameters) == (None, 6)


def test_an_integrator_is_found_whatever_its_input_is_measured_from():
    rng = np.random.default_rng(0)
    u = rng.normal(0.3, 1, 400)
    y = u.cumsum() + 0.5 * rng.normal(size=400)
    for shift in (0, 50):
        fit = ncs.fit(y, n_c=1, u=u + shift)
        assert fit.model.causal.A.item() == pytest.approx(1, abs=1e-3)
        assert np.std(y - fit.predict(None).mean[:, 0]) < 0.6
