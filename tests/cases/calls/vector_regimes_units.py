"""The standard error of a staying chance must not depend on the columns' units."""

import numpy as np

import ncs

bad = 0
for seed in range(6):
    r = np.random.default_rng(seed)
    y = 4.0 * (np.cumsum(r.random(120) < 0.12) % 2)[:, None] + r.normal(size=(120, 2))
    a, b = (
        ncs.fit(y * s, form=ncs.forms.regimes(2, 1, ["intercept", "variance"])).intervals().se
        for s in ([1, 1], [1e-6, 1e6])
    )
    print(f"seed {seed}: se(stay_0) {a['stay_0']:.3f}, rescaled {b['stay_0']:.3f}; infinite: {np.isinf(b).sum()}")
    bad += not (abs(b["stay_0"] / a["stay_0"] - 1) < 0.1 and np.isfinite(b).all())
assert not bad
