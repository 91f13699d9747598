import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from oracles import cases, dense, general_model
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import ncs
from ncs._engines.kernels.looking_ahead import look_ahead_pass
from ncs._engines.kernels.thinning import particle_pass
from ncs_core._kernels import paper_pass, passes

CASES = json.loads((Path(__file__).parents[2] / "reference" / "exact_cases.json").read_text())
SWITCHING = [name for name in CASES if not name.startswith("one_mode")]


def reference(name):
    case = CASES[name]
    model = ncs.Model.from_dict(case["system"])
    present = [k for k, side in (("c", model.causal), ("a", model.anticausal)) if side]
    return model, np.array(case["y"], dtype=float), case, present


def assert_matches(posterior, answer, tolerance=1e-8):
    for name, value in answer.items():
        if value is not None:
            assert_allclose(getattr(posterior, name), value, atol=tolerance, rtol=0, err_msg=name)


@pytest.mark.parametrize("name", CASES)
def test_given_modes_are_exact(name):
    model, y, case, present = reference(name)
    known = {f"s_{k}": case["modes"][f"s_{k}"] for k in present}
    assert_matches(ncs.smooth(model, y, **known), case["given_modes"])
    assert ncs.loglik(model, y, **known) == ncs.Loglik(pytest.approx(case["given_modes"]["loglik"], abs=1e-8), 0)


@pytest.mark.parametrize("name", ["one_mode", "one_mode_missing"])
def test_one_mode_is_exact(name):
    model, y, case, _ = reference(name)
    assert_matches(ncs.smooth(model, y), case["all_paths"])


@pytest.mark.parametrize("name", SWITCHING)
def test_gibbs_and_particles_agree_with_enumeration(name):
    model, y, case, present = reference(name)
    estimate = ncs.loglik(model, y)
    assert abs(estimate.value - case["all_paths"]["loglik"]) < 4 * estimate.se + 1e-8 < 0.05
    runs = [ncs.smooth(model, y, "gibbs", sweeps=2000 if name == "tied" else 200, seed=seed) for seed in range(8)]
    for field in (f"{kind}_{k}" for kind in "px" for k in present):
        values = np.array([getattr(run, field) for run in runs])
        se = values.std(axis=0, ddof=1) / np.sqrt(len(runs))
        assert (np.abs(values.mean(axis=0) - case["all_paths"][field]) < 5 * se + 1e-4).all()
        assert se.max() < 0.05


def test_ep_is_close_to_enumeration():
    errors = {}
    for name in SWITCHING:
        model, y, case, present = reference(name)
        posterior = ncs.smooth(model, y, "ep")
        gaps = [np.abs(getattr(posterior, f"p_{k}") - case["all_paths"][f"p_{k}"]).ravel() for k in present]
        errors[name] = np.concatenate(gaps).mean()
    assert np.mean(list(errors.values())) <= 0.03
    assert errors.pop("tied") <= 0.04  # its posterior has two peaks, which one Gaussian message cannot hold
    assert max(errors.values()) <= 0.01


@given(cases(lengths=(1, 130)))
def test_known_modes_equal_a_dense_gaussian(case):
    model, y, given = case
    assert_matches(ncs.smooth(model, y, **given), dense(model, y, **given))


@given(cases(lengths=(1, 900)))
def test_reversing_time_mirrors_exact_results(case):
    model, y, given = case
    back = {k: None if v is None else v[::-1] for k, v in given.items()}
    ours = ncs.smooth(model, y, **given)
    mirror = ncs.smooth(model.reversed(), y[::-1], u=back["u"], s_c=back["s_a"], s_a=back["s_c"])
    assert ours.loglik == pytest.approx(mirror.loglik, abs=1e-8)
    for own, other in (("x_c", "x_a"), ("x_a", "x_c"), ("cov_c", "cov_a"), ("y_hat", "y_hat")):
        if getattr(ours, own) is not None:
            assert_allclose(getattr(ours, own), getattr(mirror, other)[::-1], atol=1e-8)


