"""The prior of a path of modes, for each side: P(s) = π(s_1) Π_t P(s_(t-1), s_t), in that side's order of time.

With independent modes every row of P is π, and with a gate P changes over time. The chain takes it as the cost of each
step from one pair to the next.
"""

from itertools import accumulate

import numpy as np

from .._checks import Array
from .._model import (
    Model,
    Subsystem,
    along,
    chain_direction,
    chances_of,
    in_mode,
    mode_chains,
    mode_counts,
    mode_pairs,
    occupancy,
    path_loglik,
    sides,
    unchecked,
    with_sides,
)
from .._record import UNKNOWN, Record

IMPOSSIBLE = 1e200  # the cost of a pair of modes that is ruled out


def cost_of(probabilities: Array) -> Array:
    return np.where(probabilities > 0, -2 * np.log(np.maximum(probabilities, 1e-300)), IMPOSSIBLE)


def _rough_shares(side: Subsystem) -> Array:
    return 0.98 * occupancy(side.pi, side.transition, 1000) + 0.02 / side.m


def with_independent_modes(model: Model) -> Model:
    """The modes keep about their shares, and none is impossible."""
    changed = {
        d: unchecked(side, transition=None, gate=None, pi=_rough_shares(side)) for d, side in sides(model).items()
    }
    return with_sides(model, changed, tied=bool(model.tied))


def link_costs(model: Model, u: Array) -> Array:
    """[1 or T, K + 2, K]: the cost of pair k at t after pair i, then of k as the first pair, and as the last.

    A chain that runs backward is weighted by its shares, which cancel along a path, so that each row is about a law.
    """
    pairs, links = mode_pairs(model), np.ones(1)
    for direction, side in mode_chains(model).items():
        steps, firsts = np.split(chances_of(side, u), [side.m], axis=1)
        ones, shares = np.ones(firsts.shape), _rough_shares(side)
        if direction:  # the step between t - 1 and t is the one that leads to t - 1
            own = np.hstack([np.roll(steps, 1, axis=0).mT * shares / shares[:, None], ones * shares, firsts / shares])
        else:
            own = np.hstack([steps, firsts, ones])
        links = links * own[:, np.r_[pairs[:, direction], -2, -1]][..., pairs[:, direction]]
    return cost_of(links)


def pairs_of(model: Model, modes: Array) -> Array:
    """The number of the pair in each row of `modes` [T, 2]."""
    modes = np.maximum(modes, 0)
    return modes[:, 0] if model.tied else modes[:, 0] * mode_counts(model)[1] + modes[:, 1]


def count_switches(pairs: Array, record: Record, K: int) -> Array:
    """How often the path `pairs` [T] takes each of the `link_costs`."""
    ends, before = np.cumsum(record.lengths), np.roll(pairs, 1)
    before[ends - record.lengths] = K
    cells = np.r_[before * K + pairs, (K + 1) * K + pairs[ends - 1]]
    return np.bincount(cells, minlength=(K + 2) * K).reshape(K + 2, K).astype(float)


def side_switches(model: Model, switches: Array, direction: int) -> tuple[Array, Array]:
    """From the pairs' counts, those of one chain's transitions in its own direction, and of its first modes."""
    to_modes = in_mode(model, direction)
    counts = to_modes.T @ switches[:-2] @ to_modes
    return (counts.T, switches[-1] @ to_modes) if direction else (counts, switches[-2] @ to_modes)


def known_modes_loglik(model: Model, record: Record) -> float:
    """log p(the given modes). The chain computes log p(y, given modes); users get log p(y | given modes)."""
    total = 0.0
    for direction, side in mode_chains(model).items():
        modes = record.modes[:, direction]
        if side.transition is None:
            with np.errstate(divide="ignore"):
                total += np.log(side.pi[modes[modes != UNKNOWN]]).sum()
        elif (modes != UNKNOWN).any():
            for span in record.spans:
                own, u = modes[span][along(direction)], record.u[span][along(direction)]
                if len(times := np.flatnonzero(own != UNKNOWN)):
                    total += path_loglik(chances_of(side, u), times, own[times])
    return float(total)


def samples_per_mode(model: Model, record: Record, direction: int) -> Array:
    """About as many as the model expects on that side."""
    side = sides(model)[direction]
    if side.gate is None:
        return len(record) * occupancy(side.pi, side.transition, max(record.lengths))
    chances = chances_of(side, record.u[along(chain_direction(model, direction))])
    return np.sum(list(accumulate(chances[1:, :-1], np.matmul, initial=chances[0, -1])), axis=0)
