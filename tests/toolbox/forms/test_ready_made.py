"""The ready-made forms: against published estimates, closed forms and statsmodels."""

import inspect
import runpy
import shutil
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter
from scipy.special import logsumexp
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression
from statsmodels.tsa.statespace.structural import UnobservedComponents

import ncs
from ncs._commands.main import main
from ncs.forms import autoregression, regimes, structural
from ncs.forms._shocks import student_mixture

pytestmark = pytest.mark.filterwarnings("ignore::ncs.FitWarning")
GNP, FUNDS, NILE = map(ncs.example_series, ("gnp", "federal funds", "nile"))
INFLATION = ncs.example_series("inflation")["1970":"2006"]


def bubbles(T, seed=0, df=1.5):
    shocks = np.random.default_rng(seed).standard_t(df, T + 100)
    return lfilter([1], [1, -0.8], lfilter([1], [1, -0.6], shocks)[::-1])[::-1][50:-50]


def closed_form(y, params):
    """The likelihood of R's MARX."""
    lags, leads = ([-value for name, value in params.items() if name.startswith(kind)] for kind in ("lag", "lead"))
    shocks = np.convolve(np.asarray(y) - params["mean"], np.convolve([1, *lags], [1, *leads][::-1]), "valid")
    return stats.t.logpdf(shocks, params.get("df", np.inf), scale=params["scale"]).sum()


def test_hamiltons_model_has_its_published_estimates_and_errors():
    """EViews, as recorded in statsmodels' tests."""
    fit = ncs.fit(GNP, form=regimes(2, lags=4))
    table = fit.intervals().loc[["mean_0", "mean_1", "lag1", "lag4", "stay_0", "stay_1"]]
    assert fit.loglik == pytest.approx(-181.26339, abs=1e-3)
    assert_allclose(table.estimate, [-0.358811, 1.163516, 0.013486, -0.212923, 0.754673, 0.904085], atol=2e-3)
    assert_allclose(table.se, [0.26454, 0.07452, 0.11999, 0.11053, 0.09652, 0.03774], rtol=0.03)


@pytest.mark.parametrize(
    ("form", "loglik", "published"),
    [
        (regimes(2), -508.63592, {"mean_0": 3.70877, "mean_1": 9.556793, "stay_0": 0.982094, "stay_1": 0.949641}),
        (regimes(2, 1, ["intercept", "lags"]), -264.71069, {"intercept_0": -0.098876, "lag1_0": 1.061174}),
    ],
)
def test_the_funds_rate_has_statas_estimates(form, loglik, published):
    fit = ncs.fit(FUNDS, form=form)
    assert fit.loglik == pytest.approx(loglik, abs=1e-3)
    assert {name: fit.params[name] for name in published} == pytest.approx(published, abs=2e-3)


def test_the_nile_has_durbin_and_koopmans_variances():
    found = ncs.fit(NILE, form=structural()).params
    assert found == pytest.approx({"level_variance": 1469.1, "noise_variance": 15099}, rel=2e-3)


def test_inflation_looks_forward():
    """The floors are optima of the closed form, found separately."""
    chosen = ncs.select(INFLATION, [autoregression(3, 0), autoregression(0, 3)])
    for fit, floor in zip(chosen.fits, (-304.2, -291.6), strict=True):
        assert floor < fit.loglik == pytest.approx(closed_form(INFLATION, fit.params), abs=0.02)
    on_the_same_values = [closed_form(INFLATION[:-3], chosen.fits[0].params), closed_form(INFLATION[3:], fit.params)]
    assert_allclose(chosen.table.loglik.sort_index(), on_the_same_values, atol=0.02)
    assert chosen.direction == "anticausal"


@pytest.mark.parametrize("df", [0.8, 1.5, 4, 30])
def test_the_mixture_is_students_t(df):
    (variances, weights), x = student_mixture(df), stats.t.ppf(np.linspace(0.5, 0.999, 50), df)
    mixed = logsumexp(stats.norm.logpdf(x[:, None], scale=np.sqrt(variances)), b=weights, axis=1)
    assert_allclose(mixed, stats.t.logpdf(x, df), atol=0.03)


