"""A prediction as a distribution, and a fit that takes newer data."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ncs
from ncs.forms import autoregression, regimes

GNP = ncs.example_series("gnp")


@pytest.fixture(scope="module")
def economy():
    """Two series, an input and their fit to all but the last six months."""
    rng, months = np.random.default_rng(0), pd.period_range("2000-01", periods=200, freq="M")
    slump, u = (np.arange(200) // 20) % 4 == 3, pd.DataFrame(rng.normal(size=(200, 2)), months, ["rate", "oil"])
    y = pd.DataFrame({"output": 1 - 3 * slump + u.oil, "jobless": 3 * slump}, months) + rng.normal(size=(200, 2))
    return y, u, ncs.fit(y[:-6], u=u[:-6], form=regimes(2))


def test_a_gaussian_prediction_has_the_normal_law():
    model = ncs.Model(ncs.Subsystem([[[0.5]]], [[[1.0]]], [[[4.0]]]), None, 0.0)
    ahead, law = ncs.forecast(model, [0.0, 2.0], 2), stats.norm([1, 0.5], [2, np.sqrt(5)])
    assert_allclose(ahead.log_density([3, -40])[:, 0], law.logpdf([3, -40]))
    assert_allclose(ahead.cdf(0)[:, 0], law.cdf(0))
    assert_allclose(ahead.quantile(0.3)[:, 0], law.ppf(0.3))


def test_the_density_the_distribution_and_the_quantiles_agree(economy):
    y, u, fit = economy
    ahead = fit.forecast(6, u_future=u[-6:])
    for q in (1e-9, 0.05, 0.5, 0.999):
        assert_allclose(ahead.cdf(ahead.quantile(q)), q, rtol=1e-6)
    slope = (ahead.cdf(y[-6:] + 1e-5) - ahead.cdf(y[-6:] - 1e-5)) / 2e-5
    pd.testing.assert_frame_equal(np.exp(ahead.log_density(y.iloc[::-1, ::-1])), slope, atol=1e-7)
    assert np.isfinite(ahead.log_density(1e6)).all(axis=None)
    assert ahead.log_density(y.assign(output=np.nan)).isna().all().tolist() == [True, False]
    assert ahead.cdf(y.assign(output=np.nan)).isna().all().tolist() == [True, False]


def test_one_step_densities_add_up_to_the_likelihood():
    fit = ncs.fit(GNP, form=regimes(2, lags=2))
    assert fit.predict().log_density(GNP)[2:].sum() == pytest.approx(fit.loglik, abs=1e-6)


def test_bad_values_for_a_prediction_are_refused(economy):
    y, u, fit = economy
    ahead = fit.forecast(6, u_future=u[-6:])
    for call, message in {
        lambda: ahead.cdf(np.zeros(6)): r"prediction's shape \(6, 2\)",
        lambda: ahead.cdf(y[:6]): "same index as the prediction",
        lambda: ahead.log_density(y.rename(columns=str.upper)): "same columns",
        lambda: ahead.quantile(1): "q must",
        lambda: ncs.Prediction(ahead.mean, ahead.lower, ahead.upper, 0.9).cdf(0): "no distribution",
    }.items():
        with pytest.raises(ValueError, match=message):
            call()


def test_a_bubbles_forecast_is_drawn_with_two_peaks():
    model = autoregression(0, 1).build(lead1=0.8, mean=0, scale=1, df=1)
    y = pd.Series(60 * 0.8 ** np.arange(20)[::-1], pd.date_range("2020", periods=20, freq="MS"))
    mesh = ncs.plot_forecast(ncs.forecast(model, y, 3), y).collections[0]
    heights, shade = mesh.get_coordinates()[1:-2, 0, 1], mesh.get_array()[:, 0]
    assert_allclose(heights[(shade[1:-1] > shade[:-2]) & (shade[1:-1] > shade[2:])], [0, 75], atol=2)
    plt.close("all")


def test_a_forecast_on_elapsed_times_is_drawn_after_its_data():
    y = pd.Series(np.cos(np.arange(9)), pd.to_timedelta(np.arange(9), "s"))
    model = ncs.Model(ncs.Subsystem([[[0.5]]], [[[1.0]]], [[[4.0]]]), None, 0.0)
    assert list(ncs.plot_forecast(ncs.forecast(model, y, 2), y).lines[1].get_xdata()) == [9, 10]
    plt.close("all")


def test_an_update_takes_rows_by_date_and_name(economy, tmp_path):
    y, u, fit = economy
    revised = y.copy()
    revised.iloc[-8, 0] += 2
    revised.iloc[-1, 1] = np.nan
    news = revised[-8:].iloc[::-1, ::-1].assign(other=1.0)
    news.iloc[-2, 0] = np.nan  # a blank leaves what was known
    later = fit.update(news, u[["oil", "rate"]][-6:])
    assert later.model == fit.model
    assert any("resume()" in text for text in later.warnings)
    wanted = ncs.filtered_probabilities(fit.model, revised, u=u).causal
    pd.testing.assert_frame_equal(later.filtered_probabilities().causal, wanted)
    pd.testing.assert_frame_equal(wanted[:-8], fit.filtered_probabilities().causal[:-2])
    assert later.loglik == pytest.approx(ncs.loglik(fit.model, revised, u=u).value, abs=0.01)

    later.save(tmp_path / "fit.json")
    refitted = ncs.load(tmp_path / "fit.json").resume()
    assert refitted.loglik == pytest.approx(ncs.fit(revised, u=u, form=regimes(2)).loglik, abs=1e-3)
    assert not refitted.warnings


def test_an_update_may_be_one_column_one_row_or_plain_numbers(economy):
    y, u, fit = economy
    whole = fit.update(y[:-5], u)
    for other in (
        fit.update(y.output[-6:-5], u).update(y.jobless[-6:-5]),
        fit.update(y.iloc[-6], u.iloc[-6]),
        fit.update(y[-6:-5].to_numpy(), u[-6:-5].to_numpy()),
    ):
        pd.testing.assert_frame_equal(other.predict().mean, whole.predict().mean)
        assert other.loglik == whole.loglik


def test_an_update_after_a_skipped_date_leaves_a_gap():
    fit = ncs.fit(GNP[:-3], form=autoregression(1, 0, "gaussian"))
    skipped, blank = fit.update(GNP[-1:]), fit.update(GNP.mask(GNP.index.isin(GNP.index[-3:-1])))
    assert skipped.predict().mean.iloc[-1] == pytest.approx(blank.predict().mean.iloc[-1])
    assert skipped.forecast(1).mean.index == blank.forecast(1).mean.index


def test_an_update_of_arrays_appends_and_keeps_known_modes_and_the_delay():
    rng = np.random.default_rng(0)
    u, modes = rng.normal(size=(2, 90, 1)), rng.integers(2, size=(2, 90))
    y = np.roll(u, 2, axis=1) * (1 + modes[..., None]) + 0.1 * rng.normal(size=u.shape)
    fit = ncs.fit(list(y[:, :80]), 1, 0, 2, u=list(u[:, :80]), s_c=list(modes[:, :80]), delay=2)
    later, modes[:, 80:] = fit.update(list(y[:, 80:]), list(u[:, 80:])), -1
    wanted = ncs.predict(fit.model, list(y), u=list(u), s_c=list(modes))
    assert_allclose([each.mean for each in later.predict()], [each.mean for each in wanted])


def test_an_update_keeps_a_calendar_and_doubts_row_numbers():
    days = pd.date_range("2020-01-01", periods=len(GNP), freq=pd.offsets.CustomBusinessDay(holidays=["2020-02-04"]))
    y, form = GNP.set_axis(days), autoregression(1, 0, "gaussian")
    fit = ncs.fit(y[:-2], form=form)
    pd.testing.assert_series_equal(fit.update(y.iloc[[-1, -2]]).predict().mean, fit.predict(1, y).mean)
    with pytest.raises(ValueError, match="labelled like"):
        fit.update(y[-2:].tz_localize("UTC"))
    with pytest.warns(ncs.FitWarning, match="revises the first rows"):
        ncs.fit(y.reset_index(drop=True), form=form).update(pd.Series([1.0]))


def test_bad_updates_are_refused(economy):
    y, u, fit = economy
    for arguments, message in [
        ((y[-6:],), "u must hold every input of the new rows, and lacks some at 2016-03"),
        ((y[-6:].rename(columns={"output": "outptu"}), u), "columns among those fitted: output, jobless"),
        ((y[-6:].reset_index(drop=True), u), "labelled like the fit's data, which end at 2016-02"),
        ((y.iloc[[-1, -1]], u), "each time once"),
        ((np.zeros((2, 3)), u), "y must have shape"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.update(*arguments)
