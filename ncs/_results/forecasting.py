"""Forecasts and filled gaps. Both are the law of a missing output."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ncs_core._checks import Array, FitWarning, NumericalError, fraction, generator, is_pandas, whole
from ncs_core._memory import fits_in_memory
from ncs_core._model import (
    Model,
    acting_inputs,
    check_inputs,
    decoupled,
    mode_chains,
    sides,
    stationary,
    typical_covariance,
    unchecked,
)
from ncs_core._mstep import with_probabilities
from ncs_core._record import UNKNOWN

from .._data.records import LabelledRecord, Labels, by_name, held_over, labelled, record_for
from .._filters.ahead import filtered_ahead
from .._filters.branching import branched_ahead
from .._filters.choice import memory_for_branching, memory_for_forecast
from .._filters.futures import Futures
from .._filters.sampled import TOO_LITTLE_NOISE, chain_for, sampled_ahead, sampled_gaps
from .._models.gates import averaged
from .prediction import Prediction, packaged

_BEYOND = 100  # the most steps by which an anti-causal side's prior moves out beyond the forecast
_SIMULATED = 4000  # paths behind an interval from the forward filter, with two sides
_FIRST_BRANCHES, _MOST_DRAWN = 512, 2_000_000  # of a causal side's first step; and of its paths × steps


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


def _refuse_explosion(model: Model, steps: int) -> float:
    """Returns the log of the growth in a step."""
    growth = np.log(max(1.001, *(side.mean_square_radius() for side in sides(model).values())))
    if growth * steps > np.log(1e12):
        raise NumericalError(f"steps={steps} is too far: the model is unstable and its variance explodes")
    return float(growth)


def _extended(model: Model, record: LabelledRecord, future_u: Array, growth: float) -> tuple[Model, LabelledRecord]:
    """The record with missing values appended, and the anti-causal prior moved out to where it cannot matter."""
    beyond = 0
    if side := model.anticausal:
        if side.transition is not None and 1 in mode_chains(model):  # its first mode moves out too
            model = with_probabilities(model, 1, pi=stationary(side.transition))
        side, typical = sides(model)[1], sides(averaged(model, record.u))[1]
        pi = typical.pi if typical.transition is None else stationary(typical.transition)
        beyond = int(min(_BEYOND, np.log(1e3) / growth))
        if typical.mean_square_radius() < 0.999:
            spread = typical_covariance(side.A, sides(decoupled(model))[1].Sigma, pi)
        else:  # no stationary variance: keep the prior's if typical paths still decay, else make it diffuse
            spread = side.x0_cov * (1.0 if typical.lyapunov_exponent() < -0.01 else 1e4)
        model = unchecked(model, anticausal=unchecked(side, x0_mean=np.zeros(side.n), x0_cov=spread))
    added = len(future_u) + beyond
    return model, LabelledRecord(
        np.vstack([record.y, np.full((added, model.n_y), np.nan)]),
        np.vstack([record.u, future_u, np.tile(record.u.mean(axis=0), (beyond, 1))]),
        np.vstack([record.modes, np.full((added, 2), UNKNOWN)]),
        (len(record) + added,),
        (None,),
    )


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
    steps, start, growth = len(u), len(record), _refuse_explosion(averaged(model, u), len(u))

    if memory := memory_for_branching(model, record, _FIRST_BRANCHES):
        paths = min(draws, 1 + _MOST_DRAWN // steps)
        bands, firsts = branched_ahead(model, record, memory, scored, u, level, paths, rng)
    else:
        model, record = _extended(model, record, u, growth)
        u = record.u[start:]
        if memory := memory_for_forecast(model, record):
            warnings.warn(f"{TOO_LITTLE_NOISE}, so the forecast's intervals are rough.", FitWarning, stacklevel=3)
            mean, firsts = filtered_ahead(model, record, memory, start, _SIMULATED, rng)
            simulated = Futures(model, *firsts, u, steps, _SIMULATED, int(rng.integers(2**62))).outputs()
            bands = np.array([mean[:steps], *np.quantile(simulated, [(1 - level) / 2, (1 + level) / 2], axis=0)])
        else:
            chain = chain_for(model, record)
            model, (bands, firsts) = chain.model, sampled_ahead(chain, start, steps, level, draws, rng)
    return packaged(bands, labels, level, Futures(model, *firsts, u, steps, draws, int(rng.integers(2**62)), rows))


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
