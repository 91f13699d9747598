"""First-order ARMAX, (1 - 0.7/z) y = 0.5 u/z + (1 + 0.8/z) e. One state in innovation form holds it exactly, but ncs has no
K or cross-covariance. Right: the interval holds 0.7, or the summary warns (Sigma_m on its bound, residuals not white)."""

import sys

import numpy as np
from scipy.signal import lfilter

import ncs

rng = np.random.default_rng(0)
u = lfilter([1], [1, -0.5], rng.standard_normal(2000))
y = lfilter([0, 0.5], [1, -0.7], u) + lfilter([1, 0.8], [1, -0.7], 0.5 * rng.standard_normal(2000))
fit = ncs.fit(y, 1, u=u, delay=1, progress=False)
summary = fit.summary()
pole = summary.intervals.loc["eig_c[0,0].real"]
e = np.ravel(fit.innovations())[5:]
print(
    f"pole {pole.estimate:.3f} [{pole.lower:.3f}, {pole.upper:.3f}], true 0.7; residual lag-1 correlation",
    np.corrcoef(e[1:], e[:-1])[0, 1].round(2),
    "warnings:",
    summary.warnings,
)
sys.exit(0 if pole.lower <= 0.7 <= pole.upper or summary.warnings else 1)
