"""The Gaussian-sum filter with particles. A lane is a path of modes with its exact state, under one model.

Every path branches on every pair, and chance thins the branches. The result is an unbiased estimate of p(y).
"""

import numpy as np

from ncs_core._checks import Array
from ncs_core._kernels.compiling import helper, kernel
from ncs_core._kernels.lanes import WIDTH, exp

from .grids import Grid, grid, lane_grid
from .step import Series, Steps, advance, keep_state

_ROUNDS = 4  # of the search for the chances' scale; any scale is unbiased, and a low one only leaves lanes unused


@helper
def _scale(roots: Grid, count: int, room: int) -> float:
    """About the largest c for which Σ min(1, c × root) stays within the room. Each round raises it."""
    c = 0.0
    for _ in range(_ROUNDS):
        certain, rest = 0, 1e-300
        for i in range(count):
            certain += c * roots[i] >= 1
            rest += roots[i] if c * roots[i] < 1 else 0.0
        c = max(c, (room - certain - 1e-6) / rest)
    return c


@helper
def _copy(source: Grid, i: int, target: Grid, j: int, log_weight: float) -> None:
    n = len(source[0]) - 1
    for row in range(n + 1):
        for column in range(n + 1):
            target[j // WIDTH, row, column, j % WIDTH] = source[i // WIDTH, row, column, i % WIDTH]
    target[j // WIDTH, n, n, j % WIDTH] = log_weight


@helper
def _thin(branches: Array, groups: int, roots: Array, uniform: float, particles: Grid) -> tuple[int, float]:
    """Keep each branch with a chance that grows as the root of its weight, and divide the weight by that chance.

    The root spares unlikely paths that later values may prove right. Returns how many groups of lanes are filled, and
    the log of the total weight, by which all are divided.
    """
    cells, root, n, count = grid(branches), grid(roots)[0], branches.shape[1] - 1, groups * WIDTH
    largest, total = -np.inf, 0.0
    for i in range(count):
        largest = max(largest, cells[i // WIDTH, n, n, i % WIDTH])
    for group in range(groups):
        lane_grid(roots)[group] = exp(0.5 * (lane_grid(branches)[group, n, n] - largest))
    for i in range(count):
        total += root[i] * root[i]
    room, log_total = len(particles) * WIDTH, largest + np.log(total)
    scale, kept, reached = _scale(root, count, room), 0, uniform
    for i in range(count):
        chance = min(1.0, scale * root[i])
        reached += chance
        if reached >= 1 and kept < room:
            _copy(cells, i, particles, kept, cells[i // WIDTH, n, n, i % WIDTH] - np.log(chance) - log_total)
            kept, reached = kept + 1, reached - 1
    filled = -(-kept // WIDTH)
    for i in range(kept, filled * WIDTH):
        _copy(particles, np.int64(0), particles, i, -np.inf)
    return filled, log_total


@kernel
def particle_pass(
    steps: Steps,  # the same model in every lane
    series: Series,
    uniforms: Array,  # [steps]
    particles: Array,  # [groups, n + 1, n + 1, lanes], the first group filled; cell [0, n] is a path's last pair
    branches: Array,  # [K × groups, n + 1, n + 1, lanes]
    roots: Array,  # [K × groups, lanes]
    work: Array,  # [2, p + n + 1, p + n + 1, lanes]
    growth: Array,  # [steps]: what each adds to the log of the estimate
) -> None:
    M, N, links = lane_grid(steps.M), lane_grid(steps.N), grid(steps.links)
    before, after, joint, row = lane_grid(particles), lane_grid(branches), lane_grid(work)[0], lane_grid(work)[1, 0]
    targets, d, limits, cells = grid(series.targets), grid(series.d), lane_grid(steps.limits), grid(particles)
    n, size, filled = len(before[0]) - 1, len(joint) - 1, 1
    for t in range(len(targets)):
        made, chances = 0, links[t % len(links)]
        for pair in range(len(M)):
            for group in range(filled if series.allowed[t, pair] else 0):
                log_det = advance(before[group], M[pair], N[pair], targets[t], d[t], limits, joint, row)
                keep_state(after[made], joint, before[group, n, n] + 0.5 * (joint[size, size] - log_det))
                after[made, 0, n] = pair
                for lane in range(WIDTH):
                    grid(branches)[made, n, n, lane] += chances[int(cells[group, 0, n, lane]), pair, 0]
                made += 1
        filled, growth[t] = _thin(branches, made, roots, uniforms[t], cells)
        if not np.isfinite(growth[t]):
            return
