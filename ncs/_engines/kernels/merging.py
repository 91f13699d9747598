"""Fewer Gaussians for the same mixture: those that are alike become one, with their weight, mean and covariance.

A *Gaussian* is [n + 1, n + 1]: the covariance, then the mean in the last row, and the log-weight in the corner.

Leaders are picked by farthest-first traversal, and every other Gaussian joins the nearest one. The heaviest leads
first. The next is the one with the largest weight^power × log(1 + its divergence). So a rare Gaussian stays
apart if it is unlike all others, and the units do not matter. The order of the modes only breaks ties.
"""

from typing import NamedTuple

import numpy as np

from ncs_core._checks import Array
from ncs_core._kernels.compiling import helper, inlined, kernel
from ncs_core._kernels.lanes import WIDTH, if_less, log, splat

from .grids import Grid, grid, lane_grid

_TIE = 1 + 1e-6  # the first of two rivals wins unless the other beats it by this factor, so rounding decides nothing


class Mixture(NamedTuple):
    """Gaussians in groups. Only those of one group may merge."""

    gaussians: Array  # [at least bounds[-1], n + 1, n + 1]
    bounds: Array  # [groups + 1]: where each group starts


class Merging(NamedTuple):
    most: int  # Gaussians in all; but every group keeps one
    tolerance: float  # of the weighted divergence, below which Gaussians merge even if there is room
    power: float
    resolution: Array  # [n]: added to the variances when comparing, so that far smaller differences do not count


class Room(NamedTuple):
    centred: Array  # [blocks, n + 1, n + 1, lanes]: each Gaussian, with the mean of its group's heaviest taken off
    features: Array  # [blocks, (n + 1)(n + 2), lanes]
    divergences: Array  # [blocks, lanes]: from the newest leader
    members: Array  # [Gaussians, 3]: each one's stake, its divergence from its leader, and that leader's number
    groups: Array  # [groups, 3]: each one's largest weighted divergence, whose that is, and its count of leaders
    square: Array  # [n + 1, n + 1, lanes]

    @classmethod
    def of(cls, count: int, groups: int, n: int) -> "Room":
        blocks, square = count // WIDTH + 1, (n + 1, n + 1, WIDTH)
        shapes = [(blocks, *square), (blocks, (n + 1) * (n + 2), WIDTH), (blocks, WIDTH), (count, 3), (groups, 3)]
        return cls(*map(np.zeros, [*shapes, square]))


@inlined
def _describe(gaussian: Grid, n: int, resolution: Grid, square: Grid, features: Grid) -> None:
    """A lane is a Gaussian N(m, P). Its features are the lower triangles of

        [P + m mᵀ  m]     and, in reverse order,     [  P⁻¹     -P⁻¹ m ]
        [   mᵀ     1]                                [-mᵀ P⁻¹  mᵀ P⁻¹ m]

    One Gaussian's features times another's in reverse is then twice their symmetric Kullback–Leibler divergence + 2n.
    """
    at = 0
    for i in range(n):
        square[n, i] = gaussian[n, i]
        for j in range(i + 1):
            square[i, j] = gaussian[i, j]
        square[i, i] += resolution[i]
    for i in range(n + 1):
        for j in range(i):
            features[at] = 2 * (square[i, j] + square[n, i] * square[n, j] if i < n else square[i, j])
            at += 1
        features[at] = square[i, i] + square[n, i] * square[n, i] if i < n else splat(1.0)
        at += 1

    square[n, n] = 0.0
    for k in range(n):  # the sweep operator
        inverse = 1.0 / if_less(square[k, k], resolution[k], resolution[k], square[k, k])
        for i in range(n + 1):
            for j in range(i + 1 if i != k else 0):
                if j != k:
                    square[i, j] -= square[max(i, k), min(i, k)] * square[max(j, k), min(j, k)] * inverse
        for i in range(n + 1):
            square[max(i, k), min(i, k)] *= inverse
        square[k, k] = -inverse
    for i in range(n, -1, -1):
        for j in range(i, -1, -1):
            features[at] = -square[i, j]
            at += 1


