"""The law of every y(t) given the outputs up to t - steps, in one sweep of the record.

Known modes go through the Kalman filter, which is exact. Hidden modes of a causal side alone branch from the forward
filter. Others go through the chain as an assumed-density filter: β is the anti-causal prior, α is matched to one
Gaussian at each step, and only the last step's modes stay a mixture.
"""

from dataclasses import replace

import numpy as np

from ncs_core._checks import Array, NumericalError
from ncs_core._estep import BACKWARD, FORWARD, IMPOSSIBLE, Chain, Marginals, pairs_of
from ncs_core._kernels.lanes import aligned_zeros
from ncs_core._kernels.passes import LAST
from ncs_core._memory import fits_in_memory
from ncs_core._model import Model, mode_pairs, pair_offsets, pair_outputs, stacked
from ncs_core._record import UNKNOWN, Record, modes_are_known

from ..._data.records import LabelledRecord
from ..choose import SMOOTHING, choose
from ..ep import settled_chain
from ..gaussian_sum import GaussianSumFilter
from ..kalman import NO_NOISE, KnownModes, UnstableFarSide, run_filter
from .branching import branching_order, law_by_branching
from .output_law import OutputLaw

_MOST_BRANCHES = 64  # at each time


def _unseen(record: Record) -> Record:
    return replace(record, y=np.full(record.y.shape, np.nan))


def _by_kalman(model: Model, record: Record, steps: int) -> OutputLaw:
    try:
        way = KnownModes(record).forward(stacked(model))
    except UnstableFarSide:
        raise NumericalError(
            "the anti-causal side is unstable, so y has no law before the data are seen. A pole outside the unit "
            "circle on one side is one inside it on the other: fit with a state moved from n_a to n_c"
        ) from None
    (F, G, H, B, D, R, mean0, root0, level), (_, d, kinds, first, _) = (part[0] for part in way.system), way.series
    n = len(mean0)
    fits_in_memory(f"Predicting T={len(record)} samples", 6.0 * len(record) * n * n)
    logliks, track = run_filter(way.system, way.series)
    if np.isnan(logliks[0]):
        raise NumericalError(NO_NOISE)
    own = track.seen[track.block_at, :1] + np.arange(n)
    roots = track.blocks[track.block_at[:, None, None], own[:, :, None], own[:, None]]
    mean, covariance = track.means[..., None], roots @ roots.mT
    carry, noise, drive = F[kinds], (G @ G.mT)[kinds], B[kinds] @ d[..., None]
    for _ in range(steps):
        mean, covariance = np.roll(mean, 1, axis=0), np.roll(covariance, 1, axis=0)
        mean[first], covariance[first] = mean0[:, None], root0 @ root0.T
        mean, covariance = carry @ mean + drive, carry @ covariance @ carry.mT + noise
    variance = (H[kinds] @ covariance * H[kinds]).sum(axis=2) + np.square(R).sum(axis=1)
    means = (H[kinds] @ mean)[..., 0] + level[kinds] + d @ D.T + way.far_outputs
    return OutputLaw(np.ones((len(record), 1, 1)), means[:, None], variance[:, None])


def _advance(chain: Chain) -> None:
    """Take every α one step on from where it stands. Steps of one parity do not feed each other."""
    lattice = chain.lattice
    alphas, before = lattice.messages[FORWARD], lattice.messages[FORWARD].copy()
    lattice.run(FORWARD, steps=range(0, lattice.length, 2), clip=True)
    from_even, alphas[:] = alphas[1::2].copy(), before
    lattice.run(FORWARD, steps=range(1, lattice.length, 2), clip=True)
    alphas[1::2] = from_even
    chain.hand_over(FORWARD)


def _law_from_messages(chain: Chain) -> OutputLaw:
    lattice, model = chain.lattice, chain.model
    lattice.data[:, LAST] = 1  # so that no α is overwritten
    out = aligned_zeros(lattice.length, lattice.marginal_width)

    def marginals() -> Marginals:
        lattice.run(FORWARD, marginals=out)
        return Marginals.from_rows(chain.gather(out), chain.sizes)

    weights, means, variances = marginals().weights, [], []
    lattice.penalties = aligned_zeros(1, chain.sizes.K)
    for k, C in enumerate(pair_outputs(model)):
        lattice.penalties[0] = IMPOSSIBLE * (np.arange(chain.sizes.K) != k)[:, None]
        given = marginals()
        states = given.mean if chain.reference is None else given.mean + chain.reference
        means.append(states @ C.T + pair_offsets(model)[k] + chain.record.u @ model.D.T)
        variances.append((C @ given.covariance * C).sum(axis=2) + model.Sigma_m.diagonal())
    return OutputLaw(weights[..., None], np.stack(means, axis=1), np.stack(variances, axis=1))


def _filtered(model: Model, record: Record, later_modes: bool) -> tuple[Chain, Chain]:
    """The chain with each α given the past alone, and one with the same β that sees no outputs."""
    seeing = settled_chain(model, record)[0]
    assert isinstance(seeing, Chain)
    unseen = _unseen(record if later_modes else replace(record, modes=np.full_like(record.modes, UNKNOWN)))
    blind = Chain(seeing.model, unseen, seeing.reference, stretch=seeing.stretch)
    blind.run_pass(BACKWARD, until_agreed=True)
    seeing.restart(seeing.model)
    seeing.lattice.messages[BACKWARD][:] = blind.lattice.messages[BACKWARD]
    seeing.run_pass(FORWARD, until_agreed=True)
    return seeing, blind


def filtered_pairs(model: Model, record: LabelledRecord) -> Array:
    """[T, K]: the law of the pair of modes at t, given the outputs and the known modes up to t."""
    if modes_are_known(model, record):
        return np.eye(len(mode_pairs(model)))[pairs_of(model, record.modes)]
    if model.anticausal is None and (order := choose(model, record, SMOOTHING).order):
        return GaussianSumFilter(model, record, order).filtered(model)
    with np.errstate(all="ignore"):
        chain = _filtered(model, record, later_modes=False)[0]
    out = aligned_zeros(chain.lattice.length, chain.lattice.marginal_width)
    chain.lattice.run(FORWARD, clip=True, marginals=out)
    weights = Marginals.from_rows(chain.gather(out), chain.sizes).weights
    if not np.isfinite(weights).all():
        raise NumericalError("the filter overflows, since the model is unstable")
    return weights


def _by_chain(model: Model, record: Record, steps: int) -> OutputLaw:
    seeing, blind = _filtered(model, record, later_modes=True)
    blind.lattice.messages[FORWARD][:] = seeing.lattice.messages[FORWARD]
    for _ in range(steps - 1):
        _advance(blind)
    return _law_from_messages(blind)


def output_law(model: Model, record: Record, steps: int | None, scored: Array | None = None) -> OutputLaw:
    """With `steps` None, given no outputs at all. Rows that are not `scored` say nothing of a causal side's modes."""
    if steps is None or steps >= max(record.lengths):
        record, steps = _unseen(record), 1
    with np.errstate(all="ignore"):
        if modes_are_known(model, record):
            law = _by_kalman(model, record, steps)
        elif (record.modes == UNKNOWN).all() and (order := branching_order(model, record, _MOST_BRANCHES)):
            law = law_by_branching(model, record, steps, order, scored)
        else:
            law = _by_chain(model, record, steps)
    if not all(np.isfinite(part).all() for part in law):
        raise NumericalError("the predictions overflow, since the model is unstable; predict fewer steps ahead")
    return law
