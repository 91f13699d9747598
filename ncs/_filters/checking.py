"""Choosing the smoother for a model, and checking it. Particles are the judge, on the first rows of a long record."""

import numpy as np

from ncs_core._checks import FAILURES, Array
from ncs_core._estep import known_modes_loglik
from ncs_core._model import Model, is_persistent
from ncs_core._record import modes_are_known

from .._data.records import LabelledRecord
from .choice import CHAIN, SMOOTHING, SMOOTHING_AT_NEED, can_follow, deepest, keeps_its_digits, settled_memory
from .ep import settled_chain
from .forward import ForwardFilter
from .particles import allowance, particle_loglik

_CHECKED_ROWS = 2000
_SETTLED = 1e-3  # nats that one more step of memory changes, below which there is nothing to check
_WORTH_MENDING = 1 / 3  # of the `allowance`: an error of EP's for which the dearer filter is taken


def _error(model: Model, record: LabelledRecord, memory: int) -> tuple[float, float]:
    """How far the smoother's likelihood lies above the particle estimate, and that as a share of the `allowance`."""
    head = record.part(np.arange(len(record)) < _CHECKED_ROWS)
    try:
        if memory == CHAIN:
            value = settled_chain(model, head)[0].sweep()
        elif len(head) < len(record) and not can_follow(model, record, memory):
            return np.nan, np.inf
        else:
            value = ForwardFilter(model, head, memory).loglik(model)
        right = particle_loglik(model, head, np.random.default_rng(0), 16, 2)
    except FAILURES:
        return np.nan, np.inf
    error = value - known_modes_loglik(model, head) - right.value
    return error, np.nan_to_num(max(abs(error) - 2 * right.se, 0) / allowance(head), nan=np.inf)


def _warnings(model: Model, record: LabelledRecord, memory: int, error: float, share: float) -> list[str]:
    if share <= 1:
        return []
    if np.isnan(error):
        return ["The model is so near singular that its likelihood cannot be computed, nor its modes checked."]
    name = "EP" if memory == CHAIN else "The forward filter"
    where = f" on the first {_CHECKED_ROWS} samples" if len(record) > _CHECKED_ROWS else ""
    doubt = " It can then be confidently wrong about modes that persist." if is_persistent(model) else ""
    return [
        f"{name} is coarse for this model: its log-likelihood and the particle estimate disagree by {error:.3g}{where}."
        f"{doubt} Trust the particle estimate, which fits and loglik() report; check the modes with "
        'smooth(..., method="gibbs").'
    ]


def ep_will_do(model: Model, record: LabelledRecord) -> bool:
    return _error(model, record, CHAIN)[1] <= _WORTH_MENDING


def ep_warnings(model: Model, record: LabelledRecord) -> list[str]:
    return [] if modes_are_known(model, record) else _warnings(model, record, CHAIN, *_error(model, record, CHAIN))


def checked_smoother(model: Model, record: LabelledRecord, scored: Array | None = None) -> tuple[int, list[str]]:
    """The forward filter's memory if it is cheap, or if EP is off and it does better; else `CHAIN`. And any warning."""
    if modes_are_known(model, record):
        return CHAIN, []
    options = [CHAIN]
    if (at_need := deepest(model, record, SMOOTHING_AT_NEED)) and keeps_its_digits(model, record):
        cheap = deepest(model, record, SMOOTHING)
        if settled := settled_memory(model, record, cheap, _SETTLED, scored) if cheap > 1 else None:
            return settled + 1, []
        options = [cheap, CHAIN, at_need] if cheap > 1 else [CHAIN, at_need]
    errors = {}
    for memory in dict.fromkeys(options):
        errors[memory] = _error(model, record, memory)
        if errors[memory][1] <= _WORTH_MENDING:
            break
    best = min(errors, key=lambda memory: errors[memory][1])
    return best, _warnings(model, record, best, *errors[best])
