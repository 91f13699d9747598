"""The law of y(t) given earlier outputs alone, along a record and beyond its end.

    steps.py        the model under each pair of modes, and the chances of the pairs
    future.py       the anti-causal state's prior as a mixture, found by stepping backward without outputs
    trellis.py      that mixture at each time of one trajectory
    filtering.py    one pass along time, which weighs the past against each part of it
    budget.py       how many Gaussians each of those keeps
    paths.py        joint draws of a forecast
    known_modes.py  Kalman's filter, where there is nothing to branch on

A prediction does not know where the record will end. So the process goes on beyond it, and the model's own
anti-causal boundary holds only for a simulation, or where the modes of the whole record are given.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ncs_core._checks import Array, NumericalError
from ncs_core._estep import pairs_of
from ncs_core._model import Model, mode_pairs
from ncs_core._record import UNKNOWN, Record, modes_are_known

from ..._data.records import LabelledRecord
from .filtering import Filter
from .future import Future
from .known_modes import KalmanPredictor, going_on
from .output_law import OutputLaw
from .paths import drawn_paths
from .trellis import Trellis

Paths = Callable[[int, np.random.Generator], Array]  # so many draws, as [draws, steps, n_y]
_OVERFLOW = (
    "y cannot be predicted in float64: the model is unstable and its variance explodes, so predict fewer steps ahead; "
    "or it gives y no chance at all, for want of noise or under the given modes"
)


class Predictor:
    """Rows that are not `scored` say nothing of the modes of a causal side alone, as in Hamilton's filter.

    `u_future` holds the inputs of further rows, as they were logged. A simulation is `bounded` by the model's own ends.
    """

    def __init__(
        self,
        model: Model,
        record: LabelledRecord,
        scored: Array | None = None,
        u_future: Array | None = None,
        bounded: bool = False,
    ) -> None:
        has_all_modes = modes_are_known(model, record) and bool((record.modes != UNKNOWN).any())
        bounded = bounded or (has_all_modes and u_future is None)
        self._own = np.ones(len(record), dtype=bool)
        if not bounded and (u_future is not None or record.delay):
            record, self._own = _as_far_as_inputs_reach(record, record.u[:0] if u_future is None else u_future)
        self._model, self._record, self._bounded = model, record.restarted(), bounded
        self._usual_u = record.u if record.unexplained.all() else record.u[~record.unexplained]
        self._scored = np.ones(len(record), dtype=bool)
        if scored is not None and model.anticausal is None:
            self._scored[self._own] = scored

    @cached_property
    def _future(self) -> Future:
        return Future(self._model, self._usual_u, self._bounded)

    def _kalman(self, record: Record) -> KalmanPredictor | None:
        if not modes_are_known(self._model, record):
            return None
        if self._model.anticausal is None or self._bounded:
            return KalmanPredictor(self._model, record)
        if self._future.radius >= 1:  # Kalman's filter cannot run against a side that explodes
            return None
        G, g, P = self._future.unpacked(self._future.settled)
        return KalmanPredictor(*going_on(self._model, record, G[0], g[0], P[0]))

    def _trellis(self, record: Record, span: slice, since: int | None) -> Trellis:
        part = Record(record.y[span], record.u[span], record.modes[span], (span.stop - span.start,))
        return Trellis(self._future, part, self._scored[span], since)

    def law(self, steps: int) -> OutputLaw:
        """Of each of the record's values, given the outputs up to `steps` before it."""
        record = self._record
        if steps >= max(record.lengths):
            record, steps = replace(record, y=np.full(record.y.shape, np.nan)), 1
        with _without_overflow():
            if kalman := self._kalman(record):
                law = kalman.law(steps)
            else:
                trellises = (self._trellis(record, span, 0) for span in record.spans)
                law = OutputLaw.joined([Filter(trellis, steps).law(trellis.length) for trellis in trellises])
        _refuse_overflow(*law)
        return law if self._own.all() else law.at(self._own)

    def ahead(self, start: int, stop: int) -> tuple[OutputLaw, Paths]:
        """Of those rows of a single trajectory, given the outputs before them. No later one may be observed."""
        draw: Paths
        with _without_overflow():
            if kalman := self._kalman(self._record):
                law, draw = kalman.law(1, start).at(slice(stop - start)), partial(kalman.paths, start, stop)
            else:
                span = self._record.spans[-1]
                start, stop = start - span.start, stop - span.start
                running = Filter(trellis := self._trellis(self._record, span, start))
                draw = partial(drawn_paths, trellis, running.at_origin(start), start, stop)
                law = running.law(stop)
        _refuse_overflow(*law)
        return law, draw

    def pair_chances(self) -> Array:
        """[T, K]: at each time, given the outputs, inputs and known modes up to it."""
        record = self._record
        if modes_are_known(self._model, record):
            return np.eye(len(mode_pairs(self._model)))[pairs_of(self._model, record.modes[self._own])]
        with _without_overflow():
            chances = np.vstack([Filter(self._trellis(record, span, None)).pair_chances() for span in record.spans])
        _refuse_overflow(chances)
        return np.asarray(chances[self._own])


def _as_far_as_inputs_reach(record: LabelledRecord, u_future: Array) -> tuple[LabelledRecord, Array]:
    """With missing outputs after each trajectory, for `u_future` and then for the delay; and which rows are its own."""
    delay = tuple(max(steps, 0) for steps in record.delay)
    logged = np.pad(u_future, ((0, min(delay, default=0)), (0, 0)))  # the padding never acts
    ends = np.cumsum(record.lengths).repeat(len(logged))
    longer = LabelledRecord(
        np.insert(record.y, ends, np.nan, axis=0),
        np.insert(record.given_u, ends, np.tile(logged, (len(record.lengths), 1)), axis=0),
        np.insert(record.modes, ends, UNKNOWN, axis=0),
        tuple(length + len(logged) for length in record.lengths),
        record.labels,
    ).with_delay(record.delay)
    return replace(longer, delay=delay), np.insert(np.ones(len(record), dtype=bool), ends, False)


@contextmanager
def _without_overflow() -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except np.linalg.LinAlgError:
        raise NumericalError(_OVERFLOW) from None


def _refuse_overflow(*arrays: Array) -> None:
    if not all(np.isfinite(values).all() for values in arrays):
        raise NumericalError(_OVERFLOW)
