"""Second opinions on a fit with hidden modes. An optimiser can game any approximate likelihood, or find a spike."""

import numpy as np

from ncs_core._checks import FAILURES
from ncs_core._model import OUTPUT, Model, pair_shocks, sides
from ncs_core._mstep import noise_floors
from ncs_core._record import UNKNOWN

from .._data.records import LabelledRecord
from .._filters.particles import Loglik, particle_loglik
from .objective import least_share


def by_particles(model: Model, record: LabelledRecord, seed: int = 0) -> Loglik:
    """A quick estimate, -inf where there is none. One seed gives rival models the same draws."""
    try:
        return particle_loglik(model, record, np.random.default_rng(seed), particles=16, repeats=3)
    except FAILURES:
        return Loglik(-np.inf, 0.0)


def is_collapsing(model: Model, record: LabelledRecord) -> bool:
    """Whether an output is predicted without error, or nearly so by some modes and not by others."""
    scale = np.sqrt(noise_floors(model, record)[OUTPUT])
    least = np.linalg.eigvalsh(pair_shocks(model) / np.outer(scale, scale))[:, 0]
    return bool(least.min() < 10 or least.min() < min(1e5, 1e-3 * least.max()))


def is_spurious(model: Model, record: LabelledRecord) -> bool:
    hidden = [side for d, side in sides(model).items() if (record.modes[:, d] == UNKNOWN).all()]
    return is_collapsing(model, record) or any(side.pi.min() < least_share(side, record) / 2 for side in hidden)
