"""The one predictor, against enumeration, closed forms, simulation and itself."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles import every_path, general_model, with_gates, with_regimes
from scipy import stats
from scipy.signal import lfilter

import ncs
from ncs._data.records import read_record, record_for
from ncs._engines.predictor.laws import Predictor
from ncs.forms import autoregression, regimes, structural


def coupled(model, driven):
    side, other = (model.anticausal, model.causal) if driven == "anticausal" else (model.causal, model.anticausal)
    coupling = 0.6 * np.random.default_rng(0).standard_normal((side.m, side.n, other.n))
    return replace(model, **{driven: replace(side, coupling=coupling)})


def scalar_side(A, C, Sigma, **more):
    return ncs.Subsystem(*(np.reshape(values, (-1, 1, 1)) for values in (A, C, Sigma)), **more)


def student(lags, leads, df=3.0, **params):
    return autoregression(lags, leads, noise="noise_variance" in params).build(mean=1, scale=1, df=df, **params)


def at_start(form, y, **params):
    """The form's model for these data, at its first start but for the `params`."""
    made = form._for_data(read_record(y, None, (None, None), (0, 0), False))
    return made.build(**made.start | params)


GNP, MACRO = ncs.example_series("gnp"), ncs.example_series("macro")
SWITCHING = {
    "causal": with_regimes(general_model(0, (2, 0), (3, 1), 1, 1)),
    "anti-causal": with_regimes(general_model(1, (0, 2), (1, 3), 1)),
    "the paper's": general_model(2, (1, 1), (2, 2), 1),
    "two outputs and inputs": general_model(3, (2, 1), (2, 2), 2, 2),
    "persistent": with_regimes(general_model(4, (1, 1), (2, 2), 1)),
    "tied": with_regimes(general_model(5, (1, 2), (2, 2), 1, 0, True)),
    "gated": with_gates(with_regimes(general_model(6, (1, 1), (2, 2), 1, 1))),
    "driven backward": coupled(general_model(7, (1, 1), (2, 2), 1, 1), "anticausal"),
    "driven forward": coupled(with_regimes(general_model(8, (1, 1), (2, 2), 1)), "causal"),
    "no noise": ncs.Model(scalar_side([0.9, 0.5], [1, 2], [1, 0.2]), scalar_side([0.8, -0.6], [1, 1], [0, 2]), 0.0),
}
KINDS = SWITCHING | {
    "one mode": general_model(9, (2, 2), (1, 1), 2, 1),
    "one mode, driven": coupled(general_model(10, (1, 2), (1, 1), 1, 1), "anticausal"),
    "delayed": replace(general_model(11, (1, 1), (1, 2), 1, 2), delay=[2, 3]),
    "tied backward": with_regimes(general_model(12, (1, 1), (2, 2), 1, 0, True)).reversed(),
    "rare shocks": ncs.Model(
        scalar_side([0.7] * 2, [1] * 2, [1, 100], pi=[0.95, 0.05]),
        scalar_side([0.85] * 2, [1] * 2, [0.3, 400], pi=[0.97, 0.03]),
        0.05,
    ),
    "t lags": student(2, 0, lag1=0.5, lag2=0.2),
    "t lead": student(0, 1, 1.5, lead1=0.9),
    "t lag and lead": student(1, 1, lag1=0.4, lead1=0.8),
    "t leads": student(1, 2, lag1=0.4, lead1=0.9, lead2=-0.3),
    "t with noise": student(1, 1, lag1=0.4, lead1=0.8, noise_variance=1.0),
    "volatility": autoregression(1, 1, "volatility").build(
        lag1=0.4, lead1=0.8, mean=1, scale=1, spread=1.5, persistence=0.9
    ),
    "structural": at_start(structural(slope=True, seasonal=4), GNP),
    "Hamilton's": at_start(regimes(2, lags=4), GNP, mean_0=-0.36, mean_1=1.16, stay_0=0.75),
    "regimes of lags": at_start(regimes(3, 2, ["intercept", "lags", "variance"]), GNP),
    "vector regimes": at_start(
        regimes(2, 1, ["intercept", "lags", "variance"]),
        MACRO,
        **{f"{name}_1[{column}]": value for name, value in (("intercept", 3), ("variance", 20)) for column in MACRO},
    ),
}
any_kind = st.sampled_from(list(KINDS))
quickly = settings(max_examples=20, phases=[Phase.generate])


