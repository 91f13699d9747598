"""Passing messages along the chain: exactly if the modes are known, and else by expectation propagation (EP).

    α_t     = Gaussian[∫ α_(t-1) f_t β_t dz(t-1)] / β_t          forward, from the prior of x_c(0)
    β_(t-1) = Gaussian[∫ α_(t-1) f_t β_t dz(t)] / α_(t-1)        backward, from the prior of x_a(T+1)
    log p(y) = Σ_t log ∫ α_(t-1) f_t β_t - Σ_(t<T) log ∫ α_t β_t

Gaussian[·] matches the mean and covariance of a mixture with one component for each pair of modes.

The record is cut into stretches that advance side by side, one per lane, and hand their last message
to their neighbour. When inference is exact, a pass repeats until the handed messages stop changing.
"""

from __future__ import annotations

import math

import numpy as np

from .._checks import Array, NumericalError
from .._kernels.lanes import WIDTH, aligned_zeros
from .._kernels.passes import FIRST, FLAGS, LAST, LIVE
from .._memory import fits_in_memory
from .._model import Model, diagonals, is_persistent, is_scale_mixture, sides, state_count, state_slice
from .._record import UNKNOWN, Record, modes_are_known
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
from .lattice import BACKWARD, FORWARD, Lattice, Marginals, Moments, PersistentLattice
from .mode_prior import link_costs, with_independent_modes

_RUN_UP = 12  # steps that refresh a stretch's last message before its neighbour starts from it
_AGREED = 1e-11  # the relative change of a handed message that counts as none
_SETTLED = 1e-6  # the change of EP's log-likelihood, per sample, that counts as none
_UNDAMPED_SWEEPS = 6  # after these, what still moves is probably a cycle


def _relative_change(new: Array, old: Array, opposite: Array, n: int) -> float:
    """The largest change in some messages over n states, in the units of the belief that they form with `opposite`."""
    shape = (-1, packed_length(n + 1))
    belief = unpack((np.abs(new) + np.abs(opposite)).reshape(shape), n + 1)
    scale = np.sqrt(diagonals(belief)) + 1e-150
    scale[:, n] = 1 + (belief[:, n, :n] / scale[:, :n]).max(axis=1)
    return (np.abs(new - old).reshape(shape) / pack(scale[:, :, None] * scale[:, None, :])).max()


def lattice_for(model: Model, T: int, lanes: int = WIDTH, has_reference: bool = False) -> Lattice:
    """Room for T samples. Refuses what is too large for the memory."""
    kind = PersistentLattice if is_persistent(model) else Lattice
    return kind(sizes_of(model, has_reference), math.ceil(T / lanes), f"Inference on T={T} samples")


