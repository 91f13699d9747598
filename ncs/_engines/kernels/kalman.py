"""The square-root Kalman filter, with its smoother and its score. No noise covariance is inverted, so any may be zero.

The system is x(t) = F x(t-1) + B d(t) + G ε, y(t) = H x(t) + level + D d(t) + R ν, with d = (1, u), white ε and ν,
and the matrices of kind `kinds[t]`. The filtered state is mean + L ξ with ξ white. One step turns the rows

    y(t)    [R  H F L  H G]          [S  0   0]
    x(t)    [0   F L     G]   into   [K  L'  0]   by an orthogonal change of the white variables
    ξ(t-1)  [0     I     0]          [E  M   N]

from (ν, ξ(t-1), ε) to (the standardised innovation e, ξ(t), what nothing later sees). The result is a "block". Missing
outputs have no row. Once L stops changing, the following steps share one block.
"""

from typing import NamedTuple

import numpy as np

from ncs_core._checks import Array
from ncs_core._kernels.compiling import ZERO, helper, kernel

from .grids import Grid, grid
from .rows import add_scaled, after, dot

_STEADY = 1e-13  # the relative change of L that counts as none
_RESOLVED = 2e-13  # the least innovation, relative to the numbers that it is a difference of


class System(NamedTuple):
    """Several models along the first axis, or their scores: those of G, R and root0 refer to the covariances."""

    F: Array  # [models, kinds, n, n]
    G: Array  # [models, kinds, n, n]
    H: Array  # [models, kinds, n_y, n]
    B: Array  # [models, kinds, n, 1 + n_u]
    D: Array  # [models, n_y, 1 + n_u]
    R: Array  # [models, n_y, n_y]
    mean0: Array  # [models, n]
    root0: Array  # [models, n, n]
    level: Array  # [models, kinds, n_y]


class Series(NamedTuple):
    y: Array  # [T, n_y]
    d: Array  # [T, 1 + n_u]
    kinds: Array  # [T]
    first: Array  # [T]: whether a trajectory starts here
    repeats: Array  # [T]: whether the kind and the missing outputs are those of the step before
    signs: Array  # [T]: -1 throughout a trajectory whose log-likelihood is taken off, and otherwise 1


class Track(NamedTuple):
    """What the filter leaves behind."""

    blocks: Array  # [T, n_y + n or n_y + 2 n, n_y + 2 n]; only the smoother needs the rows of ξ
    block_at: Array  # [T]
    seen: Array  # [T, 1 + n_y] for each block: how many outputs are observed, then which
    means: Array  # [T, n]
    innovations: Array  # [T, n_y], the observed ones first


class Work(NamedTuple):
    """The working memory. Each matrix has room for [2 n + n_y, n + n_y], and each vector for n + n_y."""

    L: Grid  # the root of the filtered covariance
    P: Grid  # the state's covariance at t
    P_before: Grid  # and at t - 1
    N: Grid  # minus the Hessian of log p(y) in the filtered mean
    N_prior: Grid  # and in the predicted mean
    W: Grid  # S⁻¹
    Z: Grid  # S⁻¹ H
    gain: Grid  # Kᵀ
    KN: Grid  # Kᵀ N
    V: Grid  # I + Kᵀ N K
    for_F: Grid  # the terms of the score that do not depend on y
    for_H: Grid
    for_R: Grid
    product: Grid
    state: Grid  # the vectors begin here
    earlier: Grid
    r: Grid  # the gradient of log p(y) in the filtered mean
    r_prior: Grid
    white: Grid
    pull: Grid
    widest: Grid  # for each output, the largest entry of S so far


def working_memory(n: int, n_y: int) -> Array:
    """One array, since Python is slow to hand a kernel many."""
    return np.empty((len(Work._fields), 2 * n + n_y, n + n_y))


@helper
def _divided(memory: Array) -> Work:
    m = grid(memory)
    matrices = m[0], m[1], m[2], m[3], m[4], m[5], m[6], m[7], m[8], m[9], m[10], m[11], m[12], m[13]
    vectors = m[14][0], m[15][0], m[16][0], m[17][0], m[18][0], m[19][0], m[20][0]
    return Work(*matrices, *vectors)


