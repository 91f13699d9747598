"""A pass of the chain: the step of step.py at every time, forward for α or backward for β.

    message(t) ← rate × the new message + (1 - rate) × the old one

On the way it can add up the likelihood and the moments, record the marginals, or draw the modes. Arrays end in the
lane axis, and an empty one switches its feature off.
A flag is 0 or 1 in each lane, so it multiplies where code would branch.
"""

from .._checks import Array
from .compiling import NO, ONE, ZERO, helper, kernel
from .lanes import WIDTH, Lanes, Strip, if_less, splat, strip
from .packed import tri
from .step import (
    Link,
    Sizes,
    add_component,
    draw,
    emit,
    make_link,
    mixture_mean,
    overlap,
    side_moments,
    side_sizes,
    weigh,
)

# A row of `data` is three flags, then d(t). FIRST and LAST mark the ends of a trajectory; padding is not LIVE.
FIRST, LAST, LIVE, FLAGS = 0, 1, 2, 3


@helper
def accumulate(total: Strip, M: Strip, size: int, data: Strip, n_data: int, live: Lanes) -> Strip:
    """Add E[(x, d)(x, d)ᵀ] to `total`, given M = E[(x, 1)(x, 1)ᵀ]. Returns the next total."""
    for i in range(tri(size + 1)):  # the block over (x, 1), since d[0] is the 1
        total[i] += live * M[i]
    first_moments = M + tri(size)
    for r in range(1, n_data):  # the row of d[r]: d[r] E[x], then d[r] d × the mode's weight
        row, value = total + tri(size + r), live * data[r]
        for i in range(size):
            row[i] += value * first_moments[i]
        value *= first_moments[size]
        for i in range(r + 1):
            row[size + i] += value * data[i]
    return total + tri(size + n_data)


@helper
def _collect(link: Link, data: Strip, live: Lanes, total: Strip) -> None:
    """Sum the second moments of (far, w, 1, u) for each mode, then of (w, d) for each pair."""
    sizes, n, M = link.sizes, link.n, link.moments
    for direction in range(2):
        side_moments(link, direction, NO)
        far, modes = side_sizes(sizes, direction)
        for mode in range(modes):
            total = accumulate(total, M + mode * link.stride, far + n, data, sizes.n_drive, live)
    for k in range(sizes.K):
        for i in range(tri(n + 1)):
            M[i] = 0.0
        add_component(link, k, link.centre, M, ZERO)
        total = accumulate(total, M, n, data, sizes.n_data, live)


@helper
def _record(link: Link, out: Strip) -> None:
    """Write the covariance of w, then weight × (mean of w, 1) for each pair."""
    n = link.n
    mixture_mean(link, link.centre)
    for i in range(tri(n + 1)):
        out[i] = 0.0
    for k in range(link.sizes.K):
        add_component(link, k, link.centre, out, ZERO)
    for k in range(link.sizes.K):
        row = out + (tri(n) + k * (n + 1))
        for i in range(n):
            row[i] = link.weights[k] * link.components[k * tri(n + 1) + tri(n) + i]
        row[n] = link.weights[k]


@helper
def flush(running: Array, lane: int, totals: Array, pattern: int) -> None:
    """Move one lane's `running` sums [·, lanes] into its pattern's row of `totals` [patterns, ·]."""
    for i in range(len(running)):
        totals[pattern, i] += running[i, lane]
        running[i, lane] = 0.0


@helper
def load_patterns(
    table: Array, factors: Array, loaded: Array, patterns: Array, t: int, running: Array, totals: Array
) -> None:
    """A lane whose missing outputs change gets that pattern's factors."""
    for lane in range(WIDTH):
        pattern = patterns[t, lane]
        if pattern != loaded[lane]:
            if len(totals) and loaded[lane] >= 0:
                flush(running, lane, totals, loaded[lane])
            for i in range(len(factors)):
                factors[i, lane] = table[pattern, i]
            loaded[lane] = pattern


