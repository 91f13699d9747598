"""Seasons: several at once, first seen late, and on the calendar."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import ncs
from ncs.forms import structural

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
WEEK = np.array([3, -1, -1, -2, 1, 4, -4])


def daily(dates, seed=0):
    noise, steps = np.random.default_rng(seed).normal(size=(2, len(dates)))
    return pd.Series(20 + 0.05 * steps.cumsum() + WEEK[dates.day_of_week] + 0.3 * noise, dates)


def test_a_weekly_and_a_yearly_pattern_are_told_apart():
    dates = pd.date_range("2020", periods=1100)
    year = 5 * np.sin(2 * np.pi * np.arange(1100) / 365.25)
    y = daily(dates) + year
    fit = ncs.fit(y, form=structural(seasonal=[7, 365.25], harmonics=[3, 2]))
    parts = fit.components()
    assert list(parts) == ["level", "season7", "season365.25", "noise"]
    assert np.std(parts.season7 - WEEK[dates.day_of_week]) < 0.1
    assert np.std(parts["season365.25"] - year) < 0.5
    assert fit.params["noise_variance"] == pytest.approx(0.09, rel=0.15)


def test_several_seasons_forecast_as_statsmodels_does():
    y, held = daily(pd.date_range("2020", periods=120)), {"level_variance": 0.01, "noise_variance": 0.1}
    held |= {f"seasonal7_variance{k}": 0.002 for k in "123"} | {f"seasonal30.5_variance{k}": 0.001 for k in "12"}
    fit = ncs.fit(y, form=structural(seasonal=[30.5, 7], harmonics=[2, True]), fixed=held)
    waves = [{"period": 7, "harmonics": 3}, {"period": 30.5, "harmonics": 2}]
    peer = sm.tsa.UnobservedComponents(y.to_numpy(), "llevel", freq_seasonal=waves, use_exact_diffuse=True)
    peer = peer.smooth([0.1, 0.01, 0.002, 0.001])
    assert_allclose(fit.forecast(9).upper, peer.get_forecast(9).conf_int(alpha=0.1)[:, 1], atol=1e-3)


def test_a_wave_that_two_seasons_share_is_kept_once():
    form = structural(seasonal=[4, 12], harmonics=True)
    assert form.build(**form.start).causal.n == 12


@pytest.mark.parametrize("harmonics", [False, True])
def test_only_the_values_that_fix_a_season_are_left_out(harmonics):
    y = daily(pd.date_range("2020", periods=140)).to_numpy(copy=True)
    y[2:100:7] = np.nan
    errors = ncs.fit(y, form=structural(seasonal=7, harmonics=harmonics)).innovations()[:, 0]
    assert np.flatnonzero(np.isnan(errors) & ~np.isnan(y)).tolist() == [0, 1, 3, 4, 5, 6, 100]


@pytest.mark.parametrize(("frequency", "season"), [("B", 5), ("B", 7), ("D", 7)])
@pytest.mark.parametrize("with_input", [False, True])
def test_absent_days_do_not_move_the_week(frequency, season, with_input):
    whole = daily(pd.date_range("2021-01-04", periods=150, freq=frequency))
    y = whole.drop(whole.index[[20, 63, 64, 110, 147]])
    u = pd.Series(np.cos(np.arange(len(y))), y.index) if with_input else None
    fit = ncs.fit(y, form=structural(seasonal=season), u=u)
    ahead = fit.forecast(5, u_future=np.zeros(5) if with_input else None).mean
    assert np.ptp(ahead - WEEK[ahead.index.day_of_week]) < 0.5
    assert fit.components().index.equals(y.index)


def test_a_calendar_with_holidays_dates_the_forecast_and_keeps_the_week():
    days = pd.offsets.CustomBusinessDay(holidays=["2021-02-15", "2021-05-31", "2021-07-05"])
    y = daily(pd.date_range("2021-01-04", "2021-07-01", freq=days))
    ahead = ncs.fit(y, form=structural(seasonal=5)).forecast(3)
    assert ahead.mean.index.day.tolist() == [2, 6, 7]
    assert np.ptp(ahead.mean - WEEK[ahead.mean.index.day_of_week]) < 0.5
    assert_allclose(ahead.paths.mean(axis=0)[:, 0], ahead.mean, atol=0.1)


@pytest.mark.parametrize(
    ("every", "season", "share"),
    [
        (pd.date_range("2010", periods=1500), 365.25, 0.15),
        (pd.date_range("2010", periods=1500, tz="Europe/Berlin"), 365.25, 0.03),
        (pd.period_range("2010", periods=600, freq="D"), 7, 0.15),
        (pd.date_range("2010", periods=900), 29.53, 0.15),
        (pd.date_range("2010", periods=900, freq="h"), 24, 0.2),
        (pd.date_range("2000", periods=900, freq="W"), 52.18, 0.25),
        (pd.Index(np.arange(900) / 10, name="t"), 40, 0.2),
    ],
    ids=["year", "rare", "week", "moon", "hours", "weeks", "seconds"],
)
def test_a_season_follows_sparse_dates(every, season, share):
    rng = np.random.default_rng(1)
    seen = np.flatnonzero(rng.random(len(every)) < share)
    y = pd.Series(160 + 30 * np.sin(2 * np.pi * seen / season) + rng.normal(0, 3, len(seen)), every[seen])
    form = structural(seasonal=season, harmonics=1)
    with warnings.catch_warnings(action="error"):
        fit = ncs.fit(y, form=form)
        ahead = fit.forecast(90).mean
    right = ncs.fit(y.reindex(every[seen[0] : seen[-1] + 1]), form=form)
    assert fit.loglik == pytest.approx(right.loglik)
    pd.testing.assert_series_equal(ahead, right.forecast(90).mean, check_freq=False, check_index_type=False)
    assert np.abs(ahead - 160 - 30 * np.sin(2 * np.pi * (seen[-1] + np.arange(1, 91)) / season)).max() < 4


def test_a_year_of_days_follows_the_calendar_on_weekdays_too():
    dates = pd.bdate_range("2015", periods=800)
    wave = 30 * np.sin(2 * np.pi * (dates - dates[0]).days.to_numpy() / 365.25)
    y = pd.Series(wave + np.random.default_rng(0).normal(size=800), dates)[:700]
    ahead = ncs.fit(y, form=structural(seasonal=365.25, harmonics=1)).forecast(100).mean
    assert list(ahead.index) == list(dates[700:])
    assert_allclose(ahead, wave[700:], atol=1)


def test_one_odd_date_does_not_shorten_the_step():
    dates = pd.date_range("2010", periods=200, freq="W") + pd.to_timedelta(3 * (np.arange(200) == 50), "D")
    y, form = daily(dates), structural(seasonal=52.18, harmonics=1)
    with pytest.warns(ncs.FitWarning, match="not evenly spaced.*asfreq"):
        assert ncs.fit(y, form=form).loglik == ncs.fit(y.to_numpy(), form=form).loglik


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"seasonal": 365.25}, "needs harmonics"),
        ({"seasonal": 365.25, "harmonics": True}, "the limit is 24"),
        ({"seasonal": 7, "harmonics": 4}, "the limit is 3"),
        ({"seasonal": [7, 7]}, "each length once"),
        ({"seasonal": [7, 12], "harmonics": [1]}, "one for each of the 2"),
        ({"seasonal": "week"}, "finite number"),
        ({"harmonics": 2}, "needs seasonal"),
    ],
)
def test_bad_seasons_are_explained(arguments, message):
    with pytest.raises(ValueError, match=message):
        structural(**arguments)