@helper
def _of_model(system: System, b: int) -> tuple[Grid, ...]:
    F, G, H, B, D, R, mean0, root0, _ = system
    return grid(F)[b], grid(G)[b], grid(H)[b], grid(B)[b], grid(D)[b], grid(R)[b], grid(mean0)[b], grid(root0)[b]


@helper
def _grids(track: Track) -> tuple[Grid, Grid, Grid]:
    return grid(track.blocks), grid(track.means), grid(track.innovations)


@helper
def _triangularise(M: Grid, pivots: int, rows: int) -> None:
    """Householder reflections of the columns, which make the first `pivots` rows lower triangular."""
    width, used = len(M[0]), 0
    for i in range(pivots):
        for j in range(width - 1, used - 1, -1):  # a noise of low rank leaves the last columns zero
            if M[i, j] != 0:
                used = j + 1
                break
        fours = (max(used - i - 1, 0) + 3) // 4 * 4  # `dot` is quickest on whole fours
        head, rest, length = M[i, i], after(M[i], i + 1), min(fours, width - i - 1)
        tail = dot(rest, rest, length)
        if not tail <= 1e-280:  # a NaN must spread, and not be cleared with the tail
            norm = np.sqrt(head * head + tail)
            lead = head - norm if head <= 0 else -tail / (head + norm)  # the same, without cancellation
            scale = -1.0 / (lead * norm)
            for r in range(i + 1, rows):
                product = scale * (M[r, i] * lead + dot(after(M[r], i + 1), rest, length))
                M[r, i] -= product * lead
                add_scaled(after(M[r], i + 1), -product, rest, length)
            M[i, i] = norm
        elif head < 0:
            for r in range(i, rows):
                M[r, i] = -M[r, i]
        for j in range(i + 1, width):
            M[i, j] = 0.0


@helper
def _advance_root(M: Grid, seen: Array, F: Grid, G: Grid, H: Grid, R: Grid, L: Grid) -> bool:
    """Fill in the block M and replace L by L'. Returns whether they are the same."""
    n, n_y, count = len(F), len(seen) - 1, seen[0]
    rows = count + len(M) - n_y
    for i in range(rows):
        for j in range(n_y + 2 * n):
            M[i, j] = 0.0
    for i in range(n):
        for k in range(n):
            M[count + i, n_y + n + k] = G[i, k]
            if F[i, k] != 0:
                add_scaled(after(M[count + i], n_y), F[i, k], L[k], n)
        if rows > count + n:
            M[count + n + i, n_y + i] = 1.0
    for i in range(count):
        for j in range(n_y):
            M[i, j] = R[seen[1 + i], j]
        for k in range(n):
            add_scaled(M[i], H[seen[1 + i], k], M[count + k], n_y + 2 * n)
    _triangularise(M, count + n, rows)
    steady = True
    for i in range(n):
        size, change = 0.0, 0.0
        for j in range(count + i + 1):
            size += abs(M[count + i, j])
        for j in range(n):
            value = 0.0 if size <= 1e-130 else M[count + i, count + j]  # subnormal squares are slow
            change += abs(value - L[i, j])
            L[i, j] = value
        steady &= change <= _STEADY * size
    return steady


