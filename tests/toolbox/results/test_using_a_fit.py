"""What a fit does with its own data: forecasts, predictions, simulations, innovations and components."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from oracles import cases

import ncs
from ncs._data.records import record_for
from ncs._results.components import components
from ncs.forms import autoregression, regimes, structural

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
REFERENCE = Path(__file__).parents[2] / "reference"
NILE, GNP = ncs.example_series("nile"), ncs.example_series("gnp")
APPAREL = ncs.example_prices().apparel["1980":"2009"]
MONTHS = pd.date_range("2001-01", periods=63, freq="MS")
U = pd.DataFrame(np.random.default_rng(0).normal(size=(63, 2)), MONTHS, ["price", "temp"])
SALES = (U @ [1, -3] + np.random.default_rng(1).normal(0, 0.3, (2, 63)).cumsum(axis=1)[0]).rename("sales")[:60]


@pytest.fixture(scope="module")
def sales():
    return ncs.fit(SALES, form=structural(), u=U[:60])


@pytest.mark.parametrize(
    ("y", "form", "options", "names"),
    [
        (NILE, structural(), {"level": "llevel"}, ["noise", "level"]),
        (APPAREL, structural(True, 12), {"level": "lltrend", "seasonal": 12}, ["noise", "level", "slope", "seasonal"]),
    ],
    ids=["nile", "apparel"],
)
def test_a_structural_fit_agrees_with_statsmodels_at_the_same_parameters(y, form, options, names):
    fit = ncs.fit(y, form=form)
    peer = sm.tsa.UnobservedComponents(y.to_numpy(), use_exact_diffuse=True, **options)
    peer, close = peer.smooth([fit.params[f"{name}_variance"] for name in names]), 1e-4 * y.std()
    parts, errors, ahead = fit.components(), fit.innovations(), fit.forecast(12)
    assert_allclose(parts.sum(axis=1), y, rtol=1e-12)
    assert_allclose(parts.level, peer.level.smoothed, atol=close)
    if "seasonal" in options:
        assert_allclose(parts.season, peer.seasonal.smoothed, atol=close)
    fixing = peer.nobs_diffuse
    assert errors[:fixing].isna().all()
    assert_allclose(errors[fixing:], peer.standardized_forecasts_error[0, fixing:], atol=1e-3)
    assert_allclose(ahead.mean, peer.forecast(12), atol=close)
    assert_allclose(np.c_[ahead.lower, ahead.upper], peer.get_forecast(12).conf_int(alpha=0.1), atol=close)
    assert parts.index.equals(y.index)
    assert ahead.mean.index[0] > y.index[-1]


def test_hamiltons_predictions_are_those_of_statsmodels():
    fit = ncs.fit(GNP, form=regimes(2, lags=4))
    p = fit.params
    values = [p["stay_0"], 1 - p["stay_1"], p["mean_0"], p["mean_1"], p["variance"], *(p[f"lag{k}"] for k in "1234")]
    peer = sm.tsa.MarkovAutoregression(GNP.to_numpy(), 2, 4, switching_ar=False)
    assert_allclose(fit.predict().mean[4:], peer.predict(values, probabilities="predicted"), atol=1e-7)
    assert fit.innovations().isna().tolist() == [True] * 4 + [False] * (len(GNP) - 4)
    longer = pd.concat([GNP, np.nan * fit.forecast(3).mean])
    assert_allclose(fit.forecast(3).mean, fit.predict(1, longer).mean[-3:], atol=1e-3)


@given(cases())
def test_the_components_of_any_model_add_up_to_y(case):
    model, y, known = case
    posterior = ncs.smooth(model, y, **known)
    parts = components(model, record_for(model, y, **known), posterior, ()).to_numpy().reshape(len(y), model.n_y, -1)
    assert_allclose(parts.sum(axis=2), y, atol=1e-8)
    assert_allclose(parts[..., :-1].sum(axis=2), posterior.y_hat, atol=1e-6)


def test_inputs_go_by_name_everywhere(sales):
    swapped = U[["temp", "price"]]
    assert_allclose(sales.components().inputs, U[:60] @ [sales.params["input0"], sales.params["input1"]])
    assert sales.forecast(3, u_future=swapped).mean.equals(sales.forecast(3, u_future=U[60:]).mean)
    assert sales.predict(y=SALES, u=swapped).mean.equals(sales.predict().mean)
    assert sales.simulate(63, u=swapped).y[:60].equals(sales.simulate(60).y)
    assert "input1 (temp)" in sales.summary()
    assert ncs.plot_impulse_response(sales, source="temp", ax=Figure().subplots()).get_ylabel().endswith("to\ntemp")
    with pytest.raises(ValueError, match="price, temp; it has price, heat"):
        sales.forecast(3, u_future=U.rename(columns={"temp": "heat"}))
    for call in (lambda: sales.forecast(3), lambda: sales.simulate(61), lambda: sales.predict(y=SALES)):
        with pytest.raises(ValueError, match="is required"):
            call()


def test_a_loaded_or_pickled_fit_does_the_same(sales, tmp_path):
    sales.save(tmp_path / "fit.json")
    sales.summary()
    for again in (ncs.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(sales))):
        assert again.forecast(3, u_future=U[["temp", "price"]]).upper.equals(sales.forecast(3, u_future=U).upper)
        assert again.components().equals(sales.components())
        assert again.innovations().equals(sales.innovations())
        assert again.simulate(9).y.equals(sales.simulate(9).y)
        assert str(again.summary()) == str(sales.summary())


def test_a_fit_of_your_own_form_pickles_even_if_its_function_holds_the_form():
    held = []
    form = ncs.Form(lambda a: held and ncs.Model(ncs.Subsystem([[[a]]], [[[1.0]]], [[[1.0]]]), None, 0.1), {"a": 0.1})
    held.append(form)
    fit = pickle.loads(pickle.dumps(ncs.fit(GNP, form=form)))
    assert fit.resume().loglik == pytest.approx(fit.loglik, abs=1e-3)


def test_format_version_5_opens_whole():
    fit = ncs.load(REFERENCE / "fit_version_5.json")
    assert (fit.model.delay, fit.summary().facts["Inputs"]) == ((0, 1), "price, temp (delay 1)")
    assert fit.innovations().isna().tolist() == [True] * 2 + [False] * 58
    assert fit.resume().loglik == pytest.approx(fit.loglik, abs=1e-3)


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_fits_in_earlier_formats_have_the_methods(version):
    fit = ncs.load(REFERENCE / f"fit_version_{version}.json")
    y = fit._record.y
    assert_allclose(np.asarray(fit.components()).reshape(*y.shape, -1).sum(axis=2), y)
    assert np.shape(fit.innovations()) == np.shape(fit.simulate(len(y)).y) == np.shape(fit.predict().mean)
    assert np.isfinite(fit.forecast(2, u_future=np.zeros((2, fit.model.n_u))).paths).all()


def test_a_simulation_begins_as_the_data_did_and_goes_on_in_its_dates():
    fit = ncs.fit(APPAREL, form=structural(True, 12))
    firsts = np.array([fit.simulate(3, seed).y for seed in range(20)])
    assert np.abs(firsts - APPAREL[:3].to_numpy()).max() < 4 * APPAREL.diff().std()
    assert fit.simulate(len(APPAREL) + 2).y.index[-2:].equals(fit.forecast(2).mean.index)
    assert (np.abs(fit.predict(None).mean - APPAREL)[13:24] < 0.2 * APPAREL.std()).all()


def test_several_trajectories_give_lists():
    fit = ncs.fit([NILE[:50], NILE[50:]], form=structural())
    assert [errors.isna().sum() for errors in fit.innovations()] == [1, 1]
    assert fit.forecast(2)[0].mean.equals(ncs.forecast(fit.model, NILE[:50], 2).mean)
    assert_allclose(pd.concat(fit.components()).sum(axis=1), NILE)


def test_leads_leave_the_last_innovations_out():
    fit = ncs.fit(GNP, form=autoregression(1, 1, "gaussian"))
    assert np.flatnonzero(fit.innovations().isna()).tolist() == [0, len(GNP) - 1]
    assert list(fit.components()) == ["level", "cycle", "noise"]


def test_the_plots_show_what_the_methods_give(sales):
    axes = list(Figure().subplots(7))
    drawn = ncs.plot_components(sales, ax=axes[:3])
    assert_allclose(np.column_stack([ax.lines[-1].get_ydata() for ax in drawn]), sales.components())
    assert_allclose(ncs.plot_innovations(sales, "sales", ax=axes[3]).lines[0].get_ydata(), sales.innovations())
    assert_allclose(ncs.plot_simulation(sales, seed=3, ax=axes[4]).lines[0].get_ydata(), sales.simulate(60, 3).y)
    assert_allclose(ncs.plot_forecast(sales.forecast(3, u_future=U), ax=axes[5]).lines[0].get_ydata(), SALES)
    noiseless = ncs.fit(GNP, form=regimes(2, lags=1))
    assert_allclose(ncs.plot_fit(noiseless, ax=axes[6]).lines[1].get_ydata()[1:], noiseless.predict().mean[1:])


def test_the_summary_shows_its_progress_and_calls_a_trend_by_its_name(sales, capsys):
    assert "unit root" in sales.summary()
    assert "not stable" not in sales.summary()
    summary = ncs.fit(GNP, n_c=1, m_c=2, starts=1).summary(progress=True)
    assert "fitting in reverse" in capsys.readouterr().err
    assert max(map(len, str(summary).splitlines())) <= 100
