"""Plants with a delay, under feedback, and not at rest."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import general_model
from scipy.signal import lfilter

import ncs

U, NOISE = np.random.default_rng(0).standard_normal((2, 400))
LATE = lfilter([0, 0, 0, 1], [1, -0.8], U) + 0.1 * NOISE


def gain(fit):
    return ncs.frequency_response(fit.model, [0.0]).real.item()


@pytest.mark.parametrize("modes", [(1, 1), (2, 2)])
def test_a_delay_is_a_shift_of_the_inputs(modes):
    plain, u = general_model(0, (2, 1), modes, 2, 2), np.random.default_rng(0).standard_normal((23, 2))
    late, shifted = replace(plain, delay=[2, 0]), np.c_[u[:-2, 0], u[2:, 1]]
    y = late.simulate(20, 0, u[:20]).y
    ours, theirs = (late, y), (plain, y[2:])
    assert ncs.loglik(*ours, u=u[:20]).value == ncs.loglik(*theirs, u=shifted[:18]).value
    smoothed, expected = ncs.smooth(*ours, u=u[:20]), ncs.smooth(*theirs, u=shifted[:18])
    assert_allclose(smoothed.y_hat[2:], expected.y_hat, atol=1e-2)
    assert smoothed.loglik == pytest.approx(expected.loglik, abs=1e-2)
    assert_allclose(ncs.predict(*ours, u=u[:20]).mean[2:], ncs.predict(*theirs, u=shifted[:18]).mean, atol=1e-4)
    assert_allclose(
        ncs.forecast(*ours, 3, u=u[:20], u_future=u[20:]).upper,
        ncs.forecast(*theirs, 3, u=shifted[:18], u_future=shifted[18:]).upper,
    )
    assert_allclose(ncs.impulse_response(late, 6)[2:, :, 0], ncs.impulse_response(plain, 6)[:-2, :, 0])
    assert ncs.loglik(late.reversed(), y[::-1], u=u[19::-1]).value == pytest.approx(smoothed.loglik, abs=0.2)


def test_a_dead_time_costs_no_states(tmp_path):
    chosen = ncs.select(LATE, [{"delay": steps} for steps in range(5)], n_c=1, u=pd.Series(U, name="valve"))
    fit = chosen.best
    assert (fit.model.delay, gain(fit)) == ((3,), pytest.approx(5, rel=0.02))
    assert "the same 396 samples" in " ".join(str(chosen).split())
    assert_allclose(ncs.impulse_response(fit.model, 4)[4:].ravel(), [0, 0, 0, 1, 0.8], atol=0.02)
    assert_allclose(fit.forecast(3).mean.ravel(), lfilter([1], [1, -0.8], U)[-3:], atol=0.1)
    assert np.std(fit.components().inputs[20:] - LATE[20:]) < 0.11
    fit.save(tmp_path / "fit.json")
    for again in (ncs.load(tmp_path / "fit.json").resume(), ncs.fit(LATE, u=U, init=fit)):
        assert (again.model.delay, again.loglik) == ((3,), pytest.approx(fit.loglik, abs=0.01))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"delay": 1}, "there are none"),
        ({"delay": -1, "u": U}, "at least 0"),
        ({"delay": 1.5, "u": U}, "whole number"),
        ({"delay": {"heat": 1}, "u": U}, "one of 'u0'"),
        ({"delay": 400, "u": U}, "too short"),
    ],
)
def test_a_bad_delay_is_explained(arguments, message):
    with pytest.raises(ValueError, match=message):
        ncs.fit(LATE, n_c=1, **arguments)


def test_feedback_is_named_only_where_it_is():
    y = lfilter([0, 1], [1, -0.3], U + NOISE[::-1])  # the plant 1 / (z - 0.8), under u = r - y / 2
    with pytest.warns(ncs.FitWarning, match="feedback"):
        ncs.fit(y, n_c=1, u=U - y / 2)
    closed = ncs.fit(y, n_c=1, u=U - y / 2, delay=1)
    assert (closed.warnings, closed.model.causal.A.item()) == ((), pytest.approx(0.8, abs=0.1))
    for u in (U, lfilter([1], [1, -0.95], U), np.arange(400) // 50 % 2, np.sin(np.arange(400) / 9)):
        assert not [
            text for text in ncs.fit(lfilter([0, 1], [1, -0.8], u) + NOISE, n_c=1, u=u).warnings if "feedb" in text
        ]


def test_a_plant_that_starts_far_from_rest_is_simulated_after_a_warm_up():
    fit = ncs.fit(lfilter([0, 1], [1, -0.95], U) + 0.1 * NOISE, n_c=1, u=U, delay=1)
    u = U[::-1][:100]
    y = lfilter([0, 1], [1, -0.95], u) + 30 * 0.95 ** np.arange(100) + 0.1 * NOISE[:100]
    for simulate in (lambda: fit.predict(None, y, u), lambda: ncs.predict(fit.model, y, None, u=u)):
        with pytest.warns(ncs.FitWarning, match="not start at rest"):
            simulate()
    later_changed = np.r_[y[:10], 0 * y[10:]]
    assert ncs.percent_fit(y[10:], fit.predict(None, later_changed, u, warm_up=10).mean[10:]) > 95


def test_an_operating_point_is_no_part_of_the_level():
    B = np.array([[[1.0]], [[2.0]]])
    side = ncs.Subsystem([[[0.5]]] * 2, [[[1.0]]] * 2, [[[0.01]]] * 2, B=B, drift=-50 * B[..., 0])
    model = ncs.Model(side, None, 0.01, offset=7)
    made = model.simulate(100, 0, U[:100] + 50)
    parts = ncs.fit(made.y, u=U[:100] + 50, s_c=made.s_c, init=model, fixed=["drift", "B"], max_iter=1).components()
    assert np.ptp(parts.level) == 0
    assert np.std(parts.inputs[5:] - made.y[5:, 0]) < 0.2
