"""One side drives the other. Every route through the package against one dense Gaussian."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import dense, every_path, general_model, with_regimes
from scipy.special import logsumexp

import ncs

CASES = json.loads((Path(__file__).parents[2] / "reference" / "coupled_cases.json").read_text())
SIDES = ["causal", "anticausal"]


def coupled(driven, seed=0, n=(2, 1), m=(1, 1), n_y=1, n_u=0, tied=False, noise=1.0):
    model = general_model(seed, n, m, n_y, n_u, tied)
    side = getattr(model, driven)
    coupling = np.random.default_rng(seed).standard_normal((side.m, side.n, sum(n) - side.n))
    return replace(model, **{driven: replace(side, coupling=coupling, Sigma=noise * side.Sigma)})


@pytest.mark.parametrize("name", CASES)
def test_the_reference_cases(name):
    case = CASES[name]
    model, y = ncs.Model.from_dict(case["system"]), np.array(case["y"], dtype=float)
    found, every = ncs.smooth(model, y, **case["modes"]), case["all_paths"]
    for key, value in case["given_modes"].items():
        assert_allclose(getattr(found, key), value, rtol=0, atol=1e-9)
    paths = every_path(model, y)[0]
    priors = np.log(model.causal.pi[paths[:, 0]] * model.anticausal.pi[paths[:, 1]]).sum(axis=1)
    logs = [ncs.loglik(model, y, s_c=s_c, s_a=s_a).value for s_c, s_a in paths]
    assert logsumexp(logs + priors) == pytest.approx(every["loglik"], abs=1e-9)
    by_particles = ncs.loglik(model, y, particles=256)
    assert by_particles.value == pytest.approx(every["loglik"], abs=4 * by_particles.se + 1e-9)
    assert_allclose(ncs.smooth(model, y, "gibbs").p_a, every["p_a"], atol=0.02)
    assert_allclose(ncs.smooth(model, y).p_c, every["p_c"], atol=0.05)


@given(st.sampled_from(SIDES), st.integers(0, 10**6), st.sampled_from([1.0, 1e-7, 0.0]), st.booleans())
def test_known_modes_are_exact_with_any_noise_in_both_directions(driven, seed, noise, lasting):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 4, (2, 2)).tolist()
    model = coupled(driven, seed, n, m, n_y=2, n_u=1, noise=noise)
    model, u = with_regimes(model, seed) if lasting else model, rng.standard_normal((12, 1))
    sim = model.simulate(12, seed, u)
    y, known = np.where(rng.random((12, 2)) < 0.2, np.nan, sim.y), {"u": u, "s_c": sim.s_c, "s_a": sim.s_a}
    found, wanted = ncs.smooth(model, y, **known), dense(model, y, sim.s_c, sim.s_a, u)
    for name, value in wanted.items():
        assert_allclose(getattr(found, name), value, rtol=1e-6, atol=1e-6, err_msg=name)
    mirrored = ncs.loglik(model.reversed(), y[::-1], u=u[::-1], s_c=sim.s_a[::-1], s_a=sim.s_c[::-1])
    assert mirrored.value == pytest.approx(wanted["loglik"], abs=1e-6)
    past = np.where(np.arange(12)[:, None] < 7, y, np.nan)
    ahead = dense(model, past, sim.s_c, sim.s_a, u)["y_hat"][8]
    assert_allclose(ncs.predict(model, y, 2, **known).mean[8], ahead, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("driven", SIDES)
def test_simulated_states_obey_the_equation(driven):
    model = coupled(driven, m=(2, 2), noise=0.0)
    sim, side = model.simulate(30), getattr(model, driven)
    x, other, s = (sim.x_c, sim.x_a, sim.s_c) if driven == "causal" else (sim.x_a[::-1], sim.x_c[::-1], sim.s_a[::-1])
    assert_allclose(x[1:, :, None], side.A[s[1:]] @ x[:-1, :, None] + side.coupling[s[1:]] @ other[1:, :, None])


@pytest.mark.parametrize("driven", SIDES)
def test_forecast_paths_have_the_joint_law(driven):
    model = coupled(driven, seed=3, n=(2, 2))
    y, zeros = model.simulate(20).y, np.zeros(150, dtype=int)
    paths = ncs.forecast(model, y, 3, draws=8000).paths[..., 0]
    later = np.r_[y, np.full((130, 1), np.nan)]
    mean = dense(model, later, zeros, zeros)["y_hat"][20:23, 0]
    later[20] = mean[0] + 1
    slope = dense(model, later, zeros, zeros)["y_hat"][21:23, 0] - mean[1:]
    assert_allclose(paths.mean(axis=0), mean, atol=0.05 * paths.std())
    assert_allclose(np.cov(paths.T)[0, 1:] / paths[:, 0].var(), slope, atol=0.04)


@pytest.mark.parametrize("driven", SIDES)
def test_the_responses_are_those_of_an_impulse(driven):
    model, impulse = coupled(driven, n=(2, 2), m=(2, 2), n_u=1, tied=True), np.eye(401, 1, -200)
    model = replace(model, **{name: replace(getattr(model, name), A=0.6 * getattr(model, name).A) for name in SIDES})
    with pytest.raises(ValueError, match="hold a mode"):
        ncs.impulse_response(model)
    held = np.ones(401, dtype=int)
    with_it, without = (ncs.predict(model, None, None, u=u, s_c=held).mean for u in (impulse, 0 * impulse))
    response = ncs.impulse_response(model, 200, s_c=1)[..., 0]
    assert_allclose(response, with_it - without, atol=1e-7)
    gain = np.exp(-0.7j * np.arange(-200, 201)) @ response
    assert_allclose(ncs.frequency_response(model, [0.7], s_c=1)[0, 0], gain, atol=1e-6)


@pytest.mark.parametrize("driven", SIDES)
def test_a_fit_estimates_the_coupling_and_stops_at_a_maximum(driven, tmp_path):
    truth = coupled(driven, seed=1, n=(1, 1), n_y=2, n_u=1)
    truth = replace(truth, **{driven: replace(getattr(truth, driven), coupling=[[[1.5]]])})
    u = np.random.default_rng(0).standard_normal(600)
    y, side = truth.simulate(600, u=u).y, getattr(truth, driven)
    fit = ncs.fit(y, u=u, init=replace(truth, **{driven: replace(side, coupling=[[[0.0]]])}), fixed=["C"])
    row = fit.intervals(entries=True).loc[f"coupling_{driven[0]}[0,0,0]"]
    assert abs(row.estimate - side.coupling.item()) < 3 * row.se < abs(side.coupling.item())
    found = getattr(fit.model, driven)
    for change in (-0.02, 0.02):
        moved = replace(fit.model, **{driven: replace(found, coupling=found.coupling + change)})
        assert ncs.loglik(moved, y, u=u).value < fit.loglik
    assert ncs.loglik(ncs.align(fit.model, truth).model, y, u=u).value == pytest.approx(fit.loglik)
    fit.save(tmp_path / "fit.json")
    assert ncs.load(tmp_path / "fit.json").model == fit.model


def test_a_coupling_that_cannot_be_is_refused():
    model = coupled("causal")
    for changes, message in (
        ({"anticausal": replace(model.anticausal, coupling=np.ones((1, 1, 2)))}, "only one side"),
        ({"anticausal": None}, "needs another side"),
        ({"causal": replace(model.causal, coupling=np.ones((1, 2, 3)))}, r"coupling must have shape \(1, 2, 1\)"),
    ):
        with pytest.raises(ValueError, match=message):
            replace(model, **changes)
    with pytest.raises(ValueError, match="no form for a model with coupling"):
        ncs.smooth(model, np.zeros(5), "paper")
