"""The Gaussian-sum filter of a one-sided switching model, and the exact gradient of its likelihood. A lane is a model.

It keeps one Gaussian for each history of the last `depth` modes; depth 1 is Kim's filter. A step branches every history
on the next mode, and merges the branches that differ only in the oldest one. The result is a proper density at any
depth, and tends to the model's as the depth grows. The gradient retraces the steps; a bar marks a derivative.
"""

from typing import NamedTuple

import numpy as np

from .._checks import Array
from .compiling import helper, kernel
from .grids import Grid, lane_grid
from .lanes import WIDTH, Lanes, exp, if_less, log, splat

_RULED_OUT = -1e6  # the log-probability of a mode known not to hold


class Modes(NamedTuple):
    """x(t) = F x(t-1) + B d(t) + N(0, Q), y(t) = H x(t) + D d(t) + N(0, R), with d = (1, u). Or their gradients."""

    F: Array  # [m, n, n, lanes]
    Q: Array
    H: Array
    B: Array
    D: Array  # [n_y, 1 + n_u, lanes]
    R: Array
    log_pi: Array  # [m, lanes]
    start: Array  # a state


# A state is [n + 1, n + 1]: the covariance, the mean in the last row, and the log-weight in the corner.
# These name the matrices of one branch in the working memory.
_STATE, _PRIOR, _FP, _CROSS, _PRECISION, _GAIN, _VECTORS, _BAR, _PK, _R_BAR, WORK = range(11)


@helper
def _grids(modes: Modes) -> tuple[Grid, ...]:
    F, Q, H, B, D, R, log_pi, start = modes
    return (
        lane_grid(F),
        lane_grid(Q),
        lane_grid(H),
        lane_grid(B),
        lane_grid(D),
        lane_grid(R),
        lane_grid(log_pi),
        lane_grid(start),
    )


@helper
def _invert(S: Grid, size: int) -> Lanes:
    """In place, by Gauss-Jordan. Returns log det S, NaN unless S is positive definite."""
    log_det = splat(0.0)
    for k in range(size):
        log_det += log(S[k, k])
        inverse, S[k, k] = 1.0 / S[k, k], 1.0
        for j in range(size):
            S[k, j] *= inverse
        for i in range(size):
            if i != k:
                factor, S[i, k] = S[i, k], 0.0
                for j in range(size):
                    S[i, j] -= factor * S[k, j]
    return log_det


@helper
def _branch(
    before: Grid, F: Grid, Q: Grid, H: Grid, B: Grid, D: Grid, R: Grid, y: Array, d: Array, work: Grid
) -> Lanes:
    """One Kalman step from the state `before` into work[_STATE]. Returns log p(y(t)), less its constant."""
    state, prior, FP, cross, precision = work[_STATE], work[_PRIOR], work[_FP], work[_CROSS], work[_PRECISION]
    gain, innovation, z = work[_GAIN], work[_VECTORS, 0], work[_VECTORS, 1]
    n, n_y = len(F), len(R)
    for i in range(n):  # the prior: F mean + B d, and F P Fᵀ + Q
        for j in range(n + 1):
            total = splat(0.0)
            for k in range(n):
                total += F[i, k] * before[j, k]
            FP[i, j] = total
        total = FP[i, n]
        for k in range(len(d)):
            total += B[i, k] * d[k]
        prior[n, i] = total
        for j in range(i + 1):
            total = Q[i, j]
            for k in range(n):
                total += FP[i, k] * F[j, k]
            prior[i, j] = prior[j, i] = total
    for i in range(n_y):  # cross = H prior, and S; a missing output gets a zero row and unit variance
        seen = not np.isnan(y[i])
        for j in range(n + 1):
            total = splat(0.0)
            for k in range(n if seen else 0):
                total += H[i, k] * prior[j, k]
            cross[i, j] = total
        total = y[i] - cross[i, n]
        for k in range(len(d)):
            total -= D[i, k] * d[k]
        innovation[i] = total if seen else splat(0.0)
        for j in range(i + 1):
            total = splat(1.0 * (i == j))
            if seen and not np.isnan(y[j]):
                total = R[i, j]
                for k in range(n):
                    total += cross[i, k] * H[j, k]
            precision[i, j] = precision[j, i] = total
    cost = _invert(precision, n_y)
    for i in range(n_y):  # gain = Kᵀ = S⁻¹ cross, and z = S⁻¹ innovation
        total = splat(0.0)
        for k in range(n_y):
            total += precision[i, k] * innovation[k]
        z[i] = total
        cost += total * innovation[i]
        for j in range(n):
            total = splat(0.0)
            for k in range(n_y):
                total += precision[i, k] * cross[k, j]
            gain[i, j] = total
    for i in range(n):
        total = prior[n, i]
        for k in range(n_y):
            total += cross[k, i] * z[k]
        state[n, i] = total
        for j in range(i + 1):
            total = prior[i, j]
            for k in range(n_y):
                total -= cross[k, i] * gain[k, j]
            state[i, j] = state[j, i] = total
    return -0.5 * cost


