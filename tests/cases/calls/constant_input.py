"""A column of ones in u is confounded with the offset: only their sum is identified. Refuse it or say so."""

import sys
import warnings

import numpy as np

import ncs_core as ncs

warnings.simplefilter("ignore")
model = ncs.Model(ncs.Subsystem([[[0.7]]], [[[1.0]]], [[[0.5]]], B=[[[1.0]]]), None, [[0.3]], offset=[3.0], D=[[0.5]])
u = np.random.default_rng(0).normal(size=300)
y = model.simulate(300, seed=0, u=u).y
plain = ncs.fit(y, n_c=1, u=u)
try:
    fit = ncs.fit(y, n_c=1, u=np.c_[np.ones(300), u])
except ValueError as error:
    print(f"ok, refused: {error}")
    sys.exit(0)
said, se = fit.summary().warnings, fit.intervals().loc["offset[0]", "se"]
print(
    f"offset se {se:.2f} (right: not identified), BIC {fit.bic:.1f} against {plain.bic:.1f} without the ones, warnings {said}"
)
sys.exit(0 if len(said) > len(plain.summary().warnings) or not np.isfinite(se) else 1)
