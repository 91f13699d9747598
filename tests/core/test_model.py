import pickle
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import general_model

import ncs


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.eye(2)}, "A must have shape"),
        ({"A": np.ones((2, 2, 3))}, "A must have shape"),
        ({"A": np.full((2, 2, 2), np.inf)}, "A holds an infinite"),
        ({"A": [[[1.0], [1.0, 2.0]]]}, "A must be a rectangular"),
        ({"C": np.ones((2, 4, 3))}, "C must have shape"),
        ({"C": np.ones((2, 4, 2)) * 1j}, "C must be a rectangular array of real"),
        ({"Sigma": [[[1, 2], [2, 1]]] * 2}, r"Sigma\[0\] must be positive semi-definite"),
        ({"Sigma": [np.eye(2), [[1, 0.5], [0, 1]]]}, r"Sigma\[1\] must be symmetric"),
        ({"pi": [0.6, 0.6]}, "pi must hold probabilities"),
        ({"pi": [1.2, -0.2]}, "pi must hold probabilities"),
        ({"x0_cov": [[0, 0.1], [0.1, 1]]}, "x0_cov must be positive semi-definite"),
        ({"x0_mean": [np.nan, 0]}, "x0_mean holds a missing"),
    ],
)
def test_a_bad_side_names_its_argument(separated, change, message):
    with pytest.raises(ValueError, match=message):
        replace(separated.causal, **change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Sigma_m": -np.eye(4)}, "Sigma_m must be positive"),
        ({"Sigma_m": np.eye(3)}, "Sigma_m must have shape"),
        ({"causal": None, "anticausal": None}, "at least one side"),
        ({"tied": True}, "tied needs the same pi"),
        ({"offset": [1, 2]}, "offset must have shape"),
    ],
)
def test_a_bad_model_names_its_argument(separated, change, message):
    with pytest.raises(ValueError, match=message):
        replace(separated, **change)


def test_a_model_is_immutable_and_survives_round_trips():
    model = general_model(0, (2, 1), (2, 3), 2, n_u=1)
    with pytest.raises(FrozenInstanceError):
        model.tied = True
    with pytest.raises(ValueError, match="read-only"):
        model.causal.A[0, 0, 0] = 1
    assert ncs.Model.from_dict(model.to_dict()) == model == pickle.loads(pickle.dumps(model))
    assert model != model.reversed()
    assert f"{model.causal.A[1, 0, 1]:.4g}" in model._repr_html_()


def test_stability_of_scalar_modes_has_a_closed_form():
    a, pi = np.array([1.5, 0.2]), np.array([0.6, 0.4])
    side = ncs.Subsystem(a[:, None, None] * np.eye(2), np.ones((2, 1, 2)), [np.eye(2)] * 2, pi)
    assert side.mean_square_radius() == pytest.approx(pi @ a**2)
    assert side.lyapunov_exponent() == pytest.approx(pi @ np.log(a), abs=0.03)


def test_the_printed_system_is_unstable_and_refused():
    printed = ncs.example_system("printed")
    assert printed.causal.mean_square_radius() == pytest.approx(1.21, abs=0.005)
    assert printed.causal.lyapunov_exponent() == pytest.approx(0.087, abs=0.003)
    with pytest.raises(ValueError, match=r"causal state.*rounding and later overflows.*unstable"):
        printed.simulate(10_000)
    with pytest.raises(ValueError, match="loses its noise to rounding;"):
        printed.simulate(600)


def test_simulation_obeys_the_equations():
    model = general_model(1, (2, 1), (2, 2), 2, n_u=1)
    u = np.random.default_rng(0).standard_normal((40_000, 1))
    sim = model.simulate(len(u), 3, u)
    for side, x, s, order in ((model.causal, sim.x_c, sim.s_c, 1), (model.anticausal, sim.x_a, sim.s_a, -1)):
        x, s, drive = x[::order], s[::order][1:], u[::order][1:]
        noise = x[1:] - np.einsum("tij,tj->ti", side.A[s], x[:-1]) - np.einsum("tij,tj->ti", side.B[s], drive)
        for j in range(2):
            assert_allclose(noise[s == j].T @ noise[s == j] / (s == j).sum(), side.Sigma[j], rtol=0.05, atol=0.03)
        assert s.mean() == pytest.approx(side.pi[1], abs=0.01)
    signal = np.einsum("tij,tj->ti", model.causal.C[sim.s_c], sim.x_c) + model.anticausal.C[sim.s_a][..., 0] * sim.x_a
    noise = sim.y - signal - model.offset - u @ model.D.T
    assert_allclose(noise.T @ noise / len(u), model.Sigma_m, rtol=0.05, atol=0.02)


def test_a_lenient_simulation_extends_the_strict_one():
    model = ncs.example_system("printed")
    states = model.simulate(10_000, seed=3, strict=False).x_c
    assert (states[:100] == model.simulate(100, seed=3).x_c).all()
    assert np.log(np.abs(states[5000]).max()) / 5000 == pytest.approx(model.causal.lyapunov_exponent(), abs=0.005)
    assert not np.isfinite(states[-1]).any()
