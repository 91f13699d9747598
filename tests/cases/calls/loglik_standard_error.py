"""The likelihood's estimate must lie within a few of its own standard errors of what far more particles give."""

import numpy as np

import ncs

model = ncs.example_system("separated")
y = model.simulate(2000, seed=0).y
right = ncs.loglik(model, y, particles=2048, seed=99).value
z = np.array(
    [
        (found.value - right) / np.hypot(found.se, 0.05)
        for found in (ncs.loglik(model, y, seed=seed) for seed in range(12))
    ]
)
print(z.round(1))
assert (abs(z) > 3).sum() <= 1
