"""`forms.regimes` with gates and on several outputs, against published results and a plain Hamilton filter."""

import json
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import every_path, settled_law
from scipy.special import expit, logit
from scipy.stats import multivariate_normal

import ncs
from ncs._commands.main import main
from ncs._data.records import read_record
from ncs._engines.choose import FITTING, choose
from ncs._fitting.arguments import read_form_request
from ncs._fitting.forms.parameters import FormParameters
from ncs._fitting.objective import Objective
from ncs._fitting.settings import Settings
from ncs.forms import regimes
from ncs.forms._shared import correlation_root, partial_correlations

ALL = ["intercept", "lags", "variance"]
PRODUCTION, LEADING = ncs.example_series("production"), ncs.example_series("leading indicator").to_frame()
MACRO = ncs.example_series("macro")


@pytest.fixture(scope="module")
def filardo():
    return ncs.fit(PRODUCTION, u=LEADING, delay=1, form=regimes(2, lags=4, gates=["leading"]))


@pytest.fixture(scope="module")
def vector():
    return ncs.fit(MACRO, form=regimes(2, lags=2, switching=ALL))


def test_filardos_model_has_its_published_estimates(filardo):
    """EViews' results, as statsmodels' tests keep them. Its regimes are in the other order."""
    p, mean = filardo.params, LEADING.leading[:-1].mean()
    assert filardo.loglik == pytest.approx(-586.5718, abs=1e-3) and not filardo.summary().warnings
    assert [p["mean_0"], p["mean_1"], p["variance"]] == pytest.approx([-0.865888, 0.517298, 0.484354], abs=1e-3)
    assert [p["gate_0_1[leading]"], p["gate_1_0[leading]"]] == pytest.approx([0.9945672, -1.7702123], abs=5e-3)
    assert logit(p["stay_0"]) == pytest.approx(1.6493936 - 0.9945672 * mean, abs=5e-3)
    assert not filardo.model.D.any() and "input0" not in p


def test_filardos_chances_and_errors_agree_with_statsmodels(filardo):
    p, (stay, leave) = filardo.params, logit(filardo.model.causal.transition[:, 0])
    odds = sm.add_constant(LEADING.to_numpy()[:-1])
    peer = sm.tsa.MarkovAutoregression(PRODUCTION.to_numpy()[1:], 2, 4, switching_ar=False, exog_tvtp=odds)
    lags = [p[f"lag{k}"] for k in range(1, 5)]
    chain = [stay, leave, -p["gate_0_1[leading]"], p["gate_1_0[leading]"]]
    found = peer.smooth([*chain, p["mean_0"], p["mean_1"], p["variance"], *lags], cov_type="approx")
    assert found.llf == pytest.approx(filardo.loglik, abs=1e-6)
    assert_allclose(filardo.posterior.p_c.to_numpy()[5:], found.smoothed_marginal_probabilities, atol=1e-6)
    assert_allclose(filardo.intervals().se.filter(like="gate"), found.bse[2:4], rtol=0.01)


def test_the_summary_and_the_plot_show_the_gate(filardo):
    summary = filardo.summary()
    assert "gate_1_0[leading]" in summary and "on average, as the inputs move it" in summary
    ax = ncs.plot_gate(filardo)
    (x, staying), p = ax.lines[1].get_data(), filardo.params
    centred = x - LEADING.leading[:-1].mean()
    assert_allclose(staying, expit(logit(p["stay_1"]) - p["gate_1_0[leading]"] * centred))
    assert ax.get_xlabel() == "leading"
    with pytest.raises(ValueError, match="with a gate"):
        ncs.plot_gate(filardo.model)
    plt.close("all")


def test_a_gates_units_and_origin_change_only_its_coefficient():
    plain, moved = (ncs.fit(PRODUCTION, u=u, form=regimes(gates=[0])) for u in (LEADING, 1e4 * LEADING - 3e5))
    assert moved.loglik == pytest.approx(plain.loglik, abs=1e-3)
    assert 1e4 * moved.params["gate_0_1[leading]"] == pytest.approx(plain.params["gate_0_1[leading]"], abs=0.01)
    with pytest.warns(ncs.FitWarning, match="Centre it"):
        ncs.fit(PRODUCTION, u=LEADING + 1e4, form=regimes(gates=[0]), starts=1)


