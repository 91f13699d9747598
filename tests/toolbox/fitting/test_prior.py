"""`fit(prior=True)`: its penalty against closed forms and changes of basis, and what it does for a fit."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import general_model, with_regimes
from scipy import stats

import ncs
from ncs._data.records import record_for
from ncs._fit import request_from
from ncs._fitting.sizes.prior import Prior
from ncs._models.stacks import entries_of
from ncs._models.transforms import in_bases
from ncs_core._model import sides
from ncs_core._mstep import SWITCHABLE, Constraints

INFLATION = ncs.example_series("inflation")
PAPERS = {"n_c": 1, "n_a": 1, "m_c": 2, "m_a": 2}
MODELS = {
    "two sides": general_model(0, (2, 1), (2, 3), 2, 1),
    "persistent, with means": with_regimes(general_model(1, (1, 2), (2, 2), 1, 1)),
    "tied": with_regimes(general_model(2, (1, 1), (2, 2), 2, 0, True)),
    "one mode": general_model(3, (3, 0), (1, 1), 1, 2),
}


def data_of(model, T=70):
    u = np.random.default_rng(0).standard_normal((T, model.n_u))
    return model.simulate(T, 0, u).y, u


def penalty(model, like):
    prior = Prior(like, record_for(like, *data_of(like)), Constraints(frozenset(SWITCHABLE)))
    return prior(entries_of(model))[0].item()


@pytest.mark.parametrize("kind", MODELS)
def test_the_gradient_is_that_of_the_value(kind):
    y, u = data_of(MODELS[kind])
    objective, run, _ = request_from(y, {"init": MODELS[kind], "u": u, "prior": True}).linearised()
    vector = objective.parameters.starts([run])[0]
    steps, plain = 1e-5 * np.eye(vector.size), replace(objective, penalty=None)
    ahead, behind = (objective(vector + each)[0] - plain(vector + each)[0] for each in (steps, -steps))
    assert_allclose((objective(vector)[1] - plain(vector)[1])[0], (ahead - behind) / 2e-5, atol=1e-5, rtol=1e-5)


@given(st.sampled_from(list(MODELS)), st.integers(0, 10**6))
def test_no_basis_is_favoured(kind, seed):
    """But for the ridge of the wide prior."""
    model, rng = MODELS[kind], np.random.default_rng(seed)
    bases = {
        d: 10 ** rng.uniform(-3, 3) * rng.uniform(0.5, 2, side.n) * np.linalg.qr(rng.normal(size=(side.n, side.n)))[0]
        for d, side in sides(model).items()
    }
    assert penalty(in_bases(model, bases), model) == pytest.approx(penalty(model, model), rel=1e-3)


def test_one_state_has_the_documented_densities():
    def model(A, C, Sigma, pi, noise):
        return ncs.Model(ncs.Subsystem(*(np.reshape(each, (2, 1, 1)) for each in (A, C, Sigma)), pi), None, noise)

    def log_prior(A, C, Sigma, pi, noise):
        A, C, Sigma, pi = map(np.array, (A, C, Sigma, pi))
        seen = pi @ C**2 * (1 + pi @ A**2) / 2
        apart = stats.t.logpdf([np.ptp(A), np.ptp(C) / np.sqrt(seen)], 10, scale=0.14 * np.sqrt(2)).sum()
        variances = stats.norm.logpdf(np.log(seen * Sigma), np.log(error / 2), 1.8).sum()
        variances += stats.norm.logpdf(np.log(noise), np.log(error / 10), 1.5)
        return apart + variances + stats.norm.logpdf(A.mean()) + np.log(pi).sum()

    first, second = ([0.9, 0.2], [1, 3], [1, 0.1], [0.3, 0.7], 0.5), ([0.5, 0.6], [2, 2.1], [4, 9], [0.9, 0.1], 1e-3)
    like = model(*first)
    error = Prior(like, record_for(like, *data_of(like)), Constraints())._errors.item()
    found = penalty(model(*second), like) - penalty(like, like)
    assert found == pytest.approx(log_prior(*first) - log_prior(*second), abs=1e-4)


@pytest.fixture(scope="module")
def fit():
    return ncs.fit(INFLATION[:141], n_c=1, m_c=2, prior=True)


def test_the_loglik_stays_the_likelihood_and_the_summary_says_which_estimate(fit):
    plain = ncs.fit(INFLATION[:141], n_c=1, m_c=2, starts=2)
    assert fit.history[-1] < fit.loglik < plain.loglik
    assert fit.loglik == pytest.approx(ncs.loglik(fit.model, INFLATION[:141], seed=1).value, abs=0.2)
    assert np.ptp(fit.model.causal.A) < np.ptp(plain.model.causal.A)
    assert (fit.intervals().se < plain.intervals().se).filter(like="eig").any()
    assert "posterior mode" in fit.summary() and "prior=True" not in fit.summary()
    assert "maximum likelihood" in plain.summary() and "prior=True" in plain.summary()


def test_resume_init_and_a_saved_fit_keep_it(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    loaded = ncs.load(tmp_path / "fit.json")
    assert_allclose(loaded.intervals(), fit.intervals(), rtol=1e-6)
    for again in (loaded.resume(), ncs.fit(INFLATION[:141], init=loaded)):
        assert again.history[-1] == pytest.approx(fit.history[-1], abs=0.02)
        assert "posterior mode" in again.summary()
    assert ncs.fit(INFLATION[:141], init=fit, prior=False).loglik > fit.loglik + 0.5
    (tmp_path / "fit.json").write_text(json.dumps(json.loads((tmp_path / "fit.json").read_text()) | {"prior": "no"}))
    with pytest.raises(ValueError, match="damaged fit: prior"):
        ncs.load(tmp_path / "fit.json")


def test_format_version_6_opens_whole():
    loaded = ncs.load(Path(__file__).parents[2] / "reference/fit_version_6.json")
    assert loaded.summary().facts["Method"].startswith("the posterior mode, under the prior")
    assert loaded.resume().history[-1] == pytest.approx(loaded.history[-1], abs=0.02)


@pytest.mark.parametrize("sizes", [{"n_c": 2}, {"n_a": 1, "m_a": 2, "persistent": True}])
def test_units_do_not_matter(sizes):
    y, u = data_of(MODELS["two sides"], 150)
    y[[7, 50], 0] = np.nan
    ours = ncs.fit(y, **sizes, u=u, delay=1, prior=True, starts=2)
    theirs = ncs.fit(y * [1e3, 1e-3] + [5e4, 0], **sizes, u=20 * u + 1e3, delay=1, prior=True, starts=2)
    assert theirs.history[-1] == pytest.approx(ours.history[-1] + 2 * np.log(1e3), abs=0.02)


def test_a_variance_does_not_collapse_onto_a_few_known_samples():
    y, modes = np.random.default_rng(0).standard_normal(60), np.arange(60) % 20 == 0
    found = ncs.fit(y, n_c=1, m_c=2, s_c=modes, prior=True).model
    assert (found.causal.C**2 * found.causal.Sigma).min() + found.Sigma_m.item() > 0.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_c": 1, "prior": "yes"}, "prior must be True or False"),
        ({"n_c": 1, "prior": True, "method": "paper"}, "cannot go with method"),
        ({"form": ncs.forms.regimes(), "prior": True}, "prior cannot go with form"),
        ({"init": ncs.forms.autoregression().build(lag1=0, lead1=0, mean=0, scale=1, df=3), "prior": True}, "coupling"),
    ],
)
def test_what_it_cannot_go_with_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        ncs.fit(INFLATION, **arguments)


@pytest.mark.slow
def test_the_papers_model_predicts_inflation_with_it():
    """Without it the score is near −183, and a linear model's is −141."""
    found = ncs.backtest(INFLATION, [PAPERS | {"seed": seed} for seed in range(3)], prior=True)
    assert found.table.log_score.min() > -128


@pytest.mark.slow
def test_modes_that_differ_greatly_are_still_found(separated):
    drawn = separated.simulate(4000)
    found = ncs.fit(drawn.y, 2, 2, 2, 2, prior=True)
    ours, best = ncs.align(found.model, separated).apply(found.posterior), ncs.smooth(separated, drawn.y)
    assert ncs.match_rate(drawn.s_c, ours.s_c) > ncs.match_rate(drawn.s_c, best.s_c) - 0.01
    assert ncs.match_rate(drawn.s_a, ours.s_a) > ncs.match_rate(drawn.s_a, best.s_a) - 0.01
