"""Forecasts of two sides from the Gaussian-sum filter, for which the future is a gap."""

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import Model, is_scale_mixture, pair_offsets, pair_outputs, sides
from ncs_core._record import Record, modes_are_known

from ..._models.markov import drawn
from ..choose import AT_NEED, affordable_order
from ..ep import is_ill_conditioned
from ..gaussian_sum import GaussianSumFilter, as_covariances, can_follow
from .sampled import can_be_sampled

_ORDER, _ROUNDING = 2, 0.5  # a higher order hardly moves a forecast; and the nats by which rounding may move the filter


def defeats_sampling(model: Model, record: Record) -> bool:
    """Sampled paths of modes suit the tails, but fail on two sides with next to no noise, which this can take."""
    if len(sides(model)) == 1 or modes_are_known(model, record) or is_scale_mixture(model):
        return False
    is_affordable = affordable_order(model, record, AT_NEED) >= _ORDER
    is_needed = is_affordable and (is_ill_conditioned(model, record) or not can_be_sampled(model, record))
    return is_needed and can_follow(model, record, _ORDER, _ROUNDING)


def filtered_ahead(
    model: Model, record: Record, start: int, paths: int, rng: np.random.Generator
) -> tuple[Array, tuple[Array, Array, Array]]:
    """The mean of the missing outputs from `start` on; and `paths` of pairs, each with the law of its first state."""
    found = GaussianSumFilter(model, record, _ORDER, whole=True).by_pair(model)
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
