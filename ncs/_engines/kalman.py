"""Exact inference when the modes are known, whatever the rank of the covariances.

The Kalman filter runs along the direction of one side, the near one. The far side is first run in its own direction
without data, which writes its state as mean(t) + L(t) ξ(t) and leaves a recursion for the white ξ that runs the other
way. Together they are an ordinary state-space model, also if the far side drives the near one. Only a model with
one side has a score here; with two, the Gaussian-sum filter gives it.
"""

from typing import NamedTuple

import numpy as np

from ncs_core._checks import Array, NumericalError
from ncs_core._estep import Marginals, known_modes_loglik, pack, packed_length, pairs_of, unpack
from ncs_core._memory import fits_in_memory
from ncs_core._model import OUTPUT, Model, Stack, along, driven_side, mode_pairs, sides, stacked, state_count
from ncs_core._record import Record

from .._models.stacks import directions, of_drive, or_zeros
from .kernels.kalman import Series, System, Track, kalman_pass, working_memory

_FAR_GROWTH = 1e7  # of the far side's spread; what it loses to rounding is then 1e-9
_NO_SCORE = System(*(np.zeros((0,) * rank) for rank in (4, 4, 4, 4, 3, 3, 2, 3, 3)))
_NO_SMOOTHER = np.zeros((0, 0))
NO_NOISE = (
    "y has no likelihood under this model: some output is left with no noise, or with so little beside its size that "
    "float64 cannot resolve it. Give Sigma_m some variance"
)


class UnstableFarSide(NumericalError):
    """The filter cannot run against the direction of a side that explodes."""


def _series(y: Array, d: Array, kinds: Array, first: Array) -> Series:
    missing = np.isnan(y)
    repeats = np.r_[False, (kinds[1:] == kinds[:-1]) & (missing[1:] == missing[:-1]).all(axis=1)] & ~first
    return Series(*(np.array(part, order="C") for part in (y, d, kinds, first, repeats, np.ones(len(y)))))


def _laid_out(record: Record, sign: float, direction: int) -> Series:
    first = np.zeros(len(record), dtype=bool)
    first[[span.stop - 1 if direction else span.start for span in record.spans]] = True
    parts = (record.y, record.drive, np.maximum(record.modes[:, direction], 0), first)
    return _series(*(part[along(direction)] for part in parts))._replace(signs=np.full(len(record), sign))


def track_shape(T: int, n_y: int, n: int, linked: bool = False) -> tuple[int, int, int]:
    """Of the blocks that the filter keeps. Refuses one that is too large for the memory."""
    rows, columns = n_y + n * (1 + linked), n_y + 2 * n
    fits_in_memory(f"Inference on T={T} samples", T * rows * columns)
    return T, rows, columns


def run_filter(
    system: System,
    series: Series,
    score: System = _NO_SCORE,
    covariances: Array = _NO_SMOOTHER,
    linked: bool = False,
    least: Array | float = -np.inf,
) -> tuple[Array, Track]:
    """Each model's log p(y), and the last one's track; if `linked`, its blocks have the rows of ξ."""
    (T, n_y), n = series.y.shape, system.F.shape[-1]
    shape = track_shape(T, n_y, n, linked)
    indices = (np.empty(T, dtype=np.int64), np.empty((T, 1 + n_y), dtype=np.int64))
    track, logliks = Track(np.empty(shape), *indices, np.empty((T, n)), np.empty((T, n_y))), np.empty(len(system.F))
    kalman_pass(
        system, series, track, logliks, score, np.full(len(logliks), least), covariances, working_memory(n, n_y)
    )
    return logliks, track


def _one_side(stack: Stack, direction: int) -> System:
    parts = (
        *(stack[name, direction] for name in ("A", "Sigma", "C")),
        *of_drive(stack, direction),
        stack["Sigma", OUTPUT],
        *(stack[name, direction] for name in ("x0_mean", "x0_cov")),
        or_zeros(stack, "level", direction),
    )
    return System(*(np.array(part, order="C") for part in parts))  # any other layout would compile the kernel again


class OneWay(NamedTuple):
    """A model as the filter runs it, on the state (near state, ξ)."""

    system: System
    series: Series
    far_means: Array | None = None  # [T, n]
    far_roots: Array | None = None  # [kinds, n, n]
    far_outputs: Array | float = 0.0  # [T, n_y]: what the far side adds to the mean of y; `series` is less this


