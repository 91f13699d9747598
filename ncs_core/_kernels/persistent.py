"""The chain's pass when modes persist. A message holds one Gaussian for each pair of modes at its time.

With the chance W(i, k) of pair k after pair i, a link has K² components, and

    α(t; k)   = Gaussian[Σ_i α(t-1; i) W(i, k) f(t; k) β(t; k)] / β(t; k)        from a column
    β(t-1; i) = Gaussian[Σ_k α(t-1; i) W(i, k) f(t; k) β(t; k)] / α(t-1; i)      from a row

Each such row or column is a `Link` of step.py. A Gaussian's constant, its mass, may be the cost of the impossible, so
it is kept out of all sums in which it would cancel.
"""

from typing import NamedTuple

import numpy as np

from .._checks import Array
from .compiling import NO, ONE, YES, ZERO, helper, kernel
from .lanes import WIDTH, Lanes, Strip, if_less, splat, strip
from .packed import tri
from .passes import FIRST, FLAGS, LAST, LIVE, accumulate, flush, load_patterns
from .step import (
    Link,
    Sizes,
    add_component,
    emit,
    join_sides,
    load_factor,
    mixture_mean,
    mode_of,
    normalise,
    overlap,
    side_moments,
    side_sizes,
    sweep_far_state,
)


class PersistentLink(NamedTuple):
    """The working memory of one step."""

    link: Link  # `causal` is per i and mode, `anticausal` per k, and `components` per (i, k)
    bare: Strip  # the α and then the β that the step receives, without their masses
    costs: Strip  # per (i, k), without W and the masses
    joint: Strip  # per (i, k): the posterior probability
    masses: Strip  # per pair
    message: Strip
    sums: Strip  # per mode: moments over (far, w, 1)


def persistent_length(sizes: Sizes) -> int:
    """How many numbers `make_persistent_link` needs."""
    n, K = sizes.n_c + sizes.n_a, sizes.K
    stride, width = (2 * n + 1) * (n + 1), (n + 1) * (n + 2) // 2
    return K * (sizes.m_c + 3) * stride + (K + 1) ** 2 * (width + 2) + 2 * n + 8 * (n + 1) ** 2


@helper
def make_persistent_link(sizes: Sizes, memory: Strip) -> PersistentLink:
    n, K = sizes.n_c + sizes.n_a, sizes.K
    stride, width = tri(max(sizes.n_c, sizes.n_a) + n + 1), tri(n + 1)
    anticausal = memory + K * sizes.m_c * stride
    moments = anticausal + K * stride
    sums = moments + K * stride
    components = sums + K * stride
    bare = components + K * K * width
    message = bare + 2 * K * width
    costs = message + width
    joint = costs + K * K
    weights = joint + K * K
    masses = weights + K
    centre = masses + K
    link = Link(sizes, n, stride, memory, anticausal, components, width, weights, centre, moments, centre + 2 * n)
    return PersistentLink(link, bare, costs, joint, masses, message, sums)


@helper
def _line(link: Link, direction: int, pair: int) -> Link:
    """The components that share one regression of a far state: the row i = pair for direction 0, else the column k."""
    sizes, n, stride, causal, anticausal, components, spacing, weights, centre, moments, scratch = link
    if direction:
        sizes = Sizes(
            sizes.n_c, sizes.n_a, sizes.K, int(ONE), sizes.K, sizes.n_y, sizes.n_data, sizes.n_drive, sizes.driven
        )
        anticausal, components, spacing = anticausal + pair * stride, components + pair * spacing, sizes.K * spacing
    else:
        causal, components = causal + pair * sizes.m_c * stride, components + pair * sizes.K * spacing
    return Link(sizes, n, stride, causal, anticausal, components, spacing, weights, centre, moments, scratch)


@helper
def _cell(K: int, direction: int, pair: int, other: int) -> int:
    """Where the `other` component of a `_line` lies among all."""
    return other * K + pair if direction else pair * K + other


@helper
def _bare(whole: PersistentLink, direction: int, pair: int) -> Strip:
    """A pair's α for direction 0, or its β, without the mass."""
    return whole.bare + (direction * whole.link.sizes.K + pair) * whole.link.spacing


