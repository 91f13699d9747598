"""Second opinions on a fit with hidden modes. An optimiser can game any approximate likelihood, or find a spike."""

import numpy as np

from ncs_core._checks import FAILURES
from ncs_core._estep import Chain
from ncs_core._model import OUTPUT, Model, pair_shocks, sides
from ncs_core._mstep import noise_floors
from ncs_core._record import UNKNOWN

from .._data.records import LabelledRecord
from .._filters.ep import settled_chain
from .._filters.gibbs import Sampler
from .._filters.particles import Loglik, particle_loglik
from .objective import least_share
from .runs import SearchRun

_BENEFIT_OF_DOUBT = 0.5  # nats: about the error of a quick particle estimate
_TWINS = 0.02  # nats within which two runs share one verdict
_MOST_GROWTH = 10.0  # of a variance in one step, with which a dozen steps can still be forecast


def by_particles(model: Model, record: LabelledRecord, seed: int = 0) -> Loglik:
    """A quick estimate, -inf where there is none. One seed gives rival models the same draws."""
    try:
        return particle_loglik(model, record, np.random.default_rng(seed), particles=16, repeats=3)
    except FAILURES:
        return Loglik(-np.inf, 0.0)


def judge(runs: list[SearchRun], record: LabelledRecord, reach: float, bar: float = -np.inf) -> None:
    """Handicap each run by what particles deny of its likelihood, if it is within `reach` of the best and `bar`."""
    before = None
    for run in sorted(runs, key=lambda run: -run.loglik):
        if not run.loglik > bar - reach:
            break
        run.spurious = explodes(run.model)
        if before and before.loglik - run.loglik < _TWINS:
            run.handicap = before.handicap
        else:
            run.handicap = max(run.loglik - by_particles(run.model, record).value - _BENEFIT_OF_DOUBT, 0)
        before, bar = run, bar if run.spurious else max(bar, run.score)


def can_be_forecast(model: Model, record: LabelledRecord) -> bool:
    """Forecasts sample the modes on the chain, which needs more noise than the forward filter does."""
    try:
        chain = settled_chain(model, record)[0]
        if isinstance(chain, Chain):
            next(Sampler(chain, np.random.default_rng(0), max(len(record) - 1000, 0)).draws(10, drawn=True))
    except FAILURES:
        return False
    return True


def explodes(model: Model) -> bool:
    """A side with next to no noise can fit a few outliers by a huge A."""
    return any(side.mean_square_radius() >= _MOST_GROWTH for side in sides(model).values())


def is_collapsing(model: Model, record: LabelledRecord) -> bool:
    """Whether an output is predicted without error, or nearly so by some modes and not by others."""
    scale = np.sqrt(noise_floors(model, record)[OUTPUT])
    least = np.linalg.eigvalsh(pair_shocks(model) / np.outer(scale, scale))[:, 0]
    return bool(least.min() < 10 or least.min() < min(1e5, 1e-3 * least.max()))


def is_spurious(model: Model, record: LabelledRecord) -> bool:
    hidden = [side for d, side in sides(model).items() if (record.modes[:, d] == UNKNOWN).all()]
    return is_collapsing(model, record) or any(side.pi.min() < least_share(side, record) / 2 for side in hidden)
