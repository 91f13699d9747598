"""Which engine each kind of model gets for each purpose. A number is the order of the Gaussian-sum filter."""

import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ncs
from ncs._data.records import record_for
from ncs._engines.choose import FITTING, RACING, SMOOTHING, choose
from ncs._engines.engines import GaussianSum
from ncs._engines.given import Conditional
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
    "Student's t with noise": (of_form(ncs.forms.autoregression(1, 1, noise=True)), 200, False, (1, 1)),
    "volatility": (of_form(ncs.forms.autoregression(1, 0, "volatility")), 200, False, (1, 0)),
    "volatility with noise": (of_form(ncs.forms.autoregression(1, 0, "volatility", True)), 200, False, (1, 0)),
    "Gaussian lag and lead": (of_form(ncs.forms.autoregression(1, 1, "gaussian")), 200, False, (1, 1)),
}


def case(name):
    model, T, is_known, given = CASES[name]
    u = np.random.default_rng(1).normal(size=(T, model.n_u))
    drawn = model.simulate(T, u=u)
    return model, record_for(model, drawn.y, u, drawn.s_c if is_known else None), Given(*given)


def route(engine):
    while isinstance(engine, Conditional):
        engine = engine.terms[0][1]
    return engine.order if isinstance(engine, GaussianSum) else type(engine).__name__


# for a search's first runs, for one run or a form, and for smoothing
ROUTES = {
    "one mode": ("Kalman", "Kalman", "Kalman"),
    "one mode, two sides": (0, 0, "Kalman"),
    "known modes": ("Kalman", "Kalman", "Kalman"),
    "known modes, gated": (0, 0, "Kalman"),
    "one switching side": (2, 2, 2),
    "one switching side, long": (1, 1, 3),
    "two switching sides": (2, 2, 2),
    "two persistent sides": (2, 2, 2),
    "many modes": ("EP", "EP", "EP"),
    "separated, short": ("EP", 1, 2),
    "separated": ("EP", "EP", "EP"),
    "Hamilton": (2, 4, 2),
    "Student's t": ("Residuals", "Residuals", "EP"),
    "Student's t with noise": ("FreeShocks", "FreeShocks", "EP"),
    "volatility": ("Residuals", "Residuals", 1),
    "volatility with noise": (1, 1, "EP"),
    "Gaussian lag and lead": ("FreeShocks", "FreeShocks", "Kalman"),
}


@pytest.mark.parametrize("name", CASES)
def test_the_routes(name):
    model, record, given = case(name)
    found = [route(choose(model, record, purpose, given)) for purpose in (RACING, FITTING, SMOOTHING)]
    assert tuple(found) == ROUTES[name]


def test_no_engine_is_built_outside_its_folder():
    engines = {"Engine", "Kalman", "GaussianSum", "EP", "FreeShocks", "Conditional", "Residuals"}
    filters = {"GaussianSumFilter", "KnownModes", "ExactPosterior", "Chain", "settled_chain", "PaperFilter", "Sampler"}
    builders = set()
    for path in Path(ncs.__file__).parent.rglob("*.py"):
        calls = (node for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if isinstance(node, ast.Call))
        if any({*ast.unparse(call.func).split(".")} & (engines | filters) for call in calls):
            builders.add(path.relative_to(Path(ncs.__file__).parent).parts[0])
    assert builders == {"_engines"}