@helper
def _log_sum(a: Lanes, b: Lanes) -> Lanes:
    larger = if_less(a, b, b, a)
    return larger + log(1.0 + exp(a + b - 2.0 * larger))


@helper
def _merge(into: Grid, state: Grid, log_weight: Lanes, first: bool) -> None:
    """Match the moments of the mixture of `into` and `state`; or copy `state`, if it is the `first`."""
    n = len(into) - 1
    if first:
        for i in range(n + 1):
            for j in range(n):
                into[i, j] = state[i, j]
        into[n, n] = log_weight
        return
    into[n, n] = _log_sum(into[n, n], log_weight)
    share = exp(log_weight - into[n, n])
    for i in range(n):
        spread = (1.0 - share) * (state[n, i] - into[n, i])
        for j in range(i + 1):
            into[i, j] = into[j, i] = into[i, j] + share * (
                state[i, j] - into[i, j] + spread * (state[n, j] - into[n, j])
            )
    for i in range(n):
        into[n, i] += share * (state[n, i] - into[n, i])


@helper
def _unmerge(merged: Grid, merged_bar: Grid, log_weight: Lanes, work: Grid) -> Lanes:
    """The branch's share of `merged_bar`, into work[_BAR]. Returns the derivative in its log-weight."""
    n, state, bar = len(merged) - 1, work[_STATE], work[_BAR]
    share, weight_bar = exp(log_weight - merged[n, n]), merged_bar[n, n]
    for i in range(n):
        pulled = splat(0.0)
        for j in range(n):
            pulled += merged_bar[i, j] * (state[n, j] - merged[n, j])
            weight_bar += merged_bar[i, j] * (state[i, j] - merged[i, j])
            bar[i, j] = share * merged_bar[i, j]
        weight_bar += (state[n, i] - merged[n, i]) * (merged_bar[n, i] + pulled)
        bar[n, i] = share * (merged_bar[n, i] + 2.0 * pulled)
    return share * weight_bar


@helper
def _undo_update(g: Lanes, H: Grid, H_bar: Grid, D_bar: Grid, R_sum: Grid, y: Array, d: Array, work: Grid) -> None:
    """Turn work[_BAR] from the derivative in the updated state into that in the prior; `g` is that in log p(y(t))."""
    state, precision, gain, z = work[_STATE], work[_PRECISION], work[_GAIN], work[_VECTORS, 1]
    bar, PK, R_bar, Km, Pm = work[_BAR], work[_PK], work[_R_BAR], work[_VECTORS, 2], work[_VECTORS, 3]
    n, n_y = len(H[0]), len(H)
    for j in range(n):  # Pm = P m̄
        total = splat(0.0)
        for k in range(n):
            total += state[j, k] * bar[n, k]
        Pm[j] = total
    for i in range(n_y):  # PK = Kᵀ [P̄, m̄]
        for j in range(n + 1):
            total = splat(0.0)
            for k in range(n):
                total += gain[i, k] * bar[j, k]
            PK[i, j] = total
        Km[i] = PK[i, n]
    for i in range(n_y):
        for j in range(n_y):  # R̄ = Kᵀ P̄ K - sym(Kᵀ m̄ zᵀ) + g (z zᵀ - S⁻¹) / 2
            total = splat(0.0)
            if not np.isnan(y[i] + y[j]):
                total = 0.5 * (g * (z[i] * z[j] - precision[i, j]) - Km[i] * z[j] - z[i] * Km[j])
                for k in range(n):
                    total += PK[i, k] * gain[j, k]
            R_bar[i, j] = total
            R_sum[i, j] += total
    for i in range(n_y):
        level_bar = g * z[i] - Km[i]
        for k in range(len(d)):
            D_bar[i, k] += level_bar * d[k]
        for j in range(n):  # H̄ = level_bar meanᵀ + z (P m̄)ᵀ - 2 Kᵀ P̄ P - g Kᵀ
            total = level_bar * state[n, j] + z[i] * Pm[j] - g * gain[i, j]
            for k in range(n):
                total -= 2.0 * PK[i, k] * state[k, j]
            H_bar[i, j] += total
        Km[i] = level_bar
    for i in range(n_y):  # the prior's P̄ gains Hᵀ X + Xᵀ H, with X = (R̄ H + z m̄ᵀ) / 2 - Kᵀ P̄
        for j in range(n):
            total = z[i] * bar[n, j]
            for k in range(n_y):
                total += R_bar[i, k] * H[k, j]
            PK[i, j] = 0.5 * total - PK[i, j]
    for i in range(n):
        for k in range(n_y):
            bar[n, i] += H[k, i] * Km[k]
        for j in range(i + 1):
            total = bar[i, j]
            for k in range(n_y):
                total += H[k, i] * PK[k, j] + PK[k, i] * H[k, j]
            bar[i, j] = bar[j, i] = total


