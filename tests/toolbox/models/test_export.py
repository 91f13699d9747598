"""`to_scipy` and `to_control`, against SciPy's and python-control's own simulations and responses."""

import sys
from dataclasses import replace

import control
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import general_model
from scipy.signal import dlsim, lfilter

import ncs

OMEGA = np.array([0.0, 0.01, 0.4, 1.3, 2.9, np.pi])
U, NOISE = np.random.default_rng(0).standard_normal((2, 300))
Y = lfilter([0, 1, 0.5], [1, -1.2, 0.6], U) + 0.02 * NOISE


@st.composite
def plants(draw, anticausal=(0, 3), modes=1):
    n = draw(st.tuples(st.integers(0, 3), st.integers(*anticausal)).filter(sum))
    n_y, n_u, m = draw(st.integers(1, 3)), draw(st.integers(1, 3)), st.integers(1, modes)
    model = general_model(draw(st.integers(0, 10**6)), n, draw(st.tuples(m, m)), n_y, n_u)
    delay = draw(st.lists(st.integers(0, 4), min_size=n_u, max_size=n_u))
    return replace(model, delay=delay, D=model.D * draw(st.integers(0, 1)))


def on_the_circle(system, omega=OMEGA):
    return np.moveaxis(system(np.exp(1j * omega), squeeze=False), -1, 0)


def leading(A, C, B, **rest):
    return ncs.Model(None, ncs.Subsystem([A], [C], [np.eye(len(A))], B=[B]), 1.0, **rest)


@given(plants(modes=3), st.integers(0, 5))
def test_the_response_is_the_models(model, mode):
    held = {name: side and mode % side.m for name, side in (("s_c", model.causal), ("s_a", model.anticausal))}
    system, plain = ncs.to_control(model, **held), ncs.to_scipy(model, **held)
    assert_allclose(on_the_circle(system), ncs.frequency_response(model, OMEGA, **held), atol=1e-7, rtol=1e-7)
    assert all(np.array_equal(getattr(system, name), getattr(plain, name)) for name in "ABCD")
    if model.anticausal:
        for pole in 1 / model.anticausal.eigenvalues()[held["s_a"]]:
            assert np.isclose(system.poles(), pole).any()


@given(plants())
def test_the_response_to_a_pulse_is_the_simulation(model):
    """The bounded solution of a system with poles outside the circle is the one that the Fourier transform gives."""
    u = np.zeros((1024, model.n_u))
    u[500:520] = np.random.default_rng(0).standard_normal((20, model.n_u))
    moved, at_rest = (ncs.predict(model, None, None, u=each).mean for each in (u, 0 * u))
    gain = on_the_circle(ncs.to_control(model), 2 * np.pi * np.fft.rfftfreq(len(u)))
    expected = np.fft.irfft(np.einsum("fij,fj->fi", gain, np.fft.rfft(u, axis=0)), axis=0)
    assert_allclose((moved - at_rest)[10:], expected[10:], atol=1e-6)
    if model.anticausal is None:
        assert_allclose((moved - at_rest)[10:], dlsim(ncs.to_scipy(model), u)[1][10:], atol=1e-9)


@pytest.mark.parametrize("delay", [0, 1, {"b": 3}])
def test_a_fit_simulates_as_its_export_does(delay):
    u = pd.DataFrame({"a": U + 50, "b": 1e3 * NOISE[::-1]})
    fit = ncs.fit(Y + 0.3 * np.roll(NOISE[::-1], 3) - 7, n_c=2, u=u, delay=delay)
    difference = fit.predict(None).mean.ravel() - dlsim(ncs.to_scipy(fit), u - u.mean())[1].ravel()
    assert np.ptp(difference[100:]) < 1e-6  # the offset, once the first state is forgotten


def test_a_strictly_proper_plant_has_its_own_order_and_zero():
    system = ncs.to_control(ncs.fit(Y, n_c=2, u=U, delay=1))
    assert (system.nstates, system.D.item()) == (2, 0)
    assert_allclose(system.zeros(), [-0.5], atol=0.01)
    assert_allclose(np.poly(system.poles()), [1, -1.2, 0.6], atol=0.005)


def test_a_lag_and_a_lead_export_whatever_their_shocks():
    form = ncs.forms.autoregression(1, 1)
    y = lfilter([1], [1, -0.4], lfilter([1], [1, -0.7], (U + np.random.default_rng(1).standard_t(3, 300))[::-1])[::-1])
    fit = ncs.fit(y, u=U, form=form)
    lag, lead, effect = (fit.params[name] for name in ("lag1", "lead1", "input0"))
    expected = effect / (1 - lag * np.exp(-1j * OMEGA)) / (1 - lead * np.exp(1j * OMEGA))
    assert_allclose(on_the_circle(ncs.to_control(fit)).ravel(), expected)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("pole", [0.0, 0.6])
def test_an_improper_system_is_refused_and_its_cure_works(seed, pole):
    A, basis = np.array([[0, 1, 0], [0, 0, 1], [0, 0, pole]]), np.random.default_rng(seed).standard_normal((3, 3))
    basis *= np.array([[1], [1e4], [1e-3]]) ** seed
    model = leading(basis @ A @ np.linalg.inv(basis), [[1, 2, 3]] @ np.linalg.inv(basis), basis @ np.ones((3, 1)))
    ahead = 1 if pole else 2
    with pytest.raises(ValueError, match=f"improper: y answers to u0 {ahead} step.*delay raised by {ahead}"):
        ncs.to_scipy(model)
    for delay in (ahead, ahead + 2):
        cured = replace(model, delay=delay)
        assert_allclose(on_the_circle(ncs.to_control(cured)), ncs.frequency_response(cured, OMEGA), atol=1e-7)


