"""Forecasts and filled gaps. Both are the law of a missing output: a mixture over sampled paths of modes."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ncs_core._checks import Array, FitWarning, NumericalError, fraction, generator, is_pandas, whole
from ncs_core._estep import Chain, Marginals, missing_output_gain
from ncs_core._memory import fits_in_memory
from ncs_core._model import (
    Model,
    check_inputs,
    decoupled,
    is_scale_mixture,
    mode_chains,
    pair_offsets,
    pair_outputs,
    sides,
    stationary,
    typical_covariance,
    unchecked,
)
from ncs_core._mstep import floors_for, with_floors, with_probabilities
from ncs_core._record import UNKNOWN, modes_are_known

from .._data.records import LabelledRecord, Labels, labelled, record_for
from .._filters.ahead import filtered_ahead
from .._filters.choice import CHAIN, memory_for_forecast
from .._filters.ep import Settled, on_any_path, settled_chain
from .._filters.exact import ExactPosterior
from .._filters.filtering import OutputLaw
from .._filters.futures import Futures
from .._filters.gibbs import Sampler
from .._types import Values

_SWEEPS, _WINDOW, _MARGIN, _BEYOND = 40, 1000, 40, 100
_SIMULATED = 4000  # paths behind an interval from the forward filter
_TOO_LITTLE_NOISE = "The model has too little noise to sample its modes"
_THINNING = 15  # sweeps between draws where a bubble may burst: its one large shock is slow to move to another time


@dataclass(frozen=True, eq=False)
class Prediction:
    """The `mean` of the output, and the `lower` and `upper` ends of its central interval at `level`."""

    mean: Values
    lower: Values
    upper: Values
    level: float
    _futures: Futures | None = field(default=None, repr=False)

    @cached_property
    def paths(self) -> Array:
        """A forecast's joint draws, [draws, steps, n_y]. The share of them in which an event occurs is its chance."""
        if self._futures is None:
            raise AttributeError("only a forecast has paths")
        return self._futures.outputs()


