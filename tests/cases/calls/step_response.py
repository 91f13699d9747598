"""A step test of a second-order plant with poles 0.5 ± 0.5j. The search should reach what a run from the truth does."""

import sys
import warnings

import numpy as np

import ncs_core as ncs

warnings.simplefilter("ignore")
A, B, C = np.array([[0, 1], [-0.5, 1.0]]), np.array([[-2.0], [0.0]]), np.array([[0, 1.0]])
side = ncs.Subsystem([A], [C], [1e-6 * np.eye(2)], x0_cov=0.01 * np.eye(2), B=[B])
truth = ncs.Model(side, None, [[0.05**2]])
u = (np.arange(400) > 50) * 1.0
y = truth.simulate(400, seed=2, u=u).y
cold, warm = ncs.fit(y, n_c=2, u=u), ncs.fit(y, init=truth, u=u)
poles = lambda f: np.round(f.model.causal.eigenvalues().ravel(), 3)
print(
    f"search {cold.loglik:.1f} {cold.stop_reason} poles {poles(cold)} warnings {len(cold.summary().warnings)}; "
    f"truth {ncs.loglik(truth, y, u=u).value:.1f}; from the truth {warm.loglik:.1f} poles {poles(warm)}"
)
sys.exit(int(cold.loglik < warm.loglik - 15))
