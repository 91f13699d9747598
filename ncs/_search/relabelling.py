"""With a few modes known, a fit may find the right modes under the wrong labels. No climb can mend that."""

from functools import partial
from itertools import islice, permutations

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import Model, mode_chains, mode_counts, sides, with_sides
from ncs_core._record import UNKNOWN, Record

from .._models.transforms import relabelled
from .runs import SearchRun
from .search import Proposal
from .starts import Problem

_MOST_ORDERS = 23  # all that four modes have


def orders_to_try(model: Model, record: Record, direction: int, rng: np.random.Generator) -> list[Array]:
    """Other orders of a side's modes, if some are known and some are not."""
    known, m = record.modes[:, direction] != UNKNOWN, mode_counts(model)[direction]
    if known.all() or not known.any():
        return []
    if m > 4:
        return [rng.permutation(m) for _ in range(_MOST_ORDERS)]
    return [np.array(order) for order in islice(permutations(range(m)), 1, None)]


def _in_order(model: Model, direction: int, order: Array, _: np.random.Generator) -> Model:
    moved = {d: relabelled(side, order) for d, side in sides(model).items() if d == direction or model.tied}
    return with_sides(model, moved)


def relabellings(problem: Problem, leader: SearchRun, rng: np.random.Generator) -> list[Proposal]:
    model, rules = leader.model, problem.constraints
    free = [d for d in mode_chains(model) if not (rules.is_fixed("pi", d) or rules.is_fixed("transition", d))]
    return [
        Proposal(leader.origin, partial(_in_order, model, direction, order))
        for direction in free
        for order in orders_to_try(model, problem.record, direction, rng)
    ]
