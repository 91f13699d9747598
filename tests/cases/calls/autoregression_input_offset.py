"""autoregression() has a mean, so adding 100 to an input must change nothing but that mean."""

import warnings

import numpy as np

import ncs

warnings.simplefilter("ignore")
r = np.random.default_rng(0)
u = r.normal(size=200)
y = np.zeros(200)
for t in range(1, 200):
    y[t] = 0.7 * y[t - 1] + u[t] + 0.3 * r.normal()
F, misses = ncs.forms.autoregression, []
for d in (0, 100):
    lag, lead = ncs.fit(y, u=u + d, form=F(1, 0, "gaussian")), ncs.fit(y[::-1], u=u[::-1] + d, form=F(0, 1, "gaussian"))
    first, z = lag.simulate(200).y[0, 0], np.nanmax(abs(lead.innovations()))
    print(
        f"u + {d}: lag simulate()[0] {first:.1f} (y[0] = 0); lead: largest innovation {z:.1f}, last predictions",
        lead.predict().mean.ravel()[-3:],
        "data",
        y[2::-1],
    )
assert abs(first) < 5 and z < 6