@helper
def _with_neighbours(out: Strip, penalty: Strip, K: int, now: Strip, later: Strip, flags: Strip, path: Strip) -> Strip:
    """out[k] = penalty[k] + now[before, k] + later[k, after]: the cost of pair k between two that were drawn."""
    before, after = path[0], path[2]
    for k in range(K):
        entering, leaving = splat(0.0), splat(0.0)
        for other in range(K):  # lanes cannot index, so each keeps the last row that is not past its own
            entering = if_less(other - 0.5, before, now[other * K + k], entering)
            leaving = if_less(other - 0.5, after, later[k * K + other], leaving)
        entering = if_less(0.0, flags[FIRST], now[K * K + k], entering)
        out[k] = penalty[k] + entering + if_less(0.0, flags[LAST], now[K * K + K + k], leaving)
    return out


@kernel
def chain_pass(
    sizes: Sizes,
    memory: Array,  # [link_length + a message, lanes]
    table: Array,  # [patterns, ·]: the factors for each pattern of missing outputs
    factors: Array,  # [·, lanes]: working copy for the patterns in `loaded`
    loaded: Array,  # [lanes]
    data: Array,  # [L, FLAGS + n_data, lanes]
    patterns: Array,  # [L, lanes]
    penalties: Array,  # [L or 1, K, lanes]: the cost that rules out modes known not to hold
    alphas: Array,  # [L + 1, ·, lanes]: step t receives alphas[t] and betas[t + 1]
    betas: Array,
    steps: tuple[int, int, int],  # start, stop and stride, which is negative going backward
    clip: bool,  # as in `emit`
    drop_spread: bool,
    rate: float,  # below 1 damps the update
    uniforms: Array,  # [L, lanes]: draw the modes instead of averaging over them
    links: Array,  # [L + 1 or 1, (K + 2) × K, lanes]: the costs of persistent modes, as in persistent.py
    path: Array,  # [L + 2, lanes]: the drawn pairs, which `links` need; step t has row t + 1
    marginals: Array,  # [L, ·, lanes]
    running: Array,  # [·, lanes]: moments not yet added to `totals`
    totals: Array,  # [patterns, ·]
    costs: Array,  # [lanes]: -2 log-likelihood
) -> None:
    """Update the messages of one direction, gathering on the way whatever was given room."""
    link = make_link(sizes, strip(memory))
    width, forward = tri(link.n + 1), steps[2] > 0
    message = strip(memory) + (len(memory) - width)  # the room after the link's
    cost = splat(0.0)
    for lane in range(WIDTH):
        loaded[lane] = -1
    for t in range(steps[0], steps[1], steps[2]):
        load_patterns(table, factors, loaded, patterns, t, running, totals)
        flags = strip(data) + t * data.shape[1]
        alpha, beta = strip(alphas) + t * width, strip(betas) + (t + 1) * width
        penalty = strip(penalties) + (t * sizes.K if len(penalties) > 1 else 0)
        if len(path):
            stride = links.shape[1] if len(links) > 1 else 0
            now = strip(links) + t * stride
            penalty = _with_neighbours(link.moments, penalty, sizes.K, now, now + stride, flags, strip(path) + t)
        step_cost = weigh(link, strip(factors), flags + FLAGS, alpha, beta, penalty)
        if len(costs):  # log p(y) = Σ log Z_t - Σ log ∫ α_t β_t
            step_cost -= if_less(0.0, flags[LAST], 0.0, overlap(link, alpha + width, beta))
            cost += if_less(0.0, flags[LIVE], step_cost, 0.0)
        if len(totals):
            _collect(link, flags + FLAGS, flags[LIVE], strip(running))
        if len(marginals):
            _record(link, strip(marginals) + t * marginals.shape[1])
        if len(uniforms):
            drawn = draw(link, strip(uniforms)[t])
            if len(path):
                strip(path)[t + 1] = drawn
        if forward:  # the new α(t) is over (x_c(t), x_a(t+1)), so it needs the anti-causal side's far state
            far_side, opposite, target, keep = ONE, beta, alpha + width, flags[LAST]
        else:
            far_side, opposite, target, keep = ZERO, alpha, beta + -width, flags[FIRST]
        emit(link, far_side, opposite, message, clip, drop_spread)
        for i in range(width):  # no message crosses the end of a trajectory: the next one's prior is stored there
            target[i] = if_less(0.0, keep, target[i], rate * message[i] + (1.0 - rate) * target[i])
    if len(costs):
        strip(costs)[0] = cost
    if len(totals):
        for lane in range(WIDTH):
            flush(running, lane, totals, loaded[lane])
