"""The ends of wide intervals, which rare regimes decide."""

import warnings
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import general_model, with_regimes
from scipy import optimize, stats

import ncs

TRANSITION = np.array([[0.993, 0.007], [0.2, 0.8]])
CALM = np.random.default_rng(0).normal(0, 0.5, 40)


def rare_regime(a):
    return ncs.Model(ncs.Subsystem([[[a]]] * 2, [[[1.0]]] * 2, [[[1.0]], [[400.0]]], transition=TRANSITION), None, 1e-8)


def upper_end(a, steps, tail):
    """Over every path of modes."""
    now, paths = (
        ncs.filtered_probabilities(rare_regime(a), CALM).causal[-1],
        np.array(list(product((0, 1), repeat=steps))),
    )
    chances = (now @ TRANSITION)[paths[:, 0]] * TRANSITION[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    sds = np.sqrt(np.array([1, 400])[paths] @ (a * a) ** np.arange(steps)[::-1])
    return a**steps * CALM[-1] + optimize.brentq(lambda q: chances @ stats.norm.sf(q, scale=sds) - tail, 0, 500)


@pytest.mark.parametrize("level", [0.9, 0.995, 0.99999])
def test_a_causal_side_meets_enumeration(level):
    for seed in range(2):
        found = ncs.forecast(rare_regime(0.7), CALM, 14, level, seed=seed).upper[[0, 3, 13], 0]
        assert_allclose(found, [upper_end(0.7, steps, (1 - level) / 2) for steps in (1, 4, 14)], rtol=0.01)


@pytest.mark.parametrize("level", [0.9, 0.995])
def test_an_anticausal_side_is_right_or_warns(level):
    with warnings.catch_warnings(record=True, action="always") as said:  # without dynamics, it is the same process
        found = ncs.forecast(rare_regime(0.0).reversed(), CALM, 1, level).upper.item()
    assert bool(said) == (level > 0.99)
    assert found == pytest.approx(upper_end(0.0, 1, (1 - level) / 2), rel=0.5 if said else 0.03)


def test_branching_agrees_with_gibbs_sampling_and_with_its_own_paths(monkeypatch):
    model, u = with_regimes(general_model(1, (2, 0), (3, 1), 2, 1)), np.cos(np.arange(34))[:, None]
    y, inputs = model.simulate(30, 0, u[:30]).y, {"u": u[:30], "u_future": u[30:], "draws": 8000}
    ours = ncs.forecast(model, y, 4, 0.8, **inputs)
    monkeypatch.setattr("ncs._engines.predictor.beyond.branching_order", lambda *_: 0)
    sampled, width = ncs.forecast(model, y, 4, 0.8, **inputs), ours.upper - ours.lower
    for name in ("mean", "lower", "upper"):
        assert_allclose((getattr(ours, name) - getattr(sampled, name)) / width, 0, atol=0.03)
    assert_allclose((ours.paths < ours.upper).mean(axis=0), 0.9, atol=0.015)
