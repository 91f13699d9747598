"""One link of the chain: weigh the K components of α(t-1) f(t) β(t), and pass a message on.

The link's variables are w = (x_c(t), x_a(t)) and one "far" state a side, x_c(t-1) and x_a(t+1).
Side 0 is causal and receives α over (far, x_a(t)); side 1 receives β over (x_c(t), far).
Each far state is integrated out once per mode, which leaves one n × n problem per pair of modes.
"""

from typing import NamedTuple

import numpy as np

from .compiling import helper
from .lanes import Lanes, Strip, exp, if_less, log, splat
from .packed import at, clip_negative, sweep, tri


class Sizes(NamedTuple):
    n_c: int
    n_a: int
    m_c: int
    m_a: int
    K: int  # pairs of modes: m_c m_a, or m_c when tied
    n_y: int
    n_data: int  # the length of d(t) = (1, u(t), y(t))
    n_drive: int  # how much of d(t) may drive a state; 1 when there are no inputs


class Link(NamedTuple):
    """The working memory of one step."""

    sizes: Sizes
    n: int
    stride: int  # room for one matrix over (far, w, 1)
    sides: Strip  # per mode of each side: its message times its dynamics, the far state swept out
    components: Strip  # per pair: minus the covariance of w, then its mean
    weights: Strip  # per pair: the posterior probability
    centre: Strip  # over (far, w): the point that moments are taken about
    moments: Strip  # per mode of one side: E[(far, w, 1)(far, w, 1)ᵀ; that mode]
    scratch: Strip


def link_length(sizes: Sizes) -> int:
    """How many numbers `make_link` needs."""
    n = sizes.n_c + sizes.n_a
    stride = (2 * n + 1) * (n + 1)
    return 2 * (sizes.m_c + sizes.m_a) * stride + sizes.K * (stride + 1) + 2 * n + 8 * (n + 1) ** 2


@helper
def make_link(sizes: Sizes, memory: Strip) -> Link:
    n = sizes.n_c + sizes.n_a
    stride = tri(max(sizes.n_c, sizes.n_a) + n + 1)
    components = memory + (sizes.m_c + sizes.m_a) * stride
    weights = components + sizes.K * tri(n + 1)
    centre = weights + sizes.K
    moments = centre + 2 * n
    return Link(sizes, n, stride, memory, components, weights, centre, moments, moments + max(sizes[2:4]) * stride)


@helper
def mode_of(sizes: Sizes, k: int, side: int) -> int:
    if sizes.m_c * sizes.m_a > sizes.K:
        return k
    return k % sizes.m_a if side else k // sizes.m_a


@helper
def _position(sizes: Sizes, side: int, i: int) -> int:
    """Where variable i of a side's message lies in (far, w, 1)."""
    if side:
        return i - sizes.n_c if sizes.n_c <= i < sizes.n_c + sizes.n_a else i + sizes.n_a
    return i if i < sizes.n_c else i + sizes.n_c


@helper
def _load_factor(M: Strip, size: int, factor: Strip, rows: int, data: Strip, n_data: int) -> Strip:
    """M = the potential with cost |G x + J d|² + c, stored as (GᵀG and c; the rows of [J, G]). Returns the next."""
    for i in range(tri(size + 1)):
        M[i] = factor[i]
    factor = factor + tri(size + 1)
    linear = M + tri(size)
    for _ in range(rows):
        residual = splat(0.0)
        for i in range(n_data):
            residual += factor[i] * data[i]
        for i in range(size):
            linear[i] += residual * factor[n_data + i]
        linear[size] += residual * residual
        factor = factor + (n_data + size)
    return factor


@helper
def weigh(link: Link, factors: Strip, data: Strip, alpha: Strip, beta: Strip, penalty: Strip) -> Lanes:
    """Fill in the components and their weights, and return the cost of ∫ α f β."""
    sizes, n = link.sizes, link.n
    M = link.sides
    for side in range(2):
        far, message = sizes[side], beta if side else alpha
        for _ in range(sizes[2 + side]):
            factors = _load_factor(M, far + n, factors, far if sizes.n_drive > 1 else 0, data, sizes.n_drive)
            for i in range(n + 1):
                row = _position(sizes, side, i)
                for j in range(i + 1):
                    M[at(row, _position(sizes, side, j))] += message[tri(i) + j]
            log_det = sweep(M, far + n + 1, far, link.scratch)
            M[tri(far + n + 1) - 1] += log_det
            M = M + link.stride
    least = splat(np.inf)
    for k in range(sizes.K):
        P = link.components + k * tri(n + 1)
        factors = _load_factor(P, n, factors, sizes.n_y, data, sizes.n_data)
        causal = link.sides + (mode_of(sizes, k, 0) * link.stride + sizes.n_c)
        anticausal = link.sides + ((sizes.m_c + mode_of(sizes, k, 1)) * link.stride + sizes.n_a)
        for i in range(n + 1):
            for j in range(i + 1):
                P[tri(i) + j] += causal[tri(i + sizes.n_c) + j] + anticausal[tri(i + sizes.n_a) + j]
        log_det = sweep(P, n + 1, n, link.scratch)
        cost = P[tri(n + 1) - 1] + log_det + penalty[k]
        link.weights[k] = cost
        least = if_less(cost, least, cost, least)
    total = splat(0.0)
    for k in range(sizes.K):
        link.weights[k] = exp(0.5 * (least - link.weights[k]))
        total += link.weights[k]
    for k in range(sizes.K):
        link.weights[k] /= total
    return least - 2.0 * log(total)


