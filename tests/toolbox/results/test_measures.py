from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from oracles import cases, general_model
from scipy.stats import multivariate_normal, norm

import ncs
from ncs._models.transforms import in_basis, relabelled
from ncs_core._model import checked


def test_the_bound_has_a_closed_form():
    """With A = 0 and C = ±1, the two modes' outputs lie 2|x| apart."""
    side = ncs.Subsystem([[[0.0]]] * 2, [[[1.0]], [[-1.0]]], [[[1.0]]] * 2)
    truth = ncs.Model(side, side, 1.0)
    sim = truth.simulate(20_000)
    assert ncs.match_bound(truth, sim, "anticausal") == pytest.approx(norm.cdf(np.abs(sim.x_a)).mean(), abs=0.01)


@given(cases(lengths=(1, 12)))
def test_the_bound_maximises_the_joint_density_at_each_time(case):
    model, y, given = case
    u = given["u"]
    sim = model.simulate(len(y), 1, u)
    paths = {"causal": (model.causal, sim.x_c, sim.s_c, -1), "anticausal": (model.anticausal, sim.x_a, sim.s_a, 1)}
    paths = {name: path for name, path in paths.items() if path[0]}

    def density(t, asked, mode):
        total, signal = np.log(paths[asked][0].pi[mode]), model.offset + model.D @ u[t]
        for name, (side, x, modes, step) in paths.items():
            j = mode if name == asked or model.tied else modes[t]
            far, spread = (x[t + step], 0 * side.x0_cov) if 0 <= t + step < len(y) else (side.x0_mean, side.x0_cov)
            law = multivariate_normal(
                side.A[j] @ far + side.B[j] @ u[t], side.Sigma[j] + side.A[j] @ spread @ side.A[j].T
            )
            total, signal = total + law.logpdf(x[t]), signal + side.C[j] @ x[t]
        return total + multivariate_normal(signal, model.Sigma_m).logpdf(sim.y[t])

    for name, (side, _, modes, _) in paths.items():
        best = [np.argmax([density(t, name, j) for j in range(side.m)]) for t in range(len(y))]
        assert ncs.match_bound(model, sim, name, u=u) == ncs.match_rate(modes, best)


def test_the_bound_refuses_what_it_cannot_judge(separated):
    sim, printed = separated.simulate(20), ncs.example_system("printed")
    for arguments, message in [
        ((separated, sim.y, "causal"), "must be a Simulation"),
        ((separated, sim, "both"), "side must be one of"),
        ((separated, replace(sim, x_a=None), "causal"), "lacks x_a"),
        ((separated, replace(sim, s_c=sim.s_c + 1), "causal"), "modes from 0 to 1"),
        ((printed, sim, "causal"), "truth.y must have shape"),
        ((printed, printed.simulate(1000, strict=False), "causal"), "rounding has replaced its noise"),
    ]:
        with pytest.raises(ValueError, match=message):
            ncs.match_bound(*arguments)


def test_measures():
    assert ncs.match_rate([0, 1, 1, 0], [0, 1, 0, 0]) == 0.75
    assert ncs.state_error([[3.0, 4.0]], [[3.0, 3.0]]) == pytest.approx(1 / 25)
    assert ncs.output_error([3.0, np.nan, 4.0], [3.0, 9.0, 3.0]) == pytest.approx(1 / 5)
    with pytest.raises(ValueError, match="same shape"):
        ncs.match_rate([0, 1], [0])


@pytest.mark.parametrize("tied", [False, True])
def test_alignment_undoes_labels_and_bases(tied):
    truth, rng = general_model(2, (2, 3), (3, 3), 2, tied=tied), np.random.default_rng(0)
    orders = ([1, 2, 0], [1, 2, 0] if tied else [2, 0, 1])
    both = [
        in_basis(relabelled(side, np.array(order)), rng.standard_normal((side.n, side.n)))
        for side, order in zip((truth.causal, truth.anticausal), orders, strict=True)
    ]
    disguised = checked(replace(truth, causal=both[0], anticausal=both[1]))
    alignment, y = ncs.align(disguised, truth), truth.simulate(30).y
    assert_allclose(alignment.model.anticausal.A, truth.anticausal.A, atol=1e-8)
    ours, wanted = alignment.apply(ncs.smooth(disguised, y, "ep")), ncs.smooth(truth, y, "ep")
    for name in ("x_c", "x_a", "cov_a", "p_c", "p_a", "s_c", "s_a"):
        assert_allclose(getattr(ours, name), getattr(wanted, name), atol=2e-3)


def test_a_noise_that_is_far_off_does_not_swap_modes_whose_dynamics_are_right():
    truth = ncs.example_system("printed")
    noises = [[[5.0, 4.28], [4.28, 3.67]], [[1.44, 1.01], [1.01, 0.71]]]
    estimate = replace(truth, causal=replace(truth.causal, Sigma=noises))
    assert_allclose(ncs.align(estimate, truth).model.causal.A, truth.causal.A, atol=1e-8)
