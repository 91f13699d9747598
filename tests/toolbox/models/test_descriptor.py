"""Descriptor systems: against their transfer function, their own equations and their spectrum."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import general_model
from scipy.linalg import block_diag, toeplitz
from scipy.stats import multivariate_normal

import ncs

OMEGA = np.linspace(0, np.pi, 9)
splits = st.tuples(st.integers(0, 2), st.integers(0, 2), st.integers(0, 3)).filter(any)
seeds = st.integers(0, 10**6)


def pencils(seed, inside, outside, infinite, m=1):
    """E, A, B and C by mode, with a shared split and one Jordan block at infinity."""
    rng, n = np.random.default_rng(seed), inside + outside + infinite

    def stable(size):
        A = rng.standard_normal((size, size))
        return A * rng.uniform(0.2, 0.7) / max(np.linalg.norm(A, 2) if size else 1, 0.1)

    left, right = rng.standard_normal((m, n, n)) + 3 * np.eye(n), rng.standard_normal((n, n)) + 3 * np.eye(n)
    E = [block_diag(np.eye(inside), stable(outside), np.eye(infinite, k=1)) for _ in range(m)]
    A = [block_diag(stable(inside), np.eye(outside + infinite)) for _ in range(m)]
    return left @ E @ right, left @ A @ right, rng.standard_normal((m, n, 2)), rng.standard_normal((m, 3, n))


def transfer(E, A, B, C, D=0.0, omega=OMEGA):
    return C @ np.linalg.solve(np.exp(1j * omega)[:, None, None] * E - A, B[None]) + D


@given(seeds, splits, st.integers(1, 2), st.booleans())
def test_the_response_is_the_transfer_function(seed, split, m, noisy):
    (E, A, B, C), D = pencils(seed, *split, m), np.arange(6.0).reshape(3, 2)
    model = ncs.from_descriptor(E, A, B, C, D, np.eye(sum(split)) if noisy else None)
    for j in range(m):
        held = {"s_c" if model.causal else "s_a": j}
        assert_allclose(ncs.frequency_response(model, OMEGA, **held), transfer(E[j], A[j], B[j], C[j], D), atol=1e-8)


@given(seeds, splits)
def test_the_units_of_equations_and_variables_do_not_matter(seed, split):
    E, A, B, C = (each[0] for each in pencils(seed, *split))
    rows, columns = 10.0 ** np.random.default_rng(seed).uniform(-6, 6, (2, len(A)))
    model = ncs.from_descriptor(
        rows[:, None] * E * columns, rows[:, None] * A * columns, rows[:, None] * B, C * columns
    )
    assert_allclose(ncs.frequency_response(model, OMEGA), transfer(E, A, B, C), atol=1e-7)


@pytest.mark.parametrize("split", [(2, 1, 2), (2, 0, 0), (0, 1, 2)])
@pytest.mark.parametrize("transition", [None, [[0.9, 0.1], [0.3, 0.7]]])
def test_a_simulation_obeys_the_equations_with_their_noise(split, transition):
    (E, A, B, _), n = pencils(0, *split, 2), sum(split)
    Sigma = np.array([toeplitz(0.5 ** np.arange(n)), 4 * np.eye(n)])
    u = np.random.default_rng(1).standard_normal((20_000, 2))
    sim = ncs.from_descriptor(E, A, B, np.eye(n), Sigma=Sigma, transition=transition).simulate(len(u), u=u)
    s, x = (sim.s_a if sim.s_c is None else sim.s_c)[:-1], sim.y[..., None]
    w = (E[s] @ x[1:] - A[s] @ x[:-1] - B[s] @ u[:-1, :, None])[..., 0]
    for j in (0, 1):
        assert_allclose(np.cov(w[s == j].T), Sigma[j], atol=0.07 * Sigma[j, 0, 0])
    assert np.abs(w[1:].T @ w[:-1] / len(w)).max() < 0.1
    assert s[1:][s[:-1] == 0].mean() == pytest.approx(0.1 if transition else 0.5, abs=0.02)


def test_the_likelihood_is_that_of_the_spectrum():
    """Far from the ends, which are left missing, y is stationary with the spectrum G Σ G* + Σ_m."""
    (E, A, _, C), Sigma, T, far = (each[0] for each in pencils(3, 2, 1, 1)), toeplitz(0.6 ** np.arange(4)), 12, 80
    gain = transfer(E, A, np.eye(4), C[:1], omega=2 * np.pi * np.arange(512) / 512)
    covariances = np.fft.ifft((gain @ Sigma @ gain.conj().mT).ravel() + 0.1).real[:T]
    y = np.random.default_rng(0).standard_normal(T)
    model = ncs.from_descriptor(E, A, None, C[:1], Sigma=Sigma, Sigma_m=0.1)
    found = ncs.loglik(model, np.pad(y, far, constant_values=np.nan)).value
    assert found == pytest.approx(multivariate_normal(cov=toeplitz(covariances)).logpdf(y), abs=1e-6)


@pytest.mark.parametrize("n", [(2, 1), (2, 0), (0, 2)])
@pytest.mark.parametrize("m", [(1, 1), (2, 1), (2, 2)])
def test_the_way_back_keeps_each_modes_response(n, m):
    model = general_model(1, n, m, 2, n_u=2)
    E, A, B, C = (np.array(each, ndmin=3) for each in ncs.to_descriptor(model)[:4])
    sides = {"s_c": model.causal, "s_a": model.anticausal}
    counts = {name: side.m for name, side in sides.items() if side}
    for j, modes in enumerate(np.ndindex(*counts.values())):
        own = ncs.frequency_response(model, OMEGA, **dict(zip(counts, modes, strict=True)))
        assert_allclose(transfer(E[j], A[j], B[j], C[j], model.D), own, atol=1e-10)


def test_there_and_back_keeps_the_likelihood():
    model = general_model(2, (1, 1), (1, 1), 2, n_u=1)
    u = np.random.default_rng(0).standard_normal((420, 1))
    y = model.simulate(len(u), u=u).y
    y[:200] = y[-200:] = np.nan  # the boundary priors are not carried over
    again = ncs.from_descriptor(*ncs.to_descriptor(model))
    assert ncs.loglik(again, y, u=u).value == pytest.approx(ncs.loglik(model, y, u=u).value, abs=1e-6)


@pytest.mark.parametrize(
    ("E", "A", "message"),
    [
        ([[1, 0], [0, 0]], [[0.5, 1], [0, 0]], "singular: an equation is empty"),
        ([[1, 2], [2, 4]], [[1, 1], [2, 2]], "singular for every z"),
        (np.eye(2), [[1, 0], [0, 0.5]], "on the unit circle, at the angle 0"),
        (np.eye(2), [[1, 1], [0, 1]], "on the unit circle"),
        (np.eye(2), [[0.6, 0.8], [-0.8, 0.6]], "on the unit circle"),
        (np.eye(2), [np.diag([0.5, 2]), np.diag([0.5, 0.4])], "split differently: mode 0 has 1"),
        (np.eye(2), [np.diag([0.5, 2]), np.diag([2, 0.5])], "split differently: the part of x"),
        (np.eye(3), np.eye(2), r"E must have shape \(2, 2\)"),
        (np.eye(2), [[np.nan, 0], [0, 1]], "A "),
        (None, np.eye(2), "E "),
    ],
)
def test_a_pencil_that_cannot_be_split_says_why(E, A, message):
    with pytest.raises(ValueError, match=message):
        ncs.from_descriptor(E, A, [1, 1], [[1, 0]])


def test_a_form_finds_a_descriptor_systems_constants():
    def build(decay, lead, noise):
        E, A = [[1, 0, 0], [0, lead, 0], [0, 0, 0]], [[decay, 0, 0], [-1, 1, 0], [1, 1, -1]]
        return ncs.from_descriptor(E, A, [1, 0, 0], [[0, 0, 1]], Sigma=np.diag([noise, 0, 0]), Sigma_m=0.01)

    truth, u = {"decay": 0.7, "lead": 0.5, "noise": 0.1}, np.random.default_rng(1).standard_normal(300)
    form = ncs.Form(build, {"decay": 0.2, "lead": 0.1, "noise": 1.0}, {"noise": (0, None)})
    table = ncs.fit(build(**truth).simulate(300, u=u).y, u=u, form=form, starts=1).intervals()
    assert (abs(table.estimate - list(truth.values())) < 3 * table.se).all()
    assert (table.se < 0.05).all()


@pytest.mark.parametrize(("m", "seed"), [(1, 0), (2, 0), (2, 1), (2, 2)])
def test_a_form_keeps_its_digits_where_the_input_is_differentiated(m, seed):
    """The output is a second difference at a step of 0.005, and so 40,000 times a state. Two modes are the same."""
    E, A = np.diag([4e4, 1, 0]), [[8e4, -4e4, 1], [1, 0, 0], [-1, 0, 0]]
    u = 1e-3 * np.sin(0.1 * np.arange(100))

    def build(noise):
        Sigma = [np.diag([noise, 0, 0])] * m
        return ncs.from_descriptor(E, A, [0, 0, 1], [[0, 0, 1]], None, Sigma, 1e-4, x0_cov=np.diag([1e-6, 1e-6, 1]))

    y = np.r_[np.nan, 4e4 * np.diff(u, 2), np.nan] + 0.03 * np.random.default_rng(seed).standard_normal(100)
    fit = ncs.fit(y, u=u, form=ncs.Form(build, {"noise": 0.01}, {"noise": (0, None)}), starts=1)
    variance = np.mean((y[1:-1] - 4e4 * np.diff(u, 2)) ** 2)
    assert fit.params["noise"] + 1e-4 == pytest.approx(variance, rel=0.01)
    for found in (fit.loglik, ncs.loglik(build(variance - 1e-4), y, u=u).value):
        assert found == pytest.approx(-49 * np.log(2 * np.pi * np.e * variance), abs=0.003)
