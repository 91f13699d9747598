"""The Gaussian-sum filter with one Gaussian for each history of the last few pairs of modes. A lane is a model.

A step branches every history on the next pair, and merges the branches that differ only in the oldest one. With a
single history, that is one Gaussian. The way back retraces the branches, and leaves the adjoint of every state.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ncs_core._checks import Array
from ncs_core._kernels.compiling import inlined, kernel
from ncs_core._kernels.lanes import Lanes, exp, if_less, log, splat

from .grids import Grid, grid, lane_grid, scratch
from .step import Series, Steps, advance, keep_state, undo_elimination, undo_joint


class Tape(NamedTuple):
    """With H histories. At a boundary they all merge into the first."""

    sources: Array  # [H + 1, max(K, H), 3]: for each history, then the boundary, its branches' parent, last pair, pair
    alive: Array  # [steps + 1, H]: whether the known modes allow the history
    states: Array  # [steps + 1, H, n + 1, n + 1, lanes]
    adjoints: Array  # like `states`, or only [2, ·] if they need not be kept; with none, there is no way back
    branches: Array  # [max(K, H), n + 1, n + 1, lanes]
    work: Array  # [3, p + n + 1, p + n + 1, lanes]


@inlined
def _clear(state: Grid) -> None:
    for i in range(len(state)):
        for j in range(len(state)):
            state[i, j] = 0.0


@inlined
def _merge(branches: Grid, count: int, merged: Grid) -> None:
    """One Gaussian with the weight and the moments of the first `count` branches."""
    n = len(merged) - 1
    largest, total = branches[0, n, n], splat(0.0)
    for b in range(1, count):
        largest = if_less(largest, branches[b, n, n], branches[b, n, n], largest)
    for b in range(count):
        branches[b, n, n] = exp(branches[b, n, n] - largest)
        total += branches[b, n, n]
    merged[n, n], scale = largest + log(total), 1.0 / total
    for i in range(n):
        total = splat(0.0)
        for b in range(count):
            total += branches[b, n, n] * branches[b, n, i]
        merged[n, i] = scale * total
        for j in range(i + 1):
            total = splat(0.0)
            for b in range(count):
                spread = (branches[b, n, i] - merged[n, i]) * (branches[b, n, j] - merged[n, j])
                total += branches[b, n, n] * (branches[b, i, j] + spread)
            merged[i, j] = merged[j, i] = scale * total


@inlined
def _unmerge(merged: Grid, merged_adjoint: Grid, joint: Grid, log_weight: Lanes, adjoint: Grid) -> Lanes:
    """A branch's part of `merged_adjoint`, into the end of `adjoint`. Returns the adjoint of its log-weight."""
    n, size = len(merged) - 1, len(joint) - 1
    p, share, weight_adjoint = size - n, exp(log_weight - merged[n, n]), merged_adjoint[n, n]
    for i in range(n):
        pull = splat(0.0)
        for j in range(n):
            pull += merged_adjoint[i, j] * (joint[size, p + j] - merged[n, j])
            weight_adjoint += merged_adjoint[i, j] * (joint[p + max(i, j), p + min(i, j)] - merged[i, j])
            adjoint[p + i, p + j] = share * merged_adjoint[i, j]
        weight_adjoint += (joint[size, p + i] - merged[n, i]) * (2.0 * merged_adjoint[n, i] + pull)
        adjoint[size, p + i] = adjoint[p + i, size] = share * (merged_adjoint[n, i] + pull)
    return share * weight_adjoint


@partial(kernel, announced=False)  # each fixed shape compiles for itself, in a moment
def histories_pass(steps: Steps, series: Series, tape: Tape, gradient: Steps) -> None:
    """From zeros in states[0, 0] to the log-likelihood in the corner of states[-1, 0], and back."""
    M, N, links = lane_grid(steps.M), lane_grid(steps.N), lane_grid(steps.links)
    M_adjoint, N_adjoint, links_adjoint = lane_grid(gradient.M), lane_grid(gradient.N), lane_grid(gradient.links)
    states, adjoints, branches = lane_grid(tape.states), lane_grid(tape.adjoints), lane_grid(tape.branches)
    work = lane_grid(tape.work)
    joint, adjoint, spare = scratch(work[0]), scratch(work[1]), scratch(work[2])
    targets, d, limits = grid(series.targets), grid(series.d), lane_grid(steps.limits)
    T, K, H, n, size = len(targets), len(M) - 1, len(states[0]), len(states[0, 0]) - 1, len(joint) - 1

    for step in range(2 * T if len(adjoints) else T):
        forward, t = step < T, min(step, 2 * T - 1 - step)
        at_boundary, known_last = series.allowed[t, K], series.known[t - 1] if t else K
        now, later = t % max(len(adjoints), 1), (t + 1) % max(len(adjoints), 1)
        chances, chances_adjoint = links[t % len(links)], links_adjoint[t % len(links_adjoint)]
        if step == T:
            _clear(adjoints[later, 0])
            adjoints[later, 0, n, n] = 1.0
        for history in range(0 if forward else H):
            _clear(adjoints[now, history])

        for history in range(1 if at_boundary else H):
            sources, count = H if at_boundary else history, 0
            for b in range(H if at_boundary else K):
                parent, pair = tape.sources[sources, b, 0], tape.sources[sources, b, 2]
                if not (tape.alive[t, parent] and series.allowed[t, pair]):
                    continue
                before = states[t, parent]
                last = known_last if known_last >= 0 else tape.sources[sources, b, 1]
                log_det = advance(before, M[pair], N[pair], targets[t], d[t], limits, joint, spare[0])
                log_density = 0.5 * (joint[size, size] - log_det)
                log_weight = before[n, n] + chances[last, pair] + series.scored[t] * log_density
                if forward:
                    keep_state(branches[count], joint, log_weight)
                    count += 1
                    continue
                weight_adjoint = _unmerge(states[t + 1, history], adjoints[later, history], joint, log_weight, adjoint)
                chances_adjoint[last, pair] += weight_adjoint
                adjoints[now, parent, n, n] += weight_adjoint
                adjoint[size, size] = 0.5 * series.scored[t] * weight_adjoint
                undo_elimination(joint, targets[t], adjoint)
                undo_joint(
                    before, M[pair], d[t], adjoint, adjoints[now, parent], M_adjoint[pair], N_adjoint[pair], spare
                )
            if count:
                tape.alive[t + 1, history] = np.True_
                _merge(branches, count, states[t + 1, history])