@helper
def draw(link: Link, uniform: Lanes) -> None:
    """Put all the weight on one component, drawn by its weight."""
    found, total = splat(0.0), splat(0.0)
    for k in range(link.sizes.K):
        total += link.weights[k]
        reached = if_less(uniform * (1.0 - 1e-12), total, 1.0, 0.0)
        link.weights[k] = reached - found
        found = reached


@helper
def add_component(link: Link, k: int, centre: Strip, M: Strip, shift: int) -> None:
    """Add weight × E[(w - centre, 1)(w - centre, 1)ᵀ] of component k to M, `shift` rows and columns in."""
    n, weight, offset = link.n, link.weights[k], link.scratch
    P = link.components + k * tri(n + 1)
    last = M + (tri(shift + n) + shift)
    for i in range(n):
        offset[i] = P[tri(n) + i] - centre[i]
        scaled = weight * offset[i]
        row = M + (tri(shift + i) + shift)
        for j in range(i + 1):
            row[j] += scaled * offset[j] - weight * P[tri(i) + j]
        last[i] += scaled
    last[n] += weight


@helper
def mixture_mean(link: Link, mean: Strip) -> None:
    for i in range(link.n):
        total = splat(0.0)
        for k in range(link.sizes.K):
            total += link.weights[k] * link.components[k * tri(link.n + 1) + tri(link.n) + i]
        mean[i] = total


@helper
def side_moments(link: Link, side: int, centred: bool) -> None:
    """Fill in `link.moments`, about the mixture's mean or about zero."""
    sizes, n, far = link.sizes, link.n, link.sizes[side]
    modes, centre, last = sizes[2 + side], link.centre, link.sizes[side] + link.n
    swept = link.sides + side * sizes.m_c * link.stride
    for i in range(last):
        centre[i] = 0.0
    if centred:
        mixture_mean(link, centre + far)
    for i in range(modes * link.stride):
        link.moments[i] = 0.0
    for k in range(sizes.K):
        add_component(link, k, centre + far, link.moments + mode_of(sizes, k, side) * link.stride, far)
    # In one mode, far = Eᵀ (w, 1) + noise, where E and the noise's covariance were left by the sweep.
    intercepts = link.scratch
    for i in range(far if centred else 0):
        for mode in range(modes):
            E, M = swept + mode * link.stride, link.moments + (mode * link.stride + tri(last))
            for r in range(far, last):
                centre[i] += E[tri(r) + i] * (M[r] + centre[r] * M[last])
            centre[i] += E[tri(last) + i] * M[last]
    for mode in range(modes):
        E, M = swept + mode * link.stride, link.moments + mode * link.stride
        for i in range(far):
            intercept = E[tri(last) + i] - centre[i]
            for r in range(far, last):
                intercept += E[tri(r) + i] * centre[r]
            intercepts[i] = intercept
            for r in range(far, far + n + 1):
                value = intercept * M[tri(last) + r]
                for c in range(far, last):
                    value += E[tri(c) + i] * M[at(r, c)]
                M[tri(r) + i] = value
            for j in range(i + 1):
                value = intercepts[j] * M[tri(last) + i] - M[tri(last) + last] * E[tri(i) + j]
                for c in range(far, last):
                    value += E[tri(c) + j] * M[tri(c) + i]
                M[tri(i) + j] = value


@helper
def emit(link: Link, side: int, opposite: Strip, message: Strip, clip: bool) -> None:
    """message = the Gaussian with the mixture's moments, divided by the `opposite` message, which `side` received."""
    sizes, n = link.sizes, link.n
    side_moments(link, side, bool(sizes.K))
    belief, scratch = link.scratch, link.scratch + tri(n)
    for i in range(n):
        for j in range(i + 1):
            entry, total = at(_position(sizes, side, i), _position(sizes, side, j)), splat(0.0)
            for mode in range(sizes[2 + side]):
                total += link.moments[mode * link.stride + entry]
            belief[tri(i) + j] = total
    sweep(belief, n, n, scratch)
    for i in range(tri(n)):
        belief[i] = -belief[i]
        message[i] = belief[i] - opposite[i]
    if clip:
        clip_negative(message, belief, n, scratch)
    for i in range(n):  # keeps the matched mean, clipped or not
        linear = -opposite[tri(n) + i]
        for j in range(n):
            linear -= (message[at(i, j)] + opposite[at(i, j)]) * link.centre[_position(sizes, side, j)]
        message[tri(n) + i] = linear
    message[tri(n) + n] = 0.0


@helper
def overlap(link: Link, alpha: Strip, beta: Strip) -> Lanes:
    """The cost of ∫ α β."""
    size, M = link.n + 1, link.scratch
    for i in range(tri(size)):
        M[i] = alpha[i] + beta[i]
    log_det = sweep(M, size, link.n, M + tri(size))
    return log_det + M[tri(size) - 1]
