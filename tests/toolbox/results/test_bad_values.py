"""Absurd sizes and damaged saved fits get a quick ValueError that names the cause."""

import json

import numpy as np
import pandas as pd
import pytest

import ncs

Y, U = np.random.default_rng(0).normal(size=(2, 100))


@pytest.fixture(scope="module")
def fit():
    return ncs.fit(pd.Series(Y, pd.date_range("2000", periods=100)), n_c=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: ncs.fit(Y, u=U, n_c=1, delay=10**20), "delay is 1000"),
        (lambda _: ncs.fit(Y, n_c=1, starts=10**9), "starts is 1000"),
        (lambda _: ncs.fit(Y, form=ncs.forms.regimes(2), starts=10**9), "starts is 1000"),
        (lambda fit: fit.intervals(method="bootstrap", draws=10**9), "draws is 1000"),
        (lambda fit: ncs.plot_simulation(fit, draws=10**9), "draws is 1000"),
        (lambda _: ncs.example_system("separated").causal.lyapunov_exponent(10**13), "steps=1000.*memory"),
    ],
)
def test_an_absurd_size(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)


@pytest.mark.parametrize("key", ["starts", "starts_at_best", "history", "warnings", "stop_reason", "method", "seed"])
@pytest.mark.parametrize("junk", [None, -1, [None], [[1, 2]], {}], ids=str)
def test_a_damaged_entry(fit, key, junk, tmp_path):
    fit.save(path := tmp_path / "fit.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {key: junk}))
    with pytest.raises(ValueError, match=f"is a damaged fit: .*{key}"):
        ncs.load(path)


def test_labels_that_do_not_fit(fit, tmp_path):
    fit.save(path := tmp_path / "fit.json")
    saved = json.loads(path.read_text())
    saved["trajectories"][0]["labels"]["index"]["values"].pop()
    path.write_text(json.dumps(saved))
    with pytest.raises(ValueError, match="is a damaged fit: its labels do not fit"):
        ncs.load(path)
