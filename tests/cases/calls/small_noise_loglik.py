"""A tiny jitter in place of a zero process variance must give the right likelihood."""

import sys
import warnings

import numpy as np
from scipy.stats import multivariate_normal

import ncs_core as ncs

T, q = 300, 1e-14
y = 5 + np.random.default_rng(0).normal(size=T)  # a constant level in unit noise
t = np.arange(1, T + 1)
right = multivariate_normal(np.zeros(T), 100 + q * np.minimum.outer(t, t) + np.eye(T)).logpdf(y)
with warnings.catch_warnings(record=True) as seen:
    warnings.simplefilter("always")
    model = ncs.Model(ncs.Subsystem([[[1.0]]], [[[1.0]]], [[[q]]], x0_cov=[[100.0]]), None, [[1.0]])
    got = ncs.loglik(model, y)
warned = any(issubclass(w.category, ncs.FitWarning) for w in seen)
print(f"loglik {got.value:.4f} (se {got.se}), right {right:.4f}, warned {warned}")
sys.exit(0 if abs(got.value - right) < 0.01 and not warned else 1)
