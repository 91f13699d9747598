"""One mode with many parameters: Whittle's curvature, the vectorised filter, and searches that end early."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import general_model
from scipy.linalg import block_diag
from scipy.signal import dlsim, lfilter
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import ncs
from ncs._data.records import record_for
from ncs._fit import request_from
from ncs._fitting import estimate
from ncs._fitting.sizes import matrices
from ncs._fitting.sizes.boundary import WIDE
from ncs._fitting.sizes.subspace import data_starts
from ncs_core._mstep import Constraints


@pytest.fixture(scope="module")
def resonant():
    """The inputs, and the outputs without and with noise, of three resonances."""
    rng, poles = np.random.default_rng(0), 0.97 * np.exp(1j * np.array([0.4, 1.1, 2.3]))
    A, u = block_diag(*([[p.real, -p.imag], [p.imag, p.real]] for p in poles)), rng.standard_normal((800, 3))
    clean = dlsim((A, rng.standard_normal((6, 3)), rng.standard_normal((3, 6)), np.zeros((3, 3)), 1), u)[1]
    return u, clean, clean + 0.05 * clean.std(axis=0) * rng.standard_normal(clean.shape)


@pytest.mark.parametrize("n", [(2, 0), (0, 2), (2, 1)])
def test_whittles_curvature_is_the_likelihoods_on_a_long_record(n, monkeypatch):
    monkeypatch.setattr(matrices, "MOST_MEASURED", 0)
    model, u = general_model(0, n, (1, 1), 2, 2), np.random.default_rng(0).standard_normal((20_000, 2))
    u = lfilter([1, 0.5], [1, -0.5], u, axis=0)
    u[1:, 1] += u[:-1, 0]  # coloured, and one lags the other
    objective = matrices.objective_for(model, record_for(model, model.simulate(len(u), 1, u).y, u), Constraints())
    vector = objective.parameters.vectors([model])[0]
    gradients = objective(vector + 1e-5 * np.eye(len(vector) + 1, len(vector), -1))[1]
    measured = (gradients[0] - gradients[1:]) / 1e-5
    scale = np.sqrt(np.outer(measured.diagonal(), measured.diagonal()))
    assert_allclose(objective.curvature(vector) / scale, measured / scale, atol=0.15)  # the grid is coarse at ω = 0


@pytest.mark.parametrize("n", [4, 7, 13, 24])
def test_the_filter_and_its_gradient_at_any_order(n):
    """The kernel takes four numbers at a time, and then the rest."""
    model, rng = general_model(n, (n, 0), (1, 1), 5, 0), np.random.default_rng(0)
    y, side = np.where(rng.random((60, 5)) < 0.1, np.nan, model.simulate(60).y), model.causal
    (A,), (C,), (Sigma,) = side.A, side.C, side.Sigma
    peer = KalmanFilter(5, n, design=C, obs_cov=model.Sigma_m, transition=A, selection=np.eye(n), state_cov=Sigma)
    peer.bind(y - model.offset)
    peer.initialize_known(A @ side.x0_mean, A @ side.x0_cov @ A.T + Sigma)
    objective = matrices.objective_for(model, record_for(model, y), Constraints())
    vector = objective.parameters.vectors([model])[0]
    step = 1e-6 * rng.standard_normal(len(vector))
    values, gradients = objective(vector + np.outer([0, 1, -1], step))
    assert values[0] == pytest.approx(peer.loglike(), abs=1e-7)
    assert gradients[0] @ step == pytest.approx((values[1] - values[2]) / 2, rel=1e-4)


def test_gauss_newton_steps_reach_the_optimum_of_the_measured_curvature(resonant, monkeypatch):
    u, clean, y = resonant
    fit = ncs.fit(y[:500], n_c=6, u=u[:500])
    assert (fit.stop_reason, fit.starts) == ("converged", 5)  # the subspace starts agreed
    assert ncs.percent_fit(clean[500:], fit.predict(None, u=u).mean[500:]).min() > 98
    monkeypatch.setattr(matrices, "MOST_MEASURED", 10**6)
    thorough = ncs.fit(y[:500], n_c=6, u=u[:500], starts=7)
    assert (thorough.starts, thorough.loglik) == (7, pytest.approx(fit.loglik, abs=0.05))
    assert len(fit.history) < len(thorough.history)


@pytest.mark.parametrize("options", [{"max_iter": 1}, {"starts": 1, "max_iter": 1}, {"starts": 2, "max_iter": 2}, {}])
def test_a_search_that_is_cut_short_keeps_its_best_subspace_start(resonant, options, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    u, _, y = resonant
    request, rng = request_from(y, {"n_c": 6, "u": u}), np.random.default_rng(0)
    problem = request.problem
    template = replace(problem.template, causal=replace(problem.template.causal, drift=None))
    problem = replace(problem, template=template).under(WIDE)
    objective = matrices.objective_for(template, problem.record, problem.constraints)
    starts = objective(objective.parameters.vectors([build(rng) for build in data_starts(problem, rng)]))[0]
    assert starts.max() > starts[0] + 10  # so the first would not do
    if not options:
        monkeypatch.setattr(estimate, "progress_bar", lambda *_: nullcontext(interrupt))
    fit = ncs.fit(y, n_c=6, u=u, **options)
    assert fit.stop_reason == ("iteration limit" if options else "interrupted")
    assert fit.loglik >= starts.max() + request.shift - 1e-6