def _output_law(chain: Settled, times: Array, draw: Marginals) -> tuple[Array, Array]:
    """The mean and variance of y at `times` given each drawn path and the observed entries, [times, paths, n_y]."""
    model, record, shape = chain.model, chain.record, (len(times), -1, chain.model.n_y)
    times = times.repeat(len(draw.weights) // len(times))
    pairs = draw.weights.argmax(axis=1)
    C, R = pair_outputs(model)[pairs], model.Sigma_m
    states = draw.mean if chain.reference is None else draw.mean + chain.reference[times]
    signal = (C @ states[..., None])[..., 0] + pair_offsets(model)[pairs] + record.u[times] @ model.D.T
    gain = missing_output_gain(R, record.patterns[0])[record.patterns[1][times]]
    mean = signal + (gain @ np.nan_to_num(record.y[times] - signal)[..., None])[..., 0]
    loading = C - gain @ C
    variance = ((loading @ draw.covariance) * loading).sum(axis=2) + (R - gain @ R).diagonal(axis1=1, axis2=2)
    return mean.reshape(shape), variance.reshape(shape)


def _mixture_quantile(weights: Array, means: Array, sds: Array, probability: float) -> Array:
    """By bisection, for mixtures of Gaussians along axis 1."""
    from scipy.special import ndtr, ndtri

    own = means + ndtri(probability) * sds
    low, high = own.min(axis=1), own.max(axis=1)
    for _ in range(30 if means.shape[1] > 1 else 0):
        middle = (low + high) / 2
        below = (weights * ndtr((middle[:, None] - means) / sds)).sum(axis=1) < probability
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2


def bands_of(law: OutputLaw, level: float) -> Array:
    """[3, times, n_y]: the mean, lower and upper values."""
    weights, means, sds = law.weights, law.means, law.sds
    ends = (_mixture_quantile(weights, means, sds, 0.5 + sign * level / 2) for sign in (-1, 1))
    return np.array([(weights * means).sum(axis=1), *ends])


def _chain_for(model: Model, record: LabelledRecord) -> Settled:
    """Predictions can bear more added noise than a likelihood can."""
    try:
        return settled_chain(model, record)[0]
    except NumericalError:
        if modes_are_known(model, record):
            raise
    variances = np.fmax(np.square(ExactPosterior(model, on_any_path(model, record)).innovation_sds()), 1e-200)
    chain = settled_chain(with_floors(model, floors_for(model, variances), 1e-3), record)[0]
    warnings.warn(f"{_TOO_LITTLE_NOISE}, so it was given 0.1% of the one-step variance.", FitWarning, stacklevel=3)
    return chain


def _draws(chain: Settled, times: Array, sweeps: int, rng: np.random.Generator, skip: int = 0) -> Iterator[Marginals]:
    """The marginals at `times` given paths of modes: the known one, or 16 sampled ones at a time."""
    if isinstance(chain, Chain) and not chain.exact:
        start, stop = max(times[0] - _MARGIN, 0), min(times[-1] + _MARGIN, len(chain.record))
        yield from Sampler(chain, rng, int(start), int(stop)).draws(sweeps, True, times - start, skip)
    else:
        exact = chain.marginals()[1]
        yield Marginals(exact.weights[times], exact.weighted_means[times], exact.packed_covariance[times])


def _mixed(laws: list[tuple[Array, Array]]) -> OutputLaw:
    means, variances = (np.concatenate(parts, axis=1) for parts in zip(*laws, strict=True))
    return OutputLaw(np.full((1, 1, 1), 1 / means.shape[1]), means, variances)


def _sampled_ahead(
    chain: Settled, start: int, steps: int, draws: int, rng: np.random.Generator
) -> tuple[OutputLaw, tuple[Array, Array, Array]]:
    """The law of the next outputs; and the paths of pairs behind it, each with the law of its first state."""
    times, laws, firsts = np.arange(start, len(chain.record)), [], []
    skip = _THINNING if chain.model.anticausal and is_scale_mixture(chain.model) else 0
    for draw in _draws(chain, times, max(_SWEEPS, draws // 32), rng, skip):
        paths = len(draw.weights) // len(times)
        asked = Marginals(*(part[: steps * paths] for part in vars(draw).values()))
        laws.append(_output_law(chain, times[:steps], asked))
        means = draw.mean[:paths] + (0.0 if chain.reference is None else chain.reference[start])
        firsts.append((draw.weights.argmax(axis=1).reshape(-1, paths).T, means, draw.covariance[:paths].copy()))
    pairs, means, covariances = map(np.concatenate, zip(*firsts, strict=True))
    return _mixed(laws), (pairs.T, means, covariances)


def _future(labels: Labels | None, u: Any, u_future: Any, steps: int) -> tuple[Labels | None, Any]:
    """The forecast's labels, and `u_future` lined up with them and with the columns of `u`."""
    u, u_future = labelled(u), labelled(u_future)
    if labels is None and not is_pandas(u_future):
        return None, u_future
    import pandas as pd

    from .._data import frames

    past = labels.index if labels else u.index if is_pandas(u) else None
    future = None if past is None else frames.future_index(past, steps)
    if is_pandas(u_future):
        u_future = frames.future_inputs(u_future, future)
        if is_pandas(u):
            u_future = frames.in_columns("u_future", u_future, u, "u")
    if labels and future is None:
        frames.warn("y's index has no regular step, so the forecast is indexed by steps ahead.")
        future = pd.RangeIndex(1, steps + 1, name="step")
    return labels and replace(labels, index=future, rows=None), u_future


def packaged(bands: Array, labels: Labels | None, level: float, futures: Futures | None = None) -> Prediction:
    mean, lower, upper = (labels.outputs(band) if labels else band for band in bands)
    return Prediction(mean, lower, upper, level, futures)


def _extended(model: Model, record: LabelledRecord, future_u: Array) -> tuple[Model, LabelledRecord]:
    """The record with missing values appended, and the anti-causal prior moved out to where it cannot matter."""
    growth = np.log(max(1.001, *(side.mean_square_radius() for side in sides(model).values())))
    if growth * len(future_u) > np.log(1e12):
        raise NumericalError(f"steps={len(future_u)} is too far: the model is unstable and its variance explodes")
    beyond = 0
    if side := model.anticausal:
        pi = side.pi if side.transition is None else stationary(side.transition)
        if side.transition is not None and 1 in mode_chains(model):  # its first mode moves out too
            model = with_probabilities(model, 1, pi=pi)
            side = sides(model)[1]
        beyond = int(min(_BEYOND, np.log(1e3) / growth))
        if side.mean_square_radius() < 0.999:
            spread = typical_covariance(side.A, sides(decoupled(model))[1].Sigma, pi)
        else:  # no stationary variance: keep the prior's if typical paths still decay, else make it diffuse
            spread = side.x0_cov * (1.0 if side.lyapunov_exponent() < -0.01 else 1e4)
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
        s_c: known causal modes so far, -1 where unknown.
        s_a: known anti-causal modes, likewise.
        seed: seeds the sampled paths.
        draws: how many `paths` of the outputs the result gives when asked.
    """
    steps, level, record = whole("steps", steps, 1), fraction("level", level), _one_trajectory(model, y, u, s_c, s_a)
    fits_in_memory(f"steps={steps}", 100.0 * steps * model.n_y)
    labels, u_future = _future(record.labels[0], u[0] if record.several and u else u, u_future, steps)
    draws, rng = whole("draws", draws, 1), generator(seed)
    start = len(record)
    model, record = _extended(model, record, check_inputs("u_future", u_future, steps, model.n_u))
    if (memory := memory_for_forecast(model, record)) == CHAIN:
        chain = _chain_for(model, record)
        law, firsts = _sampled_ahead(chain, start, steps, draws, rng)
        futures = Futures(chain.model, *firsts, record.u[start:], steps, draws, int(rng.integers(2**62)))
        return packaged(bands_of(law, level), labels, level, futures)
    warnings.warn(f"{_TOO_LITTLE_NOISE}, so the forecast's intervals are rough.", FitWarning, stacklevel=2)
    mean, firsts = filtered_ahead(model, record, memory, start, _SIMULATED, rng)
    futures = Futures(model, *firsts, record.u[start:], steps, draws, int(rng.integers(2**62)))
    ends = np.quantile(futures._replace(draws=_SIMULATED).outputs(), [(1 - level) / 2, (1 + level) / 2], axis=0)
    return packaged(np.array([mean[:steps], *ends]), labels, level, futures)


def fill_gaps(
    model: Model, y: Any, level: float = 0.9, *, u: Any = None, s_c: Any = None, s_a: Any = None, seed: int = 0
) -> Prediction:
    """`y` with each missing value replaced by its law given the rest; observed values stay as they are.

    `model`, `level`, `u`, `s_c`, `s_a` and `seed` are as in `forecast`.
    """
    level, record = fraction("level", level), _one_trajectory(model, y, u, s_c, s_a)
    bands, times = np.tile(record.y, (3, 1, 1)), np.flatnonzero(np.isnan(record.y).any(axis=1))
    if len(times):
        chain, rng = _chain_for(model, record), generator(seed)
        windows = [times] if chain.exact else np.split(times, np.flatnonzero(np.diff(times // _WINDOW)) + 1)
        laws = ([_output_law(chain, part, draw) for draw in _draws(chain, part, _SWEEPS, rng)] for part in windows)
        filled = np.concatenate([bands_of(_mixed(each), level) for each in laws], axis=1)
        bands[:, times] = np.where(np.isnan(record.y[times]), filled, record.y[times])
    return packaged(bands, record.labels[0], level)
