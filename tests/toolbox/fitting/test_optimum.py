"""The gradients, and the optima that they lead to on real series and plants."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles import cases, general_model
from scipy.linalg import solve_discrete_lyapunov
from scipy.signal import lfilter
from statsmodels import datasets
from statsmodels.tsa.arima.model import ARIMA

import ncs
from ncs._data.records import record_for
from ncs._engines.choose import Purpose
from ncs._engines.engines import EP, GaussianSum
from ncs._fitting.objective import Objective
from ncs._fitting.sizes.boundary import STATIONARY, WIDE
from ncs._fitting.sizes.matrices import Matrices, objective_for
from ncs._models.transforms import in_bases
from ncs_core._mstep import GIVEN, Constraints

NILE = datasets.nile.load_pandas().data.volume.to_numpy()
SUNSPOTS = datasets.sunspots.load_pandas().data.SUNACTIVITY.to_numpy()
boundaries = st.sampled_from([GIVEN, STATIONARY, WIDE])


def on_engine(engine, constraints):
    return Objective(Matrices(engine.model, engine.record, constraints), engine)


def assert_has_its_gradient(objective, model):
    centre = objective.parameters.vectors([model])[0]
    gradient = objective(centre[None])[1][0]
    for direction in np.random.default_rng(0).standard_normal((2, len(centre))):
        ahead, behind = objective(centre + np.outer([1e-6, -1e-6], direction))[0]
        assert gradient @ direction == pytest.approx((ahead - behind) / 2e-6, rel=1e-3, abs=1e-3)


@given(cases(lengths=(5, 100)), boundaries)
def test_the_score_of_known_modes_is_the_gradient(case, boundary):
    model, y, known = case
    assert_has_its_gradient(objective_for(model, record_for(model, y, **known), Constraints(boundary=boundary)), model)


@given(cases(lengths=(5, 100)), boundaries)
def test_a_floor_changes_no_value_and_no_gradient_above_it(case, boundary):
    model, y, known = case
    objective = objective_for(model, record_for(model, y, **known), Constraints(boundary=boundary))
    centre = objective.parameters.vectors([model])[0]
    vectors = centre + 0.1 * np.random.default_rng(0).standard_normal((4, len(centre)))
    with np.errstate(all="ignore"):  # as in a search, since some of the models are unstable
        values, gradients = objective(vectors)
        floored_values, floored_gradients = objective(vectors, values + np.array([-1, 1, 0, 1]))
    assert_array_equal(floored_values, values)
    assert_array_equal(floored_gradients[::2], gradients[::2])


@pytest.mark.parametrize("arguments", [{"n_c": 1}, {"n_c": 3}, {"form": ncs.forms.structural(slope=True)}])
@pytest.mark.parametrize("gaps", [[], [0, 1, 40]])
def test_skipping_the_gradients_of_refused_steps_changes_no_step(arguments, gaps, monkeypatch):
    y, call, skipped = np.where(np.isin(np.arange(len(NILE)), gaps), np.nan, NILE), Objective.__call__, []

    def counting(objective, vectors, least=None):
        values, gradients = call(objective, vectors, least)
        skipped.extend(np.isfinite(values) & ~gradients.any(axis=1))
        return values, gradients

    monkeypatch.setattr(Objective, "__call__", counting)
    history = ncs.fit(y, **arguments).history
    assert any(skipped)
    monkeypatch.setattr(Objective, "__call__", lambda objective, vectors, least=None: call(objective, vectors))
    assert_array_equal(ncs.fit(y, **arguments).history, history)


@pytest.mark.parametrize("missing", [0, 1, 5])
def test_an_unstable_model_has_no_likelihood_from_the_stationary_law(missing):
    stable = ncs.Model(ncs.Subsystem([[[0.5]]], [[[1.0]]], [[[1.0]]]), None, 1.0)
    y = np.r_[np.full(missing, np.nan), stable.simulate(20, 0).y[:, 0]]
    objective = objective_for(stable, record_for(stable, y), Constraints(boundary=STATIONARY))
    unstable = ncs.Model(ncs.Subsystem([[[1.1]]], [[[1.0]]], [[[1.0]]]), None, 1.0)
    stack = objective.parameters.stack(objective.parameters.vectors([stable, unstable]), objective.engine)[0]
    assert np.isnan(objective.engine.score(stack)[0]).tolist() == [False, True]


@settings(max_examples=10)
@given(cases(lengths=(5, 60)), boundaries)
def test_the_chains_score_is_the_gradient_where_it_is_exact(case, boundary):
    model, y, known = case
    assert_has_its_gradient(on_engine(EP(model, record_for(model, y, **known)), Constraints(boundary=boundary)), model)


@given(cases(lengths=(20, 60)), boundaries, st.integers(1, 2))
def test_the_gaussian_sum_filters_score_is_its_gradient(case, boundary, order):
    model, y, known = case
    objective = on_engine(
        GaussianSum(model, record_for(model, y, known["u"]), order=order), Constraints(boundary=boundary)
    )
    assert_has_its_gradient(objective, model)


@given(cases(lengths=(5, 40)), st.sampled_from([STATIONARY, WIDE]))
def test_two_bases_of_one_model_score_the_same(case, boundary):
    (model, y, known), rng = case, np.random.default_rng(0)
    both = {d: side for d, side in enumerate((model.causal, model.anticausal)) if side}
    turned = in_bases(model, {d: 7 * (np.eye(s.n) + 0.2 * rng.standard_normal((s.n, s.n))) for d, s in both.items()})
    objective = objective_for(model, record_for(model, y, **known), Constraints(boundary=boundary))
    one, other = objective(objective.parameters.vectors([model, turned]))[0]
    assert one == pytest.approx(other, abs=1e-8 if boundary == STATIONARY else 0.02)


@pytest.mark.parametrize(("y", "n"), [(NILE, 1), (SUNSPOTS, 2)])
def test_real_series_reach_the_arma_likelihood_from_any_seed(y, n):
    peer = ARIMA(y, order=(n, 0, n)).fit()
    for seed in range(3):
        fit = ncs.fit(y, n_c=n, seed=seed)
        assert (fit.stop_reason, fit.n_parameters) == ("converged", 2 * n + 2)
        assert fit.loglik == pytest.approx(peer.llf, abs=0.02)
    side = fit.model.causal
    assert_allclose(side.x0_cov, solve_discrete_lyapunov(side.A[0], side.Sigma[0]), atol=1e-8)


def test_the_niles_local_level_has_its_published_variances():
    """Durbin and Koopman, Time Series Analysis by State Space Methods, section 2.10."""
    start = ncs.Model(ncs.Subsystem([[[1.0]]], [[[1.0]]], [[[100.0]]], x0_cov=[[1e10]]), None, 1000.0)
    model = ncs.fit(NILE, init=start, fixed=["A", "C", "offset"]).model
    assert (model.Sigma_m.item(), model.causal.Sigma.item()) == pytest.approx((15099, 1469.1), rel=0.005)


def test_two_modes_on_a_real_series_agree_between_seeds():
    one, other = (ncs.fit(SUNSPOTS, n_c=1, m_c=2, seed=seed) for seed in range(2))
    assert one.loglik == pytest.approx(other.loglik, abs=1.5)
    assert min(one.model.causal.pi) * len(SUNSPOTS) > 10
    assert np.isfinite(ncs.forecast(one.model, SUNSPOTS).upper).all()


def test_a_variance_of_zero_is_an_ordinary_result():
    y = lfilter([1, 0.3], [1, -0.7], np.random.default_rng(0).standard_normal(400))  # smoother than any AR(1) in noise
    fit = ncs.fit(y, n_c=1)
    noise = fit.intervals().loc["Sigma_m[0,0]"]
    assert (fit.stop_reason, fit.summary().warnings, noise.lower) == ("converged", [], 0)
    assert noise.estimate < 1e-5 < noise.upper < 0.1
    assert fit.loglik == pytest.approx(ARIMA(y, order=(1, 0, 0)).fit().llf, abs=0.01)


def test_a_fit_may_start_from_singular_noise():
    side = ncs.Subsystem([[[0.5, -0.3], [1, 0]]], [[[1.0, 0]]], [np.diag([1.0, 0])], x0_cov=np.zeros((2, 2)))
    truth = ncs.Model(side, None, 0.0)
    y = truth.simulate(500).y
    fit = ncs.fit(y, init=truth, fixed=["Sigma_m"])
    assert fit.stop_reason == "converged"
    assert 0 < fit.loglik - ncs.loglik(truth, y).value < 10


def test_the_boundary_rule_is_saved_and_resumed(tmp_path):
    fit = ncs.fit(NILE, n_c=1)
    fit.save(tmp_path / "fit.json")
    assert json.loads((tmp_path / "fit.json").read_text())["boundary"] == "stationary"
    for again in (ncs.load(tmp_path / "fit.json").resume(), ncs.fit(NILE, init=fit)):
        assert again.loglik == pytest.approx(fit.loglik, abs=1e-3)


@pytest.mark.parametrize("level", [0, 300])
def test_a_plant_is_identified_at_any_operating_point(level):
    rng = np.random.default_rng(1)
    u = np.sign(rng.standard_normal(60)).repeat(8)
    y = lfilter([0, 0.1, 0.08], [1, -1.6, 0.8], u) + 0.05 * rng.standard_normal(len(u))
    fit = ncs.fit(y + 2 * level, n_c=2, u=u + level)
    assert_allclose(fit.model.causal.eigenvalues()[0], [0.8 + 0.4j, 0.8 - 0.4j], atol=0.01)
    assert fit.summary().warnings == []
    assert fit.loglik == pytest.approx(ncs.fit(y, n_c=2, u=u).loglik, abs=0.1)
    assert fit.resume().loglik == pytest.approx(fit.loglik, abs=0.01)


@pytest.mark.parametrize("budget", [np.inf, 0], ids=["forward", "as if too long for it"])
def test_inputs_tell_the_two_sides_apart(budget, monkeypatch):
    monkeypatch.setattr("ncs._engines.choose.FITTING", Purpose((budget,)))
    truth, u = general_model(2, (1, 1), (1, 1), 1, n_u=1), np.random.default_rng(0).standard_normal(600) * 10
    fit = ncs.fit(truth.simulate(600, 0, u).y, 1, 1, u=u, starts=3)
    for found, true in ((fit.model.causal, truth.causal), (fit.model.anticausal, truth.anticausal)):
        assert found.A.item() == pytest.approx(true.A.item(), abs=0.05)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda u: 0 * u + 5, "Input other is constant"),
        (lambda u: 0 * u, "Input other is constant"),
        (lambda u: u, "Inputs valve, other are duplicates"),
        (lambda u: 3 - 2 * u, "Inputs valve, other are duplicates"),
    ],
)
def test_a_useless_input_is_named(extra, message):
    u, noise = np.random.default_rng(0).standard_normal((2, 200))
    y = lfilter([1], [1, -0.7], u) + 0.3 * noise
    with pytest.warns(ncs.FitWarning, match=message):
        fit = ncs.fit(y, n_c=1, u=pd.DataFrame({"valve": u, "other": extra(u)}))
    assert fit.model.causal.A.item() == pytest.approx(0.7, abs=0.03)


@pytest.mark.slow
def test_the_summary_and_select_agree_on_the_direction_of_time():
    y = lfilter([1], [1, -0.8], np.random.default_rng(0).standard_t(3, 600))[100:]
    options = {"switching": ["Sigma"], "starts": 2}
    assert ncs.fit(y, n_c=1, m_c=2, **options).summary().warnings == []
    (said,) = [text for text in ncs.fit(y, n_a=1, m_a=2, **options).summary().warnings if "direction of time" in text]
    assert "opposite direction of time fits better" in said
    chosen = ncs.select(y, [{"n_c": 1, "m_c": 2}, {"n_a": 1, "m_a": 2}], **options)
    assert chosen.direction == "causal"
    lead = float(said.split(" is ")[1].split(" ±")[0])
    assert lead == pytest.approx(chosen.fits[0].loglik - chosen.fits[1].loglik, abs=1)
    assert "looks the same run backward" in ncs.fit(y, n_a=1).summary()
