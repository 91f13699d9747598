"""The posterior of a record, by whichever route float64 can be trusted on.

The chain is the fast one. Where the noise is tiny or zero, known modes go to the Kalman filter instead. Hidden modes
stay with the chain, in deviations and with floors under the noise, and the Kalman filter checks it on one path.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ncs_core._checks import Array, NumericalError
from ncs_core._estep import FORWARD, IMPOSSIBLE, Chain, Marginals, Moments, link_costs, mode_penalties
from ncs_core._kernels.lanes import aligned_zeros
from ncs_core._kernels.passes import LAST
from ncs_core._model import (
    LARGEST_SIGNAL_TO_NOISE,
    Model,
    Stack,
    decoupled,
    diagonals,
    floor_margin,
    is_persistent,
    mode_pairs,
    pair_offsets,
    pair_probabilities,
    shock_variances,
    sides,
    state_slice,
    typical_covariance,
)
from ncs_core._mstep import Floors, floors_for, score, state_scales, with_floors
from ncs_core._record import Record, modes_are_known

from .._models.gates import gate_scores, gated_chains
from .kalman import ExactPosterior, UnstableFarSide
from .kernels.paths import cheapest_path

Settled = Chain | ExactPosterior
_LIMIT_IF_EXACT, _LIMIT_IF_HIDDEN = 1e8, 1e12  # times T: what keeps the log-likelihood within 1e-8, and within 1e-4
_FINE_ROWS = 1000  # with hidden modes, that error is allowed for each so many: EP's own grows faster
_CLOSE, _TOLERATED = 1e-3, 0.05  # nats between the chain and the Kalman filter
_ONE_STRETCH = 20_000  # without noise a state may never forget, so stretches would be slow to agree


def conditioning(model: Model, record: Record) -> float:
    """The largest ratio of a squared state or output to its noise. The chain's costs are off by about eps times it."""
    outputs = (
        np.square(np.abs(np.nan_to_num(record.y)).max(axis=0) + np.abs(pair_offsets(model)).max(axis=0))
        + model.Sigma_m.diagonal()
    )
    outputs = np.maximum(outputs + np.square(np.abs(model.D) @ np.abs(record.u).max(axis=0)), 1e-200)
    margins = [floor_margin(model.Sigma_m, outputs)]
    for side, alone in zip(sides(model).values(), sides(decoupled(model)).values(), strict=True):
        driven = np.square(np.abs(side.B) @ np.abs(record.u).max(axis=0)).max(axis=0)
        driven += 0.0 if side.drift is None else np.square(side.drift).max(axis=0)
        spread = np.abs(typical_covariance(side.A, alone.Sigma, side.pi) + side.x0_cov).diagonal()
        sizes = state_scales(alone, outputs) + spread + driven + side.x0_mean**2
        margins += [floor_margin(side.Sigma, sizes).min(), floor_margin(side.x0_cov, sizes)]
    return 1 / max(float(min(margins)), 1e-300)


def is_ill_conditioned(model: Model, record: Record) -> bool:
    """Whether the noise is too small for the chain to be run as it is."""
    if modes_are_known(model, record):
        return conditioning(model, record) * len(record) > _LIMIT_IF_EXACT
    return conditioning(model, record) * min(len(record), _FINE_ROWS) > _LIMIT_IF_HIDDEN


def invertible(model: Model) -> Model:
    """With the least noise that leaves the chain enough digits. The model must be in standard units."""
    shocks = shock_variances(model).min(axis=0).clip(1e-30)
    share = np.clip(1e-9 / shocks.min(), 1e-6, 1e-2)
    return with_floors(model, floors_for(model, shocks), share)


def cheapest_pairs(costs: Array) -> Array:
    """The path [T] of least total cost, given that of each step from pair i to pair k, [T, K, K]."""
    (T, K), path = costs.shape[:2], np.empty(len(costs), dtype=np.int64)
    cheapest_path(np.ascontiguousarray(costs), np.zeros((T + 1, K)), np.empty((T, K), dtype=np.int64), path)
    return path


def _on_path(model: Model, record: Record, weights: Array) -> Record:
    """The record with each time's pair of modes given as the allowed one of most weight [T, K]."""
    if is_persistent(model):  # the path must be possible as a whole
        links = np.where(link_costs(model, record.u) < IMPOSSIBLE, 0.0, IMPOSSIBLE)
        own = (mode_penalties(model, record.modes) - weights)[:, None]
        costs = links[:, :-2] + own
        for span in record.spans:
            costs[span.start] = links[span.start % len(links), -2] + own[span.start]
            costs[span.stop - 1] += links[(span.stop - 1) % len(links), -1]
        return replace(record, modes=mode_pairs(model)[cheapest_pairs(costs)])
    allowed = (mode_penalties(model, record.modes) == 0) & (pair_probabilities(model) > 0)
    return replace(record, modes=mode_pairs(model)[np.where(allowed, weights, -np.inf).argmax(axis=1)])


def on_any_path(model: Model, record: Record) -> Record:
    """The record with its hidden modes drawn from their prior, always the same way."""
    chances = pair_probabilities(model)
    return _on_path(
        model, record, np.random.default_rng(0).random((len(record), len(chances))) ** (1 / (chances + 1e-9))
    )