def test_what_only_looks_improper_is_exported():
    static = ncs.to_scipy(leading([[0.0]], [[2.0]], [[3.0]]))
    assert (static.A.size, static.D.item()) == (0, 6)
    late = ncs.Model(ncs.Subsystem([[[0.5]]], [[[1.0]]], [[[1.0]]], B=[[[1.0]]]), None, 1.0, delay=1)
    early = late.reversed()  # z / (1 - z / 2), which is proper
    assert_allclose(on_the_circle(ncs.to_control(early)), ncs.frequency_response(early, OMEGA))
    with pytest.raises(ValueError, match=r"improper.* 2 step"):
        ncs.to_scipy(replace(late, delay=3).reversed())


@pytest.mark.parametrize(
    ("index", "dt"),
    [
        (pd.RangeIndex(301), True),
        (pd.Index(np.arange(1700, 2001)), True),
        (pd.Index(np.arange(301) * 0.02 + 7), 0.02),
        (pd.timedelta_range(0, periods=301, freq="5ms"), 0.005),
        (pd.date_range("2020-03-28", periods=301, freq="15min", tz="Europe/Paris"), 900),
        (pd.period_range("2020-01-01", periods=301, freq="h"), 3600),
        (pd.date_range("1990", periods=301, freq="MS"), True),
        (pd.bdate_range("2020", periods=301), True),
    ],
)
def test_the_sample_time_and_names_come_from_the_data(index, dt, tmp_path):
    index = index[:300] if dt is True else index.delete(100)  # an absent row is no longer step
    ncs.fit(pd.Series(Y, index, name="tip.pos"), n_c=1, u=pd.Series(U, index, name="torque")).save(tmp_path / "fit")
    fit = ncs.load(tmp_path / "fit")
    system = ncs.to_control(fit)
    assert (system.dt, type(system.dt) is bool) == (dt, dt is True)
    assert (system.input_labels, system.output_labels) == (["torque"], ["tip_pos"])
    assert (ncs.to_scipy(fit).dt, ncs.to_scipy(fit, 0.5).dt) == (dt, 0.5)


def test_a_switching_plant_needs_its_modes():
    model = general_model(0, (1, 1), (2, 2), 1, 1)
    with pytest.raises(ValueError, match="by s_c and s_a"):
        ncs.to_scipy(model)
    with pytest.raises(ValueError, match="by s_a"):
        ncs.to_scipy(model, s_c=1)
    tied = general_model(0, (1, 1), (2, 2), 1, 1, True)
    assert_allclose(on_the_circle(ncs.to_control(tied, s_a=1)), ncs.frequency_response(tied, OMEGA, s_c=1))


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (general_model(0, (1, 0), (1, 1), 1, 0), {}, "no input"),
        (general_model(0, (1, 0), (1, 1), 1, 1), {"dt": 0}, "positive sample time"),
        (general_model(0, (1, 0), (1, 1), 1, 1), {"dt": "1s"}, "dt must be a finite number"),
        (general_model(0, (1, 0), (1, 1), 1, 1), {"s_a": 0}, "no such side"),
        (general_model(0, (1, 0), (2, 1), 1, 1), {"s_c": 2}, "from 0 to 1"),
        (np.eye(2), {}, "Model"),
    ],
)
def test_bad_arguments_are_explained(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        ncs.to_control(model, **arguments)


def test_python_control_is_optional(monkeypatch):
    model = general_model(0, (1, 0), (1, 1), 1, 1)
    assert isinstance(ncs.to_control(model), control.StateSpace)
    monkeypatch.setitem(sys.modules, "control", None)
    assert ncs.to_scipy(model).A.shape == (1, 1)
    with pytest.raises(ImportError, match="pip install control"):
        ncs.to_control(model)


@given(plants(), st.integers(0, 10**6))
def test_the_units_of_the_states_change_nothing(model, seed):
    def rescaled(side):
        units = 10.0 ** np.random.default_rng(seed).uniform(-5, 5, side.n)
        return replace(side, A=side.A * units[:, None] / units, B=side.B * units[:, None], C=side.C / units)

    model = replace(model, causal=model.causal and replace(model.causal, A=model.causal.A * np.eye(model.causal.n)))
    other = replace(model, **{name: rescaled(side) for name in ("causal", "anticausal") if (side := vars(model)[name])})
    assert_allclose(on_the_circle(ncs.to_control(other)), ncs.frequency_response(model, OMEGA), atol=1e-7, rtol=1e-7)


@pytest.mark.parametrize("n", [2, 4, 8])
def test_a_side_on_the_edge_of_singular_keeps_its_response(n):
    rng = np.random.default_rng(0)
    for least in np.geomspace(1e-11, 1e-4, 40):
        basis, A = rng.standard_normal((n, n)), np.eye(n, k=1) + least * np.eye(n, k=1 - n)
        model = leading(basis @ A @ np.linalg.inv(basis), np.ones((1, n)), np.ones((n, 1)), delay=n)
        expected = ncs.frequency_response(model, OMEGA)
        assert_allclose(on_the_circle(ncs.to_control(model)), expected, atol=1e-3 * np.abs(expected).max())


def test_a_steep_low_pass_is_exported():
    basis = np.linalg.qr(np.random.default_rng(0).standard_normal((8, 8)))[0]
    A = basis @ (0.999 * np.eye(8) + 0.001 * np.eye(8, k=-1)) @ basis.T
    side = ncs.Subsystem([A], [basis.T[-1:]], [np.eye(8)], B=[0.001 * basis[:, :1]])
    assert ncs.to_control(ncs.Model(side, None, 1.0, delay=1)).dcgain() == pytest.approx(1)
