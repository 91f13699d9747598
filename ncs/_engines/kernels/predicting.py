"""The predictor's pass along time: at each step the law of y(t), and then one step of a Gaussian-sum filter.

The filter holds Gaussians of z(t-1) = (x_c(t-1), x_a(t)) under an artificial prior of x_a(t), grouped by the last
pair if modes persist. predictor/future.py makes the *edges*. Under one, such a Gaussian gives a joint one of

    the edge's x_a(t) less its own      observed to be 0, which multiplies by the edge's prior of x_a(t)
    its own x_a(t), whitened            observed to be 0 with the covariance -I, which divides the artificial prior out
    y(t)
    z(t)

and Gaussian elimination conditions on them in that order. The means are one more row, as in merging.py. Edges into
the true future give the prediction. Edges into the next artificial prior move the filter on.
"""

from typing import NamedTuple

import numpy as np

from ncs_core._checks import Array
from ncs_core._kernels.compiling import helper, inlined, kernel

from .grids import Grid, grid
from .merging import Merging, Mixture, Room, merge

# A division has a pole at a pivot of 0, which only a coarse merge can come near. The branch is then dropped.
_LARGEST_DIVISOR = -1e-4


class Edges(NamedTuple):
    """Sorted by the part that they lead to. The joint Gaussian is M (z, d) + N(0, N), with d = (1, u)."""

    M: Array  # [E, size, n + 1 + n_u]
    N: Array  # [E, size, size]
    lasts: Array  # [E]: the group that each leaves
    pairs: Array  # [E]: the pair of modes, or -1 for an edge that takes no step
    bounds: Array  # [parts + 1]: where those that lead to each part start
    later: Array  # [parts]: the log-weights of those parts
    n_a: int


class Rows(NamedTuple):
    y: Array  # [T, n_y], less the offset and D u
    d: Array  # [T, 1 + n_u]
    links: Array  # [T, lasts, K]: the log-chance of each pair after each last one
    scored: Array  # [T]: 1, or 0 where y moves the states but not the weights


class Mergings(NamedTuple):
    seen: Merging  # of the filter's Gaussians
    unseen: Merging  # of their copies, which go on without y
    outputs: Merging


class Workspace(NamedTuple):
    branches: Mixture
    outputs: Array  # [n_y, branches, 2, 2]: each branch's Gaussian of each output
    span: Array  # [2]: 0 and the number of those
    nothing: Array  # [1]: 0
    law: Mixture  # of one output
    joint: Array  # [size + 2, size + 1]; the last row is spare
    room: Room


class Found(NamedTuple):
    """One of them at most has rows, and only that is computed."""

    laws: Array  # [T, n_y, most, 3]: log-weight, mean and variance
    chances: Array  # [T, K]: the log-weights of the pairs, given y(t) too


@inlined
def _fill(before: Grid, M: Grid, N: Grid, d: Grid, joint: Grid) -> None:
    n, size = len(before) - 1, len(N)
    row = joint[size + 1]
    for i in range(size):
        for j in range(n + 1):  # row = M[i] (P, m)
            total = 0.0
            for k in range(n):
                total += M[i, k] * before[j, k]
            row[j] = total
        for k in range(len(d)):
            total += M[i, n + k] * d[k]
        joint[size, i] = total
        for j in range(i + 1):
            total = N[i, j]
            for k in range(n):
                total += row[k] * M[j, k]
            joint[i, j] = total


@inlined
def _observe(joint: Grid, size: int, k: int, value: float) -> float:
    """Condition the later rows on row k. Returns the log-density, less its constant."""
    inverse = 1.0 / joint[k, k]
    joint[size, k] -= value
    for i in range(k + 1, size + 1):
        gain = joint[i, k] * inverse
        for j in range(k + 1, min(i + 1, size)):
            joint[i, j] -= gain * joint[j, k]
    return 0.5 * (np.log(abs(inverse)) - joint[size, k] ** 2 * inverse)