@helper
def _filter(system: System, b: int, series: Series, track: Track, work: Work) -> float:
    """log p(y) under model b, or NaN if an output has no variance that float64 can resolve."""
    y, d, (blocks, means, innovations) = grid(series.y), grid(series.d), _grids(track)
    F, G, H, B, D, R, mean0, root0 = _of_model(system, b)
    n, n_y, n_d = len(mean0), series.y.shape[1], series.d.shape[1]
    L, before, widest, level = work.L, work.earlier, work.widest, grid(system.level)[b]
    block, steady, log_det, cost = -1, False, 0.0, 0.0
    for t in range(len(y)):
        kind = series.kinds[t]
        if series.first[t]:
            for i in range(n_y):
                widest[i] = 0.0
            for i in range(n):
                before[i] = mean0[i]
                for j in range(n):
                    L[i, j] = root0[i, j]
        if not (steady and series.repeats[t]):
            block += 1
            seen = track.seen[block]
            seen[0] = 0
            for i in range(n_y):
                if not np.isnan(y[t, i]):
                    seen[0] += 1
                    seen[seen[0]] = i
            steady = _advance_root(blocks[block], seen, F[kind], G[kind], H[kind], R, L)
            log_det = 0.0
            for i in range(seen[0]):
                log_det += np.log(2 * np.pi * blocks[block, i, i] ** 2)
                for j in range(i + 1):
                    widest[seen[1 + i]] = max(widest[seen[1 + i]], abs(blocks[block, i, j]))
        track.block_at[t], count = block, track.seen[block, 0]
        for i in range(n):
            means[t, i] = dot(F[kind, i], before, n) + dot(B[kind, i], d[t], n_d)
        for i in range(count):  # e = S⁻¹ (y - H x - D d)
            output = track.seen[block, 1 + i]
            total = y[t, output] - level[kind, output]
            if not blocks[block, i, i] > _RESOLVED * max(0.1 * abs(total), widest[output]):
                return np.nan
            total -= dot(H[kind, output], means[t], n) + dot(D[output], d[t], n_d)
            for k in range(i):
                total -= blocks[block, i, k] * innovations[t, k]
            innovations[t, i] = total / blocks[block, i, i]
            cost += series.signs[t] * innovations[t, i] ** 2
        for i in range(n):
            total = means[t, i]
            for k in range(count):
                total += blocks[block, count + i, k] * innovations[t, k]
            means[t, i] = before[i] = total if abs(total) > 1e-200 or np.isnan(total) else 0.0
        cost += series.signs[t] * log_det
    return -0.5 * cost


@helper
def _times_transpose(out: Grid, X: Grid, Y: Grid, rows: int, inner: int, columns: int) -> None:
    """out = X Yᵀ."""
    for i in range(rows):
        for j in range(columns):
            out[i, j] = dot(X[i], Y[j], inner)


@helper
def _transpose_times(out: Grid, X: Grid, Y: Grid, rows: int, inner: int, columns: int) -> None:
    """out = Xᵀ Y, for X of [inner, rows]. Its zeros cost little."""
    for i in range(rows):
        for j in range(columns):
            out[i, j] = 0.0
    for k in range(inner):
        for i in range(rows):
            if X[k, i] != 0:
                add_scaled(out[i], X[k, i], Y[k], columns)


@helper
def _covariance(out: Grid, M: Grid, corner: int, n: int) -> None:
    """out = L Lᵀ for the n × n matrix L at M[corner:, corner:]."""
    for i in range(n):
        for j in range(i + 1):
            out[i, j] = out[j, i] = dot(after(M[corner + i], corner), after(M[corner + j], corner), n)


@helper
def _shared_matrices(work: Work) -> tuple[Grid, ...]:
    """Those that `_curvatures` fills in for `_add_score`."""
    return work.N, work.N_prior, work.P, work.P_before, work.W, work.Z, work.for_F, work.for_H, work.for_R


