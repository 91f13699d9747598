"""A companion-form AR(2), whose process noise has rank one."""

import sys

import numpy as np
from statsmodels.tsa.statespace.mlemodel import MLEModel

import ncs_core as ncs

y = np.random.default_rng(0).normal(size=200)
A, C, Q, R = np.array([[0.5, -0.3], [1, 0]]), np.array([[1.0, 0]]), np.diag([1.0, 0]), np.array([[0.1]])
m = MLEModel(y, k_states=2)
m["design"], m["transition"], m["selection"], m["state_cov"], m["obs_cov"] = C, A, np.eye(2), Q, R
m.ssm.initialize_known(np.zeros(2), A @ A.T + Q)
right = m.ssm.loglike()
try:
    got = ncs.loglik(ncs.Model(ncs.Subsystem([A], [C], [Q]), None, R), y).value
except ValueError as error:
    print(f"ValueError: {error}; right {right:.4f}")
    sys.exit(1)
print(f"loglik {got:.4f}, right {right:.4f}")
sys.exit(int(abs(got - right) > 1e-3))
