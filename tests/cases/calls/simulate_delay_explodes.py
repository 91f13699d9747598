"""fit.simulate of a structural form with delay=1 must stay on the data's scale."""

import numpy as np

import ncs

r = np.random.default_rng(0)
u = r.normal(size=120)
y = np.cumsum(0.2 * r.normal(size=120)) + 0.3 * r.normal(size=120) + np.roll(u, 1)
worst = 0
for form in (ncs.forms.structural(slope=True), ncs.forms.structural(seasonal=4)):
    by_hand, delayed = (
        abs(ncs.fit(y, form=form, **k).simulate(120).y).max() for k in (dict(u=np.roll(u, 1)), dict(u=u, delay=1))
    )
    print(
        f"{form.name}: max|y| {abs(y).max():.1f}; simulated {by_hand:.1f} with u shifted by hand, {delayed:.1f} with delay=1"
    )
    worst = max(worst, delayed)
assert worst < 50
