"""The paper's kind of model, on one output, at its true parameters. `smooth` must agree with the particles."""

import sys
import warnings

import numpy as np

import ncs_core as ncs

side = lambda A, C, Sigma: ncs.Subsystem(*(np.reshape(values, (2, 1, 1)) for values in (A, C, Sigma)), pi=[0.5, 0.5])
model = ncs.Model(side([0.58, 0.59], [-0.2, 0.4], [3.2, 1.2]), side([-0.17, -0.86], [0.7, 1.6], [1.4, 0.4]), [[0.01]])
y = model.simulate(500, seed=0).y
with warnings.catch_warnings(record=True) as said:
    warnings.simplefilter("always")
    got = ncs.smooth(model, y).loglik
right = ncs.loglik(model, y).value
print(f"smooth gives {got:.1f}, particles {right:.1f}; warnings: {len(said)}")
sys.exit(0 if abs(got - right) < 2 and not said else 1)