class Chain:
    """The posterior of one record, under a model that may change between sweeps.

    With a `reference` path [T, n], the states are deviations from it. With `single_pass`, a pass is never
    repeated to make it exact; later sweeps do that, as for EP. No stretch is shorter than `stretch`.
    With `boundaries`, the moments of the boundary states are gathered too.
    """

    _guide: Chain | None
    _switches: Array | None

    def __init__(
        self,
        model: Model,
        record: Record,
        reference: Array | None = None,
        single_pass: bool = False,
        stretch: int = 40,
        boundaries: bool = False,
    ) -> None:
        self.record, self.reference, self.stretch = record, reference, stretch
        self.persistent = is_persistent(model)
        self.exact = modes_are_known(model, record) and not single_pass and not self.persistent
        T, n = len(record), state_count(model)

        self._lanes, self._run_up = int(np.clip(T // stretch, 1, WIDTH)), _RUN_UP
        self.lattice = lattice = lattice_for(model, T, self._lanes, reference is not None)
        self.sizes = sizes = lattice.sizes
        lattice.drop_spread = is_scale_mixture(model)  # under heavy tails, matching the whole variance diverges

        stops = np.cumsum(record.lengths)
        self._ends = (stops - record.lengths, stops - 1)  # the first and the last time of each trajectory
        self.observed, self.patterns = record.patterns
        per_pattern = sizes.K * (n + sizes.n_data) ** 2
        fits_in_memory(
            f"y, with {len(self.observed)} patterns of missing values,", 6 * len(self.observed) * per_pattern
        )
        self._at_ends = self._set_ends_apart() if boundaries else None

        self._boundary_reference = [np.zeros((len(record.lengths), n))] * 2
        lattice.data[:, FIRST] = lattice.data[:, LAST] = 1  # so that no message enters the padding
        self._scatter(self._data_rows(model), lattice.data)
        self._scatter(self.patterns[:, None], lattice.patterns[:, None])
        if (record.modes != UNKNOWN).any():
            lattice.penalties = aligned_zeros(lattice.length, sizes.K)
            self._scatter(mode_penalties(model, record.modes), lattice.penalties)
        self.restart(model)

    def _set_ends_apart(self) -> Array:
        """Moments are summed by pattern, so the ends get patterns of their own. Returns which, [2, patterns]."""
        codes = 4 * self.patterns  # the two low bits mark a first and a last time
        codes[self._ends[0]] += 1
        codes[self._ends[1]] += 2
        codes, self.patterns = np.unique(codes, return_inverse=True)
        self.observed = self.observed[codes // 4]
        return np.array([codes & 1, codes & 2]) > 0

    def _data_rows(self, model: Model) -> Array:
        """[T, ·]: the flags, then d(t) as in factors.py."""
        record, reference = self.record, self.reference
        flags = np.zeros((len(record), FLAGS))
        flags[self._ends[0], FIRST] = flags[self._ends[1], LAST] = flags[:, LIVE] = 1
        drive = [record.drive]
        if reference is not None:
            n_c = self.sizes.n_c
            far = np.hstack([np.roll(reference[:, :n_c], 1, 0), np.roll(reference[:, n_c:], -1, 0)])
            for direction in sides(model):
                ends, own = self._ends[direction], state_slice(model, direction)
                far[ends, own] = boundary_state(model, direction, reference[ends], record.u[ends])
                self._boundary_reference[direction] = far[ends]
            drive += [reference, far]
        return np.column_stack([flags, *drive, np.nan_to_num(record.y)])

    def _scatter(self, rows: Array, target: Array) -> None:
        """From [time, ·] into [step, ·, lane]."""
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
            messages[:] = np.tile(vague_message(model, direction), self.lattice.gaussians)[:, None]
        self._priors: list[object] = [None, None]
        self.set_model(model)

    def set_model(self, model: Model) -> None:
        """Change the parameters, keeping the messages as a warm start."""
        self.model, self._guide, self._switches = model, None, None
        self.lattice.load(factor_table(model, self.observed, self.reference is not None))
        if self.persistent:
            costs = link_costs(model, self.record.u).reshape(-1, (self.sizes.K + 2) * self.sizes.K)
            self.lattice.links = links = aligned_zeros(min(len(costs), self.lattice.length), costs.shape[1])
            links[:] = costs[0, :, None]  # without a gate, that is all
            self._scatter(costs, links)
        for direction, side in sides(model).items():
            if self._priors[direction] is not side.x0_cov:
                lanes, steps = np.divmod(self._ends[direction], self.lattice.length)
                prior = boundary_message(model, direction, self._boundary_reference[direction])
                self.received(direction)[steps, :, lanes] = np.tile(prior, self.lattice.gaussians)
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
            other = self.lattice.messages[1 - direction][0, :, 1:used]
            change = _relative_change(new.T[inner], old.T[inner], other.T[inner], self.sizes.n_c + self.sizes.n_a)
        old[:, inner] = new[:, inner]
        return change

    def run_pass(self, direction: int, rate: float = 1.0, *, until_agreed: bool, **gathered: Array) -> None:
        """Renew every α or every β, by the share `rate` of the way. `gathered` is room for what `Lattice.run` sums."""
        lattice, clip = self.lattice, not self.exact
        if self._lanes > 1:
            lattice.run(direction, steps=range(lattice.length)[-self._run_up :], clip=clip, rate=rate)
            self.hand_over(direction)
        for _ in range(self._lanes):
            if "totals" in gathered:
                gathered["totals"][:] = 0
            lattice.run(direction, clip=clip, rate=rate, **gathered)  # type: ignore[arg-type]
            if not self.hand_over(direction, until_agreed) > _AGREED:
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
        """One sweep, as an E-step. Returns log p(y, known modes) and the moments."""
        totals = self.lattice.new_totals()
        return self.sweep(rate, totals=totals), self.lattice.moments(totals, self.observed, self._at_ends)

    def marginals(self) -> tuple[float, Marginals]:
        """One sweep that also returns the posterior at each time."""
        out = aligned_zeros(self.lattice.length, self.lattice.marginal_width)
        return self.sweep(marginals=out), Marginals.from_rows(self.gather(out), self.sizes)

    def switches(self) -> Array:
        """For persistent modes, the joint law [T, K, K] of the pairs at t - 1 and t. The first call makes a sweep."""
        lattice, K = self.lattice, self.sizes.K
        if self._switches is None:
            assert isinstance(lattice, PersistentLattice)
            fits_in_memory(f"Paths of modes over T={len(self.record)} samples", 4.0 * len(self.record) * K * K)
            unused, lattice.switches = lattice.switches, aligned_zeros(lattice.length, K * K)
            self.marginals()
            found, lattice.switches = self.gather(lattice.switches).reshape(-1, K, K), unused
            self._switches = np.ascontiguousarray(found)
        return self._switches

    def guide(self) -> Chain:
        """A settled chain with one Gaussian a message, on which single paths are drawn: this one, if it is such."""
        if self.persistent and self._guide is None:
            independent = with_independent_modes(self.model)
            self._guide = Chain(independent, self.record, self.reference, single_pass=True, stretch=self.stretch)
            self._guide.converge(sweeps=4)
        return self._guide or self

    def converge(self, sweeps: int = 30) -> bool:
        """Sweep until the likelihood settles, damping late sweeps since a few messages can cycle."""
        previous = np.inf
        for count in range(sweeps):
            loglik = self.sweep(1.0 if count < _UNDAMPED_SWEEPS else 0.5)
            if self.exact or abs(loglik - previous) < _SETTLED * len(self.record):
                return True
            previous = loglik
        return False
