"""A regression on a log price, whose intercept and slope switch. Centring the input only renames the parameters, so the likelihood must be the same."""

import sys
import warnings

import numpy as np

import ncs

warnings.simplefilter("ignore")
form, lost = ncs.forms.regimes(2, switching=["intercept", "inputs", "variance"]), []
for seed in range(3):
    rng = np.random.default_rng(seed)
    s, x = np.cumsum(rng.random(400) < 0.03) % 2, 4.6 + 0.01 * np.cumsum(rng.normal(size=400))
    y = np.where(s, 1.2 * x - 0.89, 0.8 * x + 0.93) + rng.normal(0, 0.004, 400)
    raw, centred = ncs.fit(y, u=x, form=form), ncs.fit(y, u=x - x.mean(), form=form)
    lost.append(centred.loglik - raw.loglik)
    print(
        f"as given {raw.loglik:.1f} ({raw.stop_reason}, {raw.starts_at_best} starts at best), centred {centred.loglik:.1f}; {raw.warnings}"
    )
sys.exit(int(max(lost) > 0.5))
