"""The predictor's filter: it runs the compiled pass along a trellis, and gathers what that finds."""

from collections.abc import Iterator

import numpy as np

from ncs_core._checks import Array
from ncs_core._memory import fits_in_memory
from ncs_core._model import OUTPUT

from ..kernels.merging import Mixture, Room
from ..kernels.predicting import Edges, Found, Rows, Workspace, predicting_pass
from . import budget
from .output_law import OutputLaw
from .steps import shows_only_x_a
from .trellis import Trellis


def _with_room(states: Mixture, ages: int, most: int, groups: int = 0) -> Mixture:
    """So many copies, each with room for the `most` Gaussians, and for that many more groups."""
    count, most = states.bounds[-1], max(most, states.bounds[-1], groups, len(states.bounds))
    fits_in_memory(f"steps={ages}", ages * most * states.gaussians[0].size)
    gaussians = np.zeros((ages, most, *states.gaussians.shape[1:]))
    gaussians[:, :count] = states.gaussians[:count]
    return Mixture(gaussians, np.tile(np.pad(states.bounds, (0, groups), "edge"), (ages, 1)))


def _shares(logs: Array) -> Array:
    weights = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


class Filter:
    """Keeps the states that have not seen the last 0, …, `steps` - 1 values, and predicts from the oldest."""

    def __init__(self, trellis: Trellis, steps: int = 1) -> None:
        self._trellis, self._future, self._time = trellis, trellis.future, 0
        self._mergings = budget.for_filter(self._future.model, self._future.state_scales, self._future.scales[OUTPUT])
        self._states = _with_room(trellis.start(), steps, self._mergings.seen.most)

    def _advance(self, states: Mixture, onward: Edges, into_future: Edges, rows: Rows, found: Found) -> None:
        n, most, groups, size = self._future.n, states.gaussians.shape[1], len(onward.later), onward.N.shape[1]
        branches, outputs = (1 + most * np.bincount(edges.lasts).max() for edges in (onward, into_future))
        work = Workspace(
            branches=Mixture(np.empty((branches, n + 1, n + 1)), np.zeros(groups + 1, dtype=np.int64)),
            outputs=np.empty((rows.y.shape[1], outputs, 2, 2)),
            span=np.zeros(2, dtype=np.int64),
            nothing=np.zeros(1),
            law=Mixture(np.empty((self._mergings.outputs.most, 2, 2)), np.zeros(2, dtype=np.int64)),
            joint=np.empty((size + 2, size + 1)),
            room=Room.of(max(branches, outputs), groups, n),
        )
        without_z = into_future._replace(M=into_future.M[:, :-n].copy(), N=into_future.N[:, :-n, :-n].copy())
        predicting_pass(states, onward, without_z, rows, self._mergings, work, found)

    def _run(self, stop: int, laws: bool = False, chances: bool = False) -> Iterator[tuple[slice, Found]]:
        for run, rows in self._trellis.runs(self._time, stop):
            into_future = onward = self._trellis.onward(run.start)
            if laws and shows_only_x_a(self._future.model):
                into_future = self._trellis.standing(run.start)
            elif laws or chances:
                into_future = self._trellis.into_future(run.start)
            (T, n_y), K = rows.y.shape, rows.links.shape[2]
            found = Found(np.zeros((T * laws, n_y, self._mergings.outputs.most, 3)), np.full((T * chances, K), -np.inf))
            found.laws[..., 0] = -np.inf
            self._advance(self._states, onward, into_future, rows, found)
            self._time = run.stop
            yield run, found

    def law(self, stop: int) -> OutputLaw:
        """Of the outputs from the present time up to `stop`."""
        laws = []
        for run, found in self._run(stop, laws=True):
            used = 1 + np.flatnonzero((found.laws[..., 0] > -np.inf).any(axis=(0, 1))).max(initial=0)
            logs, means, variances = np.moveaxis(found.laws[:, :, :used], 3, 0)
            laws.append(OutputLaw.of(_shares(logs), means + self._trellis.known_outputs[run, :, None], variances))
            fits_in_memory(f"Predicting T={stop} samples", 4.0 * (2 * stop - run.stop) * means[0].size)
        return OutputLaw.joined(laws)

    def pair_chances(self) -> Array:
        """[T, K]: at each time, given the outputs up to it."""
        return _shares(np.concatenate([found.chances for _, found in self._run(self._trellis.length, chances=True)]))

    def at_origin(self, start: int) -> Mixture:
        """Go on to `start`, and keep more Gaussians from there, as a single origin can afford.

        Returns the states then, with a group for each part of the future in place of the artificial prior.
        """
        list(self._run(start))
        finer = budget.for_forecast(self._future.model, self._future.state_scales)
        newest = Mixture(self._states.gaussians[0], self._states.bounds[0])
        self._mergings, self._states = self._mergings._replace(seen=finer), _with_room(newest, 1, finer.most)

        edges, (_, rows) = self._trellis.standing(start), next(self._trellis.runs(start, start + 1))
        states = _with_room(newest, 1, finer.most, len(edges.later))
        self._advance(states, edges, edges, rows, Found(np.zeros((0, 0, 0, 0)), np.zeros((0, 0))))
        return Mixture(states.gaussians[0], states.bounds[0, : len(edges.later) + 1])
