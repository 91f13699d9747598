"""An optimum that particles deny goes to another engine, and is never returned in silence."""

from itertools import count

import pytest
from numpy.testing import assert_allclose

import ncs
from ncs._engines.engines import EP, GaussianSum


def build(a, wild):
    return ncs.Model(ncs.Subsystem([[[a]]] * 2, [[[1.0]]] * 2, [[[1.0]], [[wild]]]), None, 1.0)


Y = build(0.7, 9.0).simulate(300).y
FORM = ncs.Form(build, {"a": 0.5, "wild": 4.0}, {"wild": (1, None)})


def inflate(monkeypatch, engine):
    """Its likelihood then has a peak of 500 nats at A = 0."""
    honest = engine.score

    def inflated(self, stack):
        values, gradient = honest(self, stack)
        A = stack["A", 0]
        gradient["A", 0] = gradient["A", 0] - 500 * A
        return values + 500 * (1 - (A**2).mean(axis=(1, 2, 3))), gradient

    monkeypatch.setattr(engine, "score", inflated)


@pytest.mark.parametrize(
    "arguments",
    [{"form": FORM}, {"init": build(0.5, 4.0), "switching": ["Sigma"], "fixed": ["C", "Sigma_m"]}],
    ids=["form", "sizes"],
)
def test_another_engine_takes_over_from_one_that_is_exploited(arguments, monkeypatch):
    right = ncs.fit(Y, **arguments)
    inflate(monkeypatch, GaussianSum)
    fit = ncs.fit(Y, **arguments)
    assert_allclose(fit.model.causal.A, right.model.causal.A, atol=0.02)
    assert fit.warnings == ()


def test_a_form_that_no_engine_gets_right_says_so(monkeypatch):
    for engine in (GaussianSum, EP):
        inflate(monkeypatch, engine)
    with pytest.warns(ncs.FitWarning, match="the particle estimate disagree"):
        fit = ncs.fit(Y, form=FORM)
    assert fit.loglik == pytest.approx(ncs.loglik(fit.model, Y).value, abs=0.5)


@pytest.mark.slow
def test_a_run_that_only_climbs_the_filters_errors_is_cut_short(monkeypatch):
    """On this record it would go on for all of its 3,000 steps, and many minutes."""
    passes, score = count(), GaussianSum.score

    def counted(engine, stack):
        assert len(engine.record) < 4000 or next(passes) < 600
        return score(engine, stack)

    monkeypatch.setattr(GaussianSum, "score", counted)
    truth = ncs.example_system("stabilised")
    y = truth.simulate(4000, 3).y
    assert ncs.fit(y, 2, 2, 2, 2).loglik > ncs.loglik(truth, y).value - 20