def simulated(model, T, seed, missing=0.0):
    """Cut from a longer record, so that it goes on. The inputs lie far from zero."""
    rng = np.random.default_rng(seed)
    u = rng.standard_normal((T + 100, model.n_u)) + (0 if any(has_gate(model)) else 50)
    y = model.simulate(T + 100, seed, u).y[:T]
    return np.where(rng.random(y.shape) < missing, np.nan, y), u[:T]


def has_gate(model):
    return (side.gate is not None for side in (model.causal, model.anticausal) if side)


@pytest.mark.parametrize("kind", SWITCHING)
def test_densities_and_chances_are_those_of_enumeration(kind):
    """Enumeration needs an end, so this predictor stops at the model's own boundary."""
    model = SWITCHING[kind]
    y, u = simulated(model, 4, 0)
    y[:, 1:] = np.nan
    laws = [Predictor(model, record_for(model, y, u), bounded=True).law(steps) for steps in (1, 2)]

    def loglik(*seen):
        return every_path(model, np.where(np.isin(np.arange(4), seen)[:, None], y, np.nan), u)[2]

    assert laws[0].log_density(y)[1:, 0].sum() == pytest.approx(loglik(0, 1, 2, 3) - loglik(0), abs=0.005)
    assert laws[1].log_density(y)[3, 0] == pytest.approx(loglik(0, 1, 3) - loglik(0, 1), abs=0.005)


@pytest.mark.parametrize("kind", ["anti-causal", "the paper's", "persistent", "tied", "driven forward"])
def test_real_time_chances_are_the_smoothers_when_the_rest_is_missing(kind):
    model = KINDS[kind]
    y = simulated(model, 12, 1)[0]
    filtered = ncs.filtered_probabilities(model, y)
    smoothed = ncs.smooth(model, np.r_[y[:8], np.full((60, 1), np.nan)], "gibbs", sweeps=400)
    assert_allclose(filtered.anticausal[7], smoothed.p_a[7], atol=0.02)


def cauchy_density(now, then, lead):
    """Gouriéroux and Zakoïan (2017), of the part that has only the lead."""
    return (1 + ((1 - lead) * now) ** 2) / (1 + ((1 - lead) * then) ** 2) / (1 + (now - lead * then) ** 2) / np.pi


@pytest.mark.parametrize("lead", [0.5, 0.8, 0.95, 0.99])
def test_cauchy_densities_and_crash_odds_are_the_closed_forms(lead):
    model = autoregression(1, 1).build(lag1=0.3, lead1=lead, mean=0, scale=1, df=1)
    ahead = lfilter([1], [1, -lead], np.random.default_rng(0).standard_cauchy(3000))[::-1][:500]
    y = lfilter([1], [1, -0.3], ahead)
    errors = ncs.predict(model, y).log_density(y)[3:, 0] - np.log(cauchy_density(ahead[2:-1], ahead[3:], lead))
    assert np.abs(errors).mean() < 0.005

    model, height = autoregression(0, 1).build(lead1=lead, mean=0, scale=1, df=1), 5 / (1 - lead)
    found = ncs.forecast(model, height * lead ** np.arange(30)[::-1], 12, draws=4000)
    marginal = stats.cauchy.ppf((np.arange(200_000) + 0.5) / 200_000, scale=1 / (1 - lead))
    for steps in (1, 4, 12):
        weights = stats.cauchy.pdf(height - lead**steps * marginal, scale=(1 - lead**steps) / (1 - lead))
        exact = weights[marginal < height / 2].sum() / weights.sum()
        assert found.cdf(height / 2)[steps - 1, 0] == pytest.approx(exact, abs=0.005)
        assert (found.paths[:, steps - 1] < height / 2).mean() == pytest.approx(exact, abs=0.025)


