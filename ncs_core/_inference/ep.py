"""Running the chain to convergence, in deviations where the data dwarf the noise."""

import numpy as np

from .._checks import NumericalError
from .._data.records import UNKNOWN, Record
from .._model.parameters import Model, sides
from .._model.simulation import LARGEST_SIGNAL_TO_NOISE
from .chain import Chain

# Costs are differences of squares, so they lose twice as many digits as this ratio has.
_DEVIATIONS_ABOVE = 1e3


def signal_to_noise(model: Model, record: Record) -> float:
    """The largest output, in standard deviations of the measurement noise."""
    size = np.abs(np.nan_to_num(record.y)) + np.abs(model.offset)
    return float((size.max(axis=0) / np.sqrt(np.diag(model.Sigma_m))).max())


def settled_chain(model: Model, record: Record) -> tuple[Chain, bool]:
    """The chain at EP's fixed point, and whether it got there."""
    ratio = signal_to_noise(model, record)
    if ratio > 10 * LARGEST_SIGNAL_TO_NOISE:
        raise NumericalError(f"y reaches {ratio:.1e} times the noise of Sigma_m, which float64 cannot resolve")
    chain = Chain(model, record)
    if ratio > _DEVIATIONS_ABOVE:
        chain.converge(sweeps=5)
        reference = chain.marginals()[1].mean
        del chain
        chain = Chain(model, record, reference)
    return chain, chain.exact or chain.converge()


def known_modes_loglik(model: Model, record: Record) -> float:
    """log p(the given modes). The chain computes log p(y, given modes); users get log p(y | given modes)."""
    total = 0.0
    for direction, side in list(sides(model).items())[: 1 if model.tied else 2]:
        given = record.modes[:, direction]
        total += np.log(side.pi[given[given != UNKNOWN]]).sum()
    return float(total)
