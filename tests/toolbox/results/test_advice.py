"""What a summary says of a model that misses something; and that following a warning's advice removes its cause."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import ncs
from ncs.forms import autoregression, regimes, structural

T = 400
E, U, V = np.random.default_rng(0).standard_normal((3, T))
MONTHS = pd.date_range("1990", periods=T, freq="MS")
AR = lfilter([1], [1, -0.7], E)
HEAVY = lfilter([1], [1, -0.7], np.random.default_rng(1).standard_t(2, T))
SPELLS = lfilter([1], [1, -0.7], E * np.repeat([1, 1, 1, 6] * 4, T // 16))
SEASONAL = pd.Series(3 * np.tile(U[:12], T)[:T] + 0.05 * np.arange(T) + E, MONTHS)
ARMAX = lfilter([0, 0.5], [1, -0.7], U) + lfilter([1, 0.8], [1, -0.7], 0.5 * E)
LATE = lfilter([0, 0, 0, 1], [1, -0.5], U) + 0.3 * E
PLANT = lfilter([0, 0.3], [1, -0.7], AR) + 0.01 * V
BUBBLES = lfilter([1], [1, -0.8], np.random.default_rng(2).standard_t(2, T))[::-1]
TWO_MODES = {"n_c": 1, "m_c": 2, "switching": ["Sigma"], "starts": 2}


def changed(y, where, value):
    y = y.copy()
    y[where] = value
    return y


def in_a_loop():
    y, u = np.zeros((2, 3 * T))
    noise, reference = np.random.default_rng(0).standard_normal((2, 3 * T))
    for t in range(1, 3 * T):
        y[t] = 0.8 * y[t - 1] + u[t - 1] + 0.5 * noise[t]
        u[t] = reference[t] - 0.5 * y[t]
    return {"y": y, "u": u, "n_c": 1}


# Some words of the warning; the fit that gets it; and the change that it advises.
ADVICE = {
    "season": ("structural(True, seasonal=12)", {"y": SEASONAL, "form": structural()}, {"form": structural(True, 12)}),
    "more states": ("more than 1 state", {"y": ARMAX, "u": U, "delay": 1, "n_c": 1}, {"n_c": 2}),
    "more lags": (
        "more lags or states",
        {"y": lfilter([1], [1, -0.3, -0.5], E), "form": autoregression(1, 0)},
        {"form": autoregression(2, 0)},
    ),
    "another delay": ("follow the input u0", {"y": LATE, "u": U, "n_c": 1}, {"delay": 3}),
    "narrow, a form": ("too often large", {"y": SPELLS, "n_c": 1}, {"n_c": None, "form": autoregression(1, 0)}),
    "narrow, modes": ("too often large", {"y": SPELLS, "n_c": 1}, {"m_c": 2}),
    "spells": (
        "come in spells",
        {"y": SPELLS, "form": autoregression(1, 0)},
        {"form": autoregression(1, 0, "volatility")},
    ),
    "persistence": ("persistent=True", {"y": SPELLS, **TWO_MODES}, {"persistent": True}),
    "short record": ("prior=True", {"y": HEAVY[:100], **TWO_MODES}, {"prior": True}),
    "feedback": ("delay=1", in_a_loop(), {"delay": 1}),
    "an inverse": ("with n_a", {"y": AR, "u": PLANT, "n_c": 1}, {"n_c": None, "n_a": 1}),
    "an error": ("set it to NaN", {"y": changed(AR, 99, 90), "n_c": 1}, {"y": changed(AR, 99, np.nan)}),
    "a real jump": ("If it is real", {"y": changed(AR, 99, 90), "n_c": 1}, {"n_c": None, "form": autoregression(1, 0)}),
    "stuck": (
        "is constant for",
        {"y": changed(AR, slice(50, 90), 1.0), "n_c": 1},
        {"y": changed(AR, slice(50, 90), np.nan)},
    ),
    "a constant input": ("Drop it", {"y": ARMAX, "u": np.c_[U, 0 * U + 1], "n_c": 1}, {"u": U}),
    "twin inputs": ("Drop one", {"y": ARMAX, "u": np.c_[U, 2 * U], "n_c": 1}, {"u": U}),
    "twin modes": ("near duplicates", {"y": AR, **TWO_MODES, "switching": ["A"], "prior": True}, {"m_c": 1}),
    "an empty regime": ("Try fewer modes", {"y": changed(E, 9, 12), "form": regimes(2)}, {"form": structural()}),
    "too many parameters": ("overfits", {"y": AR[:25], "n_c": 3}, {"n_c": 1}),
    "too many modes": ("weakly identified", {"y": AR, "n_c": 1, "m_c": 2, "starts": 2}, {"m_c": 1}),
    "the wrong direction": (
        "opposite direction",
        {"y": BUBBLES, **TWO_MODES},
        {"n_c": None, "m_c": None, "n_a": 1, "m_a": 2},
    ),
    "the paper's": ("The default does", {"y": AR, "n_c": 1, "method": "paper", "max_iter": 20}, {"method": "ep"}),
}


@pytest.mark.parametrize("case", ADVICE)
def test_following_the_advice_removes_the_warning(case):
    words, arguments, change = ADVICE[case]
    assert any(words in text for text in ncs.fit(**arguments).summary().warnings)
    assert not any(words in text for text in ncs.fit(**arguments | change).summary().warnings)


def test_a_second_state_mends_an_armax_plants_pole():
    table = ncs.fit(ARMAX, n_c=2, u=U, delay=1).intervals()
    assert table.lower["eig_c[0,0].real"] < 0.7 < table.upper["eig_c[0,0].real"]


def test_resuming_ends_a_run_that_was_cut_short():
    fit = ncs.fit(ARMAX, n_c=2, u=U, max_iter=3)
    assert "resume() continues it" in fit.summary() and "resume()" not in fit.resume().summary()


def test_a_parameter_without_effect_is_to_be_held():
    form = ncs.Form(lambda a, b: ncs.Model(ncs.Subsystem([[[a]]], [[[1]]], [[[1]]]), None, 0.0), {"a": 0, "b": 0})
    assert "Hold a parameter" in ncs.fit(AR, form=form).summary()
    assert ncs.fit(AR, form=form, fixed=["b"]).summary().warnings == []


def test_a_slope_without_variance_is_to_be_kept():
    y = 2.0 * np.arange(T) + E
    assert "so keep it" in ncs.fit(y, form=structural(slope=True)).summary()
    errors = ncs.backtest(y, [structural(slope=True), structural()]).table.rms_error
    assert errors[structural(slope=True).name] < errors[structural().name] / 2


@pytest.mark.parametrize("sizes", [{"n_c": 2}, {"form": autoregression(1, 1)}, {"form": structural(True, 12)}])
def test_a_true_model_is_not_accused(sizes):
    fit = ncs.fit(SEASONAL if "form" in sizes and "structural" in sizes["form"].name else HEAVY, **sizes)
    for seed in range(5):
        y = pd.Series(np.ravel(fit.simulate(T, seed).y), MONTHS)
        assert "one-step errors" not in ncs.fit(y, init=fit, max_iter=20).summary()


@pytest.fixture(scope="module")
def summary():
    return ncs.fit(pd.Series(ARMAX, name="level"), n_c=2, u=pd.DataFrame({"valve": U, "a&b_%": V})).summary()


def test_a_summary_of_one_mode_speaks_of_no_modes_and_explains_its_rows(summary):
    assert not any(words in repr(summary) for words in ("Switching", "ep;", "per mode", "± 0.00"))
    assert all(words in summary for words in ("D[valve]", "eig_c[j,i] is eigenvalue i"))
    assert "slope[valve]" in ncs.fit(ARMAX, u=pd.Series(U, name="valve"), form=structural()).summary()


def test_the_latex_table_has_every_estimate(summary, tmp_path):
    table = summary.to_latex()
    assert table.count("&") - table.count(r"\&") == 3 * (len(summary.intervals) + 1) + 2
    assert rf"{{D[a\&b\_\%]}} & ${summary.intervals.estimate['D[0,1]']:.4g}$" in table
    if shutil.which("pdflatex"):
        (tmp_path / "t.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{table}\end{{document}}")
        subprocess.run(["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, check=True, capture_output=True)
