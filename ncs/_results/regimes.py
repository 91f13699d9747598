"""Two more readings of the modes: the likeliest whole path, and the probabilities given only the past."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ncs_core._checks import Array
from ncs_core._estep import cost_of, pairs_of
from ncs_core._model import SUFFIXES, Model, in_mode, mode_pairs, sides
from ncs_core._record import modes_are_known

from .._data.records import LabelledRecord, record_for
from .._engines.choose import SMOOTHING, choose
from .._engines.ep import cheapest_pairs
from .._engines.predictor.laws import Predictor
from .._types import Values


class Sides(NamedTuple):
    """One result for the `causal` side and one for the `anticausal`; None for a side that is absent."""

    causal: Values | None
    anticausal: Values | None


def _by_side(model: Model, record: LabelledRecord, kind: str, of_side: Callable[[int], Array]) -> Any:
    found = []
    for span, labels in zip(record.spans, record.labels, strict=True):
        both: list[Any] = [None, None]
        for direction in sides(model):
            values = of_side(direction)[span]
            both[direction] = labels.of_side(f"{kind}_{SUFFIXES[direction]}", values) if labels else values
        found.append(Sides(*both))
    return found if record.several else found[0]


def likeliest_path(model: Model, y: Any, *, u: Any = None, s_c: Any = None, s_a: Any = None) -> Sides | Any:
    """The likeliest whole path of modes, [T] a side, by Viterbi's algorithm on the smoothed law of successive modes.

    Unlike the likeliest mode at each time, which `smooth` gives, it never takes a step that the transition forbids.
    `model`, `y`, `u`, `s_c` and `s_a` are as in `smooth`; a list of trajectories gives a list.
    """
    given = record_for(model, y, u, s_c, s_a)
    record = given.restarted()
    engine = choose(model, record, SMOOTHING)
    engine.warn()
    if modes_are_known(model, record):
        pairs = pairs_of(model, record.modes)
    else:
        switches = engine.switches(model)
        before = switches.sum(axis=2, keepdims=True)
        pairs = cheapest_pairs(cost_of(switches / np.where(before > 0, before, 1)))
    return _by_side(model, given, "s", lambda direction: mode_pairs(model)[pairs, direction])


def filtered_probabilities(model: Model, y: Any, *, u: Any = None, s_c: Any = None, s_a: Any = None) -> Sides | Any:
    """The probabilities of the modes at each t given y up to t, [T, m] a side: what could be known at the time.

    `model`, `y`, `u`, `s_c` and `s_a` are as in `smooth`; a list of trajectories gives a list.
    """
    return filtered_record(model, record_for(model, y, u, s_c, s_a))


def filtered_record(model: Model, record: LabelledRecord, scored: Array | None = None) -> Sides | Any:
    weights = Predictor(model, record, scored).pair_chances()
    return _by_side(model, record, "p", lambda direction: weights @ in_mode(model, direction))
