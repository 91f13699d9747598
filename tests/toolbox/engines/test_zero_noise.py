"""Covariances from ordinary down to zero: a result is right, or it is refused."""

import json
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import cases, dense
from scipy.signal import lfilter
from scipy.special import logsumexp
from scipy.stats import norm

import ncs

CASES = json.loads((Path(__file__).parents[2] / "reference" / "singular_cases.json").read_text())
VARIANCES = [1.0, 1e-3, 1e-6, 1e-9, 1e-12, 1e-15, 1e-20, 1e-40, 0.0]
variances = st.sampled_from(VARIANCES)


def assert_equals_dense(model, y, u=None, s_c=None, s_a=None):
    zeros = np.zeros(len(y), dtype=int)
    wanted = dense(model, y, zeros if s_c is None else s_c, zeros if s_a is None else s_a, u)
    found = ncs.smooth(model, y, u=u, s_c=s_c, s_a=s_a)
    for name, value in wanted.items():
        assert_allclose(getattr(found, name), value, rtol=1e-6, atol=1e-6, err_msg=name)


@pytest.mark.parametrize("name", CASES)
def test_the_reference_cases(name):
    case = CASES[name]
    model, y = ncs.Model.from_dict(case["system"]), np.array(case["y"], dtype=float)
    found = ncs.smooth(model, y, **case["modes"])
    for key, value in case["given_modes"].items():
        assert_allclose(getattr(found, key), value, rtol=0, atol=1e-9)
    if model.causal.m > 1:
        every = case["all_paths"]
        paths = np.array(list(product(range(2), repeat=len(y))))
        logs = [ncs.loglik(model, y, s_c=path).value + np.log(model.causal.pi[path]).sum() for path in paths]
        assert logsumexp(logs) == pytest.approx(every["loglik"], abs=1e-9)
        by_particles = ncs.loglik(model, y, particles=256)
        assert by_particles.value == pytest.approx(every["loglik"], abs=4 * by_particles.se + 1e-9)
        assert_allclose(ncs.smooth(model, y, "gibbs").p_c, every["p_c"], atol=0.02)
        assert np.abs(ncs.smooth(model, y).p_c - every["p_c"]).mean() < 0.01


def narrowed(covariances, variance, rng):
    """The same covariances with some directions, along the axes or not, scaled by `variance`."""
    n = covariances.shape[-1]
    axes = np.linalg.qr(rng.standard_normal((n, n)))[0] if rng.random() < 0.5 else np.eye(n)
    squeeze = axes * np.where(np.arange(n) < rng.integers(n), 1, np.sqrt(variance)) @ axes.T
    return squeeze @ covariances @ squeeze


@settings(max_examples=120)
@given(cases(), variances, variances, st.integers(0, 99))
def test_any_state_noise_and_prior_equal_a_dense_gaussian(case, noise, prior, seed):
    (model, y, known), rng = case, np.random.default_rng(seed)
    both = [
        side and replace(side, Sigma=narrowed(side.Sigma, noise, rng), x0_cov=narrowed(side.x0_cov, prior, rng))
        for side in (model.causal, model.anticausal)
    ]
    assert_equals_dense(replace(model, causal=both[0], anticausal=both[1]), y, **known)


@settings(max_examples=60)
@given(cases(), variances, st.integers(0, 99))
def test_any_measurement_noise_equals_a_dense_gaussian(case, noise, seed):
    model, y, known = case
    if sum(side.n for side in (model.causal, model.anticausal) if side) >= model.n_y:
        assert_equals_dense(
            replace(model, Sigma_m=narrowed(model.Sigma_m, noise, np.random.default_rng(seed))), y, **known
        )


