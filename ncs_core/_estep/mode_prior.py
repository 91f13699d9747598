"""The prior of a path of modes, for each side: P(s) = π(s_1) Π_t P(s_(t-1), s_t), in that side's order of time.

With independent modes every row of P is π. The chain takes it as the cost of each step from one pair to the next.
"""

import numpy as np

from .._checks import Array
from .._model import (
    Model,
    Subsystem,
    along,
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
    changed = {d: unchecked(side, transition=None, pi=_rough_shares(side)) for d, side in sides(model).items()}
    return with_sides(model, changed, tied=bool(model.tied))


def link_costs(model: Model) -> Array:
    """[K + 2, K]: the cost of pair k after pair i, then of k as the first pair, and as the last.

    A chain that runs backward is weighted by its shares, which cancel along a path, so that each row is about a law.
    """
    pairs = mode_pairs(model)
    links = np.ones((len(pairs) + 2, len(pairs)))
    for direction, side in mode_chains(model).items():
        transition = np.tile(side.pi, (side.m, 1)) if side.transition is None else side.transition
        own, shares = np.vstack([transition, side.pi, np.ones(side.m)]), _rough_shares(side)
        if direction:
            own = np.vstack([transition.T * shares / shares[:, None], shares, side.pi / shares])
        links *= own[np.r_[pairs[:, direction], side.m, side.m + 1]][:, pairs[:, direction]]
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
                own = modes[span][along(direction)]
                total += path_loglik(side.pi, side.transition, np.flatnonzero(own != UNKNOWN), own[own != UNKNOWN])
    return float(total)


def samples_per_mode(side: Subsystem, record: Record) -> Array:
    return len(record) * occupancy(side.pi, side.transition, max(record.lengths))
