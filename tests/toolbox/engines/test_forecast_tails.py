"""The ends of wide intervals, which rare regimes decide."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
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
def test_an_anticausal_side_has_the_same_tail(level):
    found = ncs.forecast(rare_regime(0.0).reversed(), CALM, 1, level).upper.item()  # the same process
    assert found == pytest.approx(upper_end(0.0, 1, (1 - level) / 2), rel=1e-4)


@pytest.mark.parametrize("backward", [False, True])
def test_a_gap_near_the_end_or_at_the_start_has_it_too(backward):
    model, y = rare_regime(0.0).reversed() if backward else rare_regime(0.0), np.r_[np.nan, CALM, np.nan, 0.1]
    chances = np.asarray(getattr(ncs.smooth(model, y), "p_a" if backward else "p_c"))[[0, -2]]
    ends = ncs.fill_gaps(model, y, 0.999).upper[[0, -2]]
    assert_allclose((chances * stats.norm.sf(ends, scale=[1, 20])).sum(axis=1), 0.0005, rtol=1e-3)
