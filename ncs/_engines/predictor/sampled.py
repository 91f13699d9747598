"""The law of missing outputs, as a mixture over paths of modes that Gibbs sampling draws."""

import warnings
from collections.abc import Iterator

import numpy as np

from ncs_core._checks import FAILURES, Array, FitWarning, NumericalError
from ncs_core._estep import Chain, Marginals, missing_output_gain
from ncs_core._kernels.lanes import WIDTH
from ncs_core._model import Model, is_scale_mixture, pair_offsets, pair_outputs, pair_probabilities, state_count
from ncs_core._mstep import with_floors
from ncs_core._record import Record, modes_are_known

from ..ep import Settled, on_any_path, resolved_by, settled_chain
from ..gibbs import Sampler
from ..kalman import ExactPosterior
from .output_law import OutputLaw

TOO_LITTLE_NOISE = "The model has too little noise to sample its modes"
_SWEEPS, _WINDOW, _MARGIN = 40, 1000, 40
_THINNING = 15  # sweeps between draws where a bubble may burst: its one large shock is slow to move to another time
_IN_A_TAIL = 30  # paths, at least, beyond each end of an interval
_MORE, _MOST_DRAWN = 10, 2e6  # how many times as many paths a second try takes; and the most paths × steps
_ROUGH = 0.05  # the Monte Carlo error of an interval's end, as a share of its half-width
_USUAL_LEVEL = 0.95  # up to which heavy tails, whose sweeps are expensive, get no second try
_RARE_SHOCK = 1e-4  # the chance of a mode which, when the data ask for it, the sampler can hardly move in time


def _given_paths(chain: Settled, times: Array, draw: Marginals) -> tuple[Array, Array]:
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


def chain_for(model: Model, record: Record) -> Settled:
    """Predictions can bear more added noise than a likelihood can."""
    try:
        return settled_chain(model, record)[0]
    except NumericalError:
        if modes_are_known(model, record):
            raise
    floors = resolved_by(ExactPosterior(model, on_any_path(model, record)))
    chain = settled_chain(with_floors(model, floors, 1e-3), record)[0]
    warnings.warn(f"{TOO_LITTLE_NOISE}, so it was given 0.1% of the one-step variance.", FitWarning, stacklevel=3)
    return chain


def can_be_sampled(model: Model, record: Record) -> bool:
    """Forecasts sample the modes on the chain, which needs more noise than the Gaussian-sum filter does."""
    try:
        next(_draws(settled_chain(model, record)[0], np.arange(len(record))[-_WINDOW:], 10, np.random.default_rng(0)))
    except FAILURES:
        return False
    return True


def _draws(chain: Settled, times: Array, sweeps: int, rng: np.random.Generator, skip: int = 0) -> Iterator[Marginals]:
    """The marginals at `times` given paths of modes: the known one, or 16 sampled ones at a time."""
    if isinstance(chain, Chain) and not chain.exact:
        start, stop = max(times[0] - _MARGIN, 0), min(times[-1] + _MARGIN, len(chain.record))
        yield from Sampler(chain, rng, int(start), int(stop)).draws(sweeps, True, times - start, skip)
    else:
        exact = chain.marginals()[1]
        yield Marginals(exact.weights[times], exact.weighted_means[times], exact.packed_covariance[times])


def _mixed(laws: list[tuple[Array, Array]]) -> OutputLaw:
    return OutputLaw.of_draws(*(np.concatenate(parts, axis=1) for parts in zip(*laws, strict=True)))


