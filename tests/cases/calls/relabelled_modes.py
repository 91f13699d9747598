"""The order in which a model lists its modes must change nothing. Six rising variances are today taken for Student's t."""

import warnings

import numpy as np

import ncs

warnings.simplefilter("ignore")
variances, pi = np.array([0.1, 0.3, 1, 3, 10, 100]), np.array([0.3, 0.25, 0.2, 0.15, 0.07, 0.03])
rising, falling = (
    ncs.Model(None, ncs.Subsystem([[[0.8]]] * 6, [[[1.0]]] * 6, variances[::step, None, None], pi[::step]), 1.0)
    for step in (1, -1)
)
y = rising.simulate(300).y
found = [(ncs.smooth(model, y, "ep").loglik, np.mean(ncs.predict(model, y).upper)) for model in (rising, falling)]
print(found)
assert np.allclose(*found, rtol=0, atol=0.01)
