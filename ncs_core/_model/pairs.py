"""The model as one system with K modes, a mode for each pair k = (j, l) of the sides' modes.

With the states stacked as w = (x_c, x_a):    y = C_k w + offset_k + D u + N(0, Σ_m),    P(k) = π_c(j) π_a(l).
"""

from functools import cache

import numpy as np

from .._checks import Array
from .covariances import diagonals
from .parameters import Model, mode_counts, sides
from .subsystem import Subsystem


def mode_pairs(model: Model) -> Array:
    """The K pairs (s_c, s_a) that can occur, [K, 2]."""
    return _pairs(*mode_counts(model), model.tied)


@cache
def _pairs(m_c: int, m_a: int, tied: bool) -> Array:
    return np.array([(c, a) for c in range(m_c) for a in range(m_a) if c == a or not tied], dtype=np.int64)


def in_mode(model: Model, direction: int) -> Array:
    """[K, m]: 1 where the pair has that side in that mode, and 0 elsewhere."""
    return np.eye(mode_counts(model)[direction])[mode_pairs(model)[:, direction]]


def pair_probabilities(model: Model) -> Array:
    """[K]."""
    pairs = mode_pairs(model)
    factors = [side.pi[pairs[:, direction]] for direction, side in sides(model).items()]
    return factors[0] if model.tied else np.prod(factors, axis=0)


def pair_outputs(model: Model) -> Array:
    """[C_c(j), C_a(l)] for each pair, [K, n_y, n]."""
    pairs = mode_pairs(model)
    return np.concatenate([side.C[pairs[:, direction]] for direction, side in sides(model).items()], axis=2)


def pair_offsets(model: Model) -> Array:
    """The offset and both sides' levels for each pair, [K, n_y]."""
    pairs = mode_pairs(model)
    levels = [side.level[pairs[:, direction]] for direction, side in sides(model).items() if side.level is not None]
    return sum(levels, np.tile(model.offset, (len(pairs), 1)))


def pair_shocks(model: Model) -> Array:
    """The covariance of y(t) given both far states, for each pair, [K, n_y, n_y]."""
    pairs = mode_pairs(model)
    loadings = {direction: side.C[pairs[:, direction]] for direction, side in sides(model).items()}
    for direction, side in sides(model).items():
        if side.coupling is not None:
            loadings[1 - direction] += loadings[direction] @ side.coupling[pairs[:, direction]]
    return model.Sigma_m + sum(C @ sides(model)[d].Sigma[pairs[:, d]] @ C.mT for d, C in loadings.items())


def shock_variances(model: Model) -> Array:
    """The diagonals of the `pair_shocks`, [K, n_y]."""
    return diagonals(pair_shocks(model))


def is_shared(side: Subsystem, *names: str) -> bool:
    """Whether those parameters are the same in every mode."""
    return all(values is None or (values == values[0]).all() for values in map(vars(side).get, names))


def is_scale_mixture(model: Model) -> bool:
    """Whether the modes are many, and differ only in their variance: heavy tails, or a variance that wanders."""
    side = max(sides(model).values(), key=lambda side: side.m)
    if side.m < 6 or len(mode_pairs(model)) > side.m or model.tied:
        return False
    return is_shared(side, "A", "B", "C", "level", "drift", "coupling") and not is_shared(side, "Sigma")
