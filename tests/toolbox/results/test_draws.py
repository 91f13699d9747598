"""`fit.draws`, and the Bode and impulse plots that they give a band."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from oracles import general_model
from scipy.signal import freqz, lfilter, tf2ss

import ncs
from reliability import plant_covered

U, NOISE = np.random.default_rng(0).standard_normal((2, 400))
Y = lfilter([0, 1, 0.5], [1, -1.2, 0.6], U) + 0.3 * NOISE


@pytest.fixture(scope="module")
def plant():
    times = pd.timedelta_range(0, periods=400, freq="10ms")
    return ncs.fit(pd.Series(Y + 100, times), n_c=2, u=pd.Series(1e3 * U + 5e4, times), delay=1)


def bode(*arguments, **options):
    return ncs.plot_frequency_response(*arguments, ax=Figure().subplots(2), **options)


def with_response(numerator, denominator, **rest):
    """y(t) = C x(t), so the numerator's first coefficient acts at once."""
    A, B, C, _ = tf2ss(numerator, np.r_[denominator, 0])
    return ncs.Model(ncs.Subsystem([A], [C], [np.eye(len(A))], B=[B]), None, 1.0, **rest)


def test_a_regressions_draws_have_the_law_of_least_squares():
    form = ncs.forms.autoregression(1, 0, "gaussian")
    models = ncs.fit(Y, u=U, form=form).draws(2000)
    regressors = np.c_[Y[:-1], U[1:], np.ones(399)]
    estimate, (squares,) = np.linalg.lstsq(regressors, Y[1:])[:2]
    errors = np.sqrt(np.diag(np.linalg.inv(regressors.T @ regressors)) * squares / 399)[:2]
    responses = np.array([ncs.impulse_response(model, 1)[1:, 0, 0] for model in models])
    drawn = np.c_[responses[:, 1] / responses[:, 0], responses[:, 0]]
    assert_allclose((drawn.mean(axis=0) - estimate[:2]) / errors, 0, atol=0.1)
    assert_allclose(drawn.std(axis=0), errors, rtol=0.05)


def test_draws_keep_what_is_fixed_and_agree_with_the_intervals(plant, tmp_path):
    models = plant.draws(1000)
    assert all(model.delay == (1,) and not model.D.any() for model in models)
    poles = np.array([model.causal.eigenvalues()[0, 0].real for model in models])
    assert poles.std() == pytest.approx(plant.intervals().se["eig_c[0,0].real"], rel=0.08)
    plant.save(tmp_path / "fit")
    assert_allclose(ncs.load(tmp_path / "fit").draws(2)[1].causal.A, models[1].causal.A, atol=1e-4)
    assert not np.allclose(plant.draws(1, seed=1)[0].causal.A, models[0].causal.A)


@pytest.mark.parametrize("sizes", [{"n_c": 2}, {"n_c": 1, "m_c": 2, "switching": ["Sigma"]}])
def test_draws_lose_about_half_a_nat_for_each_parameter(sizes):
    """Two states on one output have more noises than the data can tell apart."""
    y = pd.Series(lfilter([1, 0.3], [1, -1.3, 0.7] if sizes["n_c"] == 2 else [1, -0.7], U * (1 + 3 * (Y > 1))) + NOISE)
    fit = ncs.fit(y, **sizes)
    losses = [fit.loglik - ncs.loglik(model, y).value for model in fit.draws(40)]
    assert 0.25 < np.median(losses) / fit.n_parameters < 1


@pytest.mark.slow
def test_intervals_from_draws_cover_a_gain_and_a_zero():
    covered = pd.DataFrame(map(plant_covered, range(120))).mean()
    assert covered.between(0.82, 0.98).all()  # three standard errors about 90%


def test_a_form_draws_only_where_it_has_a_model(tmp_path):
    def build(a):
        if a > 0.76:
            raise ValueError("too slow")
        return ncs.Model(ncs.Subsystem([[[a]]], [[[1.0]]], [[[1.0]]]), None, 0.0)

    fit = ncs.fit(lfilter([1], [1, -0.75], NOISE), form=ncs.Form(build, {"a": 0.5}))
    assert 0.75 < max(model.causal.A.item() for model in fit.draws(100)) <= 0.76
    fit.save(tmp_path / "fit")
    with pytest.raises(ValueError, match="your own form"):
        ncs.load(tmp_path / "fit").draws(1)
    with pytest.warns(ncs.FitWarning, match="no band.*your own form"):
        assert not bode(ncs.load(tmp_path / "fit"))[0].collections
    with pytest.raises(ValueError, match="count"):
        fit.draws(0)


