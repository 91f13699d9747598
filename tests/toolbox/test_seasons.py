"""Seasons: several at once, first seen late, and on the calendar."""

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