@helper
def _curvatures(M: Grid, seen: Array, F: Grid, H: Grid, work: Work) -> bool:
    """Take N back over one block, with the terms of the score that do not depend on y. Returns whether N is unchanged.

    With Z = S⁻¹ H and V = I + Kᵀ N K: N⁻ = N - N K Z - (N K Z)ᵀ + Zᵀ V Z, and the step before gets Fᵀ N⁻ F.
    """
    N, N_prior, P, P_before, W, Z, for_F, for_H, for_R = _shared_matrices(work)
    gain, KN, V, X = work.gain, work.KN, work.V, work.product
    n, count = len(F), seen[0]
    for i in range(count):  # W = S⁻¹
        for j in range(count):
            total = 1.0 if i == j else 0.0
            for k in range(i):
                total -= M[i, k] * W[k, j]
            W[i, j] = total / M[i, i]
        for j in range(n):
            Z[i, j], gain[i, j] = 0.0, M[count + j, i]
        for k in range(i + 1):
            add_scaled(Z[i], W[i, k], H[seen[1 + k]], n)
    _times_transpose(KN, gain, N, count, n, n)
    _times_transpose(V, KN, gain, count, n, count)
    _times_transpose(X, KN, P, count, n, n)
    for i in range(count):
        V[i, i] += 1.0
        add_scaled(X[i], -1.0, gain[i], n)
    _transpose_times(for_H, W, X, count, count, n)  # Wᵀ (Kᵀ N P - Kᵀ)
    _transpose_times(X, V, W, count, count, count)
    _transpose_times(for_R, W, X, count, count, count)  # Wᵀ V W
    _transpose_times(X, V, Z, count, count, n)
    for i in range(n):
        for j in range(i + 1):
            total = N[i, j]
            for k in range(count):
                total += Z[k, i] * (X[k, j] - KN[k, j]) - KN[k, i] * Z[k, j]
            N_prior[i, j] = N_prior[j, i] = total
    _transpose_times(for_F, F, N_prior, n, n, n)
    for i in range(n):
        for j in range(n):
            X[i, j] = for_F[j, i]  # N⁻ F
    _times_transpose(for_F, X, P_before, n, n, n)
    _transpose_times(gain, F, X, n, n, n)
    steady = True
    for i in range(n):
        for j in range(i, -1, -1):
            change = gain[i, j] - N[i, j]
            N[i, j] = N[j, i] = gain[i, j]
            steady &= change * change <= 1e-22 * N[i, i] * N[j, j]
    return steady


@helper
def _add_score(system: System, b: int, series: Series, track: Track, score: System, work: Work) -> None:
    """Durbin and Koopman's backward pass: r and -N are the gradient and Hessian of log p(y) in a state's mean."""
    d, (blocks, means, innovations) = grid(series.d), _grids(track)
    F, _, H, _, _, _, mean0, root0 = _of_model(system, b)
    dF, dG, dH, dB, dD, dR, d_mean0, d_root0 = _of_model(score, b)
    N, N_prior, P, P_before, W, Z, for_F, for_H, for_R = _shared_matrices(work)
    r, r_prior, state, white, pull = work.r, work.r_prior, work.state, work.white, work.pull
    n, n_d, last, steady = len(mean0), series.d.shape[1], True, False
    for t in range(len(d) - 1, -1, -1):
        kind, block, first = series.kinds[t], track.block_at[t], series.first[t]
        count, sign = track.seen[block, 0], series.signs[t]
        if last:
            _covariance(P_before, blocks[block], count, n)
            for i in range(n):
                r[i], state[i] = 0.0, means[t, i]
                for j in range(n):
                    N[i, j] = 0.0
        earlier = -1 if first else track.block_at[t - 1]
        if last or not steady or earlier != block:
            for i in range(n):
                for j in range(n):
                    P[i, j] = P_before[i, j]
            if first:
                _covariance(P_before, root0, ZERO, n)
            elif earlier != block:
                _covariance(P_before, blocks[earlier], track.seen[earlier, 0], n)
            steady = _curvatures(blocks[block], track.seen[block], F[kind], H[kind], work)
            steady &= earlier == block
        for i in range(count):  # white = e - Kᵀ r
            total = innovations[t, i]
            for k in range(n):
                total -= blocks[block, count + k, i] * r[k]
            white[i] = total
        for i in range(count):  # pull = Wᵀ white is Σ_m⁻¹ times the smoothed measurement noise
            output, total = track.seen[block, 1 + i], 0.0
            for k in range(i, count):
                total += W[k, i] * white[k]
            pull[i] = total
            grid(score.level)[b, kind, output] += sign * total
            add_scaled(dH[kind, output], sign * total, state, n)
            add_scaled(dH[kind, output], sign, for_H[i], n)
            add_scaled(dD[output], sign * total, d[t], n_d)
        for i in range(count):
            for j in range(count):
                dR[track.seen[block, 1 + i], track.seen[block, 1 + j]] += sign / 2 * (pull[i] * pull[j] - for_R[i, j])
        for i in range(n):
            total = r[i]
            for k in range(count):
                total += Z[k, i] * white[k]
            r_prior[i] = total
        for i in range(n):
            total = 0.0
            for k in range(n):
                total += F[kind, k, i] * r_prior[k]
            r[i] = total
        for i in range(n):  # the smoothed x(t-1)
            state[i] = (mean0[i] if first else means[t - 1, i]) + dot(P_before[i], r, n)
        for i in range(n):
            add_scaled(dF[kind, i], sign * r_prior[i], state, n)
            add_scaled(dF[kind, i], -sign, for_F[i], n)
            add_scaled(dG[kind, i], sign / 2 * r_prior[i], r_prior, n)
            add_scaled(dG[kind, i], -sign / 2, N_prior[i], n)
            add_scaled(dB[kind, i], sign * r_prior[i], d[t], n_d)
        if first:
            for i in range(n):
                d_mean0[i] += sign * r[i]
                for j in range(n):
                    d_root0[i, j] += sign / 2 * (r[i] * r[j] - N[i, j])
        last = first


