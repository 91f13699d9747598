"""The Gaussian-sum filter of a one-sided switching model, and the exact gradient of its likelihood. A lane is a model.

It keeps one Gaussian for each history of the last `depth` modes; depth 1 is Kim's filter. A step branches every history
on the next mode, and merges the branches that differ only in the oldest one. The result is a proper density at any
depth, and tends to the model's as the depth grows. The gradient retraces the steps; a bar marks a derivative.
"""

import numpy as np

from ncs_core._checks import Array
from ncs_core._kernels.compiling import helper, kernel
from ncs_core._kernels.lanes import Lanes, exp, splat

from .branch import (
    BAR,
    FP_AT,
    GAIN,
    PK_AT,
    PRECISION,
    PRIOR,
    R_BAR,
    STATE,
    VECTORS,
    Modes,
    kalman_step,
    log_sum,
    merge,
    mode_grids,
)
from .grids import Grid, lane_grid

_RULED_OUT = -1e6  # the log-probability of a mode known not to hold


@helper
def _unmerge(merged: Grid, merged_bar: Grid, log_weight: Lanes, work: Grid) -> Lanes:
    """The branch's share of `merged_bar`, into work[BAR]. Returns the derivative in its log-weight."""
    n, state, bar = len(merged) - 1, work[STATE], work[BAR]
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
    """Turn work[BAR] from the derivative in the updated state into that in the prior; `g` is that in log p(y(t))."""
    state, precision, gain, z = work[STATE], work[PRECISION], work[GAIN], work[VECTORS, 1]
    bar, PK, R_bar, Km, Pm = work[BAR], work[PK_AT], work[R_BAR], work[VECTORS, 2], work[VECTORS, 3]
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
    n, bar, FP, X = len(F), work[BAR], work[FP_AT], work[PRIOR]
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


@kernel
def mixture_pass(
    modes: Modes,
    y: Array,  # [T, n_y], one trajectory
    d: Array,
    known: Array,  # [T]: the mode, or -1
    scored: Array,  # [T]: 1, or 0 where y moves the states but not the weights
    tape: Array,  # [T + 1, histories, n + 1, n + 1, lanes]; a history's last digit in base m is its newest mode
    bars: Array,  # [2, histories, n + 1, n + 1, lanes]
    memory: Array,  # [WORK, ·, ·, lanes]
    gradient: Modes,  # added to
    loglik: Array,  # [1, lanes], added to, without the terms in 2π
) -> None:
    F, Q, H, B, D, R, log_pi, start = mode_grids(modes)
    F_bar, Q_bar, H_bar, B_bar, D_bar, R_bar, log_pi_bar, start_bar = mode_grids(gradient)
    states, state_bars, work = lane_grid(tape), lane_grid(bars), lane_grid(memory)
    T, m, n, histories = len(y), len(F), len(start) - 1, tape.shape[1]
    for history in range(histories):
        merge(states[0, history], start, splat(-np.log(histories)), history >= 0)
    for step in range(2 * T):  # forward, then back over the same branches
        forward, t = step < T, min(step, 2 * T - 1 - step)
        if step == T:
            total = states[T, 0, n, n]
            for history in range(1, histories):
                total = log_sum(total, states[T, history, n, n])
            lane_grid(loglik)[0] += total
            _clear(state_bars[T % 2])
            for history in range(histories):
                state_bars[T % 2, history, n, n] = exp(states[T, history, n, n] - total)
        if not forward:
            _clear(state_bars[t % 2])
        outputs, drive = y[t], d[t]
        for history in range(histories):
            j = history % m
            own = j % len(D)
            for oldest in range(m):
                parent = (history + oldest * histories) // m
                row = (parent % m if t else m) % len(log_pi)
                of_mode = log_pi[row, j] if known[t] < 0 or known[t] == j else splat(_RULED_OUT)
                before, after = states[t, parent], states[t + 1, history]
                log_density = kalman_step(before, F[j], Q[j], H[j], B[j], D[own], R, outputs, drive, work)
                log_weight = before[n, n] + of_mode + scored[t] * log_density
                if forward:
                    merge(after, work[STATE], log_weight, oldest == 0)
                else:
                    g = _unmerge(after, state_bars[(t + 1) % 2, history], log_weight, work)
                    log_pi_bar[row, j] += g
                    state_bars[t % 2, parent, n, n] += g
                    _undo_update(scored[t] * g, H[j], H_bar[j], D_bar[own], R_bar, outputs, drive, work)
                    _undo_prediction(before, state_bars[t % 2, parent], F[j], F_bar[j], Q_bar[j], B_bar[j], drive, work)
    for history in range(histories):
        for i in range(n + 1):
            for j in range(n):
                start_bar[i, j] += state_bars[0, history, i, j]
