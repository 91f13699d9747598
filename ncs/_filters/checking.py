"""Choosing the smoother for a model, and checking it. Particles are the judge, on the first rows of a long record."""

from contextlib import suppress
from functools import cache

import numpy as np

from ncs_core._checks import FAILURES, Array
from ncs_core._estep import known_modes_loglik
from ncs_core._model import Model, is_persistent, sides
from ncs_core._record import modes_are_known

from .._data.records import LabelledRecord
from .choice import CHAIN, SMOOTHING, SMOOTHING_AT_NEED, can_follow, deepest, keeps_its_digits, settled_memory
from .ep import settled_chain
from .forward import ForwardFilter
from .particles import allowance, particle_loglik

_CHECKED_ROWS = 2000
_SETTLED = 1e-3  # nats that one more step of memory changes, below which there is nothing to check
_WORTH_MENDING = 1 / 3  # of the `allowance`: an error of EP's for which the dearer filter is taken


def _errors(model: Model, record: LabelledRecord, memories: list[int]) -> dict[int, tuple[float, float]]:
    """How far each smoother's likelihood lies above the particle estimate, and that as a share of the `allowance`.

    It stops at the first that is good enough.
    """
    head, found = record.part(np.arange(len(record)) < _CHECKED_ROWS), {}
    estimate = cache(lambda: particle_loglik(model, head, np.random.default_rng(0), 16, 2))
    for memory in dict.fromkeys(memories):
        found[memory] = np.nan, np.inf
        with suppress(*FAILURES):
            if memory == CHAIN:
                value = settled_chain(model, head)[0].sweep()
            elif len(head) == len(record) or can_follow(model, record, memory):
                value = ForwardFilter(model, head, memory).loglik(model)
            else:
                continue
            error = value - known_modes_loglik(model, head) - estimate().value
            found[memory] = error, np.nan_to_num(max(abs(error) - 2 * estimate().se, 0) / allowance(head), nan=np.inf)
        if found[memory][1] <= _WORTH_MENDING:
            break
    return found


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
    return _errors(model, record, [CHAIN])[CHAIN][1] <= _WORTH_MENDING


def ep_warnings(model: Model, record: LabelledRecord) -> list[str]:
    if modes_are_known(model, record):
        return []
    return _warnings(model, record, CHAIN, *_errors(model, record, [CHAIN])[CHAIN])


def _options(model: Model, record: LabelledRecord, scored: Array | None) -> tuple[list[int], bool]:
    """The smoothers to try in turn, and whether the first is known to be right."""
    if modes_are_known(model, record):
        return [CHAIN], True
    if not ((at_need := deepest(model, record, SMOOTHING_AT_NEED)) and keeps_its_digits(model, record)):
        return [CHAIN], False
    cheap = deepest(model, record, SMOOTHING)
    shows_its_state = len(sides(model)) == 1 and not model.Sigma_m.any()  # and so may need little memory
    if shows_its_state and cheap < 2 and (settled := settled_memory(model, record, at_need, _SETTLED, scored)):
        return [settled], True
    if cheap < 2:
        return [CHAIN, at_need], False
    if settled := settled_memory(model, record, cheap, _SETTLED, scored):
        return [settled + 1], True
    return [cheap, CHAIN, at_need], False


def checked_smoother(
    model: Model, record: LabelledRecord, scored: Array | None = None, warn: bool = True
) -> tuple[int, list[str]]:
    """The forward filter's memory if it is cheap, or if EP is off and it does better; else `CHAIN`. And any warning."""
    options, is_right = _options(model, record, scored)
    if is_right or (len(options) == 1 and not warn):
        return options[0], []
    errors = _errors(model, record, options)
    best = min(errors, key=lambda memory: errors[memory][1])
    return best, _warnings(model, record, best, *errors[best])
