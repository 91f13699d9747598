"""The predictor on one trajectory: the future's parts at each step, and the pass that runs along them."""

import warnings
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ncs_core._checks import Array, FitWarning, NumericalError
from ncs_core._estep import mode_penalties
from ncs_core._memory import fits_in_memory
from ncs_core._model import OUTPUT, is_persistent, sides
from ncs_core._record import UNKNOWN, Record

from ..kernels.merging import Mixture, Room
from ..kernels.predicting import Edges, Found, Rows, Workspace, predicting_pass
from . import budget
from .future import Future, Step, gaussians_of
from .output_law import OutputLaw
from .steps import Links, keeps_its_last_law, shows_only_x_a

_CHUNK = 2000  # rows in one call of the kernel
_BEYOND_REACH = (
    "The series is so far into a bubble that the shock which ends it lies beyond the model's widest Gaussian. "
    "The chance that it goes on is then too small."
)
OVERFLOW = "the predictions overflow, since the model is unstable; predict fewer steps ahead"


class Trellis:
    """The parts at each time. Beyond the trajectory come the `settled` ones, or without them the model's boundary.

    If `foresees_modes`, the known modes count from the start; if not, each from its own time.
    """

    def __init__(
        self, future: Future, record: Record, scored: Array, settled: Mixture | None, foresees_modes: bool = True
    ) -> None:
        model, self.future = future.model, future
        self.known_outputs = model.offset + record.u @ model.D.T
        self._y, self._d, self._scored = record.y - self.known_outputs, record.drive, scored.astype(float)
        if future.is_beyond_reach(self._y):
            warnings.warn(_BEYOND_REACH, FitWarning, stacklevel=2)
        self._links = links = Links.of(model, record.u, future.usual_u)
        self._allowed = np.where(mode_penalties(model, record.modes) == 0, 0.0, -np.inf)
        self._foresees = foresees_modes and bool((record.modes != UNKNOWN).any())

        has_drive = any(side.B.any() or side.gate is not None for side in sides(model).values())
        is_uneven = model.anticausal is not None and (has_drive or settled is None or keeps_its_last_law(model))
        if settled is not None:
            parts = future.earlier(settled, future.usual_step(links.steps[-1])) if is_uneven else settled
        elif side := model.anticausal:
            parts = future.boundary(side.x0_mean, side.x0_cov, links.last)
        else:
            parts = future.boundary(np.zeros(0), np.eye(0), links.last)
        # Modes that do not move x_a and are forgotten at once say nothing of earlier times.
        is_uneven |= self._foresees and (model.anticausal is not None or is_persistent(model))
        self._uneven_steps = len(self._y) if is_uneven else 1
        fits_in_memory(f"Predicting T={len(record)} samples", 2.0 * self._uneven_steps * parts.gaussians.size)
        self._parts = [parts]
        for t in reversed(range(self._uneven_steps)):
            self._parts.append(future.earlier(self._parts[-1], self._step(t)))
            if not len(self._parts[-1].gaussians):
                raise NumericalError("y cannot be weighed under this model: the given modes have probability 0")
            if not np.isfinite(self._parts[-1].gaussians).all():
                raise NumericalError(OVERFLOW)
        self._parts.reverse()

    def __len__(self) -> int:
        return len(self._y)

    def parts_before(self, step: int) -> Mixture:
        return self._parts[min(step, self._uneven_steps)]

    def artificial_before(self, t: int) -> Mixture:
        return self.future.artificial(self.parts_before(t))

    def _links_at(self, times: Array, with_modes: bool = True) -> Array:
        links = self._links.steps[np.minimum(times, len(self._links.steps) - 1)]
        links[times == 0] = self._links.first
        return links + self._allowed[times, None] if with_modes else links

    def _step(self, t: int) -> Step:
        links = self._links_at(np.array([t]), self._foresees)[0] if t < self._uneven_steps else self._links.usual
        return Step(self.future.dynamics, links, self._d[t])

    def onward(self, t: int) -> Edges:
        return self.future.edges(self.artificial_before(t), self.artificial_before(t + 1), self._step(t))

    def into_future(self, t: int) -> Edges:
        return self.future.edges(self.artificial_before(t), self.parts_before(t + 1), self._step(t))

    def standing(self, t: int) -> Edges:
        return self.future.standing_edges(self.artificial_before(t), self.parts_before(t))

    def runs(self, start: int, stop: int) -> Iterator[tuple[slice, Rows]]:
        """The times from `start` to `stop`, in runs that share their edges."""
        even = min(max(start, self._uneven_steps), stop)
        for first, end in pairwise([*range(start, even), *range(even, stop, _CHUNK), stop]):
            run = slice(first, end)
            yield run, Rows(self._y[run], self._d[run], self._links_at(np.arange(first, end)), self._scored[run])

    def start(self) -> Mixture:
        """x_c(0) from its prior. The first step is the same after any last pair, so one stands for all."""
        artificial, side = self.artificial_before(0), self.future.model.causal
        mean, covariance = (side.x0_mean, side.x0_cov) if side else (np.zeros(0), np.eye(0))
        return Mixture(gaussians_of(*self.future.unpacked(artificial), mean, covariance), artificial.bounds.clip(max=1))