@helper
def _undo_prediction(
    before: Grid, before_bar: Grid, F: Grid, F_bar: Grid, Q_bar: Grid, B_bar: Grid, d: Array, work: Grid
) -> None:
    n, bar, FP, X = len(F), work[_BAR], work[_FP], work[_PRIOR]
    for i in range(n + 1):  # X = [P̄; m̄ᵀ] F
        for j in range(n):
            total = splat(0.0)
            for k in range(n):
                total += bar[i, k] * F[k, j]
            X[i, j] = total
    for i in range(n):
        before_bar[n, i] += X[n, i]
        for k in range(len(d)):
            B_bar[i, k] += bar[n, i] * d[k]
        for j in range(n):
            of_F, of_before = splat(0.0), splat(0.0)
            for k in range(n):
                of_F += bar[i, k] * FP[k, j]
                of_before += F[k, i] * X[k, j]
            F_bar[i, j] += 2.0 * of_F + bar[n, i] * before[n, j]
            before_bar[i, j] += of_before
            Q_bar[i, j] += bar[i, j]


@helper
def _clear(states: Grid) -> None:
    for history in range(len(states)):
        for i in range(len(states[0])):
            for j in range(len(states[0])):
                states[history, i, j] = 0.0


@kernel("compiling", "lanes", "grids")
def mixture_pass(
    modes: Modes,
    y: Array,  # [T, n_y], one trajectory
    d: Array,
    known: Array,  # [T]: the mode, or -1
    tape: Array,  # [T + 1, histories, n + 1, n + 1, lanes]; a history's last digit in base m is its newest mode
    bars: Array,  # [2, histories, n + 1, n + 1, lanes]
    memory: Array,  # [WORK, ·, ·, lanes]
    gradient: Modes,  # added to
    loglik: Array,  # [1, lanes], added to, without the terms in 2π
) -> None:
    F, Q, H, B, D, R, log_pi, start = _grids(modes)
    F_bar, Q_bar, H_bar, B_bar, D_bar, R_bar, log_pi_bar, start_bar = _grids(gradient)
    states, state_bars, work = lane_grid(tape), lane_grid(bars), lane_grid(memory)
    T, m, n, histories = len(y), len(F), len(start) - 1, tape.shape[1]
    for history in range(histories):
        _merge(states[0, history], start, splat(-np.log(histories)), history >= 0)
    for step in range(2 * T):  # forward, then back over the same branches
        forward, t = step < T, min(step, 2 * T - 1 - step)
        if step == T:
            total = states[T, 0, n, n]
            for history in range(1, histories):
                total = _log_sum(total, states[T, history, n, n])
            lane_grid(loglik)[0] += total
            _clear(state_bars[T % 2])
            for history in range(histories):
                state_bars[T % 2, history, n, n] = exp(states[T, history, n, n] - total)
        if not forward:
            _clear(state_bars[t % 2])
        outputs, drive = y[t], d[t]
        for history in range(histories):
            j = history % m
            of_mode = log_pi[j] if known[t] < 0 or known[t] == j else splat(_RULED_OUT)
            for oldest in range(m):
                parent = (history + oldest * histories) // m
                before, after = states[t, parent], states[t + 1, history]
                log_weight = (
                    before[n, n] + of_mode + _branch(before, F[j], Q[j], H[j], B[j], D, R, outputs, drive, work)
                )
                if forward:
                    _merge(after, work[_STATE], log_weight, oldest == 0)
                else:
                    g = _unmerge(after, state_bars[(t + 1) % 2, history], log_weight, work)
                    log_pi_bar[j] += g
                    state_bars[t % 2, parent, n, n] += g
                    _undo_update(g, H[j], H_bar[j], D_bar, R_bar, outputs, drive, work)
                    _undo_prediction(before, state_bars[t % 2, parent], F[j], F_bar[j], Q_bar[j], B_bar[j], drive, work)
    for history in range(histories):
        for i in range(n + 1):
            for j in range(n):
                start_bar[i, j] += state_bars[0, history, i, j]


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


@kernel("compiling", "lanes", "grids")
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
    F, Q, H, B, D, R, log_pi, start = _grids(modes)
    before, after, work = lane_grid(particles), lane_grid(branches), lane_grid(memory)
    n, kept = len(start) - 1, 1
    _merge(before[0], start, splat(-np.inf), kept > 0)
    particles[0, n, n, 0] = 0.0
    for t in range(len(y)):
        made = 0
        for j in range(len(F)):
            for group in range(-(-kept // WIDTH) if known[t] < 0 or known[t] == j else 0):
                log_density = _branch(before[group], F[j], Q[j], H[j], B[j], D, R, y[t], d[t], work)
                _merge(after[made], work[_STATE], before[group, n, n] + log_pi[j] + log_density, kept > 0)
                made += 1
        kept, growth[t] = _thin(branches, made * WIDTH, roots, uniforms[t], particles)
        if not np.isfinite(growth[t]):
            return
