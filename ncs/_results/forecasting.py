"""Forecasts and filled gaps. Both are the law of a missing output."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ncs_core._checks import Array, fraction, generator, is_pandas, whole
from ncs_core._memory import fits_in_memory
from ncs_core._model import Model, check_inputs, state_count

from .._data.records import LabelledRecord, Labels, by_name, held_over, labelled, record_for
from .._engines.choose import SMOOTHING, choose
from .._engines.predictor.gaps import law_in_gaps
from .._engines.predictor.laws import Paths, Predictor
from .._engines.predictor.output_law import OutputLaw
from .prediction import Prediction, packaged


def _future_labels(
    model: Model, labels: Labels | None, dated: Any, u_future: Any, steps: int
) -> tuple[Labels | None, Any]:
    """The forecast's labels, and `u_future` lined up with them. Without `labels`, `dated` may tell the time."""
    if labels is None and not is_pandas(u_future):
        return None, u_future
    import pandas as pd

    from .._data import frames

    past = labels.index if labels else dated.index if is_pandas(dated) else None
    future, rows = (None, None) if past is None else frames.future_steps(past, steps, model)
    if is_pandas(u_future):
        u_future = frames.future_inputs(u_future, future)
    if labels and future is None:
        frames.warn("y's index has no regular step, so the forecast is indexed by steps ahead.")
        future = pd.RangeIndex(1, steps + 1, name="step")
    return labels and replace(labels, index=future, rows=rows), u_future


def _future_inputs(model: Model, u_future: Any, steps: int, rows: Array | None) -> Array:
    """At every step. Within the delay none are needed, since the record's own then act."""
    if u_future is None and model.delay and (steps if rows is None else rows[-1] + 1) <= min(model.delay):
        return np.zeros((0, model.n_u))
    inputs = check_inputs("u_future", u_future, steps, model.n_u)
    return inputs if rows is None else held_over(inputs, rows)


def _paths(draw: Paths, count: int, size: int, seed: int, rows: Array | None) -> Array:
    fits_in_memory(f"{count} paths", count * size)
    paths = draw(count, generator(seed))
    return paths if rows is None else paths[:, rows]


def _one_trajectory(model: Model, y: Any, u: Any, s_c: Any, s_a: Any) -> LabelledRecord:
    record = record_for(model, y, u, s_c, s_a)
    if len(record.lengths) > 1:
        raise ValueError("y must be one trajectory; call once for each")
    return record


def forecast_record(
    model: Model,
    record: LabelledRecord,
    steps: int,
    level: float,
    u_future: Any,
    seed: int,
    draws: int,
    scored: Array | None = None,
    dated: Any = None,
) -> Prediction:
    """`forecast` of one trajectory. `scored` is as in `Predictor`."""
    steps, level, draws = whole("steps", steps, 1), fraction("level", level), whole("draws", draws, 1)
    fits_in_memory(f"steps={steps}", 1000.0 * steps * model.n_y)
    record.explained()  # refuses one that is shorter than the delay
    generator(seed)  # refuses a bad one now, and not when the paths are asked for
    u_future = by_name("u_future", u_future, record.input_labels)
    labels, u_future = _future_labels(model, record.labels[0], dated, u_future, steps)
    rows = labels.rows if labels else None
    inputs, span = _future_inputs(model, u_future, steps, rows), steps if rows is None else int(rows[-1]) + 1
    law, draw = Predictor(model, record, scored, inputs).ahead(len(record), len(record) + span)
    size = 2 * span * model.n_y + 3 * (2 * state_count(model) + model.n_y) ** 2
    return packaged(law, labels, level, partial(_paths, draw, draws, size, seed, rows))


def forecast(
    model: Model,
    y: Any,
    steps: int = 12,
    level: float = 0.9,
    *,
    u: Any = None,
    u_future: Any = None,
    s_c: Any = None,
    s_a: Any = None,
    seed: int = 0,
    draws: int = 1000,
) -> Prediction:
    """The law of the next outputs, from the present state and regime. The intervals take the model as true.

    Args:
        model: the model.
        y: the outputs so far, [T, n_y]. pandas in gives pandas out, on the following dates.
        steps: how many steps ahead.
        level: the intervals' coverage.
        u: the inputs so far, if the model has any.
        u_future: the inputs over the forecast, [steps, n_u]. A frame's columns count by name. Within the model's
            delay they are not needed. Later ones are white noise with the mean and covariance of those given.
        s_c: known causal modes so far, -1 where unknown.
        s_a: known anti-causal modes, likewise.
        seed: seeds the sampled paths.
        draws: how many `paths` of the outputs the result gives when asked.
    """
    record = _one_trajectory(model, y, u, s_c, s_a)
    return forecast_record(
        model, record, steps, level, u_future, seed, draws, dated=labelled(u[0] if record.several and u else u)
    )


def fill_gaps(
    model: Model, y: Any, level: float = 0.9, *, u: Any = None, s_c: Any = None, s_a: Any = None, seed: int = 0
) -> Prediction:
    """`y` with each missing value replaced by its law given the rest; observed values stay as they are.

    Up to the last observed value it agrees with `smooth`, and after that with `forecast`. `model`, `level`, `u`, `s_c`
    and `s_a` are as in `forecast`. Nothing is sampled, so `seed` has no effect.
    """
    level, record = fraction("level", level), _one_trajectory(model, y, u, s_c, s_a)
    generator(seed)
    is_seen = ~np.isnan(record.y)
    end = max(1 + np.flatnonzero(is_seen.any(axis=1)).max(initial=-1), *model.delay, 0)
    gaps = np.flatnonzero(~is_seen[:end].all(axis=1))
    laws, rows = [OutputLaw.gaussian(record.y, 0 * record.y)], np.arange(len(record))
    if len(gaps):
        engine = choose(model, record.restarted(), SMOOTHING)
        engine.warn()
        laws.append(law_in_gaps(engine, gaps))
    if end < len(record):
        laws.append(Predictor(model, record).ahead(end, len(record))[0])
    missing = np.r_[gaps, end : len(record)]
    rows[missing] = len(record) + np.arange(len(missing))
    # An observed entry takes its law from the first of them, which is its value.
    sources = np.where(is_seen, np.arange(len(record))[:, None], rows[:, None])
    return packaged(OutputLaw.joined(laws).at((sources, np.arange(model.n_y))), record.labels[0], level)
