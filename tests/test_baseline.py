from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import enumerate_causal, general_model

import ncs
from support import baseline


def as_jump_system(model, transition):
    side = model.causal
    return baseline.JumpSystem(side.A, side.C, side.Sigma, np.array([model.Sigma_m] * side.m), np.array(transition))


@pytest.mark.parametrize(("cap", "tolerance"), [(64, 1e-8), (2, 0.05)])
def test_the_smoother_equals_enumeration(cap, tolerance):
    model = general_model(3, (2, 0), (2, 1), 1)  # one output, so backward components are singular
    model = replace(model, causal=replace(model.causal, x0_mean=None, x0_cov=None), offset=None)
    y, P = model.simulate(6).y, np.array([[0.8, 0.2], [0.35, 0.65]])
    loglik, p, x = enumerate_causal(
        model.causal, model.Sigma_m, y, lambda s: np.log(P.mean(axis=0)[s[0]] * P[s[:-1], s[1:]].prod())
    )
    smoothed = baseline.smooth(as_jump_system(model, P), y, cap)
    assert smoothed.loglik == pytest.approx(loglik, abs=tolerance)
    assert_allclose(smoothed.probabilities, p, atol=tolerance)
    assert_allclose(smoothed.moments[:, :, -1, 2:4].sum(axis=1), x, atol=tolerance)
    assert_allclose(smoothed.switches.sum(axis=0), p.sum(axis=0), atol=tolerance)


def test_exact_em_climbs():
    model = general_model(1, (1, 0), (2, 1), 1)
    y, system, values = model.simulate(8).y, as_jump_system(model, [[0.5, 0.5]] * 2), []
    for _ in range(5):
        smoothed = baseline.smooth(system, y, 256)
        system, values = baseline.maximise(smoothed, y), [*values, smoothed.loglik]
    assert np.diff(values).min() > 0


def test_it_is_level_with_our_method_on_a_causal_system(separated):
    truth = replace(separated, anticausal=None, Sigma_m=np.eye(4))
    sim = truth.simulate(2000)
    theirs = baseline.fit(sim.y, baseline.from_truth(sim.y, sim.x_c, sim.s_c, 2), 5).probabilities
    ours = ncs.fit(sim.y, init=truth, max_iter=5).posterior
    assert ncs.match_rate(sim.s_c, theirs.argmax(axis=1)) == pytest.approx(ncs.match_rate(sim.s_c, ours.s_c), abs=0.005)
    assert np.abs(theirs - ours.p_c).mean() < 0.02
