"""The order of trajectories must not matter, even if the first has one sample."""

import sys

import numpy as np

import ncs_core as ncs

model = ncs.Model(ncs.Subsystem([[[0.8]]], [[[1.0]]], [[[1.0]]]), None, [[0.5]])
short, long = np.array([0.3]), np.array([1.0, 0.5, -0.2])
right = ncs.loglik(model, [long, short]).value
try:
    got = ncs.loglik(model, [short, long]).value
except ValueError as error:
    print(f"ValueError: {str(error)[:90]}; right {right:.4f}")
    sys.exit(1)
print(f"loglik {got:.4f}, right {right:.4f}")
sys.exit(int(abs(got - right) > 1e-9))
