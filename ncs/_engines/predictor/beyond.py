"""The law of the outputs after a record, by whichever predictor suits the model."""

import warnings

import numpy as np

from ncs_core._checks import Array, FitWarning, NumericalError
from ncs_core._model import Model, decoupled, mode_chains, sides, stationary, typical_covariance, with_side
from ncs_core._mstep import with_probabilities
from ncs_core._record import UNKNOWN

from ..._data.records import LabelledRecord
from ..._models.gates import averaged
from ..._models.transforms import resting_states
from .ahead import defeats_sampling, filtered_ahead
from .branching import branched_ahead, branching_order
from .futures import Futures
from .sampled import TOO_LITTLE_NOISE, chain_for, sampled_ahead

_BEYOND = 100  # the most steps by which an anti-causal side's prior moves out beyond the forecast
_SIMULATED = 4000  # paths behind an interval from the Gaussian-sum filter, with two sides
_FIRST_BRANCHES, _MOST_DRAWN = 512, 2_000_000  # of a causal side's first step; and of its paths × steps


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
        at_rest = resting_states(averaged(model, record.u), record.u.mean(axis=0))[1]
        model = with_side(model, 1, x0_mean=at_rest, x0_cov=spread)
    added = len(future_u) + beyond
    return model, LabelledRecord(
        np.vstack([record.y, np.full((added, model.n_y), np.nan)]),
        np.vstack([record.u, future_u, np.tile(record.u.mean(axis=0), (beyond, 1))]),
        np.vstack([record.modes, np.full((added, 2), UNKNOWN)]),
        (len(record) + added,),
        (None,),
    )


def law_ahead(
    model: Model,
    record: LabelledRecord,
    u: Array,
    level: float,
    draws: int,
    rng: np.random.Generator,
    scored: Array | None,
) -> tuple[Array, Futures]:
    """The `bands` of one output for each row of the future inputs `u`, and the means to draw paths."""
    steps, start, growth = len(u), len(record), _refuse_explosion(averaged(model, u), len(u))

    if order := branching_order(model, record, _FIRST_BRANCHES):
        paths = min(draws, 1 + _MOST_DRAWN // steps)
        bands, firsts = branched_ahead(model, record, order, scored, u, level, paths, rng)
    else:
        model, record = _extended(model, record, u, growth)
        u = record.u[start:]
        if defeats_sampling(model, record):
            warnings.warn(f"{TOO_LITTLE_NOISE}, so the forecast's intervals are rough.", FitWarning, stacklevel=4)
            mean, firsts = filtered_ahead(model, record, start, _SIMULATED, rng)
            simulated = Futures(model, *firsts, u, steps, _SIMULATED, int(rng.integers(2**62))).outputs()
            bands = np.array([mean[:steps], *np.quantile(simulated, [(1 - level) / 2, (1 + level) / 2], axis=0)])
        else:
            chain = chain_for(model, record)
            model, (bands, firsts) = chain.model, sampled_ahead(chain, start, steps, level, draws, rng)
    return bands, Futures(model, *firsts, u, steps, draws, int(rng.integers(2**62)))