class Filter:
    """Runs along a trellis, and keeps the states that have not seen the last 0, …, `steps` - 1 values."""

    def __init__(self, trellis: Trellis, steps: int = 1) -> None:
        self.trellis, self.future, self.time = trellis, trellis.future, 0
        self._mergings = budget.for_filter(self.future.model, self.future.state_scales, self.future.scales[OUTPUT])
        self._states = self._with_room(
            trellis.start(), steps, max(self._mergings.seen.most, self._mergings.unseen.most)
        )

    @staticmethod
    def _with_room(states: Mixture, ages: int, most: int, groups: int = 0) -> Mixture:
        count, shape = states.bounds[-1], states.gaussians.shape[1:]
        most = max(most, count, groups, len(states.bounds))
        fits_in_memory(f"steps={ages}", ages * most * states.gaussians[0].size)
        gaussians = np.zeros((ages, most, *shape))
        gaussians[:, :count] = states.gaussians[:count]
        return Mixture(gaussians, np.tile(np.pad(states.bounds, (0, groups), "edge"), (ages, 1)))

    def _advance(self, states: Mixture, onward: Edges, into_future: Edges, rows: Rows, found: Found) -> None:
        n, n_y, most = self.future.n, rows.y.shape[1], states.gaussians.shape[1]
        groups, size = len(onward.later), onward.N.shape[1]
        branches, outputs = (1 + most * np.bincount(edges.lasts).max() for edges in (onward, into_future))
        work = Workspace(
            Mixture(np.empty((branches, n + 1, n + 1)), np.zeros(groups + 1, dtype=np.int64)),
            np.empty((n_y, outputs, 2, 2)),
            np.zeros(2, dtype=np.int64),
            np.zeros(1),
            Mixture(np.empty((self._mergings.outputs.most, 2, 2)), np.zeros(2, dtype=np.int64)),
            np.empty((size + 2, size + 1)),
            Room.of(max(branches, outputs), groups, n),
        )
        without_z = into_future._replace(M=into_future.M[:, :-n].copy(), N=into_future.N[:, :-n, :-n].copy())
        predicting_pass(states, onward, without_z, rows, self._mergings, work, found)

    def _run(self, stop: int, laws: bool = False, chances: bool = False) -> Iterator[tuple[slice, Found]]:
        trellis = self.trellis
        for run, rows in trellis.runs(self.time, stop):
            into_future = onward = trellis.onward(run.start)
            if laws and shows_only_x_a(self.future.model):
                into_future = trellis.standing(run.start)
            elif laws or chances:
                into_future = trellis.into_future(run.start)
            (T, n_y), K = rows.y.shape, rows.links.shape[2]
            found = Found(np.zeros((T * laws, n_y, self._mergings.outputs.most, 3)), np.full((T * chances, K), -np.inf))
            found.laws[..., 0] = -np.inf
            self._advance(self._states, onward, into_future, rows, found)
            self.time = run.stop
            yield run, found

    def skip_to(self, stop: int) -> None:
        list(self._run(stop))

    def law(self, stop: int) -> OutputLaw:
        """Of the outputs from the present time up to `stop`."""
        laws = []
        for run, found in self._run(stop, laws=True):
            used = 1 + np.flatnonzero((found.laws[..., 0] > -np.inf).any(axis=(0, 1))).max(initial=0)
            logs, means, variances = np.moveaxis(found.laws[:, :, :used], 3, 0)
            laws.append(OutputLaw.of(_shares(logs), means + self.trellis.known_outputs[run, :, None], variances))
            fits_in_memory(f"Predicting T={stop} samples", 8.0 * stop * means[0].size)
        return OutputLaw.joined(laws)

    def pair_chances(self) -> Array:
        """[T, K]: at each time, given the outputs up to it."""
        return _shares(np.concatenate([found.chances for _, found in self._run(len(self.trellis), chances=True)]))

    def refine(self) -> None:
        """Keep more Gaussians from here on, as a single origin can afford."""
        self._mergings = self._mergings._replace(seen=budget.for_forecast(self.future.model, self.future.state_scales))
        self._states = self._with_room(self._newest, 1, self._mergings.seen.most)

    @property
    def _newest(self) -> Mixture:
        return Mixture(self._states.gaussians[0], self._states.bounds[0])

    def under_true_future(self) -> Mixture:
        """The present states, with a group for each part of the future in place of the artificial prior."""
        edges, (_, rows) = self.trellis.standing(self.time), next(self.trellis.runs(self.time, self.time + 1))
        states = self._with_room(self._newest, 1, self._mergings.seen.most, len(edges.later))
        self._advance(states, edges, edges, rows, Found(np.zeros((0, 0, 0, 0)), np.zeros((0, 0))))
        return Mixture(states.gaussians[0], states.bounds[0, : len(edges.later) + 1])


def _shares(logs: Array) -> Array:
    weights = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))
