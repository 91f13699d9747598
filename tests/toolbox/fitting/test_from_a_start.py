"""`fit` with `init`: one run of either algorithm."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from oracles import cases

import ncs
from ncs_core import em


@settings(max_examples=12)
@given(cases(lengths=(300, 500)))
def test_exact_em_never_lowers_the_likelihood(case):
    model, y, given = case
    for accelerate in (False, True):
        fit = ncs.fit(y, init=model, max_iter=15, tol=0, accelerate=accelerate, **given)
        assert len(fit.history) == 15
        assert fit.history[0] == pytest.approx(ncs.loglik(model, y, **given).value)
        assert np.diff([*fit.history, fit.loglik]).min() > -1e-7
        assert fit.loglik > fit.history[0]


def test_stop_reasons(separated):
    y = separated.simulate(1000).y
    assert ncs.fit(y, init=separated, tol=1e-4).stop_reason == "converged"
    assert ncs.fit(y, init=separated, max_iter=2).stop_reason == "iteration limit"
    stabilised = ncs.example_system("stabilised")
    with pytest.warns(ncs.FitWarning, match="empty"):
        fit = ncs.fit(stabilised.simulate(5000).y, init=stabilised, method="paper", max_iter=50, tol=0)
    assert fit.stop_reason == "degenerate"


@pytest.mark.slow
def test_an_exploding_record_does_not_raise_the_floors_to_the_true_noise():
    printed = ncs.example_system("printed")
    y = printed.simulate(165).y
    assert (
        ncs.fit(y, init=printed, method="paper", fixed=["offset"], max_iter=3, tol=0).stop_reason == "iteration limit"
    )
    assert ncs.fit(y, init=printed, fixed=["offset"]).loglik > ncs.loglik(printed, y).value + 4


def test_a_falling_likelihood_stops_the_run_and_keeps_the_best(separated, monkeypatch):
    monkeypatch.setattr(em, "maximise", lambda model, *_: replace(model, Sigma_m=3 * model.Sigma_m))
    with pytest.warns(ncs.FitWarning, match="likelihood fell"):
        fit = ncs.fit(separated.simulate(500).y, init=separated, accelerate=False)
    assert fit.stop_reason == "likelihood fell"
    assert_allclose(fit.model.Sigma_m, separated.Sigma_m)


def test_fixed_parameters_stay_exactly(separated):
    y = separated.simulate(400).y
    model = ncs.fit(y, init=separated, fixed=["C", "pi_a", "Sigma_m"], max_iter=6).model
    assert (model.causal.C == separated.causal.C).all()
    assert (model.anticausal.pi == 0.5).all()
    assert (model.Sigma_m == separated.Sigma_m).all()
    assert (model.causal.pi != separated.causal.pi).all()


def test_the_progress_bar_shows_when_asked(separated, capsys):
    ncs.fit(separated.simulate(200).y, init=separated, max_iter=2, progress=True)
    assert "steps" in capsys.readouterr().err


def test_a_run_goes_back_to_its_start_if_ep_leads_em_downhill(monkeypatch):
    """As on quantised records, where EP's value can rise by millions of nats."""
    side = ncs.Subsystem([[[0.9]], [[-0.5]]], [[[1.0]]] * 2, [[[1.0]], [[0.1]]])
    truth = ncs.Model(side, None, 0.1)
    y = truth.simulate(300).y

    def astray(run, *_, **__):
        run.model, run.stop_reason = replace(run.model, Sigma_m=[[50.0]]), "likelihood fell"
        run.history += [-400.0, 1e7, 1e6]

    monkeypatch.setattr("ncs_core.em._iterate", astray)
    fit = ncs.fit(y, init=truth)
    assert fit.stop_reason == "converged" and fit.loglik > ncs.loglik(truth, y).value and fit.history.max() < 0
