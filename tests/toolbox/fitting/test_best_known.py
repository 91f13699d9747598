"""What the search finds. `make reliability` checks all of best_known.json, and these are the quick ones."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import cases
from statsmodels import datasets
from test_optimum import assert_has_its_gradient

import ncs
from ncs._data.records import record_for
from ncs._engines.choose import BY_EP, choose
from ncs._fitting.arguments import read_request
from ncs._fitting.judge import judge
from ncs._fitting.runs import SearchRun
from ncs._fitting.search import Proposal, Search
from ncs._fitting.settings import Settings
from ncs._fitting.sizes.boundary import WIDE
from ncs._fitting.sizes.contained import embedded, with_one_mode, with_one_side
from ncs._fitting.sizes.floors import rounding_floor
from ncs._fitting.sizes.matrices import objective_for
from ncs._fitting.sizes.starts import random_start
from ncs._fitting.tuning import Rounds
from ncs._models.transforms import in_basis
from ncs_core._model import checked
from ncs_core._mstep import Constraints
from ncs_core._runs import silent

BEST = json.loads((Path(__file__).parents[2] / "reference/best_known.json").read_text(encoding="utf-8"))
MACRO = datasets.macrodata.load_pandas().data
SERIES = {
    "inflation": MACRO.infl[1:].to_numpy(),
    "unemployment": MACRO.unemp.to_numpy(),
    "GDP growth": 400 * np.diff(np.log(MACRO.realgdp)),
}


@pytest.mark.parametrize(
    ("model", "sizes", "series", "within"),
    [
        ("n_c=2", {"n_c": 2}, "inflation", 0.05),
        ("n_c=4", {"n_c": 4}, "inflation", 0.05),
        ("n_a=1, m_a=2", {"n_a": 1, "m_a": 2}, "unemployment", 0.5),
        ("two sides", {"n_c": 1, "n_a": 1, "m_c": 2, "m_a": 2, "starts": 2}, "GDP growth", 3),
    ],
)
def test_the_search_reaches_the_best_known(model, sizes, series, within):
    assert ncs.fit(SERIES[series], **sizes).loglik > BEST[model]["logliks"][series] - within


@pytest.mark.parametrize(("series", "best"), [("inflation", -436.87), ("GDP growth", -515.24)])
def test_a_rare_regime_is_found(series, best):
    """The values are those of a search with 48 starts."""
    assert ncs.fit(SERIES[series], form=ncs.forms.regimes(2, lags=2)).loglik == pytest.approx(best, abs=0.01)


class Scripted(Search):
    """Start i ends at `ends[i]`, and every move at the lead."""

    rounds = Rounds(patience=(2, 0), most=5)

    def __init__(self, ends):
        super().__init__(None, Settings(), silent)
        self.ends = ends

    def starts(self, count):
        return [] if self.runs else [lambda _, end=end: end for end in self.ends]

    def moves(self, leaders, count):
        return [Proposal(leaders[0].origin, lambda _: self.lead)] * 5

    def climb(self, proposals):
        self.enter([SearchRun(None, [build(None)], origin=origin) for origin, build in proposals])


@pytest.mark.parametrize(("ends", "agreeing", "runs"), [([-9, -1, -5], 1, 13), ([-1.1, -1, -5], 2, 3)])
def test_offspring_of_the_leader_are_no_agreement(ends, agreeing, runs):
    search = Scripted(ends)
    assert (search.run(3).loglik, search.starts_at_best(), len(search.runs)) == (-1, agreeing, runs)


def test_neither_an_inflated_filter_nor_an_explosion_takes_the_lead():
    def model(A):
        return ncs.Model(ncs.Subsystem([[[0.5]], [[A]]], [[[1.0]]] * 2, [[[1e-9]]] * 2), None, 10.0)

    y = SERIES["inflation"][:50]
    right = ncs.loglik(model(0.5), y).value
    inflated, exploding, honest = (
        SearchRun(model(A), [value]) for A, value in ((0.4, 1e19), (7, right + 1), (0.5, right))
    )
    judge([inflated, exploding, honest], choose(honest.model, record_for(honest.model, y), BY_EP), reach=3)
    assert (inflated.value, exploding.spurious, honest.rank) == (-np.inf, True, (True, right))
    assert max([inflated, exploding, honest], key=lambda run: run.rank) is honest


@pytest.mark.parametrize(
    "options",
    [{}, {"m_a": 1}, {"tied": True}, {"persistent": True, "switching": ["A", "level"]}, {"u": np.cos(np.arange(60))}],
    ids=str,
)
@pytest.mark.parametrize("direction", [None, 0, 1])
def test_a_contained_model_keeps_its_likelihood_in_the_larger_one(options, direction):
    sizes, y = {"n_c": 1, "n_a": 1, "m_c": 2, "m_a": 2}, SERIES["inflation"][:60]
    problem = read_request(y, Settings(), **sizes | options).problem
    smaller = with_one_mode(problem) if direction is None else with_one_side(problem, direction)
    model, record = random_start(smaller, np.random.default_rng(0)), problem.record
    both = [ncs.loglik(each, record.y[:4], u=record.u[:4]) for each in (model, embedded(model, problem.template))]
    assert both[1].value == pytest.approx(both[0].value, abs=1e-6)


@settings(max_examples=8)
@given(cases(lengths=(10, 30)), st.booleans())
def test_the_score_of_an_operating_point_is_its_gradient(case, modes_known):
    model, y, known = case
    point = np.linspace(-1, 2, model.n_u)
    both = {name: getattr(model, name) for name in ("causal", "anticausal")}
    model = replace(model, **{name: side and replace(side, drift=-side.B @ point) for name, side in both.items()})
    record = record_for(model, y, **known) if modes_known else record_for(model, y, known["u"])
    objective = objective_for(model, record, Constraints(boundary=WIDE))
    found = objective.parameters.vectors([model])[0, objective.parameters.coordinates.size - model.n_u :]
    for side in filter(None, both.values()):  # with fewer states and modes than inputs, several points give one drift
        assert_allclose(side.B @ found, side.B @ point, atol=1e-8)
    assert_has_its_gradient(objective, model)


def test_an_operating_point_is_found_and_the_fit_goes_everywhere(tmp_path):
    side = ncs.Subsystem([[[0.9]], [[0.5]]], [[[1.0]]] * 2, [[[0.01]]] * 2, B=[[[0.2]], [[1.5]]])
    u = np.random.default_rng(0).normal(0.5, 1, 200)
    y = ncs.Model(side, None, 0.01).simulate(200, u=u).y
    fit = ncs.fit(y, n_c=1, m_c=2, u=u + 40, starts=2)
    assert_allclose(-fit.model.causal.drift / fit.model.causal.B[..., 0], 40, atol=0.3)
    assert fit.n_parameters == 12  # A, B, C and Sigma twice, less the basis; pi, Sigma_m, offset, D and the point
    fit.save(tmp_path / "fit.json")
    for again in (ncs.load(tmp_path / "fit.json").resume(), ncs.fit(y, init=fit, u=u + 40)):
        assert (again.loglik, again.n_parameters) == (pytest.approx(fit.loglik, abs=0.2), 12)
    assert np.isfinite(fit.intervals(entries=True).se).all()
    assert ncs.match_rate(fit.posterior.s_c, ncs.smooth(fit.model, y, "paper", u=u + 40).s_c) > 0.9
    with pytest.warns(ncs.FitWarning, match="operating point"):
        assert ncs.to_descriptor(fit.model).B.shape == (2, 2, 1)


def test_a_drift_that_is_no_operating_point_must_be_named_as_switching():
    side = ncs.Subsystem([[[0.9]], [[0.5]]], [[[1.0]]] * 2, [[[1.0]]] * 2, B=[[[0.2]], [[1.5]]], drift=[1.0, -1.0])
    model, u = ncs.Model(side, None, 1.0), np.cos(np.arange(50))
    with pytest.raises(ValueError, match="a different drift_c in each mode"):
        ncs.fit(model.simulate(50, u=u).y, init=model, u=u, switching=["A", "B"])


@given(st.integers(0, 1000))
def test_a_singular_noise_stays_a_covariance_in_any_basis(seed):
    rng = np.random.default_rng(seed)
    v, w = rng.standard_normal((2, 2))
    side = ncs.Subsystem([0.5 * np.eye(2)], [[w]], [np.outer(v, v)])
    G = np.array([[v[1], -v[0]] + 1e-6 * w, w])  # the first new state has almost no noise
    moved = checked(ncs.Model(in_basis(side, G), None, 1.0))
    assert_allclose(moved.causal.Sigma[0], np.outer(G @ v, G @ v), atol=1e-12)


def test_repeated_values_count_as_such_after_arithmetic():
    y = np.round(np.random.default_rng(0).normal(100, 0.2, (500, 1)), 1)
    nudged = y * (1 + 1e-13 * np.random.default_rng(1).standard_normal(y.shape))
    assert_allclose([rounding_floor(y), rounding_floor(nudged)], 0.1**2 / 12, rtol=1e-6)


@pytest.mark.parametrize("from_the_truth", [False, True])
def test_a_regime_that_is_entered_once_is_dated(from_the_truth):
    side = ncs.Subsystem([[[0.6]]] * 2, [[[1.0]]] * 2, [[[1.0]]] * 2, [1, 0], transition=[[0.99, 0.01], [0, 1]])
    truth = ncs.Model(replace(side, level=[0, 4.0]), None, 0.1)
    sim = truth.simulate(240, 1)
    cold = {"n_c": 1, "m_c": 2, "persistent": True, "switching": ["level"], "starts": 2}
    fit = ncs.fit(sim.y, **{"init": truth, "fixed": ["pi"]} if from_the_truth else cold)
    assert 20 < sim.s_c.sum() < 220
    assert (np.diff(ncs.likeliest_path(fit.model, sim.y).causal) != 0).sum() == 1
    assert abs(np.abs(np.diff(fit.posterior.s_c)).argmax() - np.diff(sim.s_c).argmax()) <= 2
    assert fit.warnings == ()


@pytest.mark.parametrize("seed", [0, 1])
def test_a_growing_trend_is_found_beside_a_decaying_one(seed):
    """Without the move between them, most seeds end 16 nats lower."""
    y = datasets.co2.load_pandas().data.co2.resample("MS").mean().to_numpy()
    assert ncs.fit(y, n_c=4, seed=seed).loglik == pytest.approx(BEST["n_c=4"]["logliks"]["CO₂"], abs=0.05)
