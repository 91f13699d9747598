"""Autoregressions on the past and the future: φ(L) ψ(L⁻¹) (y - mean) = scale ε.

Lags alone are a causal side and leads alone an anti-causal one, with a mode for each variance in the shocks' mixture.
With both, the causal state is ψ(L⁻¹) (y - mean), and it drives y, which is an anti-causal state without noise.
This file runs wherever it is copied.
"""

from functools import partial
from itertools import combinations, islice

import numpy as np

from ncs._models.form import Form, Params
from ncs._models.transforms import resting_states
from ncs.forms._shared import (
    companion,
    filled,
    flag,
    least_noise,
    listed,
    numbered,
    on_own_past,
    ready_made,
    regression,
)
from ncs.forms._shocks import SHOCKS, modes_of
from ncs_core._checks import Array, one_of, whole
from ncs_core._model import Model, Subsystem, with_side
from ncs_core._record import MAX_STATES

_MOST_SPLITS, _MOST_STARTS = 200, 8  # ways to share out the roots that are tried, and that are kept


def _starts(series: Array, u: Array, lags: int, leads: int, least: float, shape: Params) -> list[Params]:
    """Least squares finds the roots, but not their direction of time. So share them out in each way, best first."""
    roots = np.roots(np.r_[1, -on_own_past(series, lags + leads, u)])
    roots = np.pad(roots, (0, lags + leads - len(roots)))
    roots = roots / np.maximum(np.abs(roots) / 0.99, 1)  # all inside the unit circle
    found = {}
    for behind in islice(combinations(range(len(roots)), lags), _MOST_SPLITS):
        phi, psi = (np.atleast_1d(np.poly(part).real) for part in (roots[list(behind)], np.delete(roots, behind)))
        shocks = np.convolve(series, np.convolve(phi, psi[::-1]), "valid")
        slopes, shocks = regression(shocks, u[lags : len(u) - leads])
        deviations = np.abs(shocks - np.median(shocks))
        start = numbered("lag", -phi[1:], 1) | numbered("lead", -psi[1:], 1)
        start |= {"mean": np.median(shocks) / (phi.sum() * psi.sum())}
        start |= {"scale": max(1.3 * np.median(deviations), 0.3 * deviations.mean(), 2 * least)}
        found[tuple(phi.round(6))] = (deviations.mean(), start | shape | numbered("input", slopes))
    return [start for _, start in sorted(found.values(), key=lambda pair: pair[0])][:_MOST_STARTS]


def _model(lags: int, leads: int, u_mean: Array, x0_variance: float, least: float, **p: float) -> Model:
    """The model of the parameters `p`. The boundary states have `x0_variance`, about where `u_mean` holds them."""
    variances, chances = modes_of(p, least)
    past, future = companion(listed(p, "lag", lags, 1)), companion(listed(p, "lead", leads, 1))

    def shocked(A: Array, loading: float) -> Subsystem:
        """The side whose first state gets the shocks and the inputs, and shows in y with that `loading`."""
        first, m = np.eye(len(A), 1), len(variances)
        Sigma = variances[:, None, None] * (first @ first.T)
        B = [first * listed(p, "input", len(u_mean))] * m
        return Subsystem([A] * m, [loading * first.T] * m, Sigma, x0_cov=x0_variance * np.eye(len(A)), B=B, **chances)

    causal = anticausal = None
    if not leads:
        causal = shocked(past, 1.0)
    elif not lags:
        anticausal = shocked(future, 1.0)
    else:
        causal = shocked(past, 0.0)
        C, coupling = np.eye(1, leads), np.eye(leads, 1) @ np.eye(1, lags)
        anticausal = Subsystem([future], [C], [0 * future], x0_cov=x0_variance * np.eye(leads), coupling=[coupling])
    model = Model(causal, anticausal, p.get("noise_variance", 0.0), offset=p["mean"])
    for direction, state in resting_states(model, u_mean).items() if u_mean.any() else ():
        model = with_side(model, direction, x0_mean=state)
    return model


def _shifted(lags: int, leads: int, p: Params, of_y: Array, of_u: Array) -> Params:
    """The parameters for y + of_y and u + of_u."""
    drive = listed(p, "input", len(of_u)) @ of_u
    at_one = (1 - listed(p, "lag", lags, 1).sum()) * (1 - listed(p, "lead", leads, 1).sum())  # φ(1) ψ(1)
    return p | {"mean": float(p["mean"] + of_y[0] - (drive and drive / at_one))}


@ready_made
def autoregression(lags: int = 1, leads: int = 1, shocks: str = "t", noise: bool = False) -> Form:
    """(1 - lag1 L - …)(1 - lead1 L⁻¹ - …)(y - mean) = input0 u0 + … + scale ε, as in R's MARX.

    The likelihood leaves out the first `lags` and the last `leads` values.

    Args:
        lags: how many past values y depends on.
        leads: how many future ones.
        shocks: "t" for Student's t with `df` degrees of freedom; "gaussian", which cannot tell lags from leads; or
            "volatility", for Gaussian shocks whose log variance wanders. That is an AR(1) about 2 log(scale), with the
            standard deviation `spread` and the coefficient `persistence`.
        noise: whether y is measured with noise, of variance `noise_variance`.
    """
    lags, leads = whole("lags", lags, 0), whole("leads", leads, 0)
    whole("lags + leads", lags + leads, 0, MAX_STATES)
    shape, limits = SHOCKS[one_of("shocks", shocks, list(SHOCKS))]
    flag("noise", noise)

    def for_data(y: Array, u: Array) -> Form:
        series, least = filled(y, 2 * (lags + leads) + 3), least_noise(y)
        starts, bounds = _starts(series, u, lags, leads, least, shape), {"scale": (least, np.inf)} | limits
        if noise:
            starts = [start | {"noise_variance": 0.1 * start["scale"] ** 2} for start in starts]
            bounds["scale"] = bounds["noise_variance"] = (0.0, np.inf)
        form = Form(
            partial(_model, lags, leads, u.mean(axis=0), series.var(), least), starts, bounds, given=(lags, leads)
        )
        form._shifted = partial(_shifted, lags, leads)
        return form

    return Form.from_data(for_data)
