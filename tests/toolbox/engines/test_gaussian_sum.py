"""The Gaussian-sum filter under its three drivers, against enumeration, a dense Gaussian and time reversal."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import cases, dense, every_path, general_model, with_regimes
from scipy.special import logsumexp

import ncs
from ncs._data.records import record_for
from ncs._engines.gaussian_sum import GaussianSumFilter, particle_growth
from ncs._engines.smoothing import marginal_fields
from ncs._models.stacks import COVARIANCES, entries_of, joined
from ncs_core._estep import known_modes_loglik
from ncs_core._model import mode_pairs

CASES = {
    name: case
    for kind in ("exact", "persistent", "singular", "coupled")
    for name, case in json.loads((Path(__file__).parents[2] / "reference" / f"{kind}_cases.json").read_text()).items()
}


def smoothed(model, record, order):
    loglik, marginals, _ = GaussianSumFilter(model, record, order, whole=True).smooth(model)
    return marginal_fields(model, record.u, marginals, None) | {"loglik": loglik - known_modes_loglik(model, record)}


def reference(name):
    model = ncs.Model.from_dict(CASES[name]["system"])
    return model, record_for(model, np.array(CASES[name]["y"], dtype=float)), CASES[name]["all_paths"]


@pytest.mark.parametrize("name", CASES)
def test_whole_order_is_exact(name):
    model, record, exact = reference(name)
    if len(mode_pairs(model)) ** len(record) > 2000:  # the smoother's tape would take a gigabyte
        assert GaussianSumFilter(model, record, len(record)).loglik(model) == pytest.approx(exact["loglik"], abs=1e-8)
        return
    found = smoothed(model, record, len(record))
    for key, value in exact.items():
        assert_allclose(found[key], value, rtol=0, atol=1e-8, err_msg=key)


def test_the_default_smoother_is_close_to_enumeration():
    for name in CASES:
        model, record, exact = reference(name)
        found = ncs.smooth(model, record.y)
        assert max(np.abs(getattr(found, key) - exact[key]).mean() for key in exact if key[0] == "p") < 0.005, name


@pytest.mark.parametrize("name", ["switching_missing", "persistent", "causal_drives_anticausal"])
def test_few_particles_are_unbiased(name):
    model, record, exact = reference(name)
    ratios = np.exp(particle_growth(model, record, 16, 400, np.random.default_rng(0)).sum(axis=0) - exact["loglik"])
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / 20 < 0.1


@given(cases(), st.booleans())
def test_one_gaussian_equals_a_dense_one(case, persistent):
    model, y, known = case
    model = with_regimes(model) if persistent else model
    found = smoothed(model, record_for(model, y, **known), 0)
    for key, value in dense(model, y, **known).items():
        assert_allclose(found[key], value, rtol=0, atol=1e-7, err_msg=key)


@settings(max_examples=15)
@given(cases(lengths=(1, 3)), st.booleans())
def test_reversing_time_mirrors_it(case, persistent):
    """With sides of one size the filter then runs the other way, and shares no step with the first."""
    model, y, known = case
    model = with_regimes(model) if persistent else model
    mirror, u = model.reversed(), known["u"]
    ours = smoothed(model, record_for(model, y, u), len(y))
    theirs = smoothed(mirror, record_for(mirror, y[::-1], u[::-1]), len(y))
    assert ours.pop("loglik") == pytest.approx(theirs["loglik"], abs=1e-8)
    for key in ours.keys() - {"s_c", "s_a"}:
        other = key.replace("_c", "_").replace("_a", "_c").removesuffix("_") + "_a" * key.endswith("_c")
        assert_allclose(ours[key], theirs[other][::-1], rtol=0, atol=1e-7, err_msg=key)


def test_trajectories_and_some_known_modes_meet_enumeration():
    model = with_regimes(general_model(1, (1, 2), (2, 2), 1))
    parts, labels, total = [model.simulate(3, seed).y for seed in range(2)], [[-1, 1, -1], [0, -1, -1]], 0.0
    for y, known in zip(parts, np.array(labels), strict=True):
        paths, chances, loglik, _ = every_path(model, y)
        total += loglik + logsumexp(np.log(chances[((paths[:, 1] == known) | (known < 0)).all(axis=1)]))
    record = record_for(model, parts, s_a=[np.array(each) for each in labels])
    assert GaussianSumFilter(model, record, 3).loglik(model) == pytest.approx(total, abs=1e-9)


@pytest.mark.parametrize("name", ["persistent", "persistent_tied_with_means", "causal_drives_anticausal"])
def test_the_score_of_every_entry_is_its_derivative(name):
    model, record, _ = reference(name)
    forward, entries, rng = GaussianSumFilter(model, record, 1), entries_of(model), np.random.default_rng(0)
    for key, score in forward.score(entries)[1].items():
        step = 1e-6 * rng.standard_normal(score.shape)
        step = step + step.mT if key[0] in COVARIANCES else step
        ahead, behind = forward.score(joined([entries | {key: entries[key] + way * step} for way in (1, -1)]))[0]
        assert (score * step).sum() == pytest.approx((ahead - behind) / 2, rel=1e-4, abs=1e-11), key


def test_unrolled_loops_and_other_lanes_change_nothing():
    models = [general_model(seed, (1, 1), (2, 2), 1) for seed in range(18)]
    record, stack = record_for(models[0], models[0].simulate(80).y), joined([entries_of(each) for each in models])
    plain, unrolled = (GaussianSumFilter(models[0], record, 2, specialised=flag) for flag in (False, True))
    (values, scores), (alone, own) = unrolled.score(stack), plain.score(entries_of(models[17]))
    assert values[17] == pytest.approx(alone[0], abs=1e-9)
    for key in own:
        assert_allclose(scores[key][17], own[key][0], rtol=1e-7, atol=1e-9)


def test_filtered_chances_are_hamiltons():
    y = ncs.example_series("gnp").to_numpy()
    A = np.vstack([[0.2, -0.1], [1, 0]])
    transition, noise = [[0.75, 0.25], [0.1, 0.9]], np.diag([0.6, 0])
    side = ncs.Subsystem([A] * 2, [[[1.0, 0]]] * 2, [noise] * 2, transition=transition, level=[-0.3, 1.2])
    peer = sm.tsa.MarkovAutoregression(y, 2, 2, switching_ar=False).filter([0.75, 0.1, -0.3, 1.2, 0.6, 0.2, -0.1])
    ours = ncs.filtered_probabilities(ncs.Model(side, None, 0.0), y).causal
    assert_allclose(ours[30:], peer.filtered_marginal_probabilities[28:], atol=1e-8)  # once the start is forgotten


def test_ep_says_where_it_is_off_and_the_default_then_does_without_it():
    def side(A, C, Sigma):
        return ncs.Subsystem(*(np.reshape(values, (2, 1, 1)) for values in (A, C, Sigma)))

    model = ncs.Model(side([0.58, 0.59], [-0.2, 0.4], [3.2, 1.2]), side([-0.17, -0.86], [0.7, 1.6], [1.4, 0.4]), 0.01)
    y = model.simulate(1500).y
    with pytest.warns(ncs.FitWarning, match="EP is coarse"):
        ncs.smooth(model, y, "ep")
    found = ncs.smooth(model, y)
    assert (found.method, found.loglik) == ("forward", pytest.approx(ncs.loglik(model, y).value, abs=1))


def test_a_regime_that_is_never_left_has_a_closed_form():
    """The date of the change has a geometric prior, and each date is one dense Gaussian."""
    side = ncs.Subsystem([[[0.6]]] * 2, [[[1.0]]] * 2, [[[1.0]]] * 2, [1, 0], transition=[[0.95, 0.05], [0, 1]])
    model, T = ncs.Model(replace(side, level=[0, 2.0]), None, 0.1), 40
    y, paths = model.simulate(T, 3).y, 1 * (np.arange(T) >= np.arange(1, T + 1)[:, None])
    logs = [dense(model, y, path, None)["loglik"] for path in paths]
    logs += np.arange(T) * np.log(0.95) + np.log(0.05) * paths[:, -1]
    found = ncs.smooth(model, y)
    assert found.loglik == pytest.approx(logsumexp(logs), abs=0.01)
    assert_allclose(found.p_c[:, 1], np.exp(logs - logsumexp(logs)) @ paths, atol=0.002)
    assert (np.diff(ncs.likeliest_path(model, y).causal) >= 0).all()
