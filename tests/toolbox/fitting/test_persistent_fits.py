"""Fitting modes that persist."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import cases, general_model, with_regimes
from test_optimum import assert_has_its_gradient, boundaries, on_engine

import ncs
from ncs._commands.main import main
from ncs._data.examples import bundled
from ncs._data.records import record_for
from ncs._engines.choose import FITTING, choose
from ncs._engines.engines import EP, GaussianSum
from ncs._models.markov import sticky
from ncs._models.random_systems import with_persistence
from ncs_core._mstep import SWITCHABLE, Constraints

FUNDS = ncs.read_series(bundled("data") / "us_federal_funds.csv").rate
EVERYTHING = Constraints(frozenset(SWITCHABLE))


@settings(max_examples=12)
@given(cases(lengths=(5, 30)), boundaries, st.sampled_from([partial(choose, purpose=FITTING), EP]))
def test_with_known_modes_the_score_is_the_gradient(case, boundary, kind):
    model, y, known = with_regimes(case[0]), *case[1:]
    assert_has_its_gradient(
        on_engine(kind(model, record_for(model, y, **known)), replace(EVERYTHING, boundary=boundary)), model
    )


@settings(max_examples=12)
@given(cases(lengths=(20, 60)), boundaries, st.integers(1, 2))
def test_the_gaussian_sum_filters_score_is_its_gradient(case, boundary, order):
    model, y, known = with_regimes(case[0]), *case[1:]
    objective = on_engine(
        GaussianSum(model, record_for(model, y, known["u"]), order=order), replace(EVERYTHING, boundary=boundary)
    )
    assert_has_its_gradient(objective, model)


@pytest.mark.parametrize("tied", [False, True])
def test_em_and_the_kalman_filter_reach_one_optimum_with_known_modes(tied):
    truth = with_regimes(general_model(0, (1, 1), (2, 2), 3, tied=tied))
    sim = truth.simulate(600)
    given = {"init": truth, "s_c": sim.s_c, "s_a": sim.s_a, "fixed": ["pi", "drift"]}
    by_em, fit = ncs.fit(sim.y, **given, tol=0, max_iter=60), ncs.fit(sim.y, **given)
    assert by_em.history[0] + 5 < by_em.loglik < fit.loglik
    assert ncs.fit(sim.y, **given | {"init": fit.model}, tol=0, max_iter=5).loglik == pytest.approx(
        fit.loglik, abs=0.01
    )
    path = sim.s_a if tied else sim.s_a[::-1]
    for model in (by_em.model, fit.model):
        assert_allclose(model.anticausal.transition, pd.crosstab(path[:-1], path[1:], normalize="index"), atol=1e-3)


def test_the_federal_funds_rate_has_its_published_regimes():
    """Stata's manual, mswitch dr: a switching mean in white noise."""
    side = ncs.Subsystem([[[0.0]]] * 2, [[[0.0]]] * 2, [[[1.0]]] * 2, level=[4, 7])
    fit = ncs.fit(FUNDS, init=ncs.Model(side, None, 9.0), fixed=["A", "C", "Sigma"], persistent=True)
    assert (fit.loglik, fit.n_parameters) == (pytest.approx(-508.63592, abs=0.01), 5)
    assert_allclose(fit.model.causal.level.ravel(), [3.709, 9.557], atol=0.002)
    assert_allclose(fit.model.causal.transition.diagonal(), [0.982, 0.950], atol=0.001)
    assert re.fullmatch(r"the causal modes last 55\.. and (19\.9|20) steps", fit.summary().facts["Expected durations"])
    (warning,) = fit.summary().warnings  # white noise is wrong for this series, but what it misses is no season
    assert "are autocorrelated" in warning
    assert_allclose(fit.intervals().se.filter(regex="level|transition_c.0,0"), [0.0104, 0.177, 0.300], rtol=0.03)


