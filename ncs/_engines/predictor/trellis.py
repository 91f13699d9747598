"""One trajectory as the predictor's pass takes it: its rows, and at each time the future's parts and their edges."""

import warnings
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from ncs_core._checks import Array, FitWarning, NumericalError
from ncs_core._estep import mode_penalties
from ncs_core._memory import fits_in_memory
from ncs_core._model import is_persistent, mode_chains, sides
from ncs_core._record import UNKNOWN, Record

from ..kernels.merging import Mixture
from ..kernels.predicting import Edges, Rows
from .future import Future, gaussians_of
from .steps import Links, keeps_its_last_law

_CHUNK = 2000  # rows in one call of the kernel
_BEYOND_REACH = (
    "The series is so far into a bubble that the shock which ends it lies beyond the model's widest Gaussian. "
    "The chance that it goes on is then too small."
)


class Trellis:
    """The future knows the inputs and the given modes from the row `since` on. With None, it knows no later row.

    It ends at the model's own boundary if the future is `bounded`, and else goes on beyond the trajectory.
    """

    def __init__(self, future: Future, record: Record, scored: Array, since: int | None) -> None:
        model, self.future, self.length = future.model, future, len(record)
        self.known_outputs = model.offset + record.u @ model.D.T
        self._y, self._d, self._scored = record.y - self.known_outputs, record.drive, scored.astype(float)
        self._links = Links.of(model, record.u, future.usual_u)
        self._allowed = np.where(mode_penalties(model, record.modes) == 0, 0.0, -np.inf)
        if future.is_beyond_reach(self._y):
            warnings.warn(_BEYOND_REACH, FitWarning, stacklevel=2)
        self._parts = self._in_real_time() if since is None else self._stepped_back(record, since)

    def _in_real_time(self) -> dict[int, Mixture]:
        """A backward chain's gate lets u(t) say something of the mode at t + 1."""
        side, future = mode_chains(self.future.model).get(1), self.future
        if side is None or side.gate is None or keeps_its_last_law(future.model):
            return {}
        parts = (future.earlier_at_usual_inputs(future.settled, links) for links in self._links.steps)
        return dict(enumerate(map(future.thinned, parts)))

    def _stepped_back(self, record: Record, since: int) -> dict[int, Mixture]:
        """Only where the parts differ from the settled ones, which without inputs or given modes is the first row."""
        future, model, end = self.future, self.future.model, len(record)
        has_drive = any(side.B.any() or side.gate is not None for side in sides(model).values())
        has_modes_to_come = (record.modes[since:] != UNKNOWN).any() and (model.anticausal or is_persistent(model))
        if model.anticausal and future.bounded:
            parts = future.boundary(model.anticausal.x0_mean, model.anticausal.x0_cov, self._links.last)
        elif has_modes_to_come or (model.anticausal and (has_drive or keeps_its_last_law(model))):
            parts = future.earlier_at_usual_inputs(future.far, self._links.steps[-1])
        elif model.anticausal:
            parts, end = future.far, 1
        else:
            return {}

        found = {end: future.thinned(parts)}
        for t in reversed(range(since, end)):
            if t % _CHUNK == 0:
                fits_in_memory(f"Predicting T={len(record)} samples", 2.0 * t * found[t + 1].gaussians.size)
            parts = future.earlier(parts, future.dynamics, self._links_at(np.array([t]))[0], self._d[t])
            if not len(parts.gaussians):
                raise NumericalError("y cannot be weighed under this model: the given modes have probability 0")
            found[t] = future.thinned(parts)
        return found

    def _links_at(self, times: Array) -> Array:
        links = self._links.steps[np.minimum(times, len(self._links.steps) - 1)]
        links[times == 0] = self._links.first
        return np.asarray(links + self._allowed[times, None])

    def parts_before(self, t: int) -> Mixture:
        return self._parts.get(t) or self.future.settled

    @cached_property
    def _has_one_artificial_prior(self) -> bool:
        """Then the filter is the same wherever the record ends. A boundary may lie far from the settled parts."""
        return not (self.future.bounded and self.future.n_a)

    def _artificial_before(self, t: int) -> Mixture:
        return (
            self.future.settled_artificial if self._has_one_artificial_prior else self.future.artificial(self._parts[t])
        )

    def onward(self, t: int) -> Edges:
        if self._has_one_artificial_prior:
            return self.future.settled_onward
        return self.future.edges(self._artificial_before(t), self._artificial_before(t + 1))

    def into_future(self, t: int) -> Edges:
        if not (self.future.n_a or self._parts):  # there is no future to tell them apart
            return self.onward(t)
        return self.future.edges(self._artificial_before(t), self.parts_before(t + 1))

    def standing(self, t: int) -> Edges:
        return self.future.edges(self._artificial_before(t), self.parts_before(t), stands_still=True)

    def runs(self, start: int, stop: int) -> Iterator[tuple[slice, Rows]]:
        """The times from `start` to `stop`, in runs that share their edges."""
        uneven = {t + step for t in self._parts for step in (-1, 0, 1) if start < t + step < stop}
        for first, end in pairwise(sorted({*range(start, stop, _CHUNK), *uneven, stop})):
            run = slice(first, end)
            yield run, Rows(self._y[run], self._d[run], self._links_at(np.arange(first, end)), self._scored[run])

    def start(self) -> Mixture:
        """x_c(0) from its prior. The first step is the same after any last pair, so one stands for all."""
        artificial, side = self._artificial_before(0), self.future.model.causal
        mean, covariance = (side.x0_mean, side.x0_cov) if side else (np.zeros(0), np.eye(0))
        return Mixture(gaussians_of(*self.future.unpacked(artificial), mean, covariance), artificial.bounds.clip(max=1))