def test_the_bands_are_the_draws_quantiles(plant):
    gain, _ = bode(plant, frequencies=[0.7], level=0.8)
    drawn = [20 * np.log10(abs(ncs.frequency_response(model, 0.7).item())) for model in plant.draws(200)]
    assert_allclose(np.unique(gain.collections[0].get_paths()[0].vertices[:, 1]), np.quantile(drawn, [0.1, 0.9]))
    impulse = ncs.plot_impulse_response(plant, 3, ax=Figure().subplots())
    assert impulse.collections[0].get_paths()[0].contains_point((2, 1.7e-3))
    assert impulse.get_legend_handles_labels()[1] == ["model", "90% interval"]
    assert not bode(plant, level=None)[0].collections
    assert not bode(plant.model)[0].collections


def test_the_axis_is_in_hertz_when_the_sample_time_is_known(plant):
    for axes, end, unit in (
        (bode(plant, level=None), 50, "(Hz)"),
        (bode(plant.model, dt=0.1), 5, "(Hz)"),
        (bode(plant.model), np.pi, "radians"),
        (bode(plant, frequencies=[1, 2], level=None), 2, "radians"),
    ):
        assert (axes[1].lines[0].get_xdata()[-1], unit in axes[1].get_xlabel()) == (pytest.approx(end), True)


@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize("outside", [False, True])
def test_every_resonance_and_notch_is_shown_and_the_phase_follows(outside, backward):
    poles = 0.9995 * np.exp(1j * np.array([0.002, 0.9, 2.9]))
    zeros = (1.0005 if outside else 0.9995) * np.exp(1j * np.array([0.905, 2.0]))
    numerator, denominator = (np.poly([*roots, *roots.conj()]).real for roots in (zeros, poles))
    model = with_response(np.r_[numerator, 0, 0], denominator, delay=150)
    gain, phase = bode(model.reversed() if backward else model)
    dense = np.linspace(1e-5, np.pi, 500_000)
    exact = freqz(numerator, denominator, dense)[1]
    omega, shown = gain.lines[0].get_data()
    assert np.abs(np.interp(dense, omega, shown) - 20 * np.log10(np.abs(exact)))[dense > omega[0]].max() < 0.5
    turned = np.degrees(np.unwrap(np.angle(exact)) - 150 * dense) * (-1 if backward else 1)
    assert_allclose(phase.lines[0].get_ydata(), np.interp(omega, dense, turned), atol=0.5)
    sparse = bode(model, frequencies=[3.0, 0.5])[1].lines[0].get_ydata()
    assert_allclose(sparse, np.interp([3.0, 0.5], dense, turned) * (-1 if backward else 1), atol=0.5)


def test_modes_that_respond_alike_share_a_curve():
    model = general_model(0, (1, 1), (2, 3), 1, 1)
    alike = {name: getattr(model.anticausal, name)[[0, 0, 0]] for name in "ABC"}
    assert len(bode(model)[0].lines) == 6
    assert len(bode(replace(model, anticausal=replace(model.anticausal, **alike)))[0].lines) == 2


def test_states_that_the_data_do_not_need_leave_the_gain_sharp():
    """With surplus states the likelihood is flat along a curve, which straight draws would leave far behind."""
    y = lfilter([1, 0.5], [1], U) + 0.1 * NOISE
    for n_c in (2, 3):
        gains = [ncs.frequency_response(model, 1.0).real.item() for model in ncs.fit(y, n_c, u=U).draws(100)]
        assert_allclose(np.quantile(gains, [0.1, 0.9]), 1 + 0.5 * np.cos(1.0), atol=0.05)


@pytest.mark.parametrize("seed", [0, 1, 5, 9])
def test_draws_stay_in_a_bent_valley(seed):
    """On these records, axes that are each within reach lose hundreds of nats together."""
    u, noise = np.random.default_rng(seed).standard_normal((2, 400))
    y = lfilter([1, 0.5], [1], u) + 0.1 * noise
    fit = ncs.fit(y, 3, u=u)
    losses = [fit.loglik - ncs.loglik(model, y, u=u).value for model in fit.draws(40)]
    assert 0.25 < np.median(losses) / fit.n_parameters < 1.25
    assert max(losses) < 4 * fit.n_parameters


@pytest.mark.filterwarnings("error::ncs_core.FitWarning")
def test_a_warning_says_when_most_draws_were_shortened(plant, monkeypatch):
    plant.draws(40)
    monkeypatch.setattr("ncs._fitting.drawing._ALLOWANCE", -1e3)  # no draw is near enough
    with pytest.warns(ncs.FitWarning, match="may be too narrow"):
        plant.draws(12)