def _joined(own: System, series: Series, other: System, backward: Series, coupling: Array | None = None) -> OneWay:
    """One model along `series`, of a side that runs that way and an `other` that runs `backward`."""
    n, n_far = own.F.shape[-1], other.F.shape[-1]
    unseen = _series(backward.y[:, :0], backward.d, backward.kinds, backward.first)
    track = run_filter(other, unseen, linked=True)[1]
    block_at, far_modes, means = track.block_at[::-1], backward.kinds[::-1], track.means[::-1]
    blocks = track.blocks[: block_at[0] + 1]
    spread = np.abs(blocks[:, :n_far, :n_far]).max(axis=(1, 2))
    polynomial = spread[: n_far + 1].max() * (len(means) + 1.0) ** min(n_far - 0.5, 2.5)
    if not spread.max() <= max(_FAR_GROWTH * spread[: n_far + 1].max(), polynomial):
        raise UnstableFarSide("a side grows too fast over this record for the Kalman filter to run against it")

    before = np.where(series.first, -1, np.roll(block_at, 1))
    code = ((before + 1) * len(blocks) + block_at) * own.F.shape[1] + series.kinds
    _, at, kinds = np.unique(code, return_index=True, return_inverse=True)
    modes, roots, links = series.kinds[at], blocks[block_at[at], :n_far, :n_far], blocks[before[at], n_far:]
    F, G = np.zeros((2, 1, len(at), n + n_far, n + n_far))
    F[0, :, :n, :n], G[0, :, :n, :n] = own.F[0, modes], own.G[0, modes]
    starts = series.first[at, None, None]
    F[0, :, n:, n:] = np.where(starts, 0.0, links[:, :, :n_far])
    G[0, :, n:, n:] = np.where(starts, np.eye(n_far), links[:, :, n_far:])
    H = np.concatenate([own.H[0, modes], other.H[0, far_modes[at]] @ roots], axis=2)[None]
    B, D, d = own.B[:, modes], own.D, series.d
    if coupling is not None:  # the near state gains coupling × (mean(t) + L(t) ξ(t)); the mean joins the inputs
        F[0, :, :n, n:], G[0, :, :n, n:] = (coupling[modes] @ roots @ part[0, :, n:, n:] for part in (F, G))
        B, d = np.concatenate([B, coupling[None, modes]], axis=3), np.hstack([d, means])
        D = np.pad(D, ((0, 0), (0, 0), (0, n_far)))
    none, far = (0, 0), (0, n_far)
    B, mean0, root0 = np.pad(B, (none, none, far, none)), np.pad(own.mean0, (none, far)), np.pad(own.root0[0], far)
    system = System(*map(np.ascontiguousarray, (F, G, H, B, D, own.R, mean0, root0[None], own.level[:, modes])))
    outputs = np.einsum("tij,tj->ti", other.H[0, far_modes], means) + other.level[0, far_modes]
    return OneWay(system, _series(series.y - outputs, d, kinds, series.first), means, roots, outputs)