@pytest.mark.parametrize("kind", ["threshold", "dummy", "trend", "half"])
def test_an_input_that_separates_the_modes_gets_a_warning(kind):
    rng = np.random.default_rng(0)
    z, times = rng.standard_normal(400), np.arange(400.0)
    u, modes = {
        "threshold": (z + 5, z > 1),
        "dummy": (1.0 * (z > 0), z > 0),
        "trend": (times, times > 150),
        "half": (1.0 * (z > 0), (z > 0) & (rng.random(400) < 0.5)),
    }[kind]
    with pytest.warns(ncs.FitWarning, match="load separates the causal modes") as caught:
        fit = ncs.fit(8 * modes + rng.standard_normal(400), u=pd.Series(u, name="load"), form=regimes(gates="load"))
    assert len(caught) == 1 and np.isfinite(fit.loglik) and (fit.posterior.s_c == modes).all()
    assert not fit.intervals().isna().any(axis=None)


def test_a_strong_gate_gets_none_even_if_it_is_given_again_for_a_slope():
    rng = np.random.default_rng(0)
    u = rng.standard_normal((1000, 1)).repeat(2, axis=1)
    y = 8 * (rng.random(1000) < expit(5 * u[:, 1])) + 2 * u[:, 0] + rng.standard_normal(1000)
    fit = ncs.fit(y, u=u, form=regimes(gates=[1]))
    assert not fit.warnings and fit.params["input0"] == pytest.approx(2, abs=0.15) and "input1" not in fit.params
    assert fit.params["gate_0_1[u1]"] == pytest.approx(5, abs=1.5)


@pytest.mark.parametrize(
    ("gates", "u", "message"),
    [
        (["lead"], LEADING, "must be one of 'leading'"),
        ([1], LEADING, "gates is 1"),
        ([0, "leading"], LEADING, "each input once"),
        ([0.5], LEADING, "whole number"),
        (["leading"], None, "u was not given"),
        ([0], 0 * LEADING, "is constant"),
    ],
)
def test_wrong_gates_are_refused(gates, u, message):
    with pytest.raises(ValueError, match=message):
        ncs.fit(PRODUCTION, u=u, form=regimes(gates=gates))


def named(p, stem, regime, rows, columns=None):
    if columns is None:
        return np.array([p[f"{stem}_{regime}[{i}]"] for i in rows])
    return np.array([[p[f"{stem}_{regime}[{i},{j}]"] for j in columns] for i in rows])


def covariance(p, j):
    """From the names alone, by the textbook formula of a partial correlation."""
    a, b, c = MACRO.columns
    ba, ca, given_a = (p[f"correlation_{j}[{cell}]"] for cell in (f"{b},{a}", f"{c},{a}", f"{c},{b}|{a}"))
    cb, sds = ba * ca + given_a * np.sqrt((1 - ba**2) * (1 - ca**2)), np.sqrt(named(p, "variance", j, MACRO))
    return np.array([[1, ba, ca], [ba, 1, cb], [ca, cb, 1]]) * np.outer(sds, sds)


def test_a_vector_autoregression_is_what_its_names_say(vector):
    p, y, densities = vector.params, MACRO.to_numpy(), []
    for j in range(2):
        shocks = y[2:] - named(p, "intercept", j, MACRO)
        shocks -= y[1:-1] @ named(p, "lag1", j, MACRO, MACRO).T + y[:-2] @ named(p, "lag2", j, MACRO, MACRO).T
        densities.append(multivariate_normal(cov=covariance(p, j)).pdf(shocks))
    transition = np.array([[p["stay_0"], 1 - p["stay_0"]], [1 - p["stay_1"], p["stay_1"]]])
    law, loglik = settled_law(transition), 0.0
    for density in np.transpose(densities):
        loglik += np.log(law @ density)
        law = law * density / (law @ density) @ transition
    assert vector.loglik == pytest.approx(loglik, abs=1e-6) and vector.n_parameters == 2 * (3 + 18 + 6) + 2
    assert vector.loglik > sm.tsa.VAR(y).fit(2).llf + 100
    assert f"last {1 / (1 - p['stay_0']):.3g} and {1 / (1 - p['stay_1']):.3g} steps" in vector.summary()