def _in_deviations(model: Model, record: Record, reference: Array | None) -> Chain:
    """A rough run from `reference` finds the path about which the returned chain works."""
    chain = Chain(model, record, reference, stretch=_ONE_STRETCH)
    chain.converge(sweeps=5)
    reference = chain.marginals()[1].mean + (0.0 if reference is None else reference)
    del chain
    return Chain(model, record, reference, stretch=_ONE_STRETCH)


def resolved_by(guide: ExactPosterior) -> Floors:
    """The variances that the outputs can resolve in a few steps."""
    variances = np.square(guide.innovation_sds())
    largest = np.nanmax(np.r_[variances, guide.model.Sigma_m.max(), 1e-200])
    return floors_for(guide.model, np.where(np.isnan(variances), largest, variances))


def _candidate_floors(guide: ExactPosterior, posterior_variances: Array) -> list[tuple[Floors, float]]:
    """Shares of what the outputs resolve at once, or of what the whole record leaves unknown."""
    model, at_once = guide.model, resolved_by(guide)
    in_the_end = at_once | {
        d: np.clip(posterior_variances[state_slice(model, d)], 1e-16 * at_once[d], at_once[d]) for d in sides(model)
    }
    return [(at_once, 1e-8), (in_the_end, 1e-7), (at_once, 1e-10), (at_once, 1e-12), (at_once, 1e-6)]


def _checked_chain(model: Model, record: Record) -> tuple[Chain, bool]:
    guide = ExactPosterior(model, on_any_path(model, record))
    on_path = guide.marginals()[1]
    best: tuple[float, tuple[Chain, bool] | None] = (np.inf, None)
    for floors, share in _candidate_floors(guide, np.median(diagonals(on_path.covariance), axis=0)):
        with suppress(NumericalError):
            chain = _in_deviations(with_floors(model, floors, share), record, on_path.mean)
            converged = chain.converge()
            likeliest = _on_path(model, record, chain.marginals()[1].weights)
            right = ExactPosterior(model, likeliest).sweep()
            error = abs(Chain(chain.model, likeliest, chain.reference, stretch=_ONE_STRETCH).sweep() - right)
            best = min(best, (error / (1 + 1e-5 * abs(right)), (chain, converged)), key=lambda found: found[0])
        if best[0] < _CLOSE:
            break
    if best[1] is None or best[0] > _TOLERATED:
        raise NumericalError(
            "with hidden modes, y cannot be weighed under this model in float64: its noise is too small beside its "
            "states. Give the modes, or raise the smallest variances in Sigma and Sigma_m"
        )
    return best[1]


def _unchecked_chain(model: Model, record: Record) -> tuple[Chain, bool]:
    """For sides that both explode, which only the chain can follow. Its noise must not need floors."""
    noise = np.sqrt(model.Sigma_m.diagonal())
    without_data = replace(record, y=np.tile(noise, (len(record), 1)))
    if conditioning(replace(model, offset=0 * model.offset), without_data) * len(record) > _LIMIT_IF_HIDDEN:
        raise NumericalError("a model with two unstable sides cannot be weighed in float64 with so little noise")
    ratio = ((np.abs(np.nan_to_num(record.y)) + np.abs(model.offset)).max(axis=0) / noise).max()
    if ratio > 10 * LARGEST_SIGNAL_TO_NOISE:
        raise NumericalError(f"y reaches {ratio:.1e} times the noise of Sigma_m, which float64 cannot resolve")
    chain = _in_deviations(model, record, None)
    return chain, chain.exact or chain.converge()


def settled_chain(model: Model, record: Record) -> tuple[Settled, bool]:
    """The exact posterior or the chain at EP's fixed point, and whether it got there."""
    if not is_ill_conditioned(model, record) and not (is_persistent(model) and modes_are_known(model, record)):
        chain = Chain(model, record)
        return chain, chain.exact or chain.converge()
    try:
        if not modes_are_known(model, record):
            return _checked_chain(model, record)
        return ExactPosterior(model, record), True
    except UnstableFarSide:
        return _unchecked_chain(model, record)


def covariances_by_pair(chain: Chain, times: Array) -> Array:
    """[times, K, n, n], from one more pass for each pair with the messages held. The chain is then of no more use."""
    lattice, K, found = chain.lattice, chain.sizes.K, []
    lattice.data[:, LAST] = 1  # so that no message is overwritten
    lattice.penalties, out = aligned_zeros(1, K), aligned_zeros(lattice.length, lattice.marginal_width)
    for k in range(K):
        lattice.penalties[0] = IMPOSSIBLE * (np.arange(K) != k)[:, None]
        lattice.run(FORWARD, marginals=out)
        found.append(Marginals.from_rows(chain.gather(out)[times], chain.sizes).covariance)
    return np.stack(found, axis=1)


def score_on_chain(chain: Chain, moments: Moments) -> Stack:
    """The moments are summed over time. A gate needs each step's own counts, which takes one more sweep."""
    found = score(chain.model, moments)
    found |= {("gate", d): 0 * side.gate[None] for d, side in sides(chain.model).items() if side.gate is not None}
    if chain.persistent and gated_chains(chain.model):
        found |= gate_scores(chain.model, chain.record, chain.switches())
    return found
