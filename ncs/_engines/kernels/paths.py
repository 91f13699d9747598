"""A Markov chain whose steps differ over time: whole paths through it, and its forward-backward recursion."""

import numpy as np

from ncs_core._checks import Array
from ncs_core._kernels.compiling import kernel


@kernel
def draw_paths(switches: Array, uniforms: Array, paths: Array) -> None:
    """`switches` [T, K, K] is the law of the states at t - 1 and t. `paths` [T + 1, ·] starts one step early."""
    K = switches.shape[1]
    for lane in range(paths.shape[1]):
        before = 0
        for t in range(len(paths)):
            total = 0.0
            for choosing in range(2):  # first add up the chances, then walk through them
                left, chosen = total * uniforms[t, lane], K - 1
                for k in range(K):
                    chance = switches[t - 1, before, k] if t else 0.0
                    for later in range(0 if t else K):
                        chance += switches[0, k, later]
                    total, left = total + chance, left - chance
                    if choosing and left < 0:
                        chosen = k
                        break
            paths[t, lane] = before = chosen


@kernel
def cheapest_path(costs: Array, totals: Array, back: Array, path: Array) -> None:
    """Viterbi's algorithm on the `costs` [T, K, K] of each step. `totals` [T + 1, K] comes as zeros."""
    T, K = len(costs), costs.shape[1]
    for t in range(T):
        for k in range(K):
            totals[t + 1, k], back[t, k] = np.inf, 0
            for i in range(K):
                if totals[t, i] + costs[t, i, k] < totals[t + 1, k]:
                    totals[t + 1, k], back[t, k] = totals[t, i] + costs[t, i, k], i
    path[T - 1] = 0
    for k in range(K):
        if totals[T, k] < totals[T, path[T - 1]]:
            path[T - 1] = k
    for t in range(T - 1, 0, -1):
        path[t - 1] = back[t, path[t]]


@kernel
def forward_backward(
    chances: Array,  # [1 or T, chains, m + 1, m]: after each mode, and then at the start
    densities: Array,  # [T, chains, m], like `filtered` and `later`
    filtered: Array,  # zeros, to become each mode's chance given the past
    later: Array,  # ones, to become p(what follows | the mode), scaled
    totals: Array,  # [T, chains]: zeros, to become p(what is seen | the past)
    counts: Array,  # [chains, m, m]: zeros, to become the expected numbers of steps
) -> None:
    T, chains, m = densities.shape
    for b in range(chains):
        for t in range(T):
            steps = chances[t % len(chances), b]
            for j in range(m):
                ahead = 0.0 if t else steps[m, j]
                for i in range(m if t else 0):
                    ahead += filtered[t - 1, b, i] * steps[i, j]
                filtered[t, b, j] = ahead * densities[t, b, j]
                totals[t, b] += filtered[t, b, j]
            for j in range(m):
                filtered[t, b, j] /= totals[t, b]
        for t in range(T - 1, 0, -1):
            steps = chances[t % len(chances), b]
            for i in range(m):
                total = 0.0
                for j in range(m):
                    part = steps[i, j] * densities[t, b, j] * later[t, b, j] / totals[t, b]
                    counts[b, i, j] += filtered[t - 1, b, i] * part
                    total += part
                later[t - 1, b, i] = min(total, 1e150)
