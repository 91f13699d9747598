"""The memory that the chain's kernels work on, and what they gather. With w = (x_c(t), x_a(t)), those are

    Moments      Σ_t E[ξ ξᵀ; the mode]    for ξ = (far, w, 1, u) of each side, and ξ = (w, 1, u, y) of the output
    Marginals    P(pair), E[w; pair] and Cov(w) at each t

E[·; event] is the expectation given y and the event, times the event's probability.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._checks import Array
from .._kernels.lanes import WIDTH, aligned_zeros
from .._kernels.passes import FLAGS, chain_pass
from .._kernels.persistent import persistent_length, persistent_pass
from .._kernels.step import Sizes, link_length
from .._memory import fits_in_memory
from .factors import packed_length, unpack

FORWARD, BACKWARD = 0, 1
_OFF = {rank: np.zeros((0,) * rank) for rank in (1, 2, 3)}


@dataclass(frozen=True)
class Moments:
    """Expected second moments summed over time, with w = (x_c(t), x_a(t)): all that the M-step needs."""

    dynamics: tuple[Array, Array]  # for each side, [m, ·, ·] over (far state, w, 1, u)
    outputs: Array  # [patterns, K, ·, ·] over (w, 1, u, y), missing y as zero
    observed: Array  # [patterns, n_y]
    boundaries: tuple[Array, ...] = ()  # for each side, over (its boundary state, 1)
    switches: Array | None = None  # [K + 2, K]: the counts that go with `link_costs`, if the modes persist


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
    """The grid of steps by lanes on which a pass runs: data and messages as [step, ·, lane], and working memory."""

    def __init__(self, sizes: Sizes, length: int, what: str, gaussians: int = 1) -> None:
        self.sizes, self.length, self.gaussians = sizes, length, gaussians  # in each message
        n = sizes.n_c + sizes.n_a
        self.width = gaussians * packed_length(n + 1)
        self.marginal_width = packed_length(n) + sizes.K * (n + 1)
        per_step = 2 * self.width + 3 * (self.marginal_width + sizes.n_data) + 2 * sizes.K + n * n
        fits_in_memory(what, length * WIDTH * per_step)
        self.memory = aligned_zeros(link_length(sizes) + self.width)
        self.messages = (aligned_zeros(length + 1, self.width), aligned_zeros(length + 1, self.width))
        self.data = aligned_zeros(length, FLAGS + sizes.n_data)
        self.patterns = np.zeros((length, WIDTH), dtype=np.int64)
        self.penalties = aligned_zeros(1, sizes.K)
        self.table = self.factors = self.path = _OFF[2]
        self.links = _OFF[3]
        self.drop_spread = False  # as in `emit`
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
        if at_ends is not None:
            for far, block, patterns in zip(self.sizes[:2], blocks[:2], at_ends, strict=True):
                kept = [*range(far), far + n]  # the far state and the 1
                boundaries.append(block[patterns].sum(axis=(0, 1))[kept][:, kept])
        return Moments((blocks[0].sum(axis=0), blocks[1].sum(axis=0)), blocks[2], observed, tuple(boundaries))

    def run(
        self,
        direction: int,
        *,
        steps: range | None = None,
        clip: bool = False,
        rate: float = 1.0,
        uniforms: Array = _OFF[2],
        marginals: Array = _OFF[3],
        totals: Array = _OFF[2],
        costs: Array = _OFF[1],
    ) -> None:
        """One pass in `direction`, or only those of its `steps`, counted from its start."""
        chain_pass(
            *self._leading(direction, steps),
            clip,
            self.drop_spread,
            rate,
            uniforms,
            self.links,
            self.path,
            marginals,
            self._running,
            totals,
            costs,
        )

    def _leading(self, direction: int, steps: range | None) -> tuple[object, ...]:
        """The arguments with which both kernels begin."""
        steps, end = range(self.length) if steps is None else steps, self.length - 1
        times = (steps.start, steps.stop, steps.step)
        if direction == BACKWARD:
            times = (end - steps.start, end - steps.stop, -steps.step)
        model = (self.sizes, self.memory, self.table, self.factors, self._loaded)
        return (*model, self.data, self.patterns, self.penalties, *self.messages, times)


class PersistentLattice(Lattice):
    """Each message has a Gaussian for every pair of modes. `switches`, if given room, gets each step's joint law."""

    def __init__(self, sizes: Sizes, length: int, what: str) -> None:
        super().__init__(sizes, length, what, sizes.K)
        fits_in_memory(what, WIDTH * persistent_length(sizes))
        self.memory, self.switches = aligned_zeros(persistent_length(sizes)), _OFF[3]
        self._running = aligned_zeros(len(self._running) + (sizes.K + 2) * sizes.K)

    def moments(self, totals: Array, observed: Array, at_ends: Array | None = None) -> Moments:
        switches = totals[:, -self.links.shape[1] :].sum(axis=0).reshape(-1, self.sizes.K)
        return replace(super().moments(totals, observed, at_ends), switches=switches)

    def run(  # type: ignore[override]
        self,
        direction: int,
        *,
        steps: range | None = None,
        clip: bool = True,  # it always does
        rate: float = 1.0,
        marginals: Array = _OFF[3],
        totals: Array = _OFF[2],
        costs: Array = _OFF[1],
    ) -> None:
        gathered = (marginals, self.switches if len(marginals) else _OFF[3], self._running, totals, costs)
        persistent_pass(*self._leading(direction, steps), rate, self.links, *gathered)
