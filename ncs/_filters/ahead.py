"""Forecasts of two sides from the forward filter, for which the future is a gap."""

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import Model, pair_offsets, pair_outputs
from ncs_core._record import Record

from .forward import ForwardFilter, as_covariances


def drawn(chances: Array, rng: np.random.Generator) -> Array:
    """One index for each row, in proportion to its entries."""
    totals = chances.cumsum(axis=1)
    return np.asarray((totals < rng.random((len(totals), 1)) * totals[:, -1:]).sum(axis=1))


def filtered_ahead(
    model: Model, record: Record, memory: int, start: int, paths: int, rng: np.random.Generator
) -> tuple[Array, tuple[Array, Array, Array]]:
    """The mean of the missing outputs from `start` on; and `paths` of pairs, each with the law of its first state."""
    found = ForwardFilter(model, record, memory, whole=True).by_pair(model)
    weights, weighted_means, spreads, switches = (part[start:] for part in found[1:])
    mean = np.einsum("kij,tkj->ti", pair_outputs(model), weighted_means) + weights @ pair_offsets(model)

    pairs = [drawn(np.tile(weights[0], (paths, 1)), rng)]
    for joint in switches[1:]:
        pairs.append(drawn(joint[pairs[-1]], rng))
    chances = weights[0, pairs[0], None]
    means = weighted_means[0, pairs[0]] / chances  # [paths, n]
    apart = means - weighted_means[0].sum(axis=0)
    covariances = spreads[0, pairs[0]] / chances[..., None] - apart[:, :, None] * apart[:, None]
    return mean + record.u[start:] @ model.D.T, (np.array(pairs), means, as_covariances(covariances))
