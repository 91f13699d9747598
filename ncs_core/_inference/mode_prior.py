"""The prior of a whole path of pairs of modes, as each method needs it."""

import numpy as np

from .._checks import Array
from .._data.records import UNKNOWN, Record
from .._kernels.paths import cheapest_path
from .._model.markov import occupancy, path_loglik
from .._model.parameters import Model, is_persistent, mode_chains, mode_counts, mode_pairs, pair_probabilities, sides
from .._model.subsystem import Subsystem
from .._model.transforms import with_independent_modes

IMPOSSIBLE = 1e200  # the cost of a pair of modes that is ruled out


def cost_of(probabilities: Array) -> Array:
    return np.where(probabilities > 0, -2 * np.log(np.maximum(probabilities, 1e-300)), IMPOSSIBLE)


def _rough_shares(side: Subsystem) -> Array:
    return 0.98 * occupancy(side.pi, side.transition, 1000) + 0.02 / side.m


def forgetful(model: Model) -> Model:
    """The model with independent modes in about the same shares, none of them impossible."""
    return with_independent_modes(model, {direction: _rough_shares(side) for direction, side in sides(model).items()})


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


def guided_link_costs(model: Model) -> Array:
    """The `link_costs` less what the factors of the `forgetful` model already charge; none for independent modes."""
    if not is_persistent(model):
        return np.zeros((0, 0))
    links = link_costs(model)
    links[:-1] -= cost_of(pair_probabilities(forgetful(model)))
    return links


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
    in_mode = np.eye(sides(model)[direction].m)[mode_pairs(model)[:, direction]]
    counts = in_mode.T @ switches[:-2] @ in_mode
    return (counts.T, switches[-1] @ in_mode) if direction else (counts, switches[-2] @ in_mode)


def cheapest_pairs(costs: Array) -> Array:
    """The path [T] of least total cost, given that of each step from pair i to pair k, [T, K, K]."""
    (T, K), path = costs.shape[:2], np.empty(len(costs), dtype=np.int64)
    cheapest_path(np.ascontiguousarray(costs), np.zeros((T + 1, K)), np.empty((T, K), dtype=np.int64), path)
    return path


def known_modes_loglik(model: Model, record: Record) -> float:
    """log p(the given modes). The chain computes log p(y, given modes); users get log p(y | given modes)."""
    total = 0.0
    for direction, side in mode_chains(model).items():
        given = record.modes[:, direction]
        if side.transition is None:
            with np.errstate(divide="ignore"):
                total += np.log(side.pi[given[given != UNKNOWN]]).sum()
            continue
        for span in record.spans if (given != UNKNOWN).any() else ():
            own = given[span][:: -1 if direction else 1]
            total += path_loglik(side.pi, side.transition, np.flatnonzero(own != UNKNOWN), own[own != UNKNOWN])
    return float(total)
