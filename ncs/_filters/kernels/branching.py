"""The particle filter of a one-sided switching model, which needs no look-ahead and inverts no noise."""

import numpy as np

from ncs_core._checks import Array
from ncs_core._kernels.compiling import helper, kernel
from ncs_core._kernels.lanes import WIDTH, if_less, splat

from .branch import STATE, Modes, kalman_step, merge, mode_grids
from .grids import lane_grid


@helper
def _thin(branches: Array, count: int, roots: Array, uniform: float, particles: Array) -> tuple[int, float]:
    """Keep each of `count` branches with probability min(1, c √weight), and divide its weight by that.

    The root spares unlikely paths that later values may prove right. Returns how many are kept, and the log of the
    total weight, by which all are divided. Unused lanes get no weight.
    """
    n, room, largest, total = branches.shape[1] - 1, len(particles) * WIDTH, -np.inf, 0.0
    for i in range(count):
        largest = max(largest, branches[i // WIDTH, n, n, i % WIDTH])
    for i in range(count):
        log_weight = branches[i // WIDTH, n, n, i % WIDTH] - largest
        roots[i] = 0.0 if log_weight < -400 else np.exp(0.5 * log_weight)
        total += roots[i] ** 2
    c = 0.0
    for _ in range(6):  # each round raises c, and Σ min(1, c root) stays within the room
        certain, rest = 0, 1e-300
        for i in range(count):
            certain += c * roots[i] >= 1
            rest += roots[i] * (c * roots[i] < 1)
        c = max(c, (room - certain - 1e-6) / rest)
    kept, reached, log_total = 0, uniform, largest + np.log(total)
    for i in range(count):
        chance = min(1.0, c * roots[i])
        reached += chance
        if reached >= 1 and kept < room:
            for row in range(n + 1):
                for column in range(n + 1):
                    particles[kept // WIDTH, row, column, kept % WIDTH] = branches[i // WIDTH, row, column, i % WIDTH]
            particles[kept // WIDTH, n, n, kept % WIDTH] -= np.log(chance) + log_total
            kept, reached = kept + 1, reached - 1
    for i in range(kept, -(-kept // WIDTH) * WIDTH):
        for row in range(n + 1):
            for column in range(n + 1):
                particles[i // WIDTH, row, column, i % WIDTH] = particles[0, row, column, 0]
        particles[i // WIDTH, n, n, i % WIDTH] = -np.inf
    return kept, log_total


@kernel
def branching_pass(
    modes: Modes,  # one model, in every lane
    y: Array,
    d: Array,
    known: Array,
    uniforms: Array,  # [T]
    particles: Array,  # [groups, n + 1, n + 1, lanes]
    branches: Array,  # [m × groups, n + 1, n + 1, lanes]
    roots: Array,  # [m × groups × lanes]
    memory: Array,
    growth: Array,  # [T]: what each step adds to the log of an unbiased estimate of p(y), without the terms in 2π
) -> None:
    """A lane is a path of modes with its Kalman filter. Every path branches on every mode, and chance thins them."""
    F, Q, H, B, D, R, log_pi, start = mode_grids(modes)
    before, after, work = lane_grid(particles), lane_grid(branches), lane_grid(memory)
    n, kept = len(start) - 1, 1
    merge(before[0], start, splat(-np.inf), kept > 0)
    particles[0, n, n, 0] = 0.0
    for t in range(len(y)):
        made = 0
        for j in range(len(F)):
            for group in range(-(-kept // WIDTH) if known[t] < 0 or known[t] == j else 0):
                log_density = kalman_step(before[group], F[j], Q[j], H[j], B[j], D[j % len(D)], R, y[t], d[t], work)
                of_mode = log_pi[len(log_pi) - 1, j]
                for last in range(len(log_pi) - 1 if t else 0):
                    of_mode = if_less(last - 0.5, before[group, 0, n], log_pi[last, j], of_mode)
                merge(after[made], work[STATE], before[group, n, n] + of_mode + log_density, kept > 0)
                after[made, 0, n] = j  # a spare cell of the state holds the path's last mode
                made += 1
        kept, growth[t] = _thin(branches, made * WIDTH, roots, uniforms[t], particles)
        if not np.isfinite(growth[t]):
            return
