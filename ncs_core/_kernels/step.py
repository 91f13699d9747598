"""One link of the chain: weigh the K components of α(t-1) f(t) β(t), and pass a message on.

The link's variables are w = (x_c(t), x_a(t)), n in all, and one far state a side, x_c(t-1) and x_a(t+1).
Direction 0 is the causal side, which receives α over (far, x_a(t)); direction 1 receives β over (x_c(t), far).

    1. F_j(w) = ∫ α N(x_c(t); A_c(j) far, Σ_c(j)) d far          for each causal mode       `sweep_far_state`
    2. G_l(w) = ∫ β N(x_a(t); A_a(l) far, Σ_a(l)) d far          for each anti-causal one
    3. Z_jl = π_c(j) π_a(l) ∫ F_j G_l N(y; C_jl w, Σ_m) dw       for each pair              `join_sides`, `weigh`
    4. message = Gaussian[the mixture with weights Z_jl] / the opposite message             `emit`

Matrices are packed (see packed.py), and a potential's last row is its linear term and its constant. Every number
is one value per lane (see lanes.py), so a choice that depends on the data is an `if_less`, never a branch.
notebooks/method.ipynb has the same step in plain NumPy.
"""

from typing import NamedTuple

import numpy as np

from .compiling import ONE, YES, ZERO, helper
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
    driven: bool  # whether any of it does; a drift does through the 1


class Link(NamedTuple):
    """The working memory of one step."""

    sizes: Sizes
    n: int
    stride: int  # room for one matrix over (far, w, 1)
    causal: Strip  # per mode: the side's message times its dynamics, the far state swept out
    anticausal: Strip
    components: Strip  # per pair: minus the covariance of w, then its mean
    spacing: int  # from one component to the next
    weights: Strip  # per pair: the posterior probability
    centre: Strip  # over (far, w): the point that moments are taken about
    moments: Strip  # per mode of one side: E[(far, w, 1)(far, w, 1)ᵀ; that mode]
    scratch: Strip


def link_length(sizes: Sizes) -> int:
    """How many numbers `make_link` needs."""
    n = sizes.n_c + sizes.n_a
    stride = (2 * n + 1) * (n + 1)
    return 2 * (sizes.m_c + sizes.m_a) * stride + sizes.K * (stride + 2) + 2 * n + 8 * (n + 1) ** 2


@helper
def make_link(sizes: Sizes, memory: Strip) -> Link:
    n = sizes.n_c + sizes.n_a
    stride = tri(max(sizes.n_c, sizes.n_a) + n + 1)
    components = memory + (sizes.m_c + sizes.m_a) * stride
    weights = components + sizes.K * tri(n + 1)
    centre = weights + sizes.K
    moments = centre + 2 * n
    scratch = moments + max(max(sizes.m_c, sizes.m_a) * stride, sizes.K)  # it also holds a number for each pair
    return Link(
        sizes, n, stride, memory, memory + sizes.m_c * stride, components, tri(n + 1), weights, centre, moments, scratch
    )


@helper
def side_sizes(sizes: Sizes, direction: int) -> tuple[int, int]:
    """A side's numbers of states and of modes."""
    return (sizes.n_a, sizes.m_a) if direction else (sizes.n_c, sizes.m_c)


@helper
def mode_of(sizes: Sizes, k: int, direction: int) -> int:
    """A side's mode in pair k."""
    if sizes.m_c * sizes.m_a > sizes.K:  # tied
        return k
    return k % sizes.m_a if direction else k // sizes.m_a


@helper
def _position(sizes: Sizes, direction: int, i: int) -> int:
    """Where variable i of a side's message lies in (far, w, 1)."""
    if direction:
        return i - sizes.n_c if sizes.n_c <= i < sizes.n_c + sizes.n_a else i + sizes.n_a
    return i if i < sizes.n_c else i + sizes.n_c