@pytest.mark.parametrize("slow", [False, True])
def test_one_causal_mode_equals_statsmodels(slow):
    """A state that barely forgets makes each stretch of the record depend on all the others."""
    model = replace(general_model(5, (3, 0), (1, 1), 2), offset=None)
    if slow:
        model = replace(model, causal=replace(model.causal, A=[np.eye(3)], Sigma=[1e-4 * np.eye(3)]))
    side, y = model.causal, model.simulate(2003).y
    y[100:300], y[5::7, 1] = np.nan, np.nan
    peer = KalmanSmoother(2, 3, tolerance=0)
    peer.bind(y.copy())
    peer["design"], peer["obs_cov"], peer["selection"] = side.C[0], model.Sigma_m, np.eye(3)
    peer["transition"], peer["state_cov"] = side.A[0], side.Sigma[0]
    peer.initialize_known(side.A[0] @ side.x0_mean, side.A[0] @ side.x0_cov @ side.A[0].T + side.Sigma[0])
    result = peer.smooth()
    answer = {"x_c": result.smoothed_state.T, "cov_c": result.smoothed_state_cov.T, "loglik": result.llf}
    assert_matches(ncs.smooth(model, y), answer)


@given(cases())
def test_one_compiled_kernel_serves_every_model(case):
    model, y, given = case
    ncs.loglik(model, y, 16, u=given["u"])
    ncs.smooth(model, np.asfortranarray(y), "paper", **given)
    kernels = (passes.chain_pass, particle_pass, look_ahead_pass, paper_pass.filter_pass)
    assert all(len(k.dispatcher().overloads) <= 1 for k in kernels)


def test_accuracy_on_separated_with_true_parameters(separated):
    scores = {"ep": [], "paper": []}
    for seed in range(5):
        sim = separated.simulate(10_000, seed)
        for method, rows in scores.items():
            post = ncs.smooth(separated, sim.y, method)
            rates = [ncs.match_rate(sim.s_c, post.s_c), ncs.match_rate(sim.s_a, post.s_a)]
            rows.append([*rates, ncs.state_error(sim.x_c, post.x_c), ncs.state_error(sim.x_a, post.x_a)])
    ep, paper = (np.mean(rows, axis=0) for rows in scores.values())
    assert (ep[:2] >= [0.974, 0.952]).all()
    assert (ep[2:] <= [0.025, 0.045]).all()
    assert_allclose(paper, [0.957, 0.914, 0.062, 0.135], atol=0.008)


def test_the_papers_filter_is_a_kalman_filter_on_one_side():
    model = general_model(3, (2, 0), (2, 1), 2, n_u=1)
    u = np.linspace(-1, 1, 12)[:, None]
    sim = model.simulate(12, 0, u)
    sim.y[4], sim.y[7, 0] = np.nan, np.nan
    ours = ncs.smooth(model, sim.y, "paper", u=u, s_c=sim.s_c)
    mirror = ncs.smooth(model.reversed(), sim.y[::-1], "paper", u=u[::-1], s_a=sim.s_c[::-1])
    for t in range(1, 13):
        answer = dense(model, sim.y[:t], sim.s_c[:t], None, u[:t])
        assert_allclose([ours.x_c[t - 1], mirror.x_a[-t]], [answer["x_c"][-1]] * 2, atol=1e-10)
        assert_allclose(ours.cov_c[t - 1], answer["cov_c"][-1], atol=1e-10)
    assert ours.loglik == pytest.approx(answer["loglik"])


def test_the_particle_standard_error_is_honest(separated):
    y = separated.simulate(600).y
    estimates = [ncs.loglik(separated, y, particles=16, seed=seed) for seed in range(25)]
    assert 0.5 < np.std([e.value for e in estimates]) / np.mean([e.se for e in estimates]) < 1.7