def integrator(order, dt, intensity, modes=1):
    """White noise integrated `order` times and sampled every dt."""
    factorial, i = np.cumprod([1.0, *range(1, order)]), np.arange(order)
    A = np.triu(dt ** np.abs(i - i[:, None]) / factorial[np.abs(i - i[:, None])])
    power = 2 * order - 1 - i - i[:, None]
    Sigma = intensity * dt**power / power / np.outer(factorial[::-1], factorial[::-1])
    return ncs.Subsystem([A] * modes, [np.eye(1, order)] * modes, [Sigma] * modes, x0_cov=100 * np.eye(order))


@settings(max_examples=60)
@given(st.integers(1, 3), st.sampled_from([1e-2, 1e-3, 1e-5]), variances, st.booleans())
def test_random_walks_and_finely_sampled_integrators(order, dt, intensity, backward):
    model = ncs.Model(integrator(order, dt if order > 1 else 1.0, intensity), None, 0.1)
    model = model.reversed() if backward else model
    assert_equals_dense(model, model.simulate(120, order).y)


@pytest.mark.parametrize("variance", VARIANCES[1::2] + VARIANCES[-1:])
@pytest.mark.parametrize(("order", "dt", "T"), [(1, 1.0, 3000), (2, 1.0, 500), (3, 1e-3, 500)])
def test_hidden_modes_that_change_nothing_leave_the_likelihood(order, dt, T, variance):
    one, two = (ncs.Model(integrator(order, dt, variance, modes), None, 1.0) for modes in (1, 2))
    y = one.simulate(T).y
    assert ncs.loglik(two, y, particles=16).value == pytest.approx(ncs.loglik(one, y).value, abs=0.01)
    assert_allclose(ncs.smooth(two, y).y_hat, ncs.smooth(one, y).y_hat, atol=1e-3)


def autoregression(variances, pi=None):
    A, m = [[0.5, -0.3], [1, 0]], len(variances)
    side = ncs.Subsystem([A] * m, [[[1.0, 0]]] * m, [np.diag([v, 0]) for v in variances], pi, x0_cov=np.zeros((2, 2)))
    return ncs.Model(side, None, 0.0)


def test_an_autoregression_with_mixed_shocks_has_a_closed_form():
    model = autoregression([1.0, 25.0], [0.8, 0.2])
    y = model.simulate(400, 1).y[:, 0]
    joint = [0.8, 0.2] * norm.pdf(lfilter([1, -0.5, 0.3], [1], y)[:, None], scale=[1, 5])
    exact, by_particles = np.log(joint.sum(axis=1)).sum(), ncs.loglik(model, y)
    assert ncs.smooth(model, y).loglik == pytest.approx(exact, abs=1e-4)
    assert abs(by_particles.value - exact) < 4 * by_particles.se < 0.2
    assert_allclose(ncs.smooth(model, y).p_c, joint / joint.sum(axis=1, keepdims=True), atol=1e-5)
    assert ncs.forecast(model, y, 1).mean.item() == pytest.approx(0.5 * y[-1] - 0.3 * y[-2], abs=1e-5)


def test_an_autoregression_forecasts_and_fills_by_its_formulas():
    model = autoregression([4.0])
    y = model.simulate(50).y[:, 0]
    ahead = ncs.forecast(model, y, 2, level=0.9)
    assert_allclose((ahead.upper - ahead.mean).ravel(), norm.ppf(0.95) * 2 * np.sqrt([1, 1.25]))
    filled = ncs.fill_gaps(model, np.r_[y[:-1], np.nan])
    assert filled.mean[-1, 0] == pytest.approx(0.5 * y[-2] - 0.3 * y[-3])


@pytest.mark.parametrize("modes", [1, 2])
def test_outputs_without_any_noise_are_simulated_but_have_no_likelihood(modes):
    side = ncs.Subsystem([[[0.5]]] * modes, [[[1.0], [2.0]]] * modes, [[[1.0]]] * modes)
    model = ncs.Model(side, None, np.zeros((2, 2)))
    y = model.simulate(20).y
    assert (y[:, 1] == 2 * y[:, 0]).all()
    with pytest.raises(ncs.NumericalError, match="left with no noise"):
        ncs.loglik(model, y)