class KnownModes:
    """A record whose modes are all known, or that has no choice of them, laid out for either direction.

    The `score` takes off that of a record that it is given `less`, in the same pass.
    """

    def __init__(self, record: Record, less: Record | None = None) -> None:
        self._signed = [(record, 1.0)] if less is None else [(record, 1.0), (less, -1.0)]
        self._by_direction: dict[int, Series] = {}

    def _along(self, direction: int) -> Series:
        if direction not in self._by_direction:
            parts = zip(*(_laid_out(*signed, direction) for signed in self._signed), strict=True)
            self._by_direction[direction] = Series(*map(np.concatenate, parts))
        return self._by_direction[direction]

    def one_way(self, stack: Stack, near: int) -> OneWay:
        """With two sides the stack must hold one model, since each has its own kinds of step. A driven side is near."""
        own, series = _one_side(stack, near), self._along(near)
        if len(directions(stack)) == 1:
            return OneWay(own, series)
        coupling = stack["coupling", near][0] if ("coupling", near) in stack else None
        return _joined(own, series, _one_side(stack, 1 - near), self._along(1 - near), coupling)

    def forward(self, stack: Stack) -> OneWay:
        """One model along time. If it can only run backward, all of it is the far side of one that does nothing."""
        if 0 in directions(stack) and ("coupling", 1) not in stack:
            return self.one_way(stack, 0)
        way, series, own = self.one_way(stack, 1), self._along(0), _one_side(stack, 1)
        nothing, no_level = np.zeros((1, 1, 1, 1)), 0 * own.level[:, :1]
        idle = own._replace(F=nothing, G=nothing, H=no_level[..., None], B=0 * own.B[:, :1, :1], level=no_level)
        idle = idle._replace(mean0=nothing[0, 0], root0=nothing[0])
        series = _series(way.series.y[::-1], series.d, 0 * series.kinds, series.first)
        turned = _joined(idle, series, way.system, way.series)
        return turned._replace(far_outputs=turned.far_outputs + (way.far_outputs + np.zeros(series.y.shape))[::-1])

    def score(self, stack: Stack, least: Array | float = -np.inf) -> tuple[Array, Stack]:
        """For one side: each model's log p(y | modes), NaN where it has none; and its score, zero below `least`."""
        (near,) = directions(stack)
        system = _one_side(stack, near)
        score = System(*(np.zeros(part.shape) for part in system))
        logliks = run_filter(system, self._along(near), score, least=least)[0]
        of_side = {"A": score.F, "Sigma": score.G, "C": score.H, "B": score.B[..., 1:], "drift": score.B[..., 0]}
        of_side |= {"level": score.level, "x0_mean": score.mean0, "x0_cov": score.root0}
        of_output = {"Sigma": score.R, "offset": score.D[..., 0], "D": score.D[..., 1:]}
        both = ((near, of_side), (OUTPUT, of_output))
        return logliks, {(name, e): part for e, parts in both for name, part in parts.items() if (name, e) in stack}


class ExactPosterior:
    """What a settled `Chain` offers, for known modes."""

    reference, exact = None, True

    def __init__(self, model: Model, record: Record) -> None:
        self.model, self.record, present = model, record, sides(model)
        self._pairs = pairs_of(model, record.modes)
        near = driven_side(model)
        if near is None:  # along the side that grows faster, since only the other one limits the filter
            near = max(present, key=lambda direction: len(present) > 1 and present[direction].mean_square_radius())
        self._near = near
        self._way = KnownModes(record).one_way(stacked(model), self._near)

    def _run(self, covariances: Array = _NO_SMOOTHER) -> tuple[float, Track]:
        way = self._way
        logliks, track = run_filter(way.system, way.series, covariances=covariances, linked=len(covariances) > 0)
        of_modes = known_modes_loglik(self.model, self.record)
        if not np.isfinite(of_modes):
            raise NumericalError("y cannot be weighed under this model: the given modes have probability 0")
        if not np.isfinite(logliks[0]):
            raise NumericalError(NO_NOISE)
        return float(logliks[0] + of_modes), track

    def sweep(self) -> float:
        """log p(y, modes)."""
        return self._run()[0]

    def marginals(self) -> tuple[float, Marginals]:
        near, way, T, n = self._near, self._way, len(self.record), state_count(self.model)
        covariances = np.empty((T, packed_length(n)))
        loglik, track = self._run(covariances)
        means = track.means
        if way.far_means is not None and way.far_roots is not None:
            own = sides(self.model)[near].n
            to_states = np.tile(np.eye(n), (len(way.far_roots), 1, 1))
            to_states[:, own:, own:] = way.far_roots
            to_states = np.roll(to_states, -own * near, axis=1)[way.series.kinds]  # the causal side comes first
            means = (to_states @ means[..., None])[..., 0] + np.roll(
                np.pad(way.far_means, ((0, 0), (own, 0))), -own * near, axis=1
            )
            covariances = pack(to_states @ unpack(covariances, n) @ to_states.mT)
        order = along(near)
        weights = np.eye(len(mode_pairs(self.model)))[self._pairs]
        return loglik, Marginals(weights, weights[:, :, None] * means[order, None], covariances[order])

    def innovation_sds(self) -> Array:
        """For each output, the median of its one-step standard deviation given the earlier outputs."""
        track, n_y = self._run()[1], self.model.n_y
        blocks = track.block_at[:: max(len(self.record) // 500, 1)]
        sds, seen = track.blocks[blocks, :n_y, :n_y].diagonal(axis1=1, axis2=2), track.seen[blocks]
        found = [sds[(seen[:, 1:] == i) & (np.arange(n_y) < seen[:, :1])] for i in range(n_y)]
        return np.array([np.median(values) if len(values) else np.nan for values in found])
