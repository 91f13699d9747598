"""Forecasts and filled gaps. Both are the law of a missing output."""

from dataclasses import replace
from typing import Any

import numpy as np

from ncs_core._checks import Array, fraction, generator, is_pandas, whole
from ncs_core._memory import fits_in_memory
from ncs_core._model import (
    Model,
    acting_inputs,
    check_inputs,
)

from .._data.records import LabelledRecord, Labels, by_name, held_over, labelled, record_for
from .._engines.predictor.beyond import law_ahead
from .._engines.predictor.sampled import chain_for, sampled_gaps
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


def _future_inputs(model: Model, record: LabelledRecord, u_future: Any, steps: int, rows: Array | None) -> Array:
    """As they act, at every step. Within the delay, they are the record's own."""
    if u_future is None and model.delay and (steps if rows is None else rows[-1] + 1) <= min(model.delay):
        u_future = np.zeros((steps, model.n_u))
    inputs = check_inputs("u_future", u_future, steps, model.n_u)
    inputs = inputs if rows is None else held_over(inputs, rows)
    return acting_inputs(np.vstack([record.given_u, inputs]), model.delay)[len(record) :]


def _one_trajectory(model: Model, y: Any, u: Any, s_c: Any, s_a: Any) -> LabelledRecord:
    record = record_for(model, y, u, s_c, s_a)
    if len(record.lengths) > 1:
        raise ValueError("y must be one trajectory; call once for each")
    return record


def forecast_record(
    model: Model,
    whole_record: LabelledRecord,
    steps: int,
    level: float,
    u_future: Any,
    seed: int,
    draws: int,
    scored: Array | None = None,
    dated: Any = None,
) -> Prediction:
    """`forecast` of one trajectory. `scored` is of its explained rows, as in `output_law`."""
    steps, level, draws = whole("steps", steps, 1), fraction("level", level), whole("draws", draws, 1)
    fits_in_memory(f"steps={steps}", 100.0 * steps * model.n_y)
    u_future, rng = by_name("u_future", u_future, whole_record.input_labels), generator(seed)
    labels, u_future = _future_labels(model, whole_record.labels[0], dated, u_future, steps)
    rows = labels.rows if labels else None
    u, record = _future_inputs(model, whole_record, u_future, steps, rows), whole_record.explained()
    bands, futures = law_ahead(model, record, u, level, draws, rng, scored)
    return packaged(bands, labels, level, futures._replace(rows=rows))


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
        u_future: the inputs over the forecast, [steps, n_u]. Later ones are taken as the mean of `u`.
            A frame's columns count by name. Within the model's delay they are not needed.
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

    `model`, `level`, `u`, `s_c`, `s_a` and `seed` are as in `forecast`.
    """
    level, record = fraction("level", level), _one_trajectory(model, y, u, s_c, s_a)
    bands, times = np.tile(record.y, (3, 1, 1)), np.flatnonzero(np.isnan(record.y).any(axis=1))
    if len(times):
        filled = sampled_gaps(chain_for(model, record.restarted()), times, level, generator(seed))
        bands[:, times] = np.where(np.isnan(record.y[times]), filled, record.y[times])
    return packaged(bands, record.labels[0], level)