@helper
def load_factor(M: Strip, size: int, factor: Strip, rows: int, data: Strip, n_data: int) -> Strip:
    """M = the potential with cost |G x + J d|² + c, stored as (GᵀG and c; the rows of [J, G]). Returns the next."""
    for i in range(tri(size + 1)):  # M is over (x, 1), with `size` entries in x
        M[i] = factor[i]
    factor = factor + tri(size + 1)
    linear = M + tri(size)
    for _ in range(rows):  # with r = J d, the last row gains rᵀ G and its corner rᵀ r
        residual = splat(0.0)
        for i in range(n_data):
            residual += factor[i] * data[i]
        for i in range(size):
            linear[i] += residual * factor[n_data + i]
        linear[size] += residual * residual
        factor = factor + (n_data + size)
    return factor


@helper
def sweep_far_state(link: Link, M: Strip, direction: int, factor: Strip, data: Strip, message: Strip) -> Strip:
    """M = F(w) = ∫ α N(x_c; A far + B u, Σ) d far under one mode, or G(w) likewise from β. Returns the next factor."""
    sizes, n = link.sizes, link.n
    far = side_sizes(sizes, direction)[0]
    factor = load_factor(M, far + n, factor, far if sizes.driven else 0, data, sizes.n_drive)
    for i in range(n + 1):  # M, over (far, w, 1), gains the message, which is over n of those variables and the 1
        row = _position(sizes, direction, i)
        for j in range(i + 1):
            M[at(row, _position(sizes, direction, j))] += message[tri(i) + j]
    log_det = sweep(M, far + n + 1, far, link.scratch)
    M[tri(far + n + 1) - 1] += log_det
    return factor


@helper
def join_sides(link: Link, P: Strip, output: Strip, causal: Strip, anticausal: Strip) -> Lanes:
    """P = the component F G N(y; C w, Σ_m) with w integrated out. Returns the cost of its mass."""
    n, n_c, n_a = link.n, link.sizes.n_c, link.sizes.n_a
    causal, anticausal = causal + n_c, anticausal + n_a  # past the far state's columns, at the block over (w, 1)
    for i in range(n + 1):  # P = output + F + G, all over (w, 1)
        for j in range(i + 1):
            P[tri(i) + j] = output[tri(i) + j] + (causal[tri(i + n_c) + j] + anticausal[tri(i + n_a) + j])
    log_det = sweep(P, n + 1, n, link.scratch)
    return P[tri(n + 1) - 1] + log_det


@helper
def normalise(weights: Strip, count: int) -> Lanes:
    """Turn costs into probabilities, relative to the least so that none overflows. Returns the cost of their sum."""
    least, total = splat(np.inf), splat(0.0)
    for k in range(count):
        least = if_less(weights[k], least, weights[k], least)
    for k in range(count):  # weight = exp(-cost / 2), up to a factor
        weights[k] = exp(0.5 * (least - weights[k]))
        total += weights[k]
    for k in range(count):
        weights[k] /= total
    return least - 2.0 * log(total)


@helper
def weigh(link: Link, factors: Strip, data: Strip, alpha: Strip, beta: Strip, penalty: Strip) -> Lanes:
    """Fill in the components and their weights, and return the cost of ∫ α f β."""
    sizes, M = link.sizes, link.causal
    for direction in range(2):
        for _ in range(side_sizes(sizes, direction)[1]):
            factors = sweep_far_state(link, M, direction, factors, data, beta if direction else alpha)
            M = M + link.stride
    for k in range(sizes.K):  # Z_k = π_k ∫ F_j G_l N(y; C_k w, Σ_m) dw
        P = link.components + k * link.spacing
        factors = load_factor(P, link.n, factors, sizes.n_y, data, sizes.n_data)
        causal = link.causal + mode_of(sizes, k, ZERO) * link.stride
        anticausal = link.anticausal + mode_of(sizes, k, ONE) * link.stride
        link.weights[k] = join_sides(link, P, P, causal, anticausal) + penalty[k]
    return normalise(link.weights, sizes.K)


