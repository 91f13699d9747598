"""Open loop. A causal fit to the inverse of a delayed plant is told that there is feedback and to use delay=1, the wrong
way in time. Right: such a warning also names the anti-causal side (n_a), which is the cure."""

import sys
import warnings

import numpy as np
from scipy.signal import lfilter

import ncs

warnings.simplefilter("ignore")
rng = np.random.default_rng(0)
u = lfilter([1], [1, -0.6], rng.standard_normal(600))
y = lfilter([0, 0.3], [1, -0.7], u) + 0.01 * rng.standard_normal(600)
fits = {
    k: ncs.fit(u[:400], u=y[:400], progress=False, **o)
    for k, o in {"causal": dict(n_c=1), "as advised": dict(n_c=1, delay=1), "anti-causal": dict(n_a=1)}.items()
}
for k, f in fits.items():
    print(k, ncs.percent_fit(u[400:-10], ncs.predict(f.model, None, None, u=y).mean[400:-10, 0]))
said = " ".join(fits["causal"].warnings)
print(said)
sys.exit(1 if "delay=1" in said and not ("anti-causal" in said or "n_a" in said) else 0)
