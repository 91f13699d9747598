"""Inference when the modes persist and have means of their own."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from oracles import cases, dense, every_path, general_model, with_regimes
from scipy.stats import norm
from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression

import ncs
from ncs._data.examples import bundled
from ncs._models.random_systems import with_persistence

CASES = json.loads((Path(__file__).parents[2] / "reference" / "persistent_cases.json").read_text())
SHAPES = [((2, 0), (2, 1), False), ((0, 1), (1, 2), False), ((1, 1), (2, 2), False), ((1, 2), (2, 2), True)]
STICKY = [[0.9, 0.1], [0.3, 0.7]]


def two_levels(transition=STICKY, noise=1.0, **more):
    side = ncs.Subsystem([[[0.0]]] * 2, [[[0.0]]] * 2, [[[1.0]]] * 2, transition=transition, level=[0, 5], **more)
    return ncs.Model(side, None, noise)


def small(shape, T=4):
    model = with_regimes(general_model(5, shape[0], shape[1], 1, 1, shape[2]))
    u = np.cos(np.arange(T))[:, None]
    return model, model.simulate(T, 1, u).y, u


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("backward", [False, True])
def test_the_reference_cases_and_their_mirror_images(name, backward):
    case = CASES[name]
    model, y = ncs.Model.from_dict(case["system"]), np.array(case["y"], dtype=float)
    modes, exact, every = (case[part] for part in ("modes", "given_modes", "all_paths"))
    if backward:
        swap = {"_c": "_a", "_a": "_c"}
        model, y = ncs.Model.from_dict(model.reversed().to_dict()), y[::-1]
        modes, exact, every = (
            {k[0] + swap[k[1:]] if k[1:] in swap else k: v[::-1] if k != "loglik" else v for k, v in part.items()}
            for part in (modes, exact, every)
        )
    for key, value in exact.items():
        assert_allclose(getattr(ncs.smooth(model, y, **modes), key), value, rtol=0, atol=1e-9)
    by_particles, by_ep, sampled = ncs.loglik(model, y), ncs.smooth(model, y), ncs.smooth(model, y, "gibbs")
    assert abs(by_particles.value - every["loglik"]) < 4 * by_particles.se + 1e-5 < 0.2
    for key in {"p_c", "p_a"} & set(every):
        assert_allclose(getattr(by_ep, key), every[key], atol=0.02)
        assert_allclose(getattr(sampled, key), every[key], atol=0.025)


@given(cases())
def test_known_modes_equal_a_dense_gaussian(case):
    (model, y, known), zeros = case, np.zeros(len(case[1]), dtype=int)
    model = with_regimes(model)
    wanted = dense(model, y, *(zeros if known[name] is None else known[name] for name in ("s_c", "s_a")), known["u"])
    for name, value in wanted.items():
        assert_allclose(getattr(ncs.smooth(model, y, **known), name), value, atol=1e-7)


@pytest.mark.parametrize("shape", SHAPES)
def test_partly_known_modes_gaps_and_inputs_agree_with_enumeration(shape):
    model, y, u = small(shape)
    y[1] = np.nan
    paths, weights, total, _ = every_path(model, y, u)
    prior = every_path(model, np.where(np.arange(4)[:, None], np.nan, y), u)  # only to weigh the condition
    side, name = (0, "c") if model.causal else (1, "a")
    fits = (paths[:, side, 0] == 1) & (paths[:, side, 2] == 0)
    known = {f"s_{name}": [1, -1, 0, -1], "u": u}
    chance = (prior[1] * np.exp(prior[2] - np.array([a["loglik"] for a in prior[3]])))[fits].sum()
    by_particles = ncs.loglik(model, [y, y], **{k: [np.array(v)] * 2 for k, v in known.items()})
    wanted = total + np.log(weights[fits].sum() / chance)
    assert by_particles.value == pytest.approx(2 * wanted, abs=4 * by_particles.se + 1e-6)
    found = ncs.smooth(model, y, **known)
    assert found.loglik == pytest.approx(wanted, abs=0.03)
    assert_allclose(
        getattr(found, f"p_{name}")[:, 1], weights[fits] @ paths[fits, side] / weights[fits].sum(), atol=0.02
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_the_likeliest_path_agrees_with_enumeration(shape):
    model, y, u = small(shape)
    paths, weights, *_ = every_path(model, y, u)
    path = ncs.likeliest_path(model, y, u=u)
    for side in (i for i in (0, 1) if shape[0][i]):
        assert path[side].tolist() == paths[weights.argmax(), side].tolist()


@pytest.mark.parametrize("n", [(2, 0), (1, 1)])
def test_equal_rows_are_independent_modes(n):
    model = general_model(3, n, (2, 2), 3)
    both = [side and replace(side, transition=[side.pi] * 2, pi=None) for side in (model.causal, model.anticausal)]
    same, y = replace(model, causal=both[0], anticausal=both[1]), model.simulate(200).y
    one, other = ncs.loglik(model, y), ncs.loglik(same, y)
    assert one.value == pytest.approx(other.value, abs=4 * np.hypot(one.se, other.se))
    assert ncs.smooth(same, y[:4]).loglik == pytest.approx(every_path(model, y[:4])[2], abs=0.02)
    assert both[0].mean_square_radius() == pytest.approx(model.causal.mean_square_radius())


def test_hamiltons_model_gives_statsmodels_probabilities():
    """Hamilton (1989), with the estimates and the likelihood of EViews."""
    y = pd.read_csv(bundled("data") / "us_gnp_growth.csv").growth.to_numpy()
    stay, leave, means, variance = 0.754673, 0.095915, [-0.358811, 1.163516], np.exp(-0.262658) ** 2
    lags = [0.013486, -0.057521, -0.246983, -0.212923]
    peer = MarkovAutoregression(y, 2, 4, switching_ar=False).smooth([stay, leave, *means, variance, *lags])
    A, Sigma = np.vstack([lags, np.eye(3, 4)]), np.diag([variance, 0, 0, 0])
    transition = [[stay, 1 - stay], [leave, 1 - leave]]
    side = ncs.Subsystem(
        [A] * 2, [np.eye(1, 4)] * 2, [Sigma] * 2, x0_cov=1e7 * np.eye(4), transition=transition, level=means
    )
    model = ncs.Model(side, None, 0.0)
    assert ncs.loglik(model, y).value - ncs.loglik(model, y[:4]).value == pytest.approx(-181.26339, abs=0.1)
    assert_allclose(ncs.smooth(model, y).p_c[4:], peer.smoothed_marginal_probabilities, atol=0.02)
    assert_allclose(ncs.filtered_probabilities(model, y).causal[4:], peer.filtered_marginal_probabilities, atol=0.05)


@pytest.mark.parametrize("backward", [False, True])
def test_a_simulation_follows_the_transition_in_its_own_direction(backward):
    cycle = 0.2 * np.eye(3) + 0.8 * np.roll(np.eye(3), 1, axis=1)
    side = ncs.Subsystem([[[0.5]]] * 3, [[[1.0]]] * 3, [[[0.0]]] * 3, [0, 0, 1], transition=cycle, drift=[1, 1, 1])
    model = ncs.Model(None, side, 0.0) if backward else ncs.Model(side, None, 0.0)
    sim = model.simulate(3000)
    modes = sim.s_a[::-1] if backward else sim.s_c
    assert modes[0] == 2
    assert_allclose(pd.crosstab(modes[:-1], modes[1:], normalize="index"), cycle, atol=0.04)
    assert sim.y[1500, 0] == pytest.approx(2)


def test_persistence_can_make_a_side_unstable():
    side = ncs.Subsystem([[[0.0]], [[1.3]]], [[[1.0]]] * 2, [[[1.0]]] * 2)
    lasting = replace(side, transition=[[0.9, 0.1], [0.1, 0.9]])
    assert (side.mean_square_radius(), lasting.mean_square_radius()) == pytest.approx((0.5 * 1.69, 0.9 * 1.69))
    assert replace(side, transition=STICKY, pi=None).pi == pytest.approx([0.75, 0.25])


def test_a_change_point_never_goes_back():
    model = two_levels([[0.98, 0.02], [0, 1]], noise=9.0, pi=[1, 0])
    y = pd.Series(np.r_[np.zeros(60), np.full(40, 5.0)] + 3 * np.random.default_rng(0).standard_normal(100))
    logs = [norm.logpdf(y, 5 * (y.index >= t), 3).sum() + np.log(0.98 ** (t - 1) * 0.02) for t in range(1, 100)]
    path = ncs.likeliest_path(model, y).causal
    assert path.tolist() == (y.index > np.argmax(logs)).tolist()
    assert ncs.loglik(model, y).value == pytest.approx(np.logaddexp.reduce(logs), abs=0.01)
    with pytest.raises(ncs.NumericalError, match="probability 0"):
        ncs.loglik(model, y[:3], s_c=[0, 1, 0])


def test_forecasts_start_from_the_present_regime():
    model, y = two_levels(noise=0.01), np.array([0, 0, 5, 5.0])
    ahead, high = ncs.forecast(model, y, 3, draws=4000), [np.linalg.matrix_power(STICKY, k)[1, 1] for k in (1, 2, 3)]
    assert_allclose(ahead.mean[:, 0], 5 * np.array(high), atol=0.2)
    assert ahead.paths.shape == (4000, 3, 1)
    assert (ahead.paths > 2.5).all(axis=1).mean() == pytest.approx(0.7**3, abs=0.04)
    assert_allclose(ncs.predict(model, np.r_[y, 0, 0], 2).mean[-1], 5 * high[1], atol=1e-6)


@pytest.mark.parametrize("n", [(2, 0), (0, 2), (1, 2)])
def test_paths_have_the_forecasts_law_and_move_together(n):
    model, u = general_model(1, n, (1, 1), 1, n_u=1), np.cos(np.arange(24.0))
    y = model.simulate(20, 0, u[:20]).y
    ahead = ncs.forecast(model, y, 4, u=u[:20], u_future=u[20:], draws=20_000)
    spread = (ahead.upper - ahead.mean) / norm.ppf(0.95)
    assert_allclose((ahead.paths.mean(axis=0) - ahead.mean) / spread, 0, atol=0.03)
    assert_allclose(ahead.paths.std(axis=0), spread, rtol=0.03)
    moved = [ncs.forecast(model, np.r_[y, [[value]]], 3, u=u[:21], u_future=u[21:]).mean[0, 0] for value in (0, 1)]
    assert np.polyfit(*ahead.paths[:, :2, 0].T, 1)[0] == pytest.approx(moved[1] - moved[0], abs=0.03)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_mean_response_is_the_mean_over_paths(shape):
    model = with_regimes(general_model(5, *shape[:2], 1, 1, shape[2]), means=False)
    both = [side and replace(side, pi=None) for side in (model.causal, model.anticausal)]
    model, u = replace(model, causal=both[0], anticausal=both[1]), np.eye(4, 1, -1)
    unseen = np.where(np.arange(4)[:, None], np.nan, 0)
    blind = replace(model, Sigma_m=1e14)
    means = [
        np.tensordot(w, [a["y_hat"] for a in answers], 1)
        for _, w, _, answers in (every_path(blind, unseen, k * u) for k in (1, 0))
    ]
    assert_allclose(ncs.impulse_response(model, 2)[1:, :, 0], means[0] - means[1], atol=1e-6)


def test_ep_is_checked_where_the_modes_are_weakly_identified(separated, recwarn):
    clear, weak = (with_persistence(model, 0.96) for model in (separated, ncs.example_system("stabilised")))
    ncs.smooth(clear, clear.simulate(1000).y)
    assert not recwarn
    with pytest.warns(ncs.FitWarning, match="confidently wrong"):
        ncs.smooth(weak, weak.simulate(2000).y)


def test_the_bound_knows_that_modes_persist():
    model = two_levels([[0.97, 0.03], [0.03, 0.97]], noise=25.0)
    sim = model.simulate(2000)
    assert ncs.match_bound(model, sim, "causal") == ncs.match_rate(sim.s_c, ncs.smooth(model, sim.y).s_c) > 0.85


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: two_levels([[0.9, 0.2], [0.3, 0.7]]), "row 0 of transition must hold probabilities"),
        (lambda: two_levels([0.9, 0.1]), r"transition must have shape \(2, 2\)"),
        (lambda: two_levels(drift=[1, 2, 3]), r"drift must have shape \(2, 1\)"),
        (
            lambda: ncs.Model(two_levels().causal, replace(two_levels().causal, transition=None), 1.0, True),
            "same transition",
        ),
        (
            lambda: ncs.smooth(two_levels(), [0, 1.0], "paper"),
            '"paper" has no form for a model with transition or level',
        ),
        (lambda: ncs.fit(np.arange(50.0), 1, m_c=2, persistent=True, method="paper"), '"paper" has no form'),
        (lambda: ncs.fit(np.arange(50.0), init=two_levels(), persistent=False), "contradicts init"),
    ],
)
def test_mistakes_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
