"""Chances that follow the inputs, against enumeration, time reversal and finite differences."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles import dense, every_path, gated_matrix, general_model, path_prior, settled_law, with_gates, with_regimes

import ncs
import ncs_core
from ncs._data.records import record_for
from ncs._engines.ep import score_on_chain
from ncs._engines.gaussian_sum import GaussianSumFilter
from ncs._engines.particles import on_chain
from ncs._models.stacks import entries_of
from ncs_core._estep import Chain
from ncs_core._model import sides

KINDS = {  # states, modes, tied, and the length of a record that can be enumerated
    "causal": ((1, 0), (2, 1), False, 6),
    "anti-causal": ((0, 2), (1, 3), False, 4),
    "both": ((1, 1), (2, 2), False, 4),
    "both, filtered backward": ((1, 2), (2, 2), False, 3),
    "tied": ((1, 1), (2, 2), True, 5),
}
every_kind = pytest.mark.parametrize("kind", KINDS)


def case(kind, seed=0, pi=False, n_y=2, T=None):
    n, m, tied, length = KINDS[kind]
    model = with_gates(with_regimes(general_model(seed, n, m, n_y, 2, tied), seed), seed, pi)
    u = np.random.default_rng(seed).standard_normal((T or length, 2))
    return model, model.simulate(len(u), seed, u), u


def changed(model, change):
    both = [side and replace(side, **change(side)) for side in (model.causal, model.anticausal)]
    return ncs.Model(*both, model.Sigma_m, model.tied, model.offset, model.D)


def chances_by_side(model, paths, weights):
    return {d: np.tensordot(weights, np.eye(side.m)[paths[:, d]], 1) for d, side in sides(model).items()}


@every_kind
@pytest.mark.parametrize("pi", [False, True])
def test_the_likelihood_and_the_smoother_match_enumeration(kind, pi):
    model, sim, u = case(kind, 1, pi)
    y = sim.y.copy()
    y[1, 0] = np.nan
    paths, weights, loglik, answers = every_path(model, y, u)
    assert GaussianSumFilter(model, record_for(model, y, u), len(y)).loglik(model) == pytest.approx(loglik, abs=1e-8)
    assert ncs.loglik(model, y, u=u).value == pytest.approx(loglik, abs=0.01)
    posterior = ncs.smooth(model, y, u=u)
    assert_allclose(posterior.y_hat, np.tensordot(weights, [each["y_hat"] for each in answers], 1), atol=2e-3)
    for d, chances in chances_by_side(model, paths, weights).items():
        assert_allclose((posterior.p_c, posterior.p_a)[d], chances, atol=1e-3)
        assert_array_equal(ncs.likeliest_path(model, y, u=u)[d], paths[weights.argmax(), d])


@every_kind
def test_ep_gibbs_and_the_chains_particles_know_the_gate(kind):
    model, sim, u = case(kind, 2)
    paths, weights, loglik, _ = every_path(model, sim.y, u)
    assert abs(every_path(changed(model, lambda _: {"gate": None}), sim.y, u)[2] - loglik) > 0.2
    by_ep, by_gibbs = (ncs.smooth(model, sim.y, method, u=u, sweeps=400) for method in ("ep", "gibbs"))
    assert by_ep.loglik == pytest.approx(loglik, abs=0.03)
    for d, chances in chances_by_side(model, paths, weights).items():
        assert_allclose((by_ep.p_c, by_ep.p_a)[d], chances, atol=0.02)
        assert_allclose((by_gibbs.p_c, by_gibbs.p_a)[d], chances, atol=0.03)
    chain = Chain(model, record_for(model, sim.y, u))
    chain.converge()
    assert on_chain(chain, 256, 8, np.random.default_rng(0)).value == pytest.approx(loglik, abs=0.02)


@every_kind
def test_the_filters_agree_on_several_long_trajectories(kind):
    """The chain cuts those into stretches, and its particles into blocks. Each must get its own inputs."""
    model, sim, u = case(kind, 3, n_y=5, T=330)
    record = record_for(model, np.split(sim.y, [201]), np.split(u, [201]))
    exact = GaussianSumFilter(model, record, 3).loglik(model)
    parts = [GaussianSumFilter(model, part, 3).loglik(model) for part in record.trajectories()]
    assert exact == pytest.approx(sum(parts), abs=1e-3)
    chain = Chain(model, record, boundaries=True)
    chain.converge()
    assert on_chain(chain, 64, 4, np.random.default_rng(0)).value == pytest.approx(exact, abs=0.1)
    value, moments = chain.expectations()
    assert value == pytest.approx(exact, abs=0.1)
    by_filter, by_chain = (
        GaussianSumFilter(model, record, 3).score(entries_of(model))[1],
        score_on_chain(chain, moments),
    )
    for key in (key for key in by_filter if key[0] in ("gate", "transition")):
        assert_allclose(by_chain[key], by_filter[key], atol=0.1, rtol=0.01)


@every_kind
@pytest.mark.parametrize("pi", [False, True])
def test_the_score_matches_finite_differences(kind, pi):
    model, sim, u = case(kind, 4, pi, T=14)
    forward = GaussianSumFilter(model, record_for(model, np.split(sim.y, [6]), np.split(u, [6])), 2)
    score, own = forward.score(entries_of(model))[1], {0: model.causal} if model.tied else sides(model)
    for name in ("gate", "transition", "pi") if pi else ("gate", "transition"):

        def step(side, name=name):
            values = np.cos(np.arange(getattr(side, name).size)).reshape(getattr(side, name).shape)
            return values if name == "gate" else 0.1 * (values - values.mean(axis=-1, keepdims=True))

        def loglik(size, name=name):
            kept = {} if pi else {"pi": None}
            return forward.loglik(changed(model, lambda each: kept | {name: getattr(each, name) + size * step(each)}))

        slope = sum((score[name, d] * step(side)).sum() for d, side in own.items())
        assert slope == pytest.approx((loglik(1e-5) - loglik(-1e-5)) / 2e-5, abs=1e-6, rel=1e-5)


@every_kind
@pytest.mark.parametrize("pi", [False, True])
def test_a_gate_of_zeros_changes_nothing(kind, pi):
    model, sim, u = case(kind, 5, pi, T=40)
    zeros, plain = changed(model, lambda side: {"gate": 0 * side.gate}), changed(model, lambda _: {"gate": None})
    assert_array_equal(zeros.simulate(40, 1, u).y, plain.simulate(40, 1, u).y)
    for result in (
        lambda each: ncs.loglik(each, sim.y, u=u).value,
        lambda each: ncs.smooth(each, sim.y, u=u).y_hat,
        lambda each: ncs.smooth(each, sim.y, "ep", u=u).y_hat,
        lambda each: ncs.predict(each, sim.y, 2, u=u).upper,
        lambda each: ncs.forecast(each, sim.y, 3, u=u, u_future=u[:3], draws=32).upper,
    ):
        assert_allclose(result(zeros), result(plain), atol=1e-7)


@settings(max_examples=15)
@given(st.sampled_from(list(KINDS)), st.integers(0, 10**6), st.booleans())
def test_time_reversal(kind, seed, pi):
    model, sim, u = case(kind, seed, pi, T=4)
    mirror = model.reversed()
    ours, theirs = (
        GaussianSumFilter(m, record_for(m, sim.y[way], u[way]), 4).loglik(m)
        for m, way in ((model, np.s_[:]), (mirror, np.s_[::-1]))
    )
    assert ours == pytest.approx(theirs, abs=1e-7)
    assert ncs.Model.from_dict(mirror.to_dict()).reversed() == model


@every_kind
def test_known_modes_are_conditioned_on(kind):
    model, sim, u = case(kind, 6)
    paths, weights, loglik, _ = every_path(model, sim.y, u)
    d, side = max(sides(model).items())
    known = np.where(np.isin(np.arange(len(u)), [0, 2]), (sim.s_c, sim.s_a)[d], -1)
    agree = (paths[:, d, [0, 2]] == known[[0, 2]]).all(axis=1)
    way = np.s_[::-1] if d and not model.tied else np.s_[:]
    prior = sum(path_prior(side, path[way], u[way]) for path in np.unique(paths[agree, d], axis=0))
    found = ncs.smooth(model, sim.y, u=u, **{("s_c", "s_a")[d]: known}).loglik
    assert found == pytest.approx(loglik + np.log(weights[agree].sum() / prior), abs=2e-3)
    given_all = dense(model, sim.y, sim.s_c, sim.s_a, u)["loglik"]
    assert ncs.loglik(model, sim.y, u=u, s_c=sim.s_c, s_a=sim.s_a).value == pytest.approx(given_all, abs=1e-7)


def test_simulated_modes_follow_the_gate_in_each_sides_own_direction():
    model = case("both", 7)[0]
    u = np.eye(2)[np.random.default_rng(0).integers(2, size=40_000)] * 2
    sim = model.simulate(len(u), 0, u)
    for side, modes, inputs in ((model.causal, sim.s_c, u), (model.anticausal, sim.s_a[::-1], u[::-1])):
        for value in 2 * np.eye(2):
            counts, then = np.zeros((2, 2)), (inputs[1:] == value).all(axis=1)
            np.add.at(counts, (modes[:-1][then], modes[1:][then]), 1)
            assert_allclose(counts / counts.sum(axis=1, keepdims=True), gated_matrix(side, value), atol=0.03)
    firsts = [model.simulate(2, seed, [[3.0, -3.0], [0.0, 0.0]]).s_c[0] for seed in range(400)]
    assert np.mean(firsts) == pytest.approx(settled_law(gated_matrix(model.causal, [3.0, -3.0]))[1], abs=0.06)


def test_a_causal_forecast_and_predictions_match_enumeration():
    model, sim, u = case("causal", 8)
    unseen = np.where(np.arange(6)[:, None] < 3, sim.y, np.nan)
    _, weights, _, answers = every_path(model, unseen, u)
    means = np.tensordot(weights, [each["y_hat"] for each in answers], 1)
    forecast = ncs.forecast(model, sim.y[:3], 3, u=u[:3], u_future=u[3:], draws=20_000)
    assert_allclose(forecast.mean, means[3:], atol=2e-3)
    assert_allclose(forecast.paths.mean(axis=0), means[3:], atol=0.08)
    assert_allclose(ncs.fill_gaps(model, unseen, u=u).mean[3:], means[3:], atol=0.25)
    for steps in (1, 2, 3):
        assert_allclose(ncs.predict(model, sim.y, steps, u=u).mean[2 + steps], means[2 + steps], atol=2e-3)
    paths, weights, _, _ = every_path(model, sim.y[:3], u[:3])
    filtered = ncs.filtered_probabilities(model, sim.y, u=u).causal
    assert_allclose(filtered[2], chances_by_side(model, paths, weights)[0][2], atol=1e-3)


def test_an_anti_causal_forecast_follows_the_future_inputs():
    gate = np.array([[[0.0], [1.0]]] * 2)
    side = ncs.Subsystem([[[0.0]]] * 2, [[[1.0]]] * 2, [[[0.01]]] * 2, level=[0, 10], gate=gate)
    model, future = ncs.Model(None, side, [[0.01]]), np.array([-2.0, 3.0, 0.0, 1.0])
    forecast = ncs.forecast(model, model.simulate(30, 0, np.zeros(30)).y, 4, u=np.zeros(30), u_future=future)
    assert_allclose(forecast.mean[:, 0], 10 / (1 + np.exp(-future)), atol=0.6)


def test_the_bayes_bound_uses_the_gate():
    side = ncs.Subsystem([[[0.5]]] * 2, [[[1.0]]] * 2, [[[1.0]]] * 2, gate=[[[0.0], [50.0]]] * 2)
    model, u = ncs.Model(None, side, [[1.0]]), np.sign(np.random.default_rng(0).standard_normal(200))
    assert ncs.match_bound(model, model.simulate(200, 0, u), "anticausal", u=u) == 1


def plant(direction):
    gate = [[[0.0], [1.5]], [[-1.0], [0.0]]]
    side = ncs.Subsystem(
        [[[0.8]], [[-0.5]]], [[[1.0]]] * 2, [[[0.2]], [[2.0]]], transition=[[0.9, 0.1], [0.2, 0.8]], gate=gate
    )
    return ncs.Model(*((None, side) if direction else (side, None)), [[0.1]])


@pytest.mark.parametrize(("direction", "known"), [(0, False), (1, False), (1, True)])
def test_a_fit_learns_the_gate_from_zeros(direction, known, tmp_path):
    """Everything else starts from the truth."""
    truth, u = plant(direction), 10 * np.random.default_rng(0).standard_normal(1500)
    sim, suffix = truth.simulate(1500, 1, u / 10), "ca"[direction]
    modes = {f"s_{suffix}": getattr(sim, f"s_{suffix}")} if known else {}
    start = changed(truth, lambda side: {"gate": 0 * side.gate})
    fit = ncs.fit(sim.y, u=u, init=start, fixed=["C"], **modes)
    rows = fit.summary().intervals.filter(like="gate", axis=0)
    assert list(rows.index) == [f"gate_{suffix}[0,1,0]", f"gate_{suffix}[1,0,0]"] and not fit.warnings
    assert (abs(rows.estimate - [0.15, -0.1]) < 3 * rows.se).all() and (rows.se < 0.03).all()
    held = ncs.fit(sim.y, u=u, init=start, fixed=["C", "gate"], **modes)
    assert not sides(held.model)[direction].gate.any() and held.n_parameters == fit.n_parameters - 2
    fit.save(tmp_path / "fit.json")
    for again in (ncs.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert again.model == fit.model and again.loglik == fit.loglik


def test_em_holds_a_gated_chain_and_never_lowers_the_likelihood():
    truth, u = plant(0), np.random.default_rng(0).standard_normal(300)
    start = changed(truth, lambda side: {"A": 0.5 * side.A})
    run = ncs_core.em.run(start, truth.simulate(300, 0, u).y, 30, u=u)
    assert run.history[-1] > run.history[0] + 5
    assert_allclose(run.model.causal.gate, start.causal.gate, atol=1e-9)
    assert_allclose(run.model.causal.transition, start.causal.transition, atol=1e-9)


def test_a_steep_gate_does_not_overflow():
    model, u = changed(plant(0), lambda side: {"gate": 1e4 * side.gate}), np.random.default_rng(0).standard_normal(50)
    sim = model.simulate(50, 0, u)
    for method in ("auto", "ep", "gibbs"):
        assert np.isfinite(ncs.smooth(model, sim.y, method, u=u, sweeps=5).p_c).all()
    given_modes = dense(model, sim.y, sim.s_c, None, u[:, None])["loglik"]
    assert ncs.loglik(model, sim.y, u=u, s_c=sim.s_c).value == pytest.approx(given_modes)
    assert ncs.loglik(model, sim.y, u=u).value == pytest.approx(given_modes, abs=5)


def test_aligning_relabels_the_gate():
    model = case("causal", 9)[0]
    names = ("A", "B", "C", "Sigma", "pi", "level", "drift")
    swapped = changed(
        model,
        lambda side: (
            {name: getattr(side, name)[::-1] for name in names}
            | {"transition": side.transition[::-1, ::-1], "gate": side.gate[::-1, ::-1]}
        ),
    )
    assert_allclose(ncs.align(swapped, model).model.causal.gate, model.causal.gate)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda side: replace(side, gate=np.zeros((2, 2))), "gate must have shape"),
        (lambda side: replace(side, gate=np.zeros((2, 3, 1))), "gate must have shape"),
        (lambda side: replace(side, gate=np.zeros((2, 2, 2))), "gate must have shape"),
        (lambda side: replace(side, gate=np.full((2, 2, 1), np.nan)), "gate"),
        (lambda side: ncs.Model(replace(side, B=None), None, [[1.0]], D=[[1.0, 2.0]]), "disagree on the number of"),
        (lambda side: ncs.Model(side, replace(side, gate=None), [[1.0]], tied=True), "the same gate"),
        (lambda side: ncs.Model(side, None, [[1.0]]).simulate(5), "u is required"),
        (lambda side: ncs.to_descriptor(ncs.Model(side, None, [[1.0]])), "has no gate"),
        (lambda side: ncs.impulse_response(ncs.Model(side, None, [[1.0]])), "hold a mode by s_c"),
        (lambda side: ncs.smooth(ncs.Model(side, None, [[1.0]]), [1.0, 2.0], "paper", u=[0, 1]), "or gate"),
    ],
)
def test_what_a_gate_cannot_do_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(plant(0).causal)