@helper
def _build(whole: PersistentLink, factors: Strip, data: Strip, alpha: Strip, beta: Strip) -> None:
    """Fill in the components and their costs."""
    link = whole.link
    sizes, K, width, stride = link.sizes, link.sizes.K, link.spacing, link.stride
    for k in range(2 * K):  # the K Gaussians of α, then those of β
        source = alpha + k * width if k < K else beta + (k - K) * width
        for entry in range(width - 1):
            whole.bare[k * width + entry] = source[entry]
        whole.bare[k * width + width - 1] = 0.0
    for direction in range(2):  # F(w) for each α(i) under each causal mode; G(w) for each β(k) under its own
        for mode in range(side_sizes(sizes, direction)[1]):
            following = factors
            for k in range(K):
                if direction == 0:
                    M = link.causal + (k * sizes.m_c + mode) * stride
                elif mode_of(sizes, k, ONE) == mode:
                    M = link.anticausal + k * stride
                else:
                    continue
                following = sweep_far_state(link, M, direction, factors, data, _bare(whole, direction, k))
            factors = following
    for k in range(K):  # Z_ik = ∫ F G N(y; C_k w, Σ_m) dw
        factors = load_factor(whole.message, link.n, factors, sizes.n_y, data, sizes.n_data)
        for i in range(K):
            causal = link.causal + (i * sizes.m_c + mode_of(sizes, k, ZERO)) * stride
            P = link.components + (i * K + k) * width
            whole.costs[i * K + k] = join_sides(link, P, whole.message, causal, link.anticausal + k * stride)


@helper
def _link_cost(links: Strip, K: int, flags: Strip, i: int, k: int) -> Lanes:
    """At a trajectory's start, the K copies of the prior share the first pair's probability."""
    entering = if_less(0.0, flags[FIRST], links[K * K + k] + 2.0 * np.log(K), links[i * K + k])
    return entering + if_less(0.0, flags[LAST], links[K * K + K + k], 0.0)


@helper
def _collect(whole: PersistentLink, flags: Strip, total: Strip) -> None:
    """The moments of passes.py, then the expected counts of each (i, k), of first pairs and of last pairs."""
    link, data, live = whole.link, flags + FLAGS, flags[LIVE]
    sizes, K, n, stride = link.sizes, link.sizes.K, link.n, link.stride
    of_outputs = total + (
        sizes.m_c * tri(sizes.n_c + n + sizes.n_drive) + sizes.m_a * tri(sizes.n_a + n + sizes.n_drive)
    )
    for direction in range(2):
        far, modes = side_sizes(sizes, direction)
        for entry in range(modes * stride):
            whole.sums[entry] = 0.0
        for pair in range(K):
            for other in range(K):
                link.weights[other] = whole.joint[_cell(K, direction, pair, other)]
            side_moments(_line(link, direction, pair), direction, NO)
            if direction:  # a column has one anti-causal mode, and a row has every causal one
                into, length = whole.sums + mode_of(sizes, pair, ONE) * stride, stride
            else:
                into, length = whole.sums, modes * stride
            for entry in range(length):
                into[entry] += link.moments[entry]
            if direction:  # a column's block over (w, 1) is its pair's
                for i in range(n + 1):
                    for j in range(i + 1):
                        whole.message[tri(i) + j] = link.moments[tri(far + i) + far + j]
                of_outputs = accumulate(of_outputs, whole.message, n, data, sizes.n_data, live)
        for mode in range(modes):
            total = accumulate(total, whole.sums + mode * stride, far + n, data, sizes.n_drive, live)
    for i in range(K):  # the counts, [K + 2, K]
        for k in range(K):
            weight = live * whole.joint[i * K + k]
            of_outputs[i * K + k] += weight * (1.0 - flags[FIRST])
            of_outputs[K * K + k] += weight * flags[FIRST]
            of_outputs[K * K + K + k] += weight * flags[LAST]


@helper
def _record(whole: PersistentLink, out: Strip) -> None:
    """As in passes.py: the covariance of w, then weight × (mean of w, 1) for each pair."""
    link, K, n = whole.link, whole.link.sizes.K, whole.link.n
    mean, spread = whole.sums, whole.message
    for i in range(n):
        mean[i] = 0.0
    for entry in range(tri(n + 1)):
        spread[entry] = 0.0
    for k in range(K):  # E[w; k] and P(k), from column k
        row, mass = out + (tri(n) + k * (n + 1)), splat(0.0)
        for i in range(K):
            link.weights[i] = whole.joint[i * K + k]
            mass += link.weights[i]
        mixture_mean(_line(link, ONE, k), row)
        row[n] = mass
        for i in range(n):
            mean[i] += row[i]
    for k in range(K):  # the second moment about the mean of all
        column = _line(link, ONE, k)
        for i in range(K):
            link.weights[i] = whole.joint[i * K + k]
            add_component(column, i, mean, spread, ZERO)
    for entry in range(tri(n)):
        out[entry] = spread[entry]


