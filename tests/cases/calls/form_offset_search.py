"""A form's optimum and standard errors must not depend on the zero of u or y."""

import warnings

import numpy as np

import ncs

warnings.simplefilter("ignore")
r = np.random.default_rng(0)
u = r.normal(size=200)
y = np.zeros(200)
F = ncs.forms
for t in range(1, 200):
    y[t] = 0.7 * y[t - 1] + u[t] + 0.3 * r.normal()
se = [ncs.fit(y, u=u + d, form=F.autoregression(1, 0, "gaussian")).intervals().se["lag1"] for d in (0, 1e4)]
print("se(lag1) with u, u + 1e4:", se)
z = 4.0 * (np.arange(200) // 10 % 2) + r.normal(size=200)
a, b = (ncs.fit(z + d, form=F.regimes(2, 1, ["intercept"])) for d in (0, 1e6))
print("regimes with y, y + 1e6:", a.loglik, b.loglik, b.stop_reason, b.warnings)
assert abs(se[1] / se[0] - 1) < 0.1 and abs(a.loglik - b.loglik) < 0.1