@inlined
def _follow(before: Grid, edges: Edges, edge: int, rows: Rows, t: int, sees: bool, joint: Grid) -> float:
    """Fill `joint` with one Gaussian under one edge, given y(t) if it `sees` that. Returns the branch's log-weight."""
    n, size, pair, y = len(before) - 1, edges.N.shape[1], edges.pairs[edge], grid(rows.y)[t]
    log_weight = before[n, n] + (grid(rows.links)[t, edges.lasts[edge], pair] if pair >= 0 else 0.0)
    if log_weight == -np.inf:
        return -np.inf
    _fill(before, grid(edges.M)[edge], grid(edges.N)[edge], grid(rows.d)[t], joint)
    for k in range(2 * edges.n_a):
        is_sound = joint[k, k] > 0 if k < edges.n_a else joint[k, k] < _LARGEST_DIVISOR
        log_weight += _observe(joint, size, k, 0.0) if is_sound else -np.inf
    for i in range(len(y) if sees else 0):
        if not np.isnan(y[i]):
            k = 2 * edges.n_a + i
            log_weight += rows.scored[t] * _observe(joint, size, k, y[i]) if joint[k, k] > 0 else -np.inf
    return log_weight


@helper
def _branch(before: Mixture, edges: Edges, rows: Rows, t: int, sees: bool, work: Workspace) -> None:
    gaussians, joint, branches = grid(before.gaussians), grid(work.joint), grid(work.branches.gaussians)
    n, count = len(gaussians[0]) - 1, 0
    first = edges.N.shape[1] - n
    for part in range(len(edges.later)):
        for edge in range(edges.bounds[part], edges.bounds[part + 1]):
            for source in range(before.bounds[edges.lasts[edge]], before.bounds[edges.lasts[edge] + 1]):
                branches[count, n, n] = _follow(gaussians[source], edges, edge, rows, t, sees, joint)
                for i in range(n + 1):
                    for j in range(min(i + 1, n)):
                        branches[count, i, j] = joint[first + i, first + j]
                count += branches[count, n, n] > -np.inf
        work.branches.bounds[part + 1] = count


@helper
def _predict(before: Mixture, edges: Edges, rows: Rows, t: int, work: Workspace, chances: Array) -> None:
    """Fill the workspace's `outputs`, or else the `chances` if they have rows."""
    gaussians, joint, outputs = grid(before.gaussians), grid(work.joint), grid(work.outputs)
    first, size, count = 2 * edges.n_a, edges.N.shape[1], 0
    for part in range(len(edges.later)):
        for edge in range(edges.bounds[part], edges.bounds[part + 1]):
            for source in range(before.bounds[edges.lasts[edge]], before.bounds[edges.lasts[edge] + 1]):
                log_weight = edges.later[part] + _follow(
                    gaussians[source], edges, edge, rows, t, len(chances) > 0, joint
                )
                if len(chances):
                    chances[t, edges.pairs[edge]] = np.logaddexp(chances[t, edges.pairs[edge]], log_weight)
                for i in range(len(outputs)):
                    outputs[i, count, 0, 0] = joint[first + i, first + i]
                    outputs[i, count, 1, 0] = joint[size, first + i]
                    outputs[i, count, 1, 1] = log_weight
                count += log_weight > -np.inf
    work.span[1] = count


@helper
def _keep_laws(work: Workspace, merging: Merging, laws: Array) -> None:
    for i in range(len(laws)):
        law = Mixture(work.outputs[i], work.span)
        if work.span[1] > merging.most:
            of_output = Merging(merging.most, merging.tolerance, merging.power, merging.resolution[i:])
            merge(law, work.nothing, of_output, work.room, work.law)
            law = work.law
        for k in range(law.bounds[1]):
            laws[i, k, 0] = law.gaussians[k, 1, 1]
            laws[i, k, 1] = law.gaussians[k, 1, 0]
            laws[i, k, 2] = law.gaussians[k, 0, 0]


@kernel
def predicting_pass(
    states: Mixture,  # with a first axis of ages: entry k has not seen the last k values
    onward: Edges,
    into_future: Edges,  # without the rows of z(t)
    rows: Rows,
    mergings: Mergings,
    work: Workspace,
    found: Found,
) -> None:
    ages = len(states.bounds)
    for t in range(len(rows.y)):
        if len(found.laws) or len(found.chances):
            _predict(
                Mixture(states.gaussians[ages - 1], states.bounds[ages - 1]), into_future, rows, t, work, found.chances
            )
        if len(found.laws):
            _keep_laws(work, mergings.outputs, found.laws[t])
        for age in range(ages - 1, -1, -1):  # each but the first comes from the one before it
            source = max(age - 1, 0)
            _branch(Mixture(states.gaussians[source], states.bounds[source]), onward, rows, t, age == 0, work)
            target = Mixture(states.gaussians[age], states.bounds[age])
            merge(work.branches, onward.later, mergings.unseen if age else mergings.seen, work.room, target)
