"""Whole paths through a Markov chain whose steps differ over time."""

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
