"""Particles on the chain. Each is a path of modes with its exact α, and EP's β looks ahead."""

import numpy as np

from ncs_core._checks import Array
from ncs_core._kernels.compiling import NO, ONE, ZERO, helper, kernel
from ncs_core._kernels.lanes import WIDTH, if_less, strip
from ncs_core._kernels.packed import tri
from ncs_core._kernels.passes import FIRST, FLAGS, LAST
from ncs_core._kernels.persistent import make_persistent_link
from ncs_core._kernels.step import (
    Link,
    Sizes,
    draw,
    emit,
    join_sides,
    load_factor,
    make_link,
    mode_of,
    normalise,
    overlap,
    sweep_far_state,
    weigh,
)


@helper
def _resample(alphas: Array, spare: Array, weights: Array, uniforms: Array, t: int) -> None:
    """Stratified resampling of particles whose weights average 1."""
    source, reached = 0, weights[0]
    for i in range(len(weights)):
        while reached <= i + uniforms[t, 1, i] and source < len(weights) - 1:
            source += 1
            reached += weights[source]
        for entry in range(alphas.shape[1]):
            spare[i // WIDTH, entry, i % WIDTH] = alphas[source // WIDTH, entry, source % WIDTH]
    for i in range(alphas.size // WIDTH):
        strip(alphas)[i] = strip(spare)[i]
    for i in range(len(weights)):
        weights[i] = 1.0


@helper
def _load_row(table: Array, factors: Array, rows: Array, row: Array, patterns: Array, t: int) -> None:
    """Give every lane the factors and the row of time t."""
    if t == 0 or patterns[t] != patterns[t - 1]:
        for i in range(len(factors)):
            strip(factors)[i] = table[patterns[t], i]
    for i in range(len(row)):
        strip(row)[i] = rows[t, i]


@helper
def _reweigh(alphas: Array, spare: Array, weights: Array, costs: Array, uniforms: Array, t: int) -> float:
    """Charge the particles their `costs`. Returns the log of the factor by which their mean weight grew."""
    least, total, squares = np.inf, 0.0, 0.0
    for i in range(len(weights)):
        least = min(least, costs[i])
    for i in range(len(weights)):
        weights[i] *= np.exp(0.5 * (least - costs[i]))
        total += weights[i] / len(weights)
    for i in range(len(weights)):
        weights[i] /= total
        squares += weights[i] ** 2
    if squares > 1.25 * len(weights):  # the effective sample fell below 80%
        _resample(alphas, spare, weights, uniforms, t)
    return np.log(total) - 0.5 * least


@kernel
def look_ahead_pass(
    sizes: Sizes,
    memory: Array,
    table: Array,
    factors: Array,
    rows: Array,  # [T, ·]: flags, d(t), penalties, the look-ahead β(t), and α(t-1) where a trajectory starts
    row: Array,  # [·, lanes]: working copy
    patterns: Array,  # [T]
    alphas: Array,  # [groups, ·, lanes]: each particle's message, scaled so that ∫ α β = 1
    spare: Array,
    weights: Array,  # [particles], averaging 1
    costs: Array,  # [particles]
    uniforms: Array,  # [T, 2, particles]: for the modes and for resampling
) -> float:
    """Advance the particles, and return the log of the factor by which the likelihood estimate grew."""
    link = make_link(sizes, strip(memory))
    width, groups = tri(link.n + 1), len(alphas)
    data = strip(row) + FLAGS
    penalty = data + sizes.n_data
    beta = penalty + sizes.K
    growth = 0.0
    for t in range(len(rows)):
        _load_row(table, factors, rows, row, patterns, t)
        for group in range(groups):
            alpha = strip(alphas) + group * width
            before = beta + width if rows[t, FIRST] else alpha
            strip(costs)[group] = weigh(link, strip(factors), data, before, beta, penalty)
            draw(link, strip(uniforms)[2 * t * groups + group])
            emit(link, ONE, beta, alpha, NO, NO)  # forward; a single Gaussian needs no clip
            if not rows[t, LAST]:  # the constant that makes ∫ α β = 1
                alpha[width - 1] = -overlap(link, alpha, beta)
        growth += _reweigh(alphas, spare, weights, costs, uniforms, t)
    return growth


@kernel
def persistent_look_ahead_pass(
    sizes: Sizes,
    memory: Array,
    table: Array,
    factors: Array,
    rows: Array,  # with K look-aheads
    row: Array,
    patterns: Array,
    alphas: Array,  # each message is followed by the particle's last pair
    spare: Array,
    weights: Array,
    costs: Array,
    uniforms: Array,
    links: Array,  # [T or 1, K + 2, K]: the `link_costs`
) -> float:
    """`look_ahead_pass` for persistent modes; what is not described here is as there."""
    whole = make_persistent_link(sizes, strip(memory))
    _, n, stride, causal, anticausal, components, width, chances, centre, moments, scratch = whole.link
    K, groups, outputs, chosen = sizes.K, len(alphas), whole.bare, whole.message
    per_pair = Sizes(sizes.n_c, sizes.n_a, int(ONE), K, K, sizes.n_y, sizes.n_data, sizes.n_drive, sizes.driven)
    link = Link(per_pair, n, stride, causal, anticausal, components, width, chances, centre, moments, scratch)
    data = strip(row) + FLAGS
    penalty = data + sizes.n_data
    beta, growth = penalty + K, 0.0
    for t in range(len(rows)):
        _load_row(table, factors, rows, row, patterns, t)
        now = t % len(links)
        for group in range(groups):
            alpha, factor = strip(alphas) + group * (width + 1), strip(factors)
            before = beta + K * width if rows[t, FIRST] else alpha
            for mode in range(sizes.m_c):
                factor = sweep_far_state(link, causal + mode * stride, ZERO, factor, data, before)
            for mode in range(0 if group else sizes.m_a):  # the rest is the same for all particles
                following = factor
                for k in range(K):
                    if mode_of(sizes, k, ONE) == mode:
                        following = sweep_far_state(link, anticausal + k * stride, ONE, factor, data, beta + k * width)
                factor = following
            for k in range(K):
                if not group:
                    factor = load_factor(outputs + k * width, n, factor, sizes.n_y, data, sizes.n_data)
                cost = penalty[k] + (links[now, K + 1, k] if rows[t, LAST] else 0.0)
                entering = cost + links[now, K, k]
                for last in range(0 if rows[t, FIRST] else K):
                    entering = if_less(last - 0.5, alpha[width], cost + links[now, last, k], entering)
                own = causal + mode_of(sizes, k, ZERO) * stride
                chances[k] = entering + join_sides(
                    link, components + k * width, outputs + k * width, own, anticausal + k * stride
                )
            strip(costs)[group] = normalise(chances, K)
            alpha[width] = draw(link, strip(uniforms)[2 * t * groups + group])
            for k in range(K):
                for i in range(width):
                    chosen[i] = if_less(k - 0.5, alpha[width], beta[k * width + i], chosen[i])
            emit(link, ONE, chosen, alpha, NO, NO)
            if not rows[t, LAST]:
                alpha[width - 1] = -overlap(link, alpha, chosen)
        growth += _reweigh(alphas, spare, weights, costs, uniforms, t)
    return growth