def test_large_outputs_keep_their_precision():
    walk = ncs.Model(ncs.Subsystem([[[1.0]]], [[[1.0]]], [[[1.0]]]), None, 1.0)
    y = walk.simulate(300).y
    near = ncs.smooth(walk, y)
    far = ncs.smooth(replace(walk, causal=replace(walk.causal, x0_mean=[1e9])), y + 1e9)
    assert far.loglik == pytest.approx(near.loglik, abs=1e-4)
    assert_allclose(far.x_c - 1e9, near.x_c, atol=1e-5)
    with pytest.raises(ValueError, match="float64 cannot resolve"):
        ncs.smooth(walk, y + 1e16)


def test_partly_known_modes_are_respected(separated):
    sim = separated.simulate(100)
    wrong = np.where(np.arange(100) % 9, -1, 1 - sim.s_c)
    for method in ("ep", "gibbs", "paper"):
        assert (ncs.smooth(separated, sim.y, method, s_c=wrong, sweeps=3).s_c[::9] == wrong[::9]).all()


def test_trajectories_are_independent():
    model = general_model(0, (2, 1), (1, 1), 2)
    parts = [model.simulate(T, T).y for T in (1, 40, 119, 3, 77)]
    assert ncs.loglik(model, parts).value == pytest.approx(sum(p.loglik for p in ncs.smooth(model, parts)), abs=1e-8)


def test_pandas_in_pandas_out(separated):
    y = pd.DataFrame(separated.simulate(20).y, pd.period_range("2000-01", periods=20, freq="M"), list("abcd"))
    post = ncs.smooth(separated, y)
    assert all(getattr(post, name).index.equals(y.index) for name in ("x_c", "p_a", "s_c", "y_hat"))
    assert list(post.y_hat) == list("abcd")
    assert_allclose(post.x_a, ncs.smooth(separated, y.to_numpy()).x_a)
    with pytest.raises(ValueError, match="time order"):
        ncs.smooth(separated, y[::-1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": np.zeros((9, 3))}, r"y must have shape \(T, 4\)"),
        ({"y": np.full((9, 4), np.inf)}, "y holds an infinite"),
        ({"y": np.zeros((0, 4))}, "y is too short"),
        ({"s_c": [2] * 9}, "s_c must hold modes"),
        ({"s_a": [0]}, "s_a must have shape"),
        ({"u": np.ones(9)}, "u must have shape"),
        ({"method": "best"}, "method must be one of"),
    ],
)
def test_bad_arguments_are_named(separated, arguments, message):
    with pytest.raises(ValueError, match=message):
        ncs.smooth(separated, **{"y": np.zeros((9, 4))} | arguments)


def test_oversized_requests_are_refused(separated):
    with pytest.raises(ValueError, match="GB of memory"):
        separated.simulate(10**12)
    with pytest.raises(ValueError, match="GB of memory"):
        ncs.smooth(general_model(0, (12, 12), (10, 10), 1), np.zeros(5_000_000), "gibbs")
    with pytest.raises(ValueError, match="n_c \\+ n_a is 40; the limit"):
        ncs.fit(np.arange(100.0), n_c=20, n_a=20)


def test_the_papers_filter_runs_where_squares_overflow(separated):
    """Once the innovations dwarf everything else, a power of two changes no choice and scales the states."""
    y = separated.simulate(200).y
    large, huge = (ncs.smooth(separated, y * 2.0**power, "paper") for power in (100, 600))
    assert (huge.s_c == large.s_c).all()
    assert (huge.s_a == large.s_a).all()
    assert_allclose(huge.x_c / 2.0**500, large.x_c, rtol=1e-6)
    assert huge.loglik == -np.inf
    assert (ncs.smooth(separated, y * 2.0**600, "paper", s_c=np.ones(200)).s_c == 1).all()


def test_the_papers_filter_refuses_an_impossible_mode(separated):
    model = replace(separated, causal=replace(separated.causal, pi=[1, 0]))
    with pytest.raises(ncs.NumericalError, match="probability 0"):
        ncs.smooth(model, separated.simulate(5).y, "paper", s_c=np.ones(5))