def sampled_gaps(chain: Settled, times: Array, level: float, rng: np.random.Generator) -> Array:
    """The `bands` of the outputs at `times`."""
    windows = [times] if chain.exact else np.split(times, np.flatnonzero(np.diff(times // _WINDOW)) + 1)
    laws = ([_given_paths(chain, part, draw) for draw in _draws(chain, part, _SWEEPS, rng)] for part in windows)
    return np.concatenate([_mixed(each).bands(level) for each in laws], axis=1)


def _paths_ahead(
    chain: Settled, times: Array, steps: int, sweeps: int, rng: np.random.Generator
) -> tuple[OutputLaw, tuple[Array, Array, Array]]:
    laws, firsts = [], []
    for draw in _draws(chain, times, sweeps, rng, _THINNING if _has_bubbles(chain.model) else 0):
        paths = len(draw.weights) // len(times)
        asked = Marginals(*(part[: steps * paths] for part in vars(draw).values()))
        laws.append(_given_paths(chain, times[:steps], asked))
        means = draw.mean[:paths] + (0.0 if chain.reference is None else chain.reference[times[0]])
        firsts.append((draw.weights.argmax(axis=1).reshape(-1, paths).T, means, draw.covariance[:paths].copy()))
    pairs, means, covariances = map(np.concatenate, zip(*firsts, strict=True))
    return _mixed(laws), (pairs.T, means, covariances)


def _has_bubbles(model: Model) -> bool:
    return model.anticausal is not None and is_scale_mixture(model)


def _rare_shocks(chain: Settled, start: int, pairs: Array) -> float:
    """How many are expected in the sampled future, and at the last times before it, where a bubble may have burst."""
    is_rare = pair_probabilities(chain.model) < _RARE_SHOCK
    before = chain.marginals()[1].weights[max(start - state_count(chain.model), 0) : start]
    return float((before @ is_rare).sum() + is_rare[pairs].sum(axis=0).mean())


def _monte_carlo_error(law: OutputLaw, bands: Array) -> float:
    """The largest of the ends', as a share of the half-width: that of the chance below an end, over the density."""
    from scipy.special import ndtr

    z = (bands[1:, :, None] - law.means) / law.sds  # [2, steps, paths, n_y]
    by_chain = ndtr(z).reshape(*z.shape[:2], -1, WIDTH, z.shape[-1]).mean(axis=2)  # the chains are independent
    density = (np.exp(-z * z / 2) / law.sds).mean(axis=2) / np.sqrt(2 * np.pi)
    errors = by_chain.std(axis=2, ddof=1) / np.sqrt(WIDTH) / (density * (bands[2] - bands[1]) / 2 + 1e-300)
    return float(errors.max())


def sampled_ahead(
    chain: Settled, start: int, steps: int, level: float, draws: int, rng: np.random.Generator
) -> tuple[Array, tuple[Array, Array, Array]]:
    """The `bands` of the next outputs; and the paths of pairs behind them, each with the law of its first state."""
    times, most = np.arange(start, len(chain.record)), _MOST_DRAWN / WIDTH / (len(chain.record) - start)
    sweeps = int(max(_SWEEPS, draws // 32, min(2 * _IN_A_TAIL / (1 - level) / WIDTH, most)))
    is_checked = not chain.exact and (level > _USUAL_LEVEL or not _has_bubbles(chain.model))
    for count in dict.fromkeys([sweeps, int(max(sweeps, min(_MORE * sweeps, most)))]):
        law, firsts = _paths_ahead(chain, times, steps, count, rng)
        bands = law.bands(level)
        if not is_checked or (error := _monte_carlo_error(law, bands)) <= _ROUGH:
            break
    doubts = []
    if is_checked and (error > _ROUGH or count * WIDTH * (1 - level) / 2 < _IN_A_TAIL - 1):
        doubts.append(
            f"Few of the {count * WIDTH} sampled paths decide the ends of the intervals, which may be off by "
            f"{max(2 * error, _ROUGH):.0%} of the half-width or more. Raise draws, or lower the level."
        )
    if _has_bubbles(chain.model) and _rare_shocks(chain, start, firsts[0]) > 0.5:
        doubts.append(
            "The series is so far into a bubble that the sampler can hardly move the shock that ends it. The chance "
            "that it goes on, and so the whole forecast, may be far off."
        )
    for text in doubts:
        warnings.warn(text, FitWarning, stacklevel=5)
    return bands, firsts