@helper
def _lead(leader: int, group: int, source: Mixture, room: Room) -> None:
    """Give a new leader the members that are nearer to it than to their own, and find the group's next."""
    n, start, stop = source.gaussians.shape[1] - 1, source.bounds[group], source.bounds[group + 1]
    features, own, count = lane_grid(room.features), grid(room.features)[leader // WIDTH], (n + 1) * (n + 2)
    for block in range(start // WIDTH, (stop - 1) // WIDTH + 1):
        total = splat(0.0)
        for f in range(count):
            total += features[block, f] * own[count - 1 - f, leader % WIDTH]
        lane_grid(room.divergences)[block] = log(if_less(total, 2 * n, 1.0, 0.5 * total - n + 1))

    members, divergences, state = grid(room.members), grid(room.divergences)[0], grid(room.groups)[group]
    divergences[leader] = -np.inf
    largest, whose = 0.0, leader
    for i in range(start, stop):
        if divergences[i] * _TIE < members[i, 1]:
            members[i, 1] = divergences[i]
            members[i, 2] = state[2]
        if members[i, 0] * members[i, 1] > largest * _TIE:
            largest, whose = members[i, 0] * members[i, 1], i
    state[0] = largest
    state[1] = whose
    state[2] += 1


@inlined
def _absorb(merged: Grid, gaussian: Grid, log_weight: float) -> None:
    n = len(merged) - 1
    odds = np.exp(-abs(log_weight - merged[n, n]))
    heavier, lighter = 1 / (1 + odds), odds / (1 + odds)
    old, new = (lighter, heavier) if log_weight > merged[n, n] else (heavier, lighter)
    for i in range(n):
        for j in range(i + 1):
            spread = (gaussian[n, i] - merged[n, i]) * (gaussian[n, j] - merged[n, j])
            merged[i, j] = merged[j, i] = old * merged[i, j] + new * (gaussian[i, j] + old * spread)
    for i in range(n):
        merged[n, i] = old * merged[n, i] + new * gaussian[n, i]
    merged[n, n] = max(log_weight, merged[n, n]) - np.log(heavier)


@helper
def _pick_leaders(source: Mixture, later: Array, top: float, merging: Merging, room: Room) -> None:
    gaussians, members, groups = grid(source.gaussians), grid(room.members), grid(room.groups)
    n, kept, centred = len(gaussians[0]) - 1, 0, grid(room.centred)
    for group in range(len(later)):
        start, stop = source.bounds[group], source.bounds[group + 1]
        heaviest = start
        for i in range(start, stop):
            heaviest = i if gaussians[i, n, n] > gaussians[heaviest, n, n] + (_TIE - 1) else heaviest
        for i in range(start, stop):
            members[i, 0] = np.exp(merging.power * (gaussians[i, n, n] + later[group] - top))
            members[i, 1] = np.inf
            members[i, 2] = 0.0
            for row in range(n):
                centred[i // WIDTH, n, row, i % WIDTH] = gaussians[i, n, row] - gaussians[heaviest, n, row]
                for column in range(row + 1):
                    centred[i // WIDTH, row, column, i % WIDTH] = gaussians[i, row, column]
        groups[group, 0] = groups[group, 2] = 0.0
        groups[group, 1] = heaviest
    for block in range((source.bounds[len(later)] - 1) // WIDTH + 1):
        features = lane_grid(room.features)[block]
        _describe(lane_grid(room.centred)[block], n, grid(merging.resolution), lane_grid(room.square), features)
    for group in range(len(later)):
        if source.bounds[group + 1] > source.bounds[group]:
            _lead(int(groups[group, 1]), group, source, room)
            kept += 1
    for _ in range(kept, merging.most):
        neediest = 0
        for group in range(len(later)):
            neediest = group if groups[group, 0] > groups[neediest, 0] * _TIE else neediest
        if groups[neediest, 0] <= merging.tolerance:
            break
        _lead(int(groups[neediest, 1]), neediest, source, room)


@helper
def merge(source: Mixture, later: Array, merging: Merging, room: Room, target: Mixture) -> None:
    """`later` [groups] is what each group adds to its log-weights. With it, the largest is scaled to 1."""
    gaussians, merged, n = grid(source.gaussians), grid(target.gaussians), source.gaussians.shape[1] - 1
    top = -np.inf
    for group in range(len(later)):
        for i in range(source.bounds[group], source.bounds[group + 1]):
            top = max(top, gaussians[i, n, n] + later[group])
    _pick_leaders(source, later, top, merging, room)

    first = target.bounds[0] = 0
    for group in range(len(later)):
        target.bounds[group + 1] = first + int(room.groups[group, 2])
        for slot in range(first, target.bounds[group + 1]):
            for i in range(n + 1):
                for j in range(n + 1):
                    merged[slot, i, j] = 0.0
            merged[slot, n, n] = -np.inf
        for i in range(source.bounds[group], source.bounds[group + 1]):
            _absorb(merged[first + int(room.members[i, 2])], gaussians[i], gaussians[i, n, n] - top)
        first = target.bounds[group + 1]


@kernel
def _merge_once(source: Mixture, later: Array, merging: Merging, room: Room, target: Mixture) -> None:
    merge(source, later, merging, room, target)


def merged(source: Mixture, merging: Merging) -> Mixture:
    count, groups, n = len(source.gaussians), len(source.bounds) - 1, len(merging.resolution)
    target = Mixture(np.empty(source.gaussians.shape), source.bounds.copy())
    _merge_once(source, np.zeros(groups), merging, Room.of(count, groups, n), target)
    return Mixture(target.gaussians[: target.bounds[-1]].copy(), target.bounds)
