"""Predictions along a record, innovations, the percent fit and the responses."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import cases, dense, general_model
from scipy.signal import freqz, lfilter
from scipy.stats import kstest, norm
from statsmodels import datasets
from statsmodels.tsa.arima.model import ARIMA

import ncs

Z = norm.ppf(0.95)


@given(cases(lengths=(2, 12)), st.sampled_from([1, 2, 5, None]))
def test_known_modes_predict_as_a_dense_gaussian(case, steps):
    model, y, known = case
    found, t, zeros = ncs.predict(model, y, steps, **known), len(y) - 2, np.zeros(len(y), dtype=int)
    paths = [zeros if known[name] is None else known[name] for name in ("s_c", "s_a")]
    past = np.where(np.arange(len(y))[:, None] <= t - (steps or len(y)), y, np.nan)
    values = []
    for guess in (-1, 0, 1):  # the log-likelihood is a parabola in y(t)
        past[t, 0] = guess
        values.append(dense(model, past, *paths, known["u"])["loglik"])
    a, b, _ = np.polyfit([-1, 0, 1], values, 2)
    assert (found.mean[t, 0], found.upper[t, 0] - found.mean[t, 0]) == pytest.approx((-b / 2 / a, Z / np.sqrt(-2 * a)))


@pytest.mark.parametrize("steps", [1, 2, 7, None])
@pytest.mark.parametrize("n", [(2, 0), (0, 2), (1, 2)])
def test_hidden_modes_that_change_nothing_predict_as_one(n, steps):
    one, u = general_model(1, n, (1, 1), 2, n_u=1), np.cos(np.arange(700.0))

    def doubled(side):
        return side and replace(side, pi=[0.3, 0.7], **{k: getattr(side, k)[[0, 0]] for k in ("A", "B", "C", "Sigma")})

    two, y = replace(one, causal=doubled(one.causal), anticausal=doubled(one.anticausal)), one.simulate(700, 0, u).y
    y[::9, 0] = np.nan
    parts = {"y": [y[:150], y[150:]], "u": [u[:150], u[150:]], "steps": steps}
    for exact, filtered in zip(ncs.predict(one, **parts), ncs.predict(two, **parts), strict=True):
        assert_allclose([filtered.mean, filtered.lower], [exact.mean, exact.lower], atol=1e-6)


def test_an_autoregression_with_mixed_shocks_predicts_by_its_formula():
    side = ncs.Subsystem([[[0.7]]] * 2, [[[1.0]]] * 2, [[[1.0]], [[25.0]]], [0.8, 0.2], x0_cov=[[0.0]])
    model = ncs.Model(side, None, 0.0)
    y = model.simulate(300).y[:, 0]
    shocks, found = lfilter([1, -0.7], [1], y), ncs.predict(model, y)

    def law(x):
        return 0.8 * norm.cdf(x) + 0.2 * norm.cdf(x / 5)

    assert_allclose(found.mean[:, 0], y - shocks, atol=1e-5)
    assert_allclose(law(found.upper - found.mean), 0.95, atol=1e-5)
    assert_allclose(ncs.innovations(model, y)[:, 0], norm.ppf(law(shocks)), atol=1e-4)


@pytest.mark.slow
def test_two_switching_sides_give_calibrated_predictions(separated):
    y = separated.simulate(4000).y
    for steps in (1, 3):
        found = ncs.predict(separated, y, steps)
        assert ((found.lower < y) & (y < found.upper)).mean() == pytest.approx(0.9, abs=0.02)
    for scores in ncs.innovations(separated, y).T:
        assert kstest(scores, "norm").statistic < 0.03
        assert abs(np.corrcoef(scores[1:], scores[:-1])[0, 1]) < 0.05


def test_the_niles_innovations_are_those_of_statsmodels():
    y = datasets.nile.load_pandas().data.set_index("year").volume
    found = ncs.innovations(ncs.fit(y, n_c=1).model, y)
    assert found.index.equals(y.index)
    assert_allclose(found, ARIMA(y.to_numpy(), order=(1, 0, 1)).fit().standardized_forecasts_error[0], atol=0.02)


def test_a_simulation_needs_only_the_inputs():
    model = ncs.Model(ncs.Subsystem([[[0.5]]], [[[2.0]]], [[[0.0]]], B=[[[1.0]]], x0_cov=[[0.0]]), None, 0.0, offset=1)
    u = pd.Series(np.sin(np.arange(30.0)), pd.date_range("2020", periods=30))
    found = ncs.predict(model, None, None, u=u)
    assert found.mean.index.equals(u.index)
    assert_allclose([found.lower.y0, found.upper.y0], [1 + lfilter([2], [1, -0.5], u)] * 2)
    with pytest.raises(ValueError, match="y may be None only if u is given"):
        ncs.predict(model, None, None)
    with pytest.raises(ValueError, match="steps must be a whole number"):
        ncs.predict(model, u, 0, u=u)
    with pytest.raises(ncs.NumericalError, match="unstable"):
        ncs.predict(ncs.Model(ncs.Subsystem([[[9.0]]], [[[1.0]]], [[[1.0]]]), None, 1.0), np.zeros(900), None)


def test_the_percent_fit():
    y = pd.DataFrame({"a": [0.0, 2, np.nan, 4], "b": [1.0, 1, 3, 3]})
    assert ncs.percent_fit(y.a, [1, 2, 7, 3]) == pytest.approx(50)
    assert ncs.percent_fit(y, y.assign(b=2.0)[["b", "a"]]).to_dict() == {"a": 100, "b": 0}
    with pytest.raises(ValueError, match="same index"):
        ncs.percent_fit(y.a, y.a[::-1])
    with pytest.raises(ValueError, match="constant"):
        ncs.percent_fit([1, 1], [1, 2])


@pytest.mark.slow
@given(cases().filter(lambda case: case[0].n_u))
def test_the_responses_are_the_mean_effect_of_an_impulse_and_its_transform(case):
    model, u = case[0], np.zeros((401, case[0].n_u))
    at_rest = ncs.predict(model, None, None, u=u).mean
    u[200, 0] = 1
    impulse = ncs.impulse_response(model, 200)
    assert_allclose((ncs.predict(model, None, None, u=u).mean - at_rest)[200], impulse[200, :, 0], atol=1e-6)
    transform = np.tensordot(np.exp(-1j * np.outer([0, 0.7], np.arange(-200, 201))), impulse, 1)
    assert_allclose(ncs.frequency_response(model, [0, 0.7]), transform, atol=1e-4)
    held = {name: 0 for name, side in (("s_c", model.causal), ("s_a", model.anticausal)) if side}
    paths = {name: np.zeros(7) for name in held}
    moved, still = (ncs.predict(model, None, None, u=size * u[197:204], **paths).mean for size in (1, 0))
    assert_allclose(moved - still, ncs.impulse_response(model, 3, **held)[..., 0], atol=1e-9)


def test_a_model_without_inputs_responds_to_its_shocks():
    model, omega = ncs.Model(ncs.Subsystem([[[0.5]]], [[[1.0]]], [[[4.0]]]), None, 1.0), np.linspace(0, 3, 7)
    assert ncs.impulse_response(model.reversed(), 2).ravel().tolist() == [0.5, 1, 2, 0, 0]
    assert_allclose(ncs.frequency_response(model, omega).ravel(), freqz([2], [1, -0.5], omega)[1])
    with pytest.raises(ValueError, match="s_c must be a mode from 0 to 0"):
        ncs.impulse_response(model, s_c=1)
    with pytest.raises(ncs.NumericalError, match="pole"):
        ncs.frequency_response(replace(model, causal=replace(model.causal, A=[[[1.0]]])), 0)


def test_the_responses_are_drawn_for_each_pair_of_modes(separated):
    lines, labels = ncs.plot_impulse_response(separated, 5, 1, 3).get_legend_handles_labels()
    assert labels[2] == "causal mode 1, anti-causal mode 0"
    assert_allclose(lines[2].get_ydata(), ncs.impulse_response(separated, 5, s_c=1, s_a=0)[:, 1, 3])
    gain, _ = ncs.plot_frequency_response(separated, frequencies=[0.1, 1])
    wanted = ncs.frequency_response(separated, [0.1, 1], s_c=0, s_a=0)[:, 0, 0]
    assert_allclose(10 ** (gain.lines[0].get_ydata() / 20), np.abs(wanted))
    with pytest.raises(ValueError, match="source must be below 4"):
        ncs.plot_impulse_response(separated, source=4)
