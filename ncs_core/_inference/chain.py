"""The chain's messages, and the schedules that update them: exact passes and expectation propagation.

The record is cut into stretches that advance side by side, one per lane, and hand their last message
to their neighbour. When inference is exact, a pass repeats until the handed messages stop changing.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._checks import Array, NumericalError, fits_in_memory
from .._data.records import UNKNOWN, Record
from .._kernels.lanes import WIDTH, aligned_zeros
from .._kernels.passes import FIRST, FLAGS, LAST, LIVE, chain_pass
from .._kernels.step import Sizes, link_length
from .._model.parameters import Model, mode_counts, sides, state_slice
from .factors import (
    boundary_message,
    boundary_state,
    factor_table,
    mode_penalties,
    pack,
    packed_length,
    sizes_of,
    unpack,
    vague_message,
)

FORWARD, BACKWARD = 0, 1
_RUN_UP = 12  # steps that refresh a stretch's last message before its neighbour starts from it
_OFF = {rank: np.zeros((0,) * rank) for rank in (1, 2, 3)}


@dataclass(frozen=True)
class Moments:
    """Expected second moments summed over time, with w = (x_c(t), x_a(t)): all that the M-step needs."""

    dynamics: tuple[Array, Array]  # for each side, [m, ·, ·] over (far state, w, 1, u)
    outputs: Array  # [patterns, K, ·, ·] over (w, 1, u, y), missing y as zero
    observed: Array  # [patterns, n_y]
    boundaries: tuple[Array, ...] = ()  # for each side, over (its boundary state, 1)


@dataclass(frozen=True)
class Marginals:
    """The posterior of w(t) and of the pair of modes at each time."""

    weights: Array  # [T, K]
    weighted_means: Array  # [T, K, n]: E[w; pair k]
    packed_covariance: Array  # [T, n (n + 1) / 2]

    @property
    def mean(self) -> Array:
        return self.weighted_means.sum(axis=1)

    @property
    def covariance(self) -> Array:
        return unpack(self.packed_covariance, self.weighted_means.shape[2])

    @classmethod
    def from_rows(cls, rows: Array, sizes: Sizes) -> Marginals:
        n = sizes.n_c + sizes.n_a
        per_pair = rows[:, packed_length(n) :].reshape(len(rows), sizes.K, n + 1)
        return cls(per_pair[:, :, n], per_pair[:, :, :n], rows[:, : packed_length(n)])


class Lattice:
    """Data and messages laid out as [step, ·, lane], with the memory that a pass over them needs."""

    def __init__(self, sizes: Sizes, length: int, what: str) -> None:
        self.sizes, self.length = sizes, length
        n = sizes.n_c + sizes.n_a
        self.width = packed_length(n + 1)
        self.marginal_width = packed_length(n) + sizes.K * (n + 1)
        per_step = 2 * self.width + 3 * (self.marginal_width + sizes.n_data) + 2 * sizes.K + n * n
        fits_in_memory(what, length * WIDTH * per_step)
        self.memory = aligned_zeros(link_length(sizes) + self.width)
        self.messages = (aligned_zeros(length + 1, self.width), aligned_zeros(length + 1, self.width))
        self.data = aligned_zeros(length, FLAGS + sizes.n_data)
        self.patterns = np.zeros((length, WIDTH), dtype=np.int64)
        self.penalties = aligned_zeros(1, sizes.K)
        self.table = self.factors = _OFF[2]
        self._loaded = np.zeros(WIDTH, dtype=np.int64)
        self._blocks = [  # how many moment matrices each equation has, and their size
            (sizes.m_c, sizes.n_c + n + sizes.n_drive),
            (sizes.m_a, sizes.n_a + n + sizes.n_drive),
            (sizes.K, n + sizes.n_data),
        ]
        self._running = aligned_zeros(sum(count * packed_length(size) for count, size in self._blocks))

    def load(self, table: Array) -> None:
        self.table = np.ascontiguousarray(table)  # another layout would compile the kernel again
        if len(self.factors) != table.shape[1]:
            self.factors = aligned_zeros(table.shape[1])

    def new_totals(self) -> Array:
        return np.zeros((len(self.table), len(self._running)))

    def moments(self, totals: Array, observed: Array, at_ends: Array | None = None) -> Moments:
        """`at_ends` [2, patterns] marks the patterns that only the first, or the last, steps of trajectories have."""
        blocks, start = [], 0
        for count, size in self._blocks:
            stop = start + count * packed_length(size)
            blocks.append(unpack(totals[:, start:stop].reshape(len(totals), count, -1), size))
            start = stop
        boundaries, n = [], self.sizes.n_c + self.sizes.n_a
        for direction, far in enumerate(self.sizes[:2] if at_ends is not None else ()):
            kept = [*range(far), far + n]
            boundaries.append(blocks[direction][at_ends[direction]].sum(axis=(0, 1))[kept][:, kept])  # type: ignore[index]
        return Moments((blocks[0].sum(axis=0), blocks[1].sum(axis=0)), blocks[2], observed, tuple(boundaries))

    def run(
        self,
        direction: int,
        *,
        steps: range | None = None,
        clip: bool = False,
        rate: float = 1.0,
        uniforms: Array = _OFF[2],
        record_drawn: bool = False,
        marginals: Array = _OFF[3],
        totals: Array = _OFF[2],
        costs: Array = _OFF[1],
    ) -> None:
        """One pass in `direction`, or only those of its `steps`, counted from its start."""
        steps, end = range(self.length) if steps is None else steps, self.length - 1
        times = (steps.start, steps.stop, steps.step)
        if direction == BACKWARD:
            times = (end - steps.start, end - steps.stop, -steps.step)
        model = (self.sizes, self.memory, self.table, self.factors, self._loaded)
        series = (self.data, self.patterns, self.penalties, *self.messages)
        gathered = (record_drawn, marginals, self._running, totals, costs)
        chain_pass(*model, *series, times, clip, rate, uniforms, *gathered)


def modes_are_known(model: Model, record: Record) -> bool:
    return not ((record.modes == UNKNOWN) & (np.array(mode_counts(model)) > 1)).any()


class Chain:
    """The posterior of one record, under a model that may change between sweeps.

    With a `reference` path [T, n], the states are deviations from it. A `rough` chain never repeats
    a pass to make it exact, and leaves that to later sweeps as EP does. No stretch is shorter than `stretch`.
    With `boundaries`, the moments of the boundary states are gathered too.
    """

    def __init__(
        self,
        model: Model,
        record: Record,
        reference: Array | None = None,
        rough: bool = False,
        stretch: int = 40,
        boundaries: bool = False,
    ) -> None:
        self.record, self.reference, self.stretch = record, reference, stretch
        self.sizes = sizes = sizes_of(model, reference is not None)
        T, n = len(record), sizes.n_c + sizes.n_a
        self._lanes = int(np.clip(T // stretch, 1, WIDTH))
        self.lattice = lattice = Lattice(sizes, -(-T // self._lanes), f"Inference on T={T} samples")
        self.observed, self.patterns = record.patterns
        per_pattern = sizes.K * (n + sizes.n_data) ** 2
        fits_in_memory(
            f"y, with {len(self.observed)} patterns of missing values,", 6 * len(self.observed) * per_pattern
        )
        self.exact = modes_are_known(model, record) and not rough
        self._run_up = _RUN_UP
        self._ends = (np.cumsum(record.lengths) - record.lengths, np.cumsum(record.lengths) - 1)
        self._at_ends = None
        if boundaries:  # moments are summed by pattern, so the ends get patterns of their own
            codes = 4 * self.patterns
            codes[self._ends[0]] += 1
            codes[self._ends[1]] += 2
            codes, self.patterns = np.unique(codes, return_inverse=True)
            self.observed, self._at_ends = self.observed[codes // 4], np.array([codes & 1, codes & 2]) > 0
        self._boundary_reference = [np.zeros((len(record.lengths), n))] * 2

        rows = np.zeros((T, FLAGS + sizes.n_data))
        rows[self._ends[0], FIRST] = rows[self._ends[1], LAST] = rows[:, LIVE] = rows[:, FLAGS] = 1
        rows[:, FLAGS + 1 : FLAGS + 1 + model.n_u] = record.u
        rows[:, -model.n_y :] = np.nan_to_num(record.y)
        if reference is not None:
            far = np.hstack([np.roll(reference[:, : sizes.n_c], 1, 0), np.roll(reference[:, sizes.n_c :], -1, 0)])
            for direction, side in sides(model).items():
                ends, own = self._ends[direction], state_slice(model, direction)
                far[ends, own] = boundary_state(side, reference[ends, own], record.u[ends])
                self._boundary_reference[direction] = far[ends]
            rows[:, FLAGS + 1 + model.n_u : -model.n_y] = np.hstack([reference, far])
        lattice.data[:, FIRST] = lattice.data[:, LAST] = 1
        self._scatter(rows, lattice.data)
        self._scatter(self.patterns[:, None], lattice.patterns[:, None])
        if (record.modes != UNKNOWN).any():
            lattice.penalties = aligned_zeros(lattice.length, sizes.K)
            self._scatter(mode_penalties(model, record.modes), lattice.penalties)
        self.restart(model)

    def _scatter(self, rows: Array, target: Array) -> None:
        for lane in range(self._lanes):
            part = rows[lane * len(target) : (lane + 1) * len(target)]
            target[: len(part), :, lane] = part

    def gather(self, source: Array, start: int = 0, stop: int | None = None) -> Array:
        """Times start..stop of a [step, ·, lane] array, as [time, ·]."""
        lanes, steps = np.divmod(np.arange(start, len(self.record) if stop is None else stop), self.lattice.length)
        return source[steps, :, lanes]

    def received(self, direction: int) -> Array:
        """The α (FORWARD) or β (BACKWARD) that each step receives, [step, ·, lane]."""
        return self.lattice.messages[direction][direction : self.lattice.length + direction]

    def restart(self, model: Model) -> None:
        """Forget the messages."""
        for direction, messages in enumerate(self.lattice.messages):
            messages[:] = vague_message(model, direction)[:, None]
        self._priors: list[object] = [None, None]
        self.set_model(model)

    def set_model(self, model: Model) -> None:
        """Change the parameters, keeping the messages as a warm start."""
        self.model = model
        try:
            self.lattice.load(factor_table(model, self.observed, self.reference is not None))
        except np.linalg.LinAlgError:
            raise NumericalError("a covariance of the model is singular to working precision") from None
        for direction, side in sides(model).items():
            if self._priors[direction] is not side.x0_cov:
                lanes, steps = np.divmod(self._ends[direction], self.lattice.length)
                self.received(direction)[steps, :, lanes] = boundary_message(
                    model, direction, self._boundary_reference[direction]
                )
                self._priors[direction] = side.x0_cov

    def hand_over(self, direction: int, measure: bool = False) -> float:
        """Give each stretch its neighbour's last message; if asked to `measure`, return how much that changed it."""
        messages, data, used = self.lattice.messages[direction], self.lattice.data, self._lanes
        if direction == FORWARD:
            new, old, inner = messages[-1, :, : used - 1], messages[0, :, 1:used], data[0, FIRST, 1:used] == 0
        else:
            new, old, inner = messages[0, :, 1:used], messages[-1, :, : used - 1], data[-1, LAST, : used - 1] == 0
        change = 0.0
        if measure and inner.any():
            n = self.sizes.n_c + self.sizes.n_a
            other = self.lattice.messages[1 - direction][0, :, 1:used]
            belief = np.abs(unpack((np.abs(new) + np.abs(other)).T[inner], n + 1))
            scale = np.sqrt(belief.diagonal(axis1=1, axis2=2)) + 1e-150
            scale[:, n] = 1 + (belief[:, n, :n] / scale[:, :n]).max(axis=1)
            change = (np.abs(new - old).T[inner] / pack(scale[:, :, None] * scale[:, None, :])).max()
        old[:, inner] = new[:, inner]
        return change

    def run_pass(self, direction: int, rate: float = 1.0, *, until_agreed: bool, **gathered: Array) -> None:
        lattice, clip = self.lattice, not self.exact
        if self._lanes > 1:
            lattice.run(direction, steps=range(lattice.length)[-self._run_up :], clip=clip, rate=rate)
            self.hand_over(direction)
        for _ in range(self._lanes):
            if "totals" in gathered:
                gathered["totals"][:] = 0
            lattice.run(direction, clip=clip, rate=rate, **gathered)  # type: ignore[arg-type]
            if not self.hand_over(direction, until_agreed) > 1e-11:
                break
            self._run_up = min(2 * self._run_up, lattice.length)

    def sweep(self, rate: float = 1.0, **gathered: Array) -> float:
        """A forward and a backward pass. Returns log p(y): exact, or EP's approximation."""
        costs = np.zeros(WIDTH)
        with np.errstate(all="ignore"):
            self.run_pass(FORWARD, rate, until_agreed=self.exact)
            self.run_pass(BACKWARD, rate, until_agreed=self.exact, costs=costs, **gathered)
            loglik = -0.5 * costs.sum()
        if not abs(loglik) < 1e150:
            raise NumericalError(
                "y cannot be weighed under this model in float64: the given modes have probability 0, "
                "or the model's covariances are too small beside the data"
            )
        return float(loglik)

    def expectations(self, rate: float = 1.0) -> tuple[float, Moments]:
        """One sweep, as an E-step."""
        totals = self.lattice.new_totals()
        return self.sweep(rate, totals=totals), self.lattice.moments(totals, self.observed, self._at_ends)

    def marginals(self) -> tuple[float, Marginals]:
        """One sweep that also returns the posterior at each time."""
        out = aligned_zeros(self.lattice.length, self.lattice.marginal_width)
        return self.sweep(marginals=out), Marginals.from_rows(self.gather(out), self.sizes)

    def converge(self, sweeps: int = 30) -> bool:
        """Sweep until the likelihood settles, damping late sweeps since a few messages can cycle."""
        previous = np.inf
        for count in range(sweeps):
            loglik = self.sweep(1.0 if count < 6 else 0.5)
            if self.exact or abs(loglik - previous) < 1e-6 * len(self.record):
                return True
            previous = loglik
        return False