@helper
def _smooth(series: Series, track: Track, covariances: Grid, work: Work) -> None:
    """Smooth the means in place, and pack their covariances. Going back, ξ(t-1) = E e + M ξ(t) + N × white noise."""
    n, width = track.means.shape[1], track.blocks.shape[2]
    blocks, means, innovations = _grids(track)
    spread, X, mean, earlier = work.P, work.product, work.state, work.earlier
    last = True
    for t in range(len(covariances) - 1, -1, -1):
        M, count = blocks[track.block_at[t]], track.seen[track.block_at[t], 0]
        if last:
            for i in range(n):
                mean[i] = 0.0
                for j in range(n):
                    spread[i, j] = 1.0 if i == j else 0.0
        for i in range(2 * n):  # X = [L; M] Cov(ξ)
            for j in range(n):
                total = 0.0
                for k in range(n):
                    total += M[count + i, count + k] * spread[k, j]
                X[i, j] = total
        for i in range(n):
            row, earlier[i] = count + n + i, 0.0
            for k in range(count):
                earlier[i] += M[row, k] * innovations[t, k]
            for k in range(n):
                means[t, i] += M[count + i, count + k] * mean[k]
                earlier[i] += M[row, count + k] * mean[k]
            for j in range(i + 1):
                of_state, of_white = 0.0, 0.0
                for k in range(n):
                    of_state += X[i, k] * M[count + j, count + k]
                    of_white += X[n + i, k] * M[count + n + j, count + k]
                for k in range(count + n, width):
                    of_white += M[row, k] * M[count + n + j, k]
                covariances[t, i * (i + 1) // 2 + j] = of_state
                spread[i, j] = spread[j, i] = of_white
        for i in range(n):
            mean[i] = earlier[i]
        last = series.first[t]


@kernel
def kalman_pass(
    system: System,
    series: Series,
    track: Track,
    logliks: Array,  # [models]
    score: System,  # zeros to add to; with no models, the score is skipped
    least: Array,  # [models]: it is skipped below these log-likelihoods too
    covariances: Array,  # [T, n (n + 1) / 2] for the smoother; with no rows, it is skipped
    memory: Array,
) -> None:
    """Filter under each model in turn. `track` keeps the last one's."""
    work = _divided(memory)
    for b in range(len(logliks)):
        logliks[b] = _filter(system, b, series, track, work)
        if np.isfinite(logliks[b]) and logliks[b] >= least[b] and len(score.F):
            _add_score(system, b, series, track, score, work)
        if np.isfinite(logliks[b]) and len(covariances):
            _smooth(series, track, grid(covariances), work)
