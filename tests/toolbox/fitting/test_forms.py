"""A user's own form: the search, its errors, its intervals and its saved fits."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from oracles import cases
from scipy.signal import lfilter
from statsmodels.tsa.arima.model import ARIMA

import ncs
from ncs._data.records import record_for
from ncs._fitting.forms.request import FormRequest
from ncs._fitting.settings import Settings

Y = lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal(300))


def ar(a, q, n=1):
    return ncs.Model(ncs.Subsystem([a * np.eye(n)], [np.ones((1, n))], [q * np.eye(n)]), None, 0.0)


def form_of(build=ar, **options):
    return ncs.Form(build, {"a": 0.5, "q": 2.0}, {"q": (0, None)}, given=(1, 0), **options)


@pytest.fixture(scope="module")
def fit():
    return ncs.fit(Y, form=form_of())


def test_it_is_least_squares_with_its_errors(fit):
    a = Y[1:] @ Y[:-1] / (Y[:-1] @ Y[:-1])
    q = np.mean((Y[1:] - a * Y[:-1]) ** 2)
    assert fit.params == pytest.approx({"a": a, "q": q}, rel=1e-3)
    assert fit.loglik == pytest.approx(-299 / 2 * np.log(2 * np.pi * np.e * q), abs=1e-4)
    assert fit.bic == pytest.approx(2 * np.log(299) - 2 * fit.loglik)
    assert_allclose(fit.summary().intervals.se, [np.sqrt(q / (Y[:-1] @ Y[:-1])), q * np.sqrt(2 / 299)], rtol=0.02)
    assert_allclose(fit.intervals(method="bootstrap", draws=30).se, fit.intervals().se, rtol=0.4)


def test_a_prior_may_depend_on_the_parameters():
    def stationary(a, q):
        return ncs.Model(replace(ar(a, q).causal, x0_cov=[[q / (1 - a**2)]]), None, 0.0)

    found = ncs.fit(Y, form=ncs.Form(stationary, {"a": 0.0, "q": 1.0}))  # no bounds: it turns back where Model refuses
    assert found.loglik == pytest.approx(ARIMA(Y, order=(1, 0, 0), trend="n").fit().llf, abs=1e-3)


@settings(max_examples=15)
@given(cases(lengths=(8, 30)))
def test_the_gradient_is_that_of_the_likelihood(case):
    model, y, known = case

    def build(gain, noise, shift):
        both = [
            side and replace(side, A=gain * side.A, Sigma=noise * side.Sigma)
            for side in (model.causal, model.anticausal)
        ]
        return replace(model, causal=both[0], anticausal=both[1], offset=model.offset + shift)

    def exact(vector):
        return ncs.loglik(build(**objective.parameters.params(vector)), y, **known).value

    form = ncs.Form(build, {"gain": 0.9, "noise": 1.2, "shift": 0.1}, {"gain": (0, 1), "noise": (0, None)})
    objective = FormRequest(record_for(model, y, **known), form, Settings(), form.start).linearised()[0]
    slopes = [(exact(step) - exact(-step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    assert_allclose(objective(np.zeros((1, 3)))[1][0], slopes, rtol=1e-3, atol=1e-3)


def test_two_hidden_sides_with_shared_values(separated):
    def build(noise, share):
        causal, anticausal = (replace(side, pi=[share, 1 - share]) for side in (separated.causal, separated.anticausal))
        return ncs.Model(causal, anticausal, noise * np.eye(4))

    form = ncs.Form(build, {"noise": 1.0, "share": 0.5}, {"noise": (0, None), "share": (0, 1)})
    table = ncs.fit(build(0.1, 0.8).simulate(400).y, form=form, starts=1).intervals()
    assert (abs(table.estimate - [0.1, 0.8]) < 3 * table.se).all()
    assert table.se.max() < 0.03


def test_held_and_bounded_parameters():
    held = ncs.fit(Y, form=form_of(), fixed={"a": 0.3})
    assert held.params == pytest.approx({"a": 0.3, "q": np.mean((Y[1:] - 0.3 * Y[:-1]) ** 2)}, rel=1e-3)
    assert (held.n_parameters, held.resume().params["a"]) == (1, 0.3)
    bounded = ncs.fit(Y, form=ncs.Form(ar, {"a": 0.0, "q": 1.0}, {"a": (0, 0.3), "q": (0, None)}, given=(1, 0)))
    assert bounded.params == pytest.approx(held.params, rel=1e-3)
    assert "On a bound: a." in bounded.summary()
    assert "do not fix q" in ncs.fit(Y, form=form_of(lambda a, q: ar(a, 1.0))).summary()


def failing_above(limit, error):
    def build(a, q):
        if a > limit:
            raise error
        return ar(a, q)

    return build


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda a, q: 1 / 0, "failed at a=0.5, q=2: ZeroDivisionError"),
        (lambda a: None, "unexpected keyword argument 'q'"),
        (lambda a, q: None, "must return a Model"),
        (failing_above(0.6, KeyError("typo")), "KeyError: 'typo'"),
        (lambda a, q: ar(a, q, 1 + (a > 0.6)), "changes the model's sizes"),
        (lambda a, q: ar(a, q, 1 + (a != 0.5)), "changes the model's sizes"),
        (lambda a, q: ar(a, 0.0), "no likelihood"),
    ],
)
def test_a_bad_function_gets_a_clear_error(build, message):
    with pytest.raises(ValueError, match=message):
        ncs.fit(Y, form=form_of(build))


def test_a_search_that_ends_at_a_wall_says_so():
    with pytest.warns(ncs.FitWarning, match="stopped where .* too big"):
        assert 0.59 < ncs.fit(Y, form=form_of(failing_above(0.6, ValueError("too big")))).params["a"] <= 0.6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ncs.Form(ar, {}), "start must"),
        (lambda: ncs.Form(ar, {"a": np.nan}), "finite"),
        (lambda: ncs.Form(ar, {"a": 1}, {"b": (0, 1)}), "not in start"),
        (lambda: ncs.Form(ar, {"a": 2}, {"a": (0, 1)}), "outside its bounds"),
        (lambda: ncs.fit(Y, form=ar), "must be a Form"),
        (lambda: ncs.fit(Y, n_c=2, form=form_of()), "n_c cannot go with form"),
        (lambda: ncs.fit(Y, form=form_of(), fixed=["b"]), "fixed names 'b'"),
        (lambda: ncs.fit(Y, form=form_of(), u=Y[::-1]), "0 input"),
        (lambda: ncs.fit(Y, form=form_of(), method="paper"), "cannot fit a form"),
    ],
)
def test_a_bad_argument_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_saved_fit_opens_without_its_form_and_resumes_with_it(fit, tmp_path):
    ncs.fit(Y, form=form_of(), max_iter=2, starts=1).save(tmp_path / "fit.json")
    loaded = ncs.load(tmp_path / "fit.json")
    assert loaded.model == ar(**loaded.params)
    assert loaded.loglik < fit.loglik - 0.1
    assert np.isfinite(loaded.summary().intervals.se).all()
    with pytest.raises(ValueError, match="Give it again"):
        loaded.resume()
    for more in (loaded.resume(form=form_of()), ncs.load(tmp_path / "fit.json", form=form_of()).resume()):
        assert more.loglik == pytest.approx(fit.loglik, abs=1e-3)


def test_format_version_3_opens_and_names_only_ready_made_forms(tmp_path):
    path = Path(__file__).parents[2] / "reference" / "fit_version_3.json"
    loaded = ncs.load(path)
    assert loaded.params["noise_variance"] == pytest.approx(15099, rel=0.01)
    assert loaded.resume().loglik == pytest.approx(loaded.loglik, abs=1e-3)
    document = json.loads(path.read_text())
    document["form"]["ready_made"]["function"] = "__import__"
    (tmp_path / "odd.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match="damaged"):
        ncs.load(tmp_path / "odd.json")


def test_select_scores_sizes_and_forms_on_the_same_values(fit):
    chosen = ncs.select(Y, [form_of(), {"n_c": 2}], hidden=0.1)
    sized = chosen.fits[1].model
    start = ncs.loglik(sized, Y[:2]).value
    assert chosen.table.loglik[1] == pytest.approx(ncs.loglik(sized, Y).value - start, abs=1e-6)
    assert chosen.table.loglik[0] == pytest.approx(ncs.loglik(fit.model, Y).value - ncs.loglik(fit.model, Y[:2]).value)
    assert chosen.best is chosen.fits[0]