@helper
def draw(link: Link, uniform: Lanes) -> Lanes:
    """Put all the weight on one component, drawn by its weight, and return its number."""
    found, total, drawn = splat(0.0), splat(0.0), splat(0.0)
    for k in range(link.sizes.K):
        total += link.weights[k]
        reached = if_less(uniform * (1.0 - 1e-12), total, 1.0, 0.0)  # the weights may sum to just under 1
        link.weights[k] = reached - found
        found, drawn = reached, drawn + (1.0 - reached)
    return drawn


@helper
def add_component(link: Link, k: int, centre: Strip, M: Strip, shift: int) -> None:
    """Add weight × E[(w - centre, 1)(w - centre, 1)ᵀ] of component k to M, `shift` rows and columns in."""
    n, weight, offset = link.n, link.weights[k], link.scratch
    P = link.components + k * link.spacing
    last = M + (tri(shift + n) + shift)
    for i in range(n):  # weight × (offset offsetᵀ + covariance), where P holds minus the covariance
        offset[i] = P[tri(n) + i] - centre[i]
        scaled = weight * offset[i]
        row = M + (tri(shift + i) + shift)
        for j in range(i + 1):
            row[j] += scaled * offset[j] - weight * P[tri(i) + j]
        last[i] += scaled
    last[n] += weight


@helper
def mixture_mean(link: Link, mean: Strip) -> None:
    """mean [n] = Σ_k weight_k E[w | k]."""
    for i in range(link.n):
        total = splat(0.0)
        for k in range(link.sizes.K):
            total += link.weights[k] * link.components[k * link.spacing + tri(link.n) + i]
        mean[i] = total


@helper
def _add_far_mean(E: Strip, M: Strip, far: int, one: int, centre: Strip) -> None:
    """centre[:far] += E[far; this mode] = R E[w; this mode] + b P(this mode)."""
    first_moments = M + tri(one)  # E[(w - centre, 1); this mode]
    mass = first_moments[one]
    for i in range(far):
        for r in range(far, one):
            centre[i] += E[tri(r) + i] * (first_moments[r] + centre[r] * mass)
        centre[i] += E[tri(one) + i] * mass


@helper
def _extend_to_far(E: Strip, M: Strip, far: int, one: int, centre: Strip, intercepts: Strip) -> None:
    """Fill in M's far rows and columns from its block over (w, 1). About the centre, far = R w + d + N(0, V)."""
    for i in range(far):
        intercept = E[tri(one) + i] - centre[i]  # d = b + R centre_w - centre_far
        for r in range(far, one):
            intercept += E[tri(r) + i] * centre[r]
        intercepts[i] = intercept
        for r in range(far, one + 1):  # E[far (w, 1)ᵀ] = d E[(w, 1)ᵀ] + R E[w (w, 1)ᵀ]
            value = intercept * M[tri(one) + r]
            for c in range(far, one):
                value += E[tri(c) + i] * M[at(r, c)]
            M[tri(r) + i] = value
        for j in range(i + 1):  # E[far farᵀ] = E[far] dᵀ + P(this mode) V + E[far wᵀ] Rᵀ
            value = intercepts[j] * M[tri(one) + i] - M[tri(one) + one] * E[tri(i) + j]
            for c in range(far, one):
                value += E[tri(c) + j] * M[tri(c) + i]
            M[tri(i) + j] = value


