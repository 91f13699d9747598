"""80 short trials all begin in regime 0, and regime 1 stays with chance 0.98. The chances must match the counted ones."""

import warnings

import numpy as np

import ncs

warnings.simplefilter("ignore")
rng, P, s = np.random.default_rng(1), np.array([[0.9, 0.1], [0.02, 0.98]]), np.zeros((80, 20), int)
for t in range(1, 20):
    s[:, t] = rng.random(80) < P[s[:, t - 1], 1]
fit = ncs.fit([(3.0 * row + rng.normal(size=20))[:, None] for row in s], form=ncs.forms.regimes(2))
counted = np.array([(s[:, 1:][s[:, :-1] == k] == k).mean() for k in (0, 1)])
got, said = fit.model.causal.transition.diagonal(), fit.summary().warnings
print(f"stay {got.round(3)}, counted {counted.round(3)}; warnings {said}\n{fit.intervals().loc[['stay_0', 'stay_1']]}")
assert np.abs(got - counted).max() < 0.005