@settings(max_examples=12)
@given(st.integers(0, 999), st.integers(0, 2), st.integers(0, 2), st.sampled_from(["t", "gaussian"]))
def test_an_autoregressions_likelihood_is_the_closed_form(seed, lags, leads, shocks):
    form, rng, y = autoregression(lags, leads, shocks), np.random.default_rng(seed), bubbles(60, seed, df=4)
    params = {name: rng.uniform(-0.45, 0.45) for name in form.start} | {"scale": 2.0}
    params |= {"df": 3.0} if shocks == "t" else {}
    assert ncs.fit(y, form=form, fixed=params).loglik == pytest.approx(closed_form(y, params), abs=0.05)


def test_a_gap_is_integrated_out():
    y, params = bubbles(80), {"lag1": 0.6, "lead1": 0.8, "mean": 0.0, "scale": 1.0, "df": 1.5}
    grid = y[40] + np.linspace(-15, 15, 301)
    logs = np.array([closed_form(np.r_[y[:40], value, y[41:]], params) for value in grid])
    y[40] = np.nan
    fit = ncs.fit(y, form=autoregression(), fixed=params)
    assert fit.loglik == pytest.approx(logsumexp(logs) + np.log(0.1), abs=0.1)
    assert ncs.fill_gaps(fit.model, y).mean[40, 0] == pytest.approx(grid @ np.exp(logs - logsumexp(logs)), abs=0.1)


def test_a_bubble_bursts_as_often_as_it_should():
    """With Cauchy shocks, p(next | now) = f(now - ψ next) g(next) / g(now)."""
    model, grid = autoregression(0, 1).build(lead1=0.8, mean=0, scale=1, df=1), np.arange(-3000, 50, 0.1)
    exact = 0.1 * stats.cauchy.pdf(100 - 0.8 * grid) @ stats.cauchy.pdf(grid, scale=5) / stats.cauchy.pdf(100, scale=5)
    y = 100 * 0.8 ** np.arange(20)[::-1]
    assert (ncs.forecast(model, y, 1).paths < 50).mean() == pytest.approx(exact, abs=0.04)
    assert ncs.predict(model, np.r_[y, 0]).cdf(50)[-1, 0] == pytest.approx(exact, abs=0.003)


def test_spells_of_large_shocks_are_pointed_out():
    shocks = np.random.default_rng(0).standard_normal(300) * np.repeat([1, 5, 1, 5, 1], 60)
    for order, warned in ((slice(None), True), (np.random.default_rng(1).permutation(300), False)):
        fit = ncs.fit(lfilter([1], [1, -0.7], shocks[order]), form=autoregression(1, 0))
        assert ("come in spells" in fit.summary()) == warned


def test_switching_inputs_and_variances_are_statsmodels():
    y, u = FUNDS.to_numpy()[1:], FUNDS.to_numpy()[:-1]
    fit = ncs.fit(y, u=u, form=regimes(2, switching=["intercept", "inputs", "variance"]))
    p = fit.params
    theirs = [
        p["stay_0"],
        1 - p["stay_1"],
        *(p[f"{name}_{j}"] for name in ("intercept", "input0", "variance") for j in "01"),
    ]
    peer = MarkovRegression(y, 2, exog=u, switching_variance=True).smooth(theirs)
    assert fit.loglik == pytest.approx(peer.llf, abs=1e-5)
    assert_allclose(fit.posterior.p_c, peer.smoothed_marginal_probabilities, atol=1e-3)


@pytest.mark.parametrize("harmonics", [False, True])
def test_a_structural_model_is_statsmodels(harmonics):
    y = ncs.example_prices().apparel["2015":].to_numpy()  # with a gap
    variances = {"noise_variance": 0.1, "level_variance": 0.3, "slope_variance": 0.01}
    seasons = {"freq_seasonal": [{"period": 5}]} if harmonics else {"seasonal": 5}
    form = structural(True, 5, harmonics)
    fit = ncs.fit(y, form=form, fixed=dict.fromkeys(form.start, 0.05) | variances)
    peer = UnobservedComponents(y, "lltrend", **seasons).smooth([*variances.values(), 0.05])
    assert fit.loglik == pytest.approx(peer.llf, abs=0.01)
    assert_allclose(ncs.forecast(fit.model, y, 6).mean[:, 0], peer.forecast(6), atol=1e-4)