@helper
def side_moments(link: Link, direction: int, centred: bool) -> None:
    """Fill in `link.moments`, about the mixture's mean or about zero.

    Within one mode, far = R w + b + N(0, V). The sweep in `weigh` left that regression in the mode's matrix E,
    whose rows are (far, w, 1): its first `far` columns hold -V, then Rᵀ, then bᵀ.
    """
    sizes, centre, stride = link.sizes, link.centre, link.stride
    far, modes = side_sizes(sizes, direction)
    one = far + link.n  # where the constant 1 lies in (far, w, 1)
    swept = link.anticausal if direction else link.causal
    for i in range(one):
        centre[i] = 0.0
    if centred:
        mixture_mean(link, centre + far)
    for i in range(modes * stride):
        link.moments[i] = 0.0
    for k in range(sizes.K):  # the block over (w, 1): a mode gathers the pairs that it is in
        add_component(link, k, centre + far, link.moments + mode_of(sizes, k, direction) * stride, far)
    if centred:
        for mode in range(modes):
            _add_far_mean(swept + mode * stride, link.moments + mode * stride, far, one, centre)
    for mode in range(modes):
        _extend_to_far(swept + mode * stride, link.moments + mode * stride, far, one, centre, link.scratch)


@helper
def _remove_spread(link: Link, direction: int, belief: Strip, offset: Strip) -> None:
    """Take the spread between the components' means out of the covariance `belief` of the message's variables."""
    sizes, n = link.sizes, link.n
    far = side_sizes(sizes, direction)[0]
    for k in range(sizes.K):
        mean = link.components + (k * link.spacing + tri(n))
        E = (link.anticausal if direction else link.causal) + mode_of(sizes, k, direction) * link.stride
        for i in range(n):
            place = _position(sizes, direction, i)
            if place < far:  # far = R w + b
                value = E[tri(far + n) + place]
                for r in range(n):
                    value += E[tri(far + r) + place] * mean[r]
            else:
                value = mean[place - far]
            offset[i] = value - link.centre[place]
            for j in range(i + 1):
                belief[tri(i) + j] -= link.weights[k] * offset[i] * offset[j]


@helper
def emit(link: Link, direction: int, opposite: Strip, message: Strip, clip: bool, drop_spread: bool) -> None:
    """message = the Gaussian with the mixture's moments, divided by the `opposite` one, which `direction` received.

    With the mixture's mean μ and covariance V:    J = V⁻¹ - J_opposite,    h = (J + J_opposite) μ - h_opposite.
    `clip` removes any negative precision from J. If the modes only scale one shock, `drop_spread` gives the message
    of a single variance between theirs.
    """
    sizes, n = link.sizes, link.n
    side_moments(link, direction, YES)
    _, modes = side_sizes(sizes, direction)
    belief, scratch = link.scratch, link.scratch + tri(n)
    for i in range(n):  # the mixture's covariance V over the message's variables
        for j in range(i + 1):
            entry, total = at(_position(sizes, direction, i), _position(sizes, direction, j)), splat(0.0)
            for mode in range(modes):
                total += link.moments[mode * link.stride + entry]
            belief[tri(i) + j] = total
    if drop_spread:
        _remove_spread(link, direction, belief, scratch)
    sweep(belief, n, n, scratch)
    for i in range(tri(n)):  # belief = V⁻¹, and the message's precision is V⁻¹ less the opposite's
        belief[i] = -belief[i]
        message[i] = belief[i] - opposite[i]
    if clip:
        clip_negative(message, belief, n, scratch)
    for i in range(n):  # message × opposite has the mixture's mean, clipped or not
        linear = -opposite[tri(n) + i]
        for j in range(n):
            linear -= (message[at(i, j)] + opposite[at(i, j)]) * link.centre[_position(sizes, direction, j)]
        message[tri(n) + i] = linear
    message[tri(n) + n] = 0.0


@helper
def overlap(link: Link, alpha: Strip, beta: Strip) -> Lanes:
    """The cost of ∫ α β: for α β = exp(-½ (xᵀ J x - 2 hᵀ x + c)), it is log det J + c - hᵀ J⁻¹ h."""
    size, M = link.n + 1, link.scratch
    for i in range(tri(size)):
        M[i] = alpha[i] + beta[i]
    log_det = sweep(M, size, link.n, M + tri(size))
    return log_det + M[tri(size) - 1]
