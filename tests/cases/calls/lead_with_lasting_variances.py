"""A user's form: a lag, a lead, and shocks with two lasting variances. Its likelihood is that of Hamilton's filter on the residuals."""

import numpy as np
from scipy.signal import lfilter
from scipy.stats import norm

import ncs


def chain(stay0, stay1):
    return np.array([[stay0, 1 - stay0], [1 - stay1, stay1]]), np.array([1 - stay1, 1 - stay0]) / (2 - stay0 - stay1)


def build(lag, lead, calm, wild, stay0, stay1):
    P, pi = chain(stay0, stay1)
    causal = ncs.Subsystem(
        [[[lag]]] * 2, [[[0.0]]] * 2, [[[calm**2]], [[wild**2]]], pi, x0_cov=[[y.var()]], transition=P
    )
    return ncs.Model(
        causal, ncs.Subsystem([[[lead]]], [[[1.0]]], [[[0.0]]], x0_cov=[[y.var()]], coupling=[[[1.0]]]), 0.0
    )


def exact(lag, lead, calm, wild, stay0, stay1):
    (P, chances), total = chain(stay0, stay1), 0.0
    for shock in np.convolve(y, np.convolve([1, -lag], [-lead, 1]), "valid"):
        joint = chances * norm.pdf(shock, scale=[calm, wild])
        total, chances = total + np.log(joint.sum()), joint / joint.sum() @ P
    return total


truth, start = (
    dict(lag=0.4, lead=0.8, calm=1, wild=4, stay0=0.95, stay1=0.9),
    dict(lag=0.3, lead=0.7, calm=1, wild=3, stay0=0.95, stay1=0.9),
)
bounds = dict(lead=(-0.99, 0.99), calm=(0.1, None), wild=(0.1, None), stay0=(0.01, 0.999), stay1=(0.01, 0.999))
for seed in (3, 0, 1):
    rng, modes = np.random.default_rng(seed), [0]
    for draw in rng.random(249):
        modes.append(int(draw > (0.95, 0.1)[modes[-1]]))
    shocks = np.array([1.0, 4.0])[modes] * rng.standard_normal(250)
    y = lfilter([1], [1, -0.4], lfilter([1], [1, -0.8], shocks[::-1])[::-1])[50:-50]
    fit = ncs.fit(y, form=ncs.Form(build, start, bounds, given=(1, 1)), progress=False)
    print(
        f"reported {fit.loglik:.1f}; exact there {exact(**fit.params):.1f}, and at the truth {exact(**truth):.1f}; warnings {fit.warnings}"
    )
    assert abs(fit.loglik - exact(**fit.params)) < 1.5 and exact(**fit.params) > exact(**truth) - 1.5
