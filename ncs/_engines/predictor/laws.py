"""The law of y(t) given earlier outputs alone, along a record and beyond its end.

    steps.py        the model under each pair of modes, and the chances of the pairs
    future.py       the anti-causal state's prior as a mixture, found by stepping backward without outputs
    filtering.py    one pass along time, which keeps a few Gaussians for each part of that mixture
    paths.py        joint draws of a forecast
    known_modes.py  Kalman's filter, where there is nothing to branch on

A prediction does not know where the record will end. So the process goes on beyond it, and the model's own
anti-causal boundary holds only for a simulation, or where the modes of the whole record are given.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ncs_core._checks import Array, NumericalError
from ncs_core._estep import pairs_of
from ncs_core._model import Model, has_modes, mode_pairs
from ncs_core._record import UNKNOWN, Record, modes_are_known

from ..._data.records import LabelledRecord
from ..kernels.merging import Mixture
from .filtering import OVERFLOW, Filter, Trellis
from .future import Future
from .known_modes import KalmanPredictor, going_on
from .output_law import OutputLaw
from .paths import drawn_paths
from .steps import Links

Paths = Callable[[int, np.random.Generator], Array]  # so many draws, as [draws, steps, n_y]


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
        self.model = model
        self._bounded = bounded or (u_future is None and has_modes(model) and modes_are_known(model, record))
        u_future = np.zeros((0, model.n_u)) if u_future is None else u_future
        self._usual_u = np.vstack([record.given_u, u_future])
        if self._bounded:
            self._record, self._own = record.restarted(), np.ones(len(record), dtype=bool)
        else:
            self._record, self._own = _as_far_as_inputs_reach(record, u_future)
        self._scored = np.ones(len(self._record), dtype=bool)
        if scored is not None and model.anticausal is None:
            self._scored[self._own] = scored

    def _future(self) -> tuple[Future, Mixture | None]:
        future = Future(self.model, self._usual_u)
        return future, None if self._bounded else future.settled(Links.of(self.model, self._usual_u[:1], self._usual_u))

    def _kalman(self) -> KalmanPredictor | None:
        model, record = self.model, self._record
        if not modes_are_known(model, record):
            return None
        if model.anticausal is None or self._bounded:
            return KalmanPredictor(model, record)
        future, settled = self._future()
        if settled is None or future.radius >= 1:  # Kalman's filter cannot run against a side that explodes
            return None
        return KalmanPredictor(*going_on(model, record, *(values[0] for values in future.unpacked(settled))))

    def _trellises(self, foresees_modes: bool, spans: slice = slice(None)) -> Iterator[tuple[int, Trellis]]:
        record, (future, settled) = self._record, self._future()
        for span in record.spans[spans]:
            part = Record(record.y[span], record.u[span], record.modes[span], (span.stop - span.start,))
            yield len(part), Trellis(future, part, self._scored[span], settled, foresees_modes)

    @np.errstate(all="ignore")
    def law(self, steps: int) -> OutputLaw:
        """Of each of the record's values, given the outputs up to `steps` before it."""
        if steps >= max(self._record.lengths):
            self._record, steps = replace(self._record, y=np.full(self._record.y.shape, np.nan)), 1
        if kalman := self._kalman():
            law = kalman.law(steps)
        else:
            law = OutputLaw.joined([Filter(trellis, steps).law(T) for T, trellis in self._trellises(True)])
        return _finite(law if self._own.all() else law.at(self._own))

    @np.errstate(all="ignore")
    def ahead(self, steps: int) -> tuple[OutputLaw, Paths]:
        """Of the next outputs after a single trajectory."""
        if kalman := self._kalman():
            start = int(self._own.sum())
            return _finite(kalman.law(1).at(np.arange(start, start + steps))), partial(
                kalman.paths, start, start + steps
            )
        ((T, trellis),) = self._trellises(False, slice(-1, None))
        start, running = T - int((~self._own).sum()), Filter(trellis)
        running.skip_to(start)
        running.refine()
        states = running.under_true_future()
        law = _finite(running.law(start + steps))
        return law, partial(drawn_paths, trellis, states, start, start + steps)

    @np.errstate(all="ignore")
    def pair_chances(self) -> Array:
        """[T, K]: at each time, given the outputs and the known modes up to it."""
        if self._bounded or not has_modes(self.model):
            return np.eye(len(mode_pairs(self.model)))[pairs_of(self.model, self._record.modes[self._own])]
        chances = np.concatenate([Filter(trellis).pair_chances() for _, trellis in self._trellises(False)])
        if not np.isfinite(chances).all():
            raise NumericalError(OVERFLOW)
        return chances[self._own]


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
    return replace(longer, delay=delay).restarted(), np.insert(np.ones(len(record), dtype=bool), ends, False)


def _finite(law: OutputLaw) -> OutputLaw:
    if not all(np.isfinite(values).all() for values in law):
        raise NumericalError(OVERFLOW)
    return law
