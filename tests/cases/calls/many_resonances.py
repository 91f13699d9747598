"""Three inputs, three outputs and eight light resonances. At its true order the fit must simulate new data nearly as well as the plant does."""

import time

import numpy as np
from scipy.linalg import block_diag
from scipy.signal import dlsim

import ncs

rng = np.random.default_rng(0)
turn = lambda radius, w: radius * np.array([[np.cos(w), -np.sin(w)], [np.sin(w), np.cos(w)]])
A = block_diag(
    *(turn(radius, w) for radius, w in zip(rng.uniform(0.96, 0.995, 8), rng.uniform(0.2, 2.6, 8), strict=True))
)
u = rng.standard_normal((5000, 3))
clean = dlsim((A, rng.standard_normal((16, 3)), rng.standard_normal((3, 16)), np.zeros((3, 3)), 1), u)[1]
y = clean + 0.05 * clean.std(axis=0) * rng.standard_normal(clean.shape)
start = time.process_time()
fit = ncs.fit(y[:3000], n_c=16, u=u[:3000], progress=False)
took, percent = (
    time.process_time() - start,
    ncs.percent_fit(clean[3000:], ncs.predict(fit.model, None, None, u=u).mean[3000:]),
)
print(f"{np.round(percent, 1)}% of the noise-free output, in {took:.0f} s of CPU; {fit.stop_reason}")
assert np.min(percent) > 98
