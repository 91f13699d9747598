"""`ncs_core.em.run` and `ncs_core.paper.run`."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from oracles import cases, dense, general_model, with_regimes
from statsmodels.tsa.statespace.structural import UnobservedComponents

import ncs
from ncs_core import Model, NumericalError, Subsystem, em, paper

both_algorithms = pytest.mark.parametrize("algorithm", [em, paper], ids=["em", "paper"])


@settings(max_examples=10)
@given(cases(lengths=(150, 200)))
def test_exact_em_reports_the_dense_likelihood_and_never_lowers_it(case):
    model, y, given = case
    result = em.run(model, y, max_iter=6, tol=0, accelerate=False, **given)
    assert (len(result.history), result.stop_reason) == (6, "iteration limit")
    assert result.history[0] == pytest.approx(dense(model, y, **given)["loglik"])
    assert np.diff([*result.history, dense(result.model, y, **given)["loglik"]]).min() > -1e-7


def test_em_reaches_statsmodels_estimates_on_the_nile():
    y = ncs.example_series("nile").to_numpy()
    start = Model(Subsystem([[[1.0]]], [[[1.0]]], [[[1e3]]], x0_cov=1e9), None, 1e3)
    result = em.run(start, y, tol=1e-9, fixed=["A", "C", "offset"])
    peer = UnobservedComponents(y, "llevel", use_exact_diffuse=True).fit(disp=False, pgtol=1e-10, factr=1)
    assert result.stop_reason == "converged"
    assert_allclose([result.model.Sigma_m.item(), result.model.causal.Sigma.item()], peer.params, rtol=5e-3)
    assert result.model.causal.A.item() == 1


def test_acceleration_saves_iterations(separated):
    y, start = separated.simulate(1000).y, replace(separated, Sigma_m=20 * separated.Sigma_m)
    fast, plain = (em.run(start, y, max_iter=25, tol=0, accelerate=on).history for on in (True, False))
    assert fast[12] > plain[12] + 1


@pytest.mark.parametrize(("algorithm", "method"), [(em, "ep"), (paper, "paper")])
def test_the_toolbox_runs_the_same_steps(separated, algorithm, method):
    y = separated.simulate(600).y
    y[::9, 2] = np.nan
    plain = {"accelerate": False} if method == "ep" else {}
    result = algorithm.run(separated, y, max_iter=4, tol=0, **plain)
    fit = ncs.fit(y, init=separated, method=method, max_iter=4, tol=0, **plain)
    assert_allclose(result.history, fit.history, rtol=1e-6)
    assert_allclose(result.model.anticausal.A, fit.model.anticausal.A, atol=1e-4)
    assert_allclose(result.model.offset, fit.model.offset, atol=1e-4)


def test_em_estimates_the_means_and_transitions_that_the_start_has():
    truth = with_regimes(general_model(1, (1, 1), (2, 2), 3), 1)
    result = em.run(truth, truth.simulate(1500).y, max_iter=10)
    assert result.history[-1] > result.history[0]
    for name in ("level", "drift", "transition"):
        assert 0 < np.abs(getattr(result.model.causal, name) - getattr(truth.causal, name)).max() < 1
    with pytest.raises(ValueError, match="no form for a model with transition"):
        paper.run(truth, truth.simulate(200).y)


def test_a_fixed_noise_of_zero_stays_zero():
    start = Model(Subsystem([[[0.2]]], [[[1.0]]], [[[1.0]]]), None, 0.0)
    y = replace(start, causal=replace(start.causal, A=[[[0.7]]])).simulate(2000).y[:, 0]
    found = em.run(start, y, fixed=["Sigma_m", "C", "offset"]).model
    assert found.Sigma_m.item() == 0
    assert found.causal.A.item() == pytest.approx(y[1:] @ y[:-1] / (y[:-1] @ y[:-1]), abs=2e-3)


@both_algorithms
def test_an_interrupt_keeps_the_last_model(separated, algorithm, monkeypatch):
    y, calls, maximise = separated.simulate(500).y, [], algorithm.maximise
    plain = {"accelerate": False} if algorithm is em else {}
    two_steps = algorithm.run(separated, y, max_iter=2, tol=0, **plain)

    def interrupting(*arguments):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return maximise(*arguments)

    monkeypatch.setattr(algorithm, "maximise", interrupting)
    result = algorithm.run(separated, y, tol=0, **plain)
    assert (result.stop_reason, result.model, len(result.history)) == ("interrupted", two_steps.model, 2)


@both_algorithms
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": "separated"}, "model must be a Model"),
        ({"y": np.ones((50, 3))}, r"y must have shape \(T, 4\)"),
        ({"y": np.ones((50, 4))}, "y0 of y is constant"),
        ({"y": np.full((50, 4), np.nan)}, "all missing"),
        ({"y": np.full((50, 4), np.inf)}, "infinite"),
        ({"y": np.random.default_rng(0).normal(size=(9, 4))}, "too short"),
        ({"y": np.random.default_rng(0).normal(1e9, size=(90, 4))}, "times the noise of model"),
        ({"u": np.ones(200)}, "u must have shape"),
        ({"s_c": np.full(200, 2)}, "modes from 0 to 1"),
        ({"max_iter": 0}, "max_iter must be"),
        ({"tol": -1}, "tol must be"),
        ({"fixed": ["Q"]}, "fixed names 'Q'"),
        ({"fixed": {"offset": 1}}, "fixed must list names"),
    ],
)
def test_bad_arguments_are_named(separated, algorithm, change, message):
    with pytest.raises(ValueError, match=message):
        algorithm.run(**{"model": separated, "y": separated.simulate(200).y} | change)


@both_algorithms
def test_a_start_that_rules_out_the_given_modes_is_refused(separated, algorithm):
    start = replace(separated, causal=replace(separated.causal, pi=[1, 0]))
    with pytest.raises(NumericalError, match="known mode has pi = 0"):
        algorithm.run(start, separated.simulate(200).y, s_c=np.ones(200))
