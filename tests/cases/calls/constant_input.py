"""A column of ones in u is confounded with the offset: only their sum is identified. A warning must say so."""

import warnings

import numpy as np

import ncs_core as ncs

warnings.simplefilter("ignore")
model = ncs.Model(ncs.Subsystem([[[0.7]]], [[[1.0]]], [[[0.5]]], B=[[[1.0]]]), None, [[0.3]], offset=[3.0], D=[[0.5]])
u = np.random.default_rng(0).normal(size=300)
y = model.simulate(300, seed=0, u=u).y
(said,) = ncs.fit(y, n_c=1, u=np.c_[np.ones(300), u]).summary().warnings
assert said.startswith("Input u0 is constant, so its effect cannot be told from the offset")
assert not ncs.fit(y, n_c=1, u=u).summary().warnings