@helper
def _pass_on(
    whole: PersistentLink, forward: bool, received: Strip, target: Strip, flags: Strip, penalty: Strip, rate: float
) -> None:
    """Update `target` from the message `received` from the other end. `whole.costs` include W by now.

    Only the Gaussians are damped. Each mass then makes the new message times the opposite one as heavy as its line.
    """
    link, K, width = whole.link, whole.link.sizes.K, whole.link.spacing
    far_side, keep = (ONE, flags[LAST]) if forward else (ZERO, flags[FIRST])
    least = splat(np.inf)
    for pair in range(K):
        for other in range(K):
            cost = whole.costs[_cell(K, far_side, pair, other)] + received[other * width + width - 1]
            link.weights[other] = cost if forward else cost + penalty[other]
        mass = normalise(link.weights, K)
        opposite, own = _bare(whole, far_side, pair), target + pair * width
        emit(_line(link, far_side, pair), far_side, opposite, whole.message, YES, NO)
        for entry in range(width - 1):
            whole.message[entry] = rate * whole.message[entry] + (1.0 - rate) * own[entry]
            own[entry] = if_less(0.0, keep, own[entry], whole.message[entry])
        mass -= overlap(link, whole.message, opposite)
        whole.masses[pair] = mass + penalty[pair] if forward else mass
        least = if_less(whole.masses[pair], least, whole.masses[pair], least)
    for pair in range(K):
        entry = pair * width + width - 1
        target[entry] = if_less(0.0, keep, target[entry], whole.masses[pair] - least)


@kernel
def persistent_pass(
    sizes: Sizes,
    memory: Array,
    table: Array,
    factors: Array,
    loaded: Array,
    data: Array,
    patterns: Array,
    penalties: Array,
    alphas: Array,  # [L + 1, K × ·, lanes]
    betas: Array,
    steps: tuple[int, int, int],
    rate: float,
    links: Array,  # [L or 1, (K + 2) × K, lanes]: the cost of W(i, k), then of k as a trajectory's first, and last
    marginals: Array,
    switches: Array,  # [L, K × K, lanes]: the posterior of (i, k)
    running: Array,
    totals: Array,
    costs: Array,
) -> None:
    """`chain_pass` for persistent modes; what is not described here is as there."""
    whole = make_persistent_link(sizes, strip(memory))
    K, width, forward, cost = sizes.K, whole.link.spacing, steps[2] > 0, splat(0.0)
    for lane in range(WIDTH):
        loaded[lane] = -1
    for t in range(steps[0], steps[1], steps[2]):
        load_patterns(table, factors, loaded, patterns, t, running, totals)
        flags = strip(data) + t * data.shape[1]
        alpha, beta = strip(alphas) + t * K * width, strip(betas) + (t + 1) * K * width
        penalty = strip(penalties) + (t * K if len(penalties) > 1 else 0)
        now = strip(links) + (t * links.shape[1] if len(links) > 1 else 0)
        _build(whole, strip(factors), flags + FLAGS, alpha, beta)
        for i in range(K):  # each component's cost gains that of W(i, k), and its weight both masses too
            for k in range(K):
                whole.costs[i * K + k] += _link_cost(now, K, flags, i, k)
                masses = alpha[i * width + width - 1] + beta[k * width + width - 1]
                whole.joint[i * K + k] = whole.costs[i * K + k] + masses + penalty[k]
        if len(costs) or len(totals) or len(marginals):
            step_cost = normalise(whole.joint, K * K)
            if len(costs):  # log p(y) = Σ log Z_t - Σ log Σ_k ∫ α_t β_t
                for k in range(K):
                    whole.masses[k] = overlap(whole.link, alpha + (K + k) * width, beta + k * width)
                step_cost -= if_less(0.0, flags[LAST], 0.0, normalise(whole.masses, K))
                cost += if_less(0.0, flags[LIVE], step_cost, 0.0)
        if len(totals):
            _collect(whole, flags, strip(running))
        if len(marginals):
            _record(whole, strip(marginals) + t * marginals.shape[1])
        if len(switches):
            for cell in range(K * K):
                strip(switches)[t * K * K + cell] = whole.joint[cell]
        target = alpha + K * width if forward else beta + -(K * width)
        _pass_on(whole, forward, alpha if forward else beta, target, flags, penalty, rate)
    if len(costs):
        strip(costs)[0] = cost
    if len(totals):
        for lane in range(WIDTH):
            flush(running, lane, totals, loaded[lane])
