"""The M-step, against its own gradient and against plain least squares."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import general_model

from ncs_core._estep import Chain
from ncs_core._model import stacked
from ncs_core._mstep import (
    Constraints,
    Coordinates,
    Structure,
    maximise,
    noise_floors,
    point_moments,
    read_constraints,
    score,
)
from ncs_core._record import array_record


@pytest.mark.parametrize(
    ("switching", "fixed"),
    [(None, None), (["Sigma"], ["Sigma_m"]), (["A", "Sigma"], ["C_a", "pi"]), (["B", "C"], ["A_c", "offset"])],
)
def test_the_m_step_zeroes_the_gradient_under_constraints(switching, fixed):
    model, u = general_model(0, (2, 1), (2, 3), 2, n_u=1), np.cos(np.arange(400.0))
    record = array_record(model, model.simulate(400, 0, u).y, u, None, None)
    constraints = read_constraints(switching, fixed, False)
    structure, coordinates = Structure(model, constraints), Coordinates(model, constraints)
    model = coordinates.model(coordinates.vector(model))
    moments = Chain(model, record, boundaries=True).expectations()[1]
    assert np.abs(coordinates.gradients(stacked(model), score(model, moments))).max() > 1
    for _ in range(30):  # shared coefficients and switching covariances are maximised in turn
        model = maximise(model, moments, structure, noise_floors(model, record))
    assert_allclose(coordinates.gradients(stacked(model), score(model, moments)), 0, atol=1e-6)


def test_known_states_give_plain_switching_least_squares(separated):
    sim = separated.simulate(500)
    record = array_record(separated, sim.y, None, None, None)
    moments = point_moments(separated, record, np.hstack([sim.x_c, sim.x_a]), np.column_stack([sim.s_c, sim.s_a]))
    fitted = maximise(separated, moments, Structure(separated, Constraints()), noise_floors(separated, record))
    rows = sim.s_a[:-1] == 1
    A = np.linalg.lstsq(sim.x_a[1:][rows], sim.x_a[:-1][rows])[0].T
    noise = sim.x_a[:-1][rows] - sim.x_a[1:][rows] @ A.T
    assert_allclose(fitted.anticausal.A[1], A)
    assert_allclose(fitted.anticausal.Sigma[1], noise.T @ noise / rows.sum())
    assert fitted.causal.pi[1] == pytest.approx(sim.s_c.mean())
