"""Which engine each kind of model gets for each purpose. A number is the order of the Gaussian-sum filter."""

from dataclasses import replace

import numpy as np
import pytest

import ncs
from ncs import Model, Subsystem
from ncs._data.records import record_for
from ncs._models.given import Given
from ncs._models.random_systems import random_model, with_persistence


def random(n, m, n_y):
    return random_model(np.random.default_rng(0), n, m, n_y)


def of_form(form):
    return form.build(**form.start)


def gated(model):
    return replace(model, causal=replace(model.causal, gate=np.ones((2, 2, 1)) - np.eye(2)[..., None]))


# model, T, whether the modes are known, and the values given at the two ends
CASES = {
    "one mode": (random((2, 0), (1, 1), 1), 200, False, (0, 0)),
    "one mode, two sides": (random((1, 1), (1, 1), 1), 200, False, (0, 0)),
    "known modes": (random((2, 0), (2, 1), 1), 200, True, (0, 0)),
    "known modes, gated": (gated(random((1, 0), (2, 1), 1)), 200, True, (0, 0)),
    "one switching side": (random((1, 0), (2, 1), 1), 200, False, (0, 0)),
    "one switching side, long": (random((1, 0), (2, 1), 1), 30_000, False, (0, 0)),
    "two switching sides": (random((1, 1), (2, 2), 1), 200, False, (0, 0)),
    "two persistent sides": (with_persistence(random((1, 1), (2, 2), 1), 0.9), 200, False, (0, 0)),
    "many modes": (random((3, 3), (3, 3), 2), 1000, False, (0, 0)),
    "separated, short": (ncs.example_system("separated"), 20, False, (0, 0)),
    "separated": (ncs.example_system("separated"), 2000, False, (0, 0)),
    "Hamilton": (of_form(ncs.forms.regimes(2, 4)), 200, False, (4, 0)),
    "Student's t": (of_form(ncs.forms.autoregression(1, 1)), 200, False, (1, 1)),
    "Gaussian lag and lead": (of_form(ncs.forms.autoregression(1, 1, "gaussian")), 200, False, (1, 1)),
}


def case(name):
    model, T, is_known, given = CASES[name]
    u = np.random.default_rng(1).normal(size=(T, model.n_u))
    drawn = model.simulate(T, u=u)
    return model, record_for(model, drawn.y, u, drawn.s_c if is_known else None), Given(*given)


def routes(name):
    from ncs._filters.checking import checked_smoother
    from ncs._filters.choice import RACING, memory_for_fitting
    from ncs._search.forms.likelihoods import likelihood_for
    from ncs._search.objective import objective_for
    from ncs_core._mstep import Constraints
    from ncs_core._record import modes_are_known

    model, record, given = case(name)
    sizes, form = objective_for(model, record, Constraints()), likelihood_for(model, record, given)
    form = form._terms[0][1] if hasattr(form, "_terms") else form
    words = {"ByKalman": "Kalman", "ByEP": "EP", "ByChain": "EP", "WithFreeShocks": "EP"}
    racing = None if modes_are_known(model, record) else memory_for_fitting(model, record, RACING) or "EP"
    return (
        racing,
        words.get(type(sizes).__name__) or sizes.memory,
        words.get(type(form).__name__[1:]) or form._memory,
        checked_smoother(model, record)[0] or "EP",
    )


# for a search's first runs, for fitting sizes, for fitting a form, and for smoothing
ROUTES = {
    "one mode": (None, "Kalman", "Kalman", "EP"),
    "one mode, two sides": (None, 0, 0, "EP"),
    "known modes": (None, "Kalman", 0, "EP"),
    "known modes, gated": (None, 0, 0, "EP"),
    "one switching side": (2, 4, 2, 2),
    "one switching side, long": (1, 1, 1, 3),
    "two switching sides": (2, 2, 2, 2),
    "two persistent sides": (2, 2, 2, 2),
    "many modes": ("EP", "EP", "EP", "EP"),
    "separated, short": ("EP", 1, 2, 2),
    "separated": ("EP", "EP", 1, "EP"),
    "Hamilton": (2, 4, 4, 2),
    "Student's t": ("EP", "EP", "EP", "EP"),
    "Gaussian lag and lead": (None, 0, "EP", "EP"),
}


@pytest.mark.parametrize("name", CASES)
def test_the_routes(name):
    assert routes(name) == ROUTES[name]
