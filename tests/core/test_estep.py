"""The chain, against one dense Gaussian and against EP in plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from oracles import cases, dense, plain_ep

from ncs_core._estep import Chain, known_modes_loglik
from ncs_core._record import array_record


@given(cases(lengths=(1, 130)))
def test_with_known_modes_one_sweep_is_a_dense_gaussian(case):
    model, y, given = case
    record = array_record(model, y, given["u"], given["s_c"], given["s_a"])
    joint, marginals = Chain(model, record).marginals()
    answer = dense(model, y, **given)
    assert joint - known_modes_loglik(model, record) == pytest.approx(answer["loglik"], abs=1e-8)
    states = [answer[name] for name in ("x_c", "x_a") if answer.get(name) is not None]
    assert_allclose(marginals.mean, np.hstack(states), atol=1e-8)


def test_the_kernel_equals_plain_numpy_ep(separated):
    y = separated.simulate(90, 1).y
    weights, means, clipped = plain_ep(separated, y, sweeps=12)
    chain = Chain(separated, array_record(separated, y, None, None, None))
    marginals = [chain.marginals()[1] for _ in range(12)][-1]
    assert clipped > 0
    assert_allclose(marginals.weights, weights, atol=1e-3)
    assert_allclose(marginals.mean, means, atol=1e-3)
