"""Order, absent steps and column names of data in memory."""

import runpy
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from oracles import general_model

import ncs

MONTHS = pd.date_range("2001-01", periods=43, freq="MS")
TIMES = {
    "dates": MONTHS,
    "month ends": pd.date_range("2001-01", periods=43, freq="ME"),
    "mid-month": MONTHS + pd.Timedelta(days=14),
    "periods": MONTHS.to_period("M"),
    "date objects": pd.Index(MONTHS.date),
    "text": MONTHS.strftime("%b %Y"),
    "zoned days": pd.date_range("2021-03-10", periods=43, tz="Europe/Berlin"),
    "durations": pd.to_timedelta(np.arange(43) / 4, unit="s"),
    "years": pd.Index(np.arange(1960, 2003)),
    "seconds": pd.Index(np.arange(43) / 4),
    "named counter": pd.Index(np.arange(43), name="k"),
    "one entity": pd.MultiIndex.from_product([["US"], MONTHS]),
}
PLAIN, DRIVEN = general_model(0, (1, 1), (2, 1), 2), general_model(0, (1, 0), (1, 1), 2, n_u=2)
U = pd.DataFrame(np.random.default_rng(0).standard_normal((43, 2)), MONTHS, ["price", "heat"])
Y = pd.DataFrame(DRIVEN.simulate(43, 0, U).y, MONTHS, ["a", "b"])[:40]
KEPT = np.delete(np.arange(40), [5, 6, 20])


SLOW = (
    "loglik_standard_error",
    "partial_labels",
    "operating_point",
    "large_bubble",
    "cli_denies_anticausal_inverse",
    "many_resonances",
)
SCRIPTS = [
    pytest.param(
        path,
        id=path.stem,
        marks=[pytest.mark.slow] if path.stem in SLOW else [],
    )
    for path in sorted((Path(__file__).parents[2] / "cases/calls").glob("*.py"))
]


@pytest.mark.parametrize("script", SCRIPTS)
def test_the_sample_calls(script):
    if script.stem in ("far_cell", "shorter_download"):  # they change their process's limits or environment
        # Through a shell, since a direct child would inherit this process's peak memory as its own.
        assert subprocess.run(["sh", "-c", '"$0" "$1"; exit $?', sys.executable, script]).returncode == 0
        return
    with warnings.catch_warnings(), pytest.raises(SystemExit) as ended:
        runpy.run_path(str(script))
        sys.exit(0)  # for one that only asserts
    assert ended.value.code == 0


@pytest.mark.parametrize("kind", TIMES)
def test_newest_first_is_refused_on_any_times(kind):
    with pytest.raises(ValueError, match="time order"):
        ncs.smooth(PLAIN, Y.set_axis(TIMES[kind][:40])[::-1])


@pytest.mark.parametrize("kind", TIMES)
def test_absent_steps_are_missing_values(kind):
    whole, modes = Y.set_axis(TIMES[kind][:40]), np.arange(40) % 2
    holed = np.where(np.isin(np.arange(40), KEPT)[:, None], whole, np.nan)
    right = ncs.smooth(PLAIN, holed, s_c=np.where(np.isnan(holed[:, 0]), -1, modes))
    with warnings.catch_warnings(action="error"):
        found = ncs.smooth(PLAIN, whole.iloc[KEPT], s_c=modes[KEPT])
        ahead = ncs.forecast(PLAIN, whole.iloc[KEPT], 3).mean
    assert found.loglik == pytest.approx(right.loglik)
    assert found.x_a.index.equals(whole.index[KEPT])
    assert_allclose(found.x_a, right.x_a[KEPT])
    assert_allclose(found.cov_c, right.cov_c[KEPT])
    assert list(ahead.index) == list(
        (MONTHS if TIMES[kind].dtype.kind == "O" and kind != "periods" else TIMES[kind])[40:]
    )


@pytest.mark.parametrize(
    ("index", "warning"),
    [
        (np.arange(40)[::-1], "not in rising order"),
        (np.arange(40) % 20, "not in rising order"),
        (np.delete(np.arange(41), 7), "skips numbers"),
        (np.arange(40) ** 1.5, "not evenly spaced"),
    ],
)
def test_doubtful_labels_warn_and_leave_the_rows_alone(index, warning):
    with pytest.warns(ncs.FitWarning, match=warning):
        assert ncs.loglik(PLAIN, Y.set_axis(index)) == ncs.loglik(PLAIN, Y.to_numpy())


@pytest.mark.parametrize("day", [15, 28, 29, 30, 31])
@pytest.mark.parametrize("months", [1, 3])
@pytest.mark.parametrize("rows", [37, 38, 39])
def test_monthly_dates_return_to_their_day_after_february(day, months, rows):
    start = pd.Timestamp("2014-11-01 09:00")
    dates = pd.DatetimeIndex([start + pd.DateOffset(months=months * k + 2 * (months == 1), day=day) for k in range(43)])
    y, u = Y[:rows].set_axis(dates[:rows]), U.set_axis(dates)
    with warnings.catch_warnings(action="error"):
        ahead = ncs.forecast(DRIVEN, y.drop(dates[[2, 14]]), 43 - rows, u=u, u_future=u)  # the steps after February
    assert list(ahead.mean.index) == list(dates[rows:])


