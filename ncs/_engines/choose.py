"""The one place that chooses an engine, from the model, the record and the purpose.

Known modes get an exact one, and so do shocks that the data fix. Other hidden modes get the Gaussian-sum filter, at the
highest order that the purpose affords: it is the more accurate, but a step has K^(order + 1) branches. They get EP
where no order is affordable, and where EP is as good, which is where the outputs show every state.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ncs_core._estep import PaperFilter, lattice_for
from ncs_core._model import Model, has_modes, is_persistent, is_scale_mixture, sides, state_count
from ncs_core._record import Record, modes_are_known

from .._data.records import LabelledRecord
from .._models.gates import gated_chains
from .._models.given import NOTHING_GIVEN, Given
from .._models.units import Units
from .engines import EP, Engine, GaussianSum, Kalman, shows_its_state
from .gaussian_sum import can_follow, is_numerically_stable, work
from .given import leaving_out
from .kalman import track_shape
from .particles import Loglik
from .residuals import Residuals, fixes_its_shocks


class Purpose(NamedTuple):
    budget: tuple[float, ...]  # the most `work` that a pass may take at order 1, 2, …; each order gains less
    settled: float = 0.0  # nats; an order counts as exact if the next changes the likelihood by less. 0 asks nothing
    specialised: bool = False  # whether it makes enough passes to repay compiling the filter for these sizes


_SOME_DOZEN_PASSES = (6e7, 1.1e7, *(6e6,) * 6)  # an autoregression needs the order of its lags

RACING = Purpose((1.1e7, 1.1e7), specialised=True)  # a search's runs, with thousands of passes
RACING_UNDER_PRIOR = RACING._replace(budget=RACING.budget[:1])  # modes that are alike lose little in a merge
FINALS = Purpose(_SOME_DOZEN_PASSES, specialised=True)  # its best few, on the whole record
FITTING = Purpose(_SOME_DOZEN_PASSES, settled=1e-7)  # one run or a form, its standard errors and its likelihood
SMOOTHING = Purpose((8e6,) * 8, settled=1e-3)  # one pass
AT_NEED = Purpose((4e7,) * 4)  # where particles have contradicted a cheaper engine; a pass then takes up to 300 MB
BY_EP = Purpose(())

_IF_EP_IS_GOOD = 0.03  # the share of a budget that the Gaussian-sum filter is still worth
_EXPENSIVE = 3e6  # work at order 1, from which a run on two sides first asks particles whether EP will do
_GOOD_ENOUGH = 1 / 3  # of the `allowance`: an error for which no costlier engine is tried


def affordable_order(model: Model, record: Record, purpose: Purpose, share: float = 1.0) -> int:
    """0 if none is."""
    return sum(work(model, record, order) <= share * most for order, most in enumerate(purpose.budget, 1))


def _at_exact_order(engine: Engine, most: int, tolerance: float) -> Engine | None:
    """The least order below `most` at which one more changes the likelihood by less than `tolerance`, if any."""
    lower, before = None, np.nan
    for order in range(1, most + 1):
        higher = replace(engine, order=order, is_exact=True)
        now = higher.loglik(engine.model)
        if abs(now - before) < tolerance:
            return lower
        lower, before = higher, now
    return None


def _for_known_modes(model: Model, record: LabelledRecord, purpose: Purpose) -> Engine:
    """All three are exact here. They differ in which models they have a gradient for."""
    has_one_side = len(sides(model)) == 1
    if purpose in (SMOOTHING, BY_EP) or (has_one_side and not gated_chains(model)):
        return Kalman(model, record)
    if work(model, record, 0) <= FITTING.budget[0] and (has_one_side or can_follow(model, record, 0)):
        return GaussianSum(model, record)
    return EP(model, record)


def _for_fitting(ep: Engine, summing: Engine, purpose: Purpose) -> Engine:
    model, record = ep.model, ep.record
    has_one_side, n = len(sides(model)) == 1, state_count(model)
    if not purpose.budget:
        return ep
    if is_scale_mixture(model):  # with gaps, EP diverges if the variances persist
        return replace(summing, order=1, specialised=True) if is_persistent(model) else ep
    # EP cannot take values as given, nor an output without noise, as exactly as the Gaussian-sum filter can.
    shuns_ep = bool(summing.given) or shows_its_state(model)
    ep_is_good = model.n_y >= max(n, 2) and not shuns_ep
    order = affordable_order(model, record, purpose, _IF_EP_IS_GOOD if ep_is_good else 1.0)
    order = min(max(order, int(shuns_ep)), max(n, 4))
    if not order:
        return ep
    if purpose.settled:
        if not has_one_side and not can_follow(model, record, 1):
            return ep
        one_more = order + (work(model, record, order + 1) <= purpose.budget[0])
        if exact := _at_exact_order(summing, one_more, purpose.settled):
            return exact
        if not has_one_side and work(model, record, 1) >= _EXPENSIVE and ep.error[1] <= _GOOD_ENOUGH:
            return ep
    return replace(summing, order=order, specialised=purpose.specialised)


def _for_smoothing(ep: Engine, summing: Engine) -> Engine:
    """An exact one if that is affordable. If not, the cheapest that particles confirm, or else the nearest to them."""
    model, record = ep.model, ep.record
    cheap, at_need = (affordable_order(model, record, purpose) for purpose in (SMOOTHING, AT_NEED))
    if not (at_need and is_numerically_stable(model, record)):
        return ep
    if exact := _at_exact_order(summing, at_need if shows_its_state(model) and cheap < 2 else cheap, SMOOTHING.settled):
        return replace(exact, order=exact.order + (exact.order < cheap))
    tried = []
    for order in dict.fromkeys([0, at_need] if cheap < 2 else [cheap, 0, at_need]):
        if not order or can_follow(model, record, order):
            tried.append(replace(summing, order=order) if order else ep)
            if tried[-1].error[1] <= _GOOD_ENOUGH:
                break
    return min(tried, key=lambda engine: engine.error[1])


def choose(model: Model, record: LabelledRecord, purpose: Purpose, given: Given = NOTHING_GIVEN) -> Engine:
    """The engine for models like this one. Its likelihood leaves out the `given` values; its posterior sees them."""
    if purpose is not SMOOTHING and fixes_its_shocks(model, record, given):
        return Residuals(model, record, given=given)
    ep = EP(model, record, is_exact=False)
    summing = GaussianSum(model, record, is_exact=False, given=given if len(sides(model)) == 1 else NOTHING_GIVEN)
    if modes_are_known(model, record):
        engine = _for_known_modes(model, record, purpose)
    elif purpose is SMOOTHING:
        engine = _for_smoothing(ep, summing)
    else:
        engine = _for_fitting(ep, summing, purpose)
    return engine if purpose is SMOOTHING else leaving_out(given, engine)


def engines_to_try(model: Model, record: LabelledRecord, given: Given = NOTHING_GIVEN) -> Iterator[Engine]:
    """The one for fitting, and then the others, for an optimum that particles deny."""
    orders = set()
    for purpose in (FITTING, AT_NEED, BY_EP):
        engine = choose(model, record, purpose, given)
        if engine.order not in orders:
            orders.add(engine.order)
            yield engine


def loglik_given(model: Model, record: LabelledRecord, given: Given, rng: np.random.Generator) -> Loglik:
    """What a fit reports: log p(y | the `given` values and known modes), for a model and record in any units."""
    units = Units.of(record, centres_inputs=not gated_chains(model))
    model = units.standard_model(model)
    with np.errstate(all="ignore"):
        engine = choose(model, units.standard_record(record), FITTING, given)
        found = engine.checked(model, rng, 64 if len(record) <= 5000 else 16)
    return Loglik(float(found.value + units.log_jacobian(given.scored_values(record))), found.se)


def check_memory(model: Model, record: Record, method: str) -> None:
    """The engines check for themselves, but a search may work for minutes before one meets the whole record."""
    if method == "paper":
        PaperFilter(model, record)
    elif has_modes(model):
        lattice_for(model, len(record))
    else:
        track_shape(len(record), model.n_y, state_count(model))
