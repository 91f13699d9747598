"""The one place that chooses between the forward filter and the chain, for hidden modes.

The forward filter is accurate, but a step has K^(memory + 1) branches. The chain's EP is far cheaper, and is as good
where the outputs show every state. A choice is a memory of the forward filter, or `CHAIN`.
"""

from contextlib import suppress

import numpy as np

from ncs_core._checks import FAILURES, Array
from ncs_core._kernels.lanes import WIDTH
from ncs_core._model import Model, has_modes, is_scale_mixture, mode_pairs, sides, state_count, state_sizes
from ncs_core._record import Record, modes_are_known

from .._models.stacks import entries_of
from .ep import is_stiff, on_any_path
from .forward import ForwardFilter

CHAIN = 0
Budget = tuple[float, ...]  # the most `work` that a pass may take at memory 1, 2, …

# A search makes thousands of passes, a single run some dozens, and a smoother one. Each step of memory gains less.
RACING: Budget = (1.1e7, 1.1e7)
CLIMBING: Budget = (6e7, 1.1e7, 4e6, 4e6)
FORMS: Budget = (6e7, *(6e6,) * 7)  # an autoregression needs a memory of its lags
SMOOTHING: Budget = (8e6,) * 8
SMOOTHING_AT_NEED: Budget = (4e7,) * 4  # where EP is seen to be off; the tape then takes up to 300 MB
SECOND_TRY = 4e7  # work with one more step of memory, for a run that particles have denied
DEAR = 3e6  # work at memory 1, from which a run on two sides first asks particles whether EP will do
_FORECASTING = 2  # steps of memory; more hardly move a forecast
_LIKELIHOOD_DIGITS, _FORECAST_DIGITS = 1e-3, 0.5  # nats by which rounding may move the forward filter, for either use
_IF_EP_IS_GOOD = 0.03  # the share of a budget that the forward filter is still worth
_PARTICLE_WORK, _LONGEST_ONE_SIDED = 2e6, 20_000  # up to which it is cheap to make up for a look-ahead by numbers


def work(model: Model, record: Record, memory: int) -> float:
    """About the multiplications of a pass of the forward filter."""
    rows = state_count(model) + 2 * min(state_sizes(model)) + model.n_y
    return len(record) * float(len(mode_pairs(model))) ** (memory + 1) * (60 + rows**3)


def deepest(model: Model, record: Record, budget: Budget, share: float = 1.0) -> int:
    return sum(work(model, record, memory) <= share * most for memory, most in enumerate(budget, 1))


def memory_for_fitting(model: Model, record: Record, budget: Budget) -> int:
    if is_scale_mixture(model):  # it has many modes, and EP is exact unless noise or gaps hide the states
        return CHAIN
    ep_is_good = model.n_y >= max(state_count(model), 2)
    return deepest(model, record, budget, _IF_EP_IS_GOOD if ep_is_good else 1.0)


def memory_for_form(model: Model, record: Record, scored: Array | None) -> tuple[int, bool]:
    """The least that is exact, or else the most that is affordable; and which of the two.

    A form's noise is often singular, which suits the chain ill, so one side never goes there for its length.
    """
    if is_scale_mixture(model):
        return CHAIN, False
    most = min(deepest(model, record, FORMS), max(state_count(model), 4))
    if len(sides(model)) == 1:
        most = max(most, 1)
    elif not (most and can_follow(model, record, 1)):
        return CHAIN, False
    one_more = most + 1 if work(model, record, most + 1) <= FORMS[0] else most
    exact = settled_memory(model, record, one_more, 1e-7, scored)
    return exact or most, exact is not None


def memory_for_branching(model: Model, record: Record, most_branches: int) -> int:
    """For predictions of a causal side alone, which need no look-ahead."""
    if model.anticausal or not has_modes(model):
        return CHAIN
    by_branches = int(np.log(most_branches + 0.5) / np.log(len(mode_pairs(model)))) - 1
    memory = min(deepest(model, record, SMOOTHING) or min(deepest(model, record, SMOOTHING_AT_NEED), 2), by_branches)
    return memory if memory > 0 and can_follow(model, record, memory) else CHAIN


def memory_for_forecast(model: Model, record: Record) -> int:
    """The chain samples whole paths of modes, which suits the tails. It fails on two sides with next to no noise."""
    if len(sides(model)) == 1 or modes_are_known(model, record) or is_scale_mixture(model):
        return CHAIN
    is_affordable = deepest(model, record, SMOOTHING_AT_NEED) >= _FORECASTING
    if is_affordable and is_stiff(model, record) and can_follow(model, record, _FORECASTING, _FORECAST_DIGITS):
        return _FORECASTING
    return CHAIN


def needs_no_look_ahead(model: Model, record: Record) -> bool:
    """Whether the forward filter's particles will do. The chain's look ahead by EP, which may help or mislead."""
    if len(sides(model)) == 1:
        return len(record) <= _LONGEST_ONE_SIDED
    return work(model, record, 0) <= _PARTICLE_WORK and not is_scale_mixture(model)


def keeps_its_digits(model: Model, record: Record, nats: float = _LIKELIHOOD_DIGITS) -> bool:
    """Covariance form loses them under a very wide prior. Then the last bits of the parameters move its result."""
    if not is_stiff(model, record):
        return True
    last_bits = 1 + 1e-15 * np.arange(WIDTH)
    copies = {key: np.multiply.outer(last_bits, values[0]) for key, values in entries_of(model).items()}
    with suppress(*FAILURES), np.errstate(all="ignore"):
        values = ForwardFilter(model, on_any_path(model, record), 0).score(copies)[0]
        return bool(np.ptp(values) < nats + 1e-8 * abs(values[0]))
    return False


def can_follow(model: Model, record: Record, memory: int, nats: float = _LIKELIHOOD_DIGITS) -> bool:
    return keeps_its_digits(model, record, nats) and not np.isnan(ForwardFilter(model, record, memory).loglik(model))


def settled_memory(
    model: Model, record: Record, most: int, tolerance: float, scored: Array | None = None
) -> int | None:
    """The least memory below `most` at which one more changes the likelihood by less than `tolerance`."""
    before = np.nan
    for memory in range(1, most + 1):
        now = ForwardFilter(model, record, memory, scored).loglik(model)
        if abs(now - before) < tolerance:
            return memory - 1
        before = now
    return None