def test_weekends_are_no_gaps():
    days = pd.bdate_range("2024-01-02", periods=41).delete(9)
    assert ncs.loglik(PLAIN, Y.set_axis(days)) == ncs.loglik(PLAIN, Y.to_numpy())


def test_inputs_and_modes_line_up_by_their_labels():
    assert ncs.loglik(DRIVEN, Y, u=U[::-1]) == ncs.loglik(DRIVEN, Y.to_numpy(), u=U[:40].to_numpy())
    assert ncs.loglik(DRIVEN, Y.iloc[KEPT], u=U) == ncs.loglik(DRIVEN, Y.iloc[KEPT].reindex(Y.index), u=U[:40])
    modes = pd.Series(np.arange(40) // 30, Y.index)
    assert ncs.loglik(PLAIN, Y, s_c=modes[::-1]) == ncs.loglik(PLAIN, Y, s_c=modes.to_numpy())
    with pytest.warns(ncs.FitWarning, match="lacks 3 of its steps"):
        ncs.loglik(DRIVEN, Y.iloc[KEPT], u=U.iloc[KEPT])
    with pytest.raises(ValueError, match="same index"):
        ncs.loglik(DRIVEN, Y, u=U[3:])
    with pytest.raises(ValueError, match="u must be in time order"):
        ncs.loglik(DRIVEN, Y.to_numpy(), u=U[:40][::-1])


def test_columns_line_up_between_trajectories():
    right = ncs.loglik(DRIVEN, [Y, Y], u=[U, U])
    assert ncs.loglik(DRIVEN, [Y, Y[["b", "a"]]], u=[U, U[["heat", "price"]]]) == right
    with pytest.raises(ValueError, match=r"u\[1\] must have the same columns as u\[0\]"):
        ncs.loglik(DRIVEN, [Y, Y], u=[U, U.rename(columns=str.upper)])


def test_future_inputs_line_up():
    def ahead(future):
        return ncs.forecast(DRIVEN, Y, 3, u=U[:40], u_future=future).mean

    right = ahead(U[40:].to_numpy())
    for future in (U[40:], U, U[40:][::-1][["heat", "price"]], U[40:].reset_index(drop=True)):
        assert ahead(future).equals(right)
    for future, message in ((U[:3], "2004-05-01 to 2004-07-01"), (U[40:].rename(columns=str.upper), "same columns")):
        with pytest.raises(ValueError, match=message):
            ahead(future)


@pytest.mark.parametrize(
    "index",
    [pd.Index(np.arange(43) * 0.1), pd.bdate_range("2024-01-02", periods=45).delete([9, 42])],
    ids=["seconds", "weekdays"],
)
def test_future_times_allow_for_rounding_and_holidays(index):
    u, y = U.set_axis(index), Y.set_axis(index[:40])
    found = ncs.forecast(DRIVEN, y, 3, u=u, u_future=u.iloc[40:])
    assert_allclose(found.mean, ncs.forecast(DRIVEN, Y, 3, u=U, u_future=U).mean)


def test_future_row_numbers_from_the_past_warn():
    y, u = Y.reset_index(drop=True), U.reset_index(drop=True)
    with pytest.warns(ncs.FitWarning, match="starts at 5, and the forecast at 40"):
        ncs.forecast(DRIVEN, y, 3, u=u[:40], u_future=u[5:8])


def test_a_fit_with_absent_steps_plots_and_saves_whole(tmp_path):
    fit = ncs.fit(Y.iloc[KEPT], n_c=1, starts=1, max_iter=5)
    assert ncs.plot_fit(fit, "b").lines[0].get_ydata().tolist() == Y.b.iloc[KEPT].tolist()
    assert len(ncs.plot_residuals(fit)[0].lines[0].get_ydata()) == len(KEPT)
    fit.save(tmp_path / "fit.json")
    assert ncs.load(tmp_path / "fit.json").posterior.y_hat.equals(fit.posterior.y_hat)
    with pytest.raises(ValueError, match="order that init was fitted to: a, b"):
        ncs.fit(Y[["b", "a"]], init=fit)


def test_the_labels_of_other_libraries_count():
    array = xr.DataArray(Y.to_numpy(), {"time": Y.index, "series": ["a", "b"]}, ("time", "series"))
    assert ncs.loglik(PLAIN, array[KEPT]) == ncs.loglik(PLAIN, Y.iloc[KEPT])
    table = pl.DataFrame(Y.to_dict("list"))
    assert ncs.loglik(PLAIN, [table, table[["b", "a"]]]) == ncs.loglik(PLAIN, [Y, Y])
    for wrong, message in (
        (array[::-1], "time order"),
        (pl.DataFrame({"d": list(Y.index.date), "a": list(Y.a)}), "dates"),
    ):
        with pytest.raises(ValueError, match=message):
            ncs.loglik(PLAIN, wrong)


def test_a_list_of_rows_still_fits_a_model_with_several_outputs():
    assert ncs.loglik(PLAIN, list(Y.to_numpy())) == ncs.loglik(PLAIN, Y)