@pytest.mark.parametrize(
    "form",
    [autoregression(0, 1, noise=True), regimes(2, 1, noise=True), structural(True, 4)],
    ids=lambda form: form.name,
)
def test_each_takes_gaps_inputs_and_any_units(form):
    u = np.random.default_rng(0).standard_normal(len(GNP))
    y = GNP.to_numpy() + 2 * u
    y[[0, 30, 31, 90]] = np.nan
    plain, scaled = ncs.fit(y, u=u, form=form, starts=1), ncs.fit(1e6 * y + 1e9, u=1e-3 * u, form=form, starts=1)
    assert plain.params["input0"] == pytest.approx(2, abs=0.5)
    assert scaled.params["input0"] == pytest.approx(1e9 * plain.params["input0"], rel=0.01)
    assert_allclose((scaled.posterior.y_hat - 1e9) / 1e6, plain.posterior.y_hat, atol=0.05)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: autoregression(-1), "lags must"),
        (lambda: autoregression(shocks="cauchy"), "shocks must"),
        (lambda: regimes(1), "count must"),
        (lambda: regimes(2, switching=["lags"]), "lags is 0"),
        (lambda: regimes(2, switching=["mean", "intercept"]), "cannot go with"),
        (lambda: structural(seasonal=52), "the limit is 24"),
        (lambda: ncs.fit(np.c_[NILE, NILE[::-1]], form=structural()), "one output"),
        (lambda: ncs.fit(NILE[:8], form=structural(True, 12)), "too short"),
    ],
)
def test_a_bad_choice_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.slow
def test_the_command_finds_a_bubble_and_says_so(tmp_path, capsys):
    np.savetxt(tmp_path / "y.csv", bubbles(300), header="price", comments="")
    assert main(["fit", str(tmp_path / "y.csv"), "--out", str(tmp_path), "--jobs", "1", "--starts", "2"]) == 0
    model, direction = (" ".join(part.split()) for part in capsys.readouterr().out.split("\n\n")[:2])
    assert "the best is an autoregression with 1 lag and 1 lead, and heavy tails" in model
    assert direction.startswith("The series has an anti-causal part")
    table = ncs.load(tmp_path / "fit.json").intervals().loc[["lag1", "lead1", "df"]]
    assert (abs(table.estimate - [0.6, 0.8, 1.5]) < 3 * table.se).all()


def test_the_command_takes_a_form_and_executes_nothing(tmp_path, capsys):
    NILE.to_csv(tmp_path / "nile.csv")
    command = ["fit", str(tmp_path / "nile.csv"), "--out", str(tmp_path), "--form"]
    with warnings.catch_warnings(action="ignore"):
        assert main([*command, "structural(slope=False)"]) == 0
    assert ncs.load(tmp_path / "fit.json").params["noise_variance"] == pytest.approx(15099, rel=0.01)
    for text in ("structural(print(1))", "structural()()", "open('x')", "structural(colour=1)", "regimes(2"):
        assert main([*command, text]) == 1
        assert "--form" in capsys.readouterr().err


def test_repeated_or_flawless_values_do_not_pass_for_a_good_fit():
    counts = np.random.default_rng(0).poisson(0.2, 150)
    assert ncs.fit(counts, form=autoregression(1, 0)).params["scale"] >= np.sqrt(1 / 12)  # the noise of rounding
    assert "almost without error" in ncs.fit(2.0 * np.arange(60), form=structural(slope=True), starts=1).warnings[-1]


@pytest.mark.parametrize("name", ncs.forms.__all__)
def test_a_copy_of_a_forms_file_runs_and_is_saved_as_your_own(name, tmp_path):
    ready = getattr(ncs.forms, name)
    copy = runpy.run_path(shutil.copy(inspect.getsourcefile(inspect.unwrap(ready)), tmp_path / "mine.py"))[name]
    y = ncs.example_series("nile")
    fit = ncs.fit(y, form=copy(), starts=1, max_iter=5)
    assert fit.params == pytest.approx(ncs.fit(y, form=ready(), starts=1, max_iter=5).params, rel=1e-5)
    fit.save(tmp_path / "fit.json")
    with pytest.raises(ValueError, match="your own form"):
        ncs.load(tmp_path / "fit.json").resume()