def test_each_regime_has_its_orthogonal_impulse_responses(vector):
    from statsmodels.tsa.vector_ar.var_model import VARProcess

    for j in range(2):
        lags = np.array([named(vector.params, f"lag{k}", j, MACRO, MACRO) for k in (1, 2)])
        theirs = VARProcess(lags, None, covariance(vector.params, j)).orth_ma_rep(8)
        assert_allclose(ncs.impulse_response(vector.model, 8, s_c=j)[8:, :, :3], theirs, atol=1e-9)
    assert ncs.plot_impulse_response(vector, 8, "growth", "bill").get_ylabel().endswith("growth to a\nshock to bill")
    plt.close("all")


def test_a_shock_raises_its_state_even_if_the_noise_is_singular():
    side = ncs.Subsystem([np.zeros((3, 3))], [np.eye(3)], [[[0, 0, 0], [0, 4, -2], [0, -2, 1]]], B=np.ones((1, 3, 1)))
    found = ncs.impulse_response(ncs.Model(side, None, np.eye(3)), 0, shocks=True)[0]
    assert_allclose(found, [[0, 0, 0], [0, 2, 0], [0, -1, 0]], atol=1e-12)


@given(st.integers(1, 6), st.integers(0, 10**6))
def test_partial_correlations_give_every_correlation_matrix_once(size, seed):
    partials = np.random.default_rng(seed).uniform(-0.95, 0.95, size * (size - 1) // 2)
    root = correlation_root(partials, size)
    assert_allclose((root @ root.T).diagonal(), 1)
    assert_allclose(partial_correlations(3 * root @ root.T), partials, atol=1e-7)


@pytest.mark.parametrize("switching", [["mean", "variance"], ["inputs", "lags"], ALL])
def test_the_gradient_and_relabelling_with_gates_inputs_noise_and_gaps(switching):
    y, u = MACRO.iloc[:80, :2].copy(), np.random.default_rng(0).standard_normal((80, 3)) + 2
    y.iloc[[5, 20], 0] = y.iloc[[20, 41], 1] = np.nan
    request = read_form_request(y, Settings(), form=regimes(3, 1, switching, True, [2, 0]), u=u)
    form, parameters = request.problem.form, FormParameters(request.problem)
    objective = Objective(parameters, choose(parameters.typical, parameters.record, FITTING, form._given))
    point, way = 0.2 * np.random.default_rng(1).standard_normal((2, len(parameters.origin)))
    (value, ahead, behind), gradients = objective(np.array([point, point + 1e-5 * way, point - 1e-5 * way]))
    assert gradients[0] @ way == pytest.approx((ahead - behind) / 2e-5, rel=1e-3)
    turned = form._relabel(parameters.params(point), np.array([2, 0, 1]))
    assert objective(parameters.vector(turned)[None])[0][0] == pytest.approx(value, abs=1e-6)


def test_gaps_in_single_outputs_match_enumeration(vector):
    y = MACRO.to_numpy()[100:106].copy()
    y[2, 0] = y[3, 1:] = np.nan
    model = ncs.Model(vector.model.causal, None, 1e-9 * np.eye(3), offset=vector.model.offset)
    assert ncs.loglik(vector.model, y).value == pytest.approx(every_path(model, y)[2], abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_cold_start_recovers_simulated_regimes_through_gaps(seed):
    rng = np.random.default_rng(seed)
    roots, A = rng.standard_normal((2, 3, 2, 2)) * [[[[1.0]]], [[[0.3]]]]
    transition = 0.94 * np.eye(3) + 0.02
    side = ncs.Subsystem(
        A, [np.eye(2)] * 3, roots @ roots.mT + 0.1 * np.eye(2), transition=transition, drift=A[:, 0] * 4
    )
    truth = ncs.Model(side, None, np.zeros((2, 2)))
    sim = truth.simulate(400, seed)
    y = np.where(rng.random(sim.y.shape) < 0.05, np.nan, sim.y)
    y[0] = sim.y[0]
    fit = ncs.fit(y, form=regimes(3, 1, ALL), seed=seed)
    assert fit.loglik > ncs.loglik(truth, y).value - ncs.loglik(truth, y[:1]).value
    assert pd.crosstab(sim.s_c, fit.posterior.s_c).max().sum() > 0.9 * len(y)


def test_no_regime_collapses_onto_an_outlier():
    y = np.random.default_rng(0).standard_normal((150, 3))
    y[50] += 40
    with pytest.warns(ncs.FitWarning) as caught:
        fit = ncs.fit(y, form=regimes(2, 1, ALL))
    assert any("collapsing onto a handful" in str(each.message) for each in caught) and fit.stop_reason == "degenerate"
    assert fit.posterior.p_c.sum(axis=0).min() > 14 and np.linalg.eigvalsh(fit.model.causal.Sigma).min() > 0.3


def test_a_spare_regime_keeps_enough_samples():
    fit = ncs.fit(np.random.default_rng(1).standard_normal((120, 2)), form=regimes(3, 1, ALL), starts=5)
    assert fit.posterior.p_c[1:].sum(axis=0).min() >= 10 - 1e-6


def test_one_start_is_a_real_one(vector):
    assert ncs.fit(MACRO, form=regimes(2, 2, ALL), starts=1).loglik > vector.loglik - 20


def test_what_is_too_large_for_the_record_is_refused():
    with pytest.raises(ValueError, match="each of 2 regimes needs 14 samples"):
        ncs.fit(MACRO[:25], form=regimes(2, 1, ALL))
    with pytest.raises(ValueError, match="lags × the number of outputs is 27"):
        ncs.fit(MACRO, form=regimes(2, 9))
    with pytest.raises(ValueError, match="takes one output"):
        ncs.fit(MACRO, form=ncs.forms.structural())


def test_columns_of_one_name_are_numbered():
    record = read_record(MACRO.set_axis(["a", "a", "b"], axis=1), None, (None, None), (0, 0), False)
    assert {"mean_0[y0]", "mean_1[y2]"} < regimes()._for_data(record).start.keys()


@pytest.mark.parametrize("name", ["filardo", "vector"])
def test_a_saved_fit_resumes(name, request, tmp_path):
    fit = request.getfixturevalue(name)
    fit.save(tmp_path / "fit.json")
    again = ncs.load(tmp_path / "fit.json")
    assert again.model == fit.model and again.params == fit.params
    assert again.resume().loglik == pytest.approx(fit.loglik, abs=1e-3)


def test_a_gated_vector_fit_of_format_version_5_opens_whole():
    fit = ncs.load(Path(__file__).parents[2] / "reference/fit_version_5_gates.json")
    assert fit.model.causal.gate[0, 1, 0] == fit.params["gate_0_1[bill]"] != 0
    assert fit.resume().loglik == pytest.approx(fit.loglik, abs=1e-3)
    assert list(fit.forecast(1).mean) == ["growth", "inflation"]


def test_a_gated_fit_is_no_worse_than_the_one_without_gates_even_from_a_useless_input():
    u = np.random.default_rng(0).standard_normal(len(PRODUCTION))
    with warnings.catch_warnings(action="ignore", category=ncs.FitWarning):
        gated, plain = ncs.fit(PRODUCTION, u=u, form=regimes(3, 1, gates=[0])), ncs.fit(PRODUCTION, form=regimes(3, 1))
    assert gated.loglik > plain.loglik


def test_the_command_fits_gated_vector_regimes(tmp_path, capsys):
    data = MACRO.assign(bill=MACRO.bill.shift()).dropna()
    data.to_csv(tmp_path / "macro.csv")
    form = "regimes(2, 1, ['intercept', 'variance'], gates=['bill'])"
    files = [str(tmp_path / "macro.csv"), "--out", str(tmp_path / "out")]
    assert main(["fit", *files, "--inputs", "bill", "--form", form]) == 0
    assert "whose odds follow the inputs" in " ".join(capsys.readouterr().out.split())
    assert "gate_0_1[bill]" in json.loads((tmp_path / "out" / "fit.json").read_text())["form"]["params"]
    assert "How the inputs move the odds" in (tmp_path / "out" / "report.html").read_text()


def test_the_columns_names_never_change_the_model():
    y = 4.0 * (np.arange(120) // 6 % 2)[:, None] + np.random.default_rng(0).normal(size=(120, 2))
    plain, odd = (ncs.fit(pd.DataFrame(y, columns=["a", b]), form=ncs.forms.regimes(2, 1)) for b in ("b", "a,a"))
    assert (odd.n_parameters, odd.loglik) == (plain.n_parameters, plain.loglik)
    assert odd.params["lag1['a,a','a']"] == plain.params["lag1[b,a]"]