@pytest.mark.slow
def test_select_and_the_summary_see_that_regimes_persist():
    sizes = {"n_c": 1, "m_c": 2, "switching": ["Sigma"], "starts": 2}
    chosen = ncs.select(FUNDS, [sizes, sizes | {"persistent": True}])
    assert (chosen.persistence, chosen.table.persistent.tolist()) == ("persistent", [True, False])
    assert "The modes persist" in repr(chosen)
    assert "Fit with persistent=True" in chosen.fits[0].summary()
    assert "causal mode 1" in ncs.plot_fit(chosen.best, regimes=True).get_legend_handles_labels()[1]
    shuffled = np.random.default_rng(0).standard_t(3, 300)
    chosen = ncs.select(shuffled, [sizes, sizes | {"persistent": True}])
    assert chosen.persistence == "independent"
    assert "persistent=True" not in chosen.best.summary()


@pytest.mark.slow
def test_a_cold_start_finds_two_persistent_sides(separated):
    truth = with_persistence(separated, 0.9)
    sim = truth.simulate(1000)
    fit, best = ncs.fit(sim.y, 2, 2, 2, 2, persistent=True, starts=4), ncs.smooth(truth, sim.y)
    alignment = ncs.align(fit.model, truth)
    for name in ("s_c", "s_a"):
        rates = [ncs.match_rate(getattr(sim, name), getattr(p, name)) for p in (alignment.apply(fit.posterior), best)]
        assert rates[0] > rates[1] - 0.01
    assert_allclose(alignment.model.anticausal.transition, truth.anticausal.transition, atol=0.04)
    assert fit.n_parameters == 70


@pytest.mark.parametrize("seed", range(5))
def test_lasting_modes_are_aligned_even_if_each_has_its_own_basis(seed):
    truth = with_persistence(general_model(seed, (3, 0), (3, 1), 3), 0.95)
    side, order, G = truth.causal, [1, 2, 0], np.random.default_rng(seed).standard_normal((3, 3, 3))
    turned = {"A": G @ side.A @ np.linalg.inv(G), "C": side.C @ np.linalg.inv(G), "Sigma": G @ side.Sigma @ G.mT}
    found = ncs.Subsystem(**{k: v[order] for k, v in turned.items()}, transition=sticky(np.full(3, 1 / 3), 0.95))
    assert_allclose(ncs.align(replace(truth, causal=found), truth).model.causal.eigenvalues(), side.eigenvalues())


def test_levels_are_found_in_the_datas_units():
    side = ncs.Subsystem([[[0.5]]] * 2, [[[1.0]]] * 2, [[[100.0]]] * 2, transition=sticky(np.array([0.7, 0.3]), 0.9))
    y = ncs.Model(replace(side, level=[1000, 1060]), None, 25.0).simulate(500).y
    fit = ncs.fit(y, 1, m_c=2, persistent=True, switching=["level"], starts=2)
    assert (fit.model.offset.item(), fit.n_parameters) == (0, 7)
    assert_allclose(fit.model.causal.level.ravel(), [1000, 1060], atol=5)
    assert fit.resume().loglik == pytest.approx(fit.loglik, abs=0.1)


@pytest.mark.parametrize(("tied", "count"), [(False, 3), (True, 2)])
def test_two_sides_levels_count_only_as_far_as_they_differ(tied, count):
    truth = with_regimes(general_model(0, (1, 1), (2, 2), 1, tied=tied))
    held = ["A", "C", "Sigma", "Sigma_m", "drift", "transition"]
    fit = ncs.fit(truth.simulate(300).y, init=truth, fixed=held)
    assert fit.n_parameters == count
    assert fit.intervals().se.max() < 1


def test_the_command_fits_regimes_and_the_file_comes_back_whole(tmp_path):
    arguments = [
        "--n-c",
        "1",
        "--m-c",
        "2",
        "--persistent",
        "--switching",
        "level",
        "Sigma",
        "--starts",
        "1",
        "--jobs",
        "1",
        "--out",
    ]
    assert main(["fit", str(bundled("data") / "us_federal_funds.csv"), *arguments, str(tmp_path)]) == 0
    fit = ncs.load(tmp_path / "fit.json")
    assert "Expected durations" in (tmp_path / "summary.txt").read_text(encoding="utf-8")
    assert fit.resume().loglik == pytest.approx(fit.loglik, abs=0.1)


def test_format_version_2_opens():
    fit = ncs.load(Path(__file__).parents[2] / "reference" / "fit_version_2.json")
    assert fit.model.causal.transition.diagonal().min() > 0.8
    assert ncs.loglik(fit.model, FUNDS).value == pytest.approx(fit.loglik, abs=0.1)
