from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from oracles import cases, general_model

import ncs_core as ncs
from ncs_core._data.records import record_for
from ncs_core._inference.chain import Chain
from ncs_core._learning import em
from ncs_core._learning.coordinates import Coordinates
from ncs_core._learning.mstep import maximise, noise_floors, point_moments, score
from ncs_core._learning.structure import Constraints, Structure, read_constraints
from ncs_core._model.stacks import stacked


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


@pytest.mark.parametrize(
    ("switching", "fixed"),
    [(None, None), (["Sigma"], ["Sigma_m"]), (["A", "Sigma"], ["C_a", "pi"]), (["B", "C"], ["A_c", "offset"])],
)
def test_the_m_step_zeroes_the_gradient_under_constraints(switching, fixed):
    model, u = general_model(0, (2, 1), (2, 3), 2, n_u=1), np.cos(np.arange(400.0))
    record = record_for(model, model.simulate(400, 0, u).y, u)
    constraints = read_constraints(switching, fixed, False)
    structure, coordinates = Structure(model, constraints), Coordinates(model, constraints)
    model = coordinates.model(coordinates.vector(model))
    moments = Chain(model, record, boundaries=True).expectations()[1]
    assert np.abs(coordinates.gradients(stacked(model), score(model, moments))).max() > 1
    for _ in range(30):  # shared coefficients and switching covariances are maximised in turn
        model = maximise(model, moments, structure, noise_floors(model, record))
    assert_allclose(coordinates.gradients(stacked(model), score(model, moments)), 0, atol=1e-6)


def test_known_states_give_plain_switching_least_squares(separated):
    sim = separated.simulate(500)
    record = record_for(separated, sim.y)
    moments = point_moments(separated, record, np.hstack([sim.x_c, sim.x_a]), np.column_stack([sim.s_c, sim.s_a]))
    fitted = maximise(separated, moments, Structure(separated, Constraints()), noise_floors(separated, record))
    rows = sim.s_a[:-1] == 1
    A = np.linalg.lstsq(sim.x_a[1:][rows], sim.x_a[:-1][rows])[0].T
    noise = sim.x_a[:-1][rows] - sim.x_a[1:][rows] @ A.T
    assert_allclose(fitted.anticausal.A[1], A)
    assert_allclose(fitted.anticausal.Sigma[1], noise.T @ noise / rows.sum())
    assert fitted.causal.pi[1] == pytest.approx(sim.s_c.mean())


def test_stop_reasons(separated):
    y = separated.simulate(1000).y
    assert ncs.fit(y, init=separated, tol=1e-4).stop_reason == "converged"
    assert ncs.fit(y, init=separated, max_iter=2).stop_reason == "iteration limit"
    stabilised = ncs.example_system("stabilised")
    with pytest.warns(ncs.FitWarning, match="empty"):
        fit = ncs.fit(stabilised.simulate(5000).y, init=stabilised, method="paper", max_iter=50, tol=0)
    assert fit.stop_reason == "degenerate"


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


def test_gibbs_em_climbs_like_ep_em(separated):
    y = separated.simulate(400).y
    start = replace(separated, Sigma_m=10 * separated.Sigma_m)
    sampled = em.run_gibbs_em(start, record_for(start, y), Constraints(), 15, np.random.default_rng(0))
    plain = ncs.fit(y, init=start, max_iter=15, tol=0, accelerate=False)
    assert plain.loglik > ncs.loglik(start, y).value + 50
    assert ncs.loglik(sampled, y).value == pytest.approx(plain.loglik, abs=3)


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
