"""One lasting break: the second regime is never left. The fit must date it, and forecast from the new level."""

import sys
import warnings

import numpy as np

import ncs

warnings.simplefilter("ignore")
y = np.random.default_rng(3).normal(size=200) + 4 * (np.arange(200) >= 120)
fit = ncs.fit(y, form=ncs.forms.regimes(2), fixed={"stay_1": 1.0})
dated = (np.asarray(fit.posterior.s_c) == (np.arange(200) >= 120)).mean()
print(f"loglik {fit.loglik:.1f}; {dated:.0%} of the regimes right; {fit.params}")
sys.exit(int(dated < 0.98))
