"""Units, zeros and orders never matter: for every kind of fit, and for the modes of a model."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import ncs
from ncs._models.transforms import relabelled
from ncs.forms import autoregression, regimes, structural

T, RNG = 160, np.random.default_rng(0)
U = pd.DataFrame(RNG.normal([0.5, 0], 1, (T + 2, 2)), columns=["gate", "slope"])
SHOCKS, REGIME = RNG.normal(size=(T, 2)), np.arange(T) // 20 % 2
DRIVE = U[:T].to_numpy() @ [1.0, -0.5]
PLANT = lfilter([1], [1, -0.7], DRIVE + 0.3 * SHOCKS[:, 0])[:, None] + 0.2 * SHOCKS[:, 1:]
HEAVY = lfilter([1], [1, -0.4], lfilter([1], [1, -0.7], (DRIVE + 0.3 * RNG.standard_t(3, T))[::-1])[::-1])[:, None]
SHIFTING = 5.0 * REGIME[:, None] + np.c_[(1 + REGIME) * DRIVE, U.gate[:T]] + 0.5 * SHOCKS
LEVELS = 5.0 * REGIME[:, None] + DRIVE[:, None] + 0.5 * SHOCKS[:, :1]

# y, the arguments of `fit`, and a row of `intervals` that has no unit
KINDS = {
    "one mode": (PLANT, {"n_c": 1}, "eig_c[0,0].real"),
    "one mode, anti-causal": (HEAVY, {"n_a": 1}, "eig_a[0,0].real"),
    "one mode, delayed": (np.roll(PLANT, 1, axis=0), {"n_c": 1, "delay": 1}, "eig_c[0,0].real"),
    "one mode, two outputs": (PLANT * [1, -2] + 0.3 * SHOCKS[::-1], {"n_c": 1}, "eig_c[0,0].real"),
    "an integrator": (DRIVE.cumsum()[:, None] + 0.3 * SHOCKS[:, :1], {"n_c": 1}, "eig_c[0,0].real"),
    "known modes": (PLANT * (1 + REGIME[:, None]), {"n_c": 1, "m_c": 2, "s_c": REGIME, "starts": 3}, "eig_c[0,0].real"),
    "hidden modes": (
        PLANT + 8.0 * REGIME[:, None],
        {"n_c": 1, "m_c": 2, "persistent": True, "switching": ["level"], "starts": 2},
        "eig_c[0,0].real",
    ),
    "structural": (LEVELS + 0.2 * SHOCKS[:, 1:].cumsum(axis=0), {"form": structural(seasonal=4)}, None),
    "Gaussian lag": (PLANT, {"form": autoregression(1, 0, "gaussian")}, "lag1"),
    "lag and lead": (HEAVY, {"form": autoregression(1, 1)}, "lead1"),
    "regimes in the mean": (LEVELS, {"form": regimes(2, 1)}, "stay_0"),
    "regimes in the slopes": (SHIFTING[:, :1], {"form": regimes(2, 1, ["intercept", "inputs"])}, "lag1"),
    "regimes with a gate": (LEVELS, {"form": regimes(2, gates=["gate"])}, "stay_0"),
    "vector regimes": (SHIFTING, {"form": regimes(2, 1, ["intercept", "inputs", "variance"])}, "stay_0"),
}
scales, shifts = st.sampled_from([1e-6, 0.03, 1e5]), st.sampled_from([-3.0, 40, 1e4])  # the shifts are in scales
pairs = st.tuples(st.tuples(scales, scales), st.tuples(shifts, shifts))


def fitted(kind, y, u):
    """The likelihood, a standard error, and predictions in and beyond the record."""
    _, arguments, row = KINDS[kind]
    fit = ncs.fit(y, u=u[:T], **arguments)
    one_step, ahead = fit.predict().mean, fit.forecast(2, u_future=u[T:]).mean
    return fit, row and fit.intervals().se[row], np.vstack([one_step, ahead])


@cache
def as_given(kind):
    return fitted(kind, KINDS[kind][0], U)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=3, phases=[Phase.generate])
@given(pairs, pairs, st.booleans())
def test_other_units_and_orders_give_the_same_fit(kind, of_y, of_u, reorders):
    y, (plain, se, predicted) = KINDS[kind][0], as_given(kind)
    (scale, shift), (u_scale, u_shift) = np.array(of_y)[:, : y.shape[1]], np.array(of_u)
    if "gate" in kind:  # a model holds its chances at u = 0, which float64 limits to some hundred log-odds away
        u_shift[0] = min(u_shift[0], 40)
    order = slice(None, None, -1 if reorders else 1)
    fit, new_se, new = fitted(kind, (scale * (y + shift))[:, order], (u_scale * (U + u_shift)).iloc[:, order])

    counted = np.isfinite(np.asarray(plain.innovations())).sum(axis=0)
    assert fit.loglik + counted @ np.log(scale) == pytest.approx(plain.loglik, abs=0.05 + 4 * plain.loglik_se)
    assert fit.n_parameters == plain.n_parameters
    assert new_se == (se and pytest.approx(se, rel=0.05))
    assert_allclose(new[:, order] / scale - shift, predicted, atol=0.03 * y.std())


@pytest.mark.parametrize("m", [3, 6, 16])
@settings(max_examples=3)
@given(st.integers(0, 99))
def test_the_order_of_the_modes_changes_nothing(m, seed):
    variances, order = np.geomspace(0.1, 100, m), np.random.default_rng(seed).permutation(m)
    side = ncs.Subsystem([[[0.8]]] * m, [[[1.0]]] * m, variances[:, None, None], variances**-0.5 / sum(variances**-0.5))
    model = ncs.Model(None, side, 1.0)
    shuffled, y = replace(model, anticausal=relabelled(side, order)), model.simulate(80, seed).y
    for method in ("auto", "ep"):
        assert_allclose(ncs.smooth(shuffled, y, method).p_a, ncs.smooth(model, y, method).p_a[:, order], atol=1e-6)
    assert_allclose(ncs.predict(shuffled, y).upper, ncs.predict(model, y).upper, atol=1e-5)


@pytest.mark.parametrize("arguments", [{"n_c": 1}, {"form": structural()}, {"form": regimes(2)}], ids=str)
def test_an_input_that_varies_only_in_a_gap_is_named(arguments):
    y, u = LEVELS.copy(), np.c_[DRIVE, np.arange(T) >= 140]
    assert ncs.fit(y, u=u, **arguments).warnings == ()
    y[140:] = np.nan
    with pytest.warns(ncs.FitWarning, match="Input u1 is constant wherever y0 is observed"):
        ncs.fit(y, u=u, **arguments)


def test_a_users_regression_reaches_its_optimum_far_from_zero():
    def build(intercept, slope, lag, variance):
        side = ncs.Subsystem([[[lag]]], [[[1.0]]], [[[variance]]], B=[[[slope]]], drift=[intercept])
        return ncs.Model(side, None, 0.0)

    y, u = PLANT[:, 0], DRIVE + 3000
    form = ncs.Form(
        build, {"intercept": 0, "slope": 0, "lag": 0.5, "variance": 1}, {"variance": (0, None)}, given=(1, 0)
    )
    slopes, squares = np.linalg.lstsq(np.c_[np.ones(T - 1), u[1:], y[:-1]], y[1:])[:2]
    assert list(ncs.fit(y, u=u, form=form).params.values()) == pytest.approx([*slopes, squares[0] / (T - 1)], rel=1e-3)
