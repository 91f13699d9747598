"""The smaller models that a model contains, and the way from their fits to one of its own with the same law."""

from dataclasses import replace

import numpy as np

from ncs_core._model import SIDE_NAMES, Model, sides, unchecked, with_sides
from ncs_core._mstep import MEANS, without_idle_extras
from ncs_core._record import UNKNOWN

from ..._models.transforms import relabelled
from .starts import Problem

_FAINT = 1e-9  # the variance of a side that stands in for an absent one


def _smaller(problem: Problem, template: Model, keeps_modes: list[bool]) -> Problem:
    record = replace(problem.record, modes=np.where(keeps_modes, problem.record.modes, UNKNOWN))
    return Problem(unchecked(template, tied=False), record, without_idle_extras(problem.constraints, template))


def with_one_mode(problem: Problem) -> Problem:
    single = {"pi": np.ones(1), "transition": None, **dict.fromkeys(MEANS)}
    plain = {d: unchecked(relabelled(side, np.zeros(1, int)), **single) for d, side in sides(problem.template).items()}
    return _smaller(problem, with_sides(problem.template, plain), [False, False])


def with_one_side(problem: Problem, direction: int) -> Problem:
    template = unchecked(problem.template, **{SIDE_NAMES[1 - direction]: None})
    smaller = _smaller(problem, template, [direction == 0, direction == 1])
    return smaller if sides(template)[direction].m > 1 else with_one_mode(smaller)


def embedded(model: Model, template: Model) -> Model:
    """A lone mode is copied, and an absent side is faint white noise. What `model` lacks is the template's."""
    whole, surplus = {}, model.offset - template.offset
    for direction, blank in sides(template).items():
        side = sides(model).get(direction) or unchecked(blank, C=np.ones(blank.C.shape), Sigma=_FAINT * blank.Sigma)
        if side.m < blank.m:
            side = unchecked(relabelled(side, np.zeros(blank.m, int)), pi=blank.pi, transition=blank.transition)
        side = unchecked(side, **{name: getattr(blank, name) for name in MEANS if getattr(side, name) is None})
        if side.level is not None:  # the offset is then held
            side, surplus = unchecked(side, level=side.level + surplus), 0 * surplus
        whole[direction] = side
    found = with_sides(model, whole, offset=template.offset + surplus, tied=template.tied)
    if found.tied:  # the faint side follows the other's modes
        chain = whole[min(sides(model))]
        return with_sides(found, {d: unchecked(s, pi=chain.pi, transition=chain.transition) for d, s in whole.items()})
    return found