def test_two_leads_forecast_as_weighted_simulation_does():
    """Futures drawn from the stationary law, each weighted by the density of the shocks that it leaves the record."""
    future = lfilter([1], [1, -0.9, 0.3], np.random.default_rng(0).standard_t(3, 1_000_000))[::-1]
    first, second, sixth = future[:-5], future[1:-4], future[5:]
    weights = stats.t.pdf(4 - 0.9 * 7 + 0.3 * first, 3) * stats.t.pdf(7 - 0.9 * first + 0.3 * second, 3)
    ahead = ncs.forecast(student(0, 2, lead1=0.9, lead2=-0.3), 1 + np.array([0, 1, 4, 7.0]), 6)
    for value in (-2, 0, 3, 8):
        wanted = [np.average(each < value, weights=weights) for each in (first, second, sixth)]
        assert_allclose(ahead.cdf(1 + value)[[0, 1, 5], 0], wanted, atol=0.015)


def test_a_bubble_beyond_the_widest_shock_warns():
    with pytest.warns(ncs.FitWarning, match="so far into a bubble"):
        ncs.forecast(student(0, 1, lead1=0.8), 1e4 * 0.8 ** np.arange(60)[::-1], 1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_ranks_are_uniform_and_intervals_cover(kind):
    model = KINDS[kind]
    y, u = simulated(model, 6000, 0, missing=0.03)
    for steps in (1, 6):
        ranks = ncs.predict(model, y, steps, u=u).cdf(y)[20:]
        for column in ranks.T:
            column = column[~np.isnan(column)]
            assert 0.88 < ((column > 0.05) & (column < 0.95)).mean() < 0.92
            assert stats.kstest(column[::steps], "uniform").pvalue > 0.001


@quickly
@given(any_kind, st.integers(0, 10**6), st.integers(6, 20))
def test_a_one_step_forecast_is_the_next_row_of_predict(kind, seed, T):
    model = KINDS[kind]
    y, u = simulated(model, T + 1, seed, missing=0.1)
    along, ahead = ncs.predict(model, y, u=u), ncs.forecast(model, y[:T], 1, u=u[:T], u_future=u[T:])
    for band in ("mean", "lower", "upper"):
        assert_allclose(getattr(ahead, band)[0], getattr(along, band)[T], rtol=1e-8, atol=1e-8)


@quickly
@given(any_kind, st.integers(0, 10**6), st.integers(1, 3))
def test_later_values_change_no_earlier_prediction(kind, seed, steps):
    model = KINDS[kind]
    y, u = simulated(model, 20, seed, missing=0.1)
    changed = np.r_[y[:12], 3 - y[12:]]
    ours, theirs = (ncs.predict(model, each, steps, u=u).upper for each in (y, changed))
    assert_array_equal(ours[: 12 + steps], theirs[: 12 + steps])
    if not model.n_u:  # nor does it matter where the record ends
        assert_allclose(ncs.predict(model, y[:12], steps).upper, ours[:12], rtol=1e-9)

    shuffled = np.r_[u[:12], u[:11:-1]]
    if not model.delay:
        ours, theirs = ncs.filtered_probabilities(model, y, u=u), ncs.filtered_probabilities(model, changed, u=shuffled)
        for one, other in zip(ours, theirs, strict=True):
            assert one is None or np.allclose(one[:12], other[:12], atol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_paths_follow_the_forecast_and_a_gap_at_the_end_is_one(kind):
    model = KINDS[kind]
    y, u = simulated(model, 34, 2)
    y[30:], y[10] = np.nan, np.nan
    ahead = pickle.loads(pickle.dumps(ncs.forecast(model, y[:30], 4, 0.8, u=u[:30], u_future=u[30:], draws=3000)))
    for q in (0.1, 0.5, 0.9):
        assert_allclose((ahead.paths < ahead.quantile(q)).mean(axis=0), q, atol=0.035)
    filled = ncs.fill_gaps(model, y, 0.8, u=u)
    assert_allclose([filled.lower[30:], filled.mean[30:]], [ahead.lower, ahead.mean], rtol=1e-7, atol=1e-7)
    assert_allclose(filled.mean[10], ncs.smooth(model, y, u=u).y_hat[10], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("kind", ["persistent", "t lags"])
def test_observed_values_stay_as_they_are(kind):
    filled = ncs.fill_gaps(KINDS[kind], [0.0, np.nan, 2.5, np.nan])
    assert_array_equal([filled.lower[::2, 0], filled.mean[::2, 0], filled.upper[::2, 0]], [[0, 2.5]] * 3)


def test_trajectories_are_predicted_apart():
    model = KINDS["persistent"]
    parts = [simulated(model, T, T)[0] for T in (1, 9, 14)]
    for together, y in zip(ncs.predict(model, parts, 2), parts, strict=True):
        assert_allclose(together.lower, ncs.predict(model, y, 2).lower)


def test_unknown_inputs_widen_a_forecast_and_a_delay_makes_some_known():
    """y(t) = 0.8 y(t+1) + u(t - delay) + noise. With nothing observed, what is left to come is all its variance."""
    u = np.random.default_rng(0).standard_normal(400)
    for delay in (0, 3):
        model = ncs.Model(None, scalar_side(0.8, 1, 0.01, B=[[[1.0]]]), 0.0, delay=delay)
        ahead = ncs.forecast(model, np.full(399, np.nan), 1, u=u[:399], u_future=u[399:])
        variance = (0.01 + u.var() * 0.64 ** (1 + delay)) / 0.36
        assert (ahead.upper - ahead.mean).item() == pytest.approx(stats.norm.ppf(0.95) * np.sqrt(variance), rel=1e-6)


@pytest.mark.parametrize("lead", [1.0, 1.25])
def test_a_lead_without_a_stationary_law_is_read_under_a_diffuse_prior(lead):
    """Then y(t+1) = (y(t) - shock) / lead."""
    model, y = ncs.Model(None, scalar_side(lead, 1, 1), 0.0), np.random.default_rng(0).normal(size=500)
    found = ncs.predict(model, y)
    assert_allclose(found.mean[1:, 0], y[:-1] / lead, atol=1e-4)
    assert_allclose((found.upper - found.mean)[1:], stats.norm.ppf(0.95) / lead, rtol=1e-4)


def test_a_backward_chain_that_never_returns_keeps_its_last_law():
    side = scalar_side([0, 0], [1, 1], [1, 1], level=[0, 6], transition=[[0.98, 0.02], [0, 1]], pi=[0.5, 0.5])
    model, y = ncs.Model(None, side, 0.0), np.random.default_rng(0).normal(size=60) + 6 * (np.arange(60) < 30)
    assert (ncs.filtered_probabilities(model, y).anticausal.argmax(axis=1) == (np.arange(60) < 30)).all()
    assert ncs.forecast(model, y, 2).mean == pytest.approx(0, abs=1e-6)


def test_modes_given_later_count_in_predict_but_not_in_real_time():
    model = ncs.Model(scalar_side([0, 0], [1, 1], [1, 1], level=[0, 4], transition=[[0.9, 0.1], [0.1, 0.9]]), None, 0)
    y, modes = np.full(3, np.nan), [-1, -1, 1]
    assert_allclose(ncs.predict(model, y, s_c=modes).mean[:, 0], [4 * 0.82, 4 * 0.9, 4])
    assert_allclose(ncs.filtered_probabilities(model, y, s_c=modes).causal[:, 1], [0.5, 0.5, 1])


@pytest.mark.parametrize("kind", ["t lags", "t lag and lead", "rare shocks"])
def test_gaps_cover_under_heavy_tails(kind):
    y = simulated(KINDS[kind], 3000, 0)[0]
    hidden = (np.arange(3000) % 12 == 2) | np.isin(np.arange(3000) % 12, (6, 7, 8))
    filled = ncs.fill_gaps(KINDS[kind], np.where(hidden[:, None], np.nan, y))
    assert 0.87 < ((filled.lower < y) & (y < filled.upper))[hidden].mean() < 0.93
