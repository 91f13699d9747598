"""The particle estimate of the likelihood. A particle is a path of modes with its exact α; EP's β looks ahead."""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ncs_core._checks import Array, FitWarning, NumericalError, generator, whole
from ncs_core._estep import BACKWARD, FORWARD, Chain, known_modes_loglik, mode_penalties
from ncs_core._kernels.lanes import WIDTH, aligned_zeros
from ncs_core._memory import fits_in_memory
from ncs_core._model import Model, is_persistent, sides
from ncs_core._record import Record, modes_are_known

from .._data.records import record_for
from .ep import Settled, is_stiff, on_any_path, settled_chain
from .exact import ExactPosterior
from .gaussian_sum import branching_growth
from .kernels.particles import particle_pass, persistent_particle_pass

_LONGEST_BRANCHING = 20_000


@dataclass(frozen=True)
class Loglik:
    """A log-likelihood `value` and its Monte Carlo standard error `se`, which is 0 when the value is exact."""

    value: float
    se: float

    def __float__(self) -> float:
        return self.value


def allowance(record: Record) -> float:
    """How far an approximate log-likelihood may lie from the particle estimate before it is distrusted."""
    return 5 + 0.002 * len(record)


def _growth_by_block(chain: Chain, ahead: Chain, groups: int, repeats: int, rng: np.random.Generator) -> Array:
    """[blocks, repeats]: what each block of time adds to each independent filter's log estimate. `ahead` supplies β."""
    lattice, T, block = chain.lattice, len(chain.record), _block_length(chain.record)
    width = lattice.width // lattice.gaussians + chain.persistent
    fits_in_memory(f"particles={groups * WIDTH}", groups * WIDTH * (2 * block + (repeats + 1) * (width + 2)))
    filters = [(aligned_zeros(groups, width), np.ones(groups * WIDTH)) for _ in range(repeats)]
    spare, costs = aligned_zeros(groups, width), np.zeros(groups * WIDTH)
    model = (chain.sizes, lattice.memory, lattice.table, lattice.factors)
    advance, links = (persistent_particle_pass, [lattice.links]) if chain.persistent else (particle_pass, [])
    growth = []
    for start in range(0, T, block):
        stop = min(start + block, T)
        beta, alpha = (ahead.gather(ahead.received(direction), start, stop) for direction in (BACKWARD, FORWARD))
        messages = np.tile(beta, lattice.width // beta.shape[1]), alpha[:, :width]
        penalties = mode_penalties(chain.model, chain.record.modes[start:stop])
        rows = np.ascontiguousarray(np.hstack([chain.gather(lattice.data, start, stop), penalties, *messages]))
        series = (rows, aligned_zeros(rows.shape[1]), chain.patterns[start:stop])
        for alphas, weights in filters:
            uniforms = rng.random((stop - start, 2, groups * WIDTH))
            growth.append(advance(*model, *series, alphas, spare, weights, costs, uniforms, *links))
    return np.reshape(growth, (-1, repeats))


def on_chain(chain: Chain, particles: int, repeats: int, rng: np.random.Generator) -> Loglik:
    """Where EP is wrong about persistent modes its look-ahead misleads, and one that forgets them may do better."""
    model, record, groups = chain.model, chain.record, -(-particles // WIDTH)

    def looking_ahead_by(ahead: Chain) -> Loglik:
        return _combined(_growth_by_block(chain, ahead, groups, repeats, rng), model, record)

    if not chain.persistent:
        return looking_ahead_by(chain)
    with suppress(NumericalError):
        found = looking_ahead_by(chain)
        if abs(chain.sweep(0.5) - known_modes_loglik(model, record) - found.value) < allowance(record):
            return found
        return max(found, looking_ahead_by(chain.guide()), key=lambda each: each.value)
    return looking_ahead_by(chain.guide())


def _combined(growth: Array, model: Model, record: Record) -> Loglik:
    """From [blocks, repeats]."""
    if not np.isfinite(known_modes_loglik(model, record)):
        raise NumericalError("y cannot be weighed under this model: the given modes have probability 0")
    if not np.isfinite(growth).all():
        raise NumericalError("the particle filter lost its precision: the model's covariances are nearly singular")
    repeats = growth.shape[1]
    value = np.logaddexp.reduce(growth.sum(axis=0)) - np.log(repeats)
    # Blocks are nearly independent, so their variances add. Then var log(mean of R lognormals) ≈ log(1 + (e^v - 1)/R).
    variance = growth.var(axis=1, ddof=1).sum()
    se = np.sqrt(max(np.logaddexp(variance, np.log(repeats - 1)) - np.log(repeats), 0.0))
    return Loglik(float(value) - known_modes_loglik(model, record), float(se))


def _block_length(record: Record) -> int:
    return int(np.clip(len(record) // 40, 50, 1000))


def _can_branch(model: Model, record: Record, rng: np.random.Generator) -> bool:
    """One side needs no look-ahead from EP, which misleads where EP is coarse, but it then needs more particles."""
    if len(sides(model)) > 1 or len(record) > _LONGEST_BRANCHING or modes_are_known(model, record):
        return False
    if not is_stiff(model, record):
        return True
    path = on_any_path(model, record)  # the covariance form loses digits under a very wide prior
    right = ExactPosterior(model, path).sweep()
    return bool(abs(branching_growth(model, path, 1, 1, rng).sum() - right) < 1e-3 + 1e-8 * abs(right))


def particle_loglik(
    model: Model, record: Record, rng: np.random.Generator, particles: int = 64, repeats: int | None = None
) -> Loglik:
    """log p(y | given modes)."""
    repeats = repeats or int(np.clip(2000 // len(record), 4, 32))
    if _can_branch(model, record, rng):
        growth = branching_growth(model, record, particles * int(np.clip(40_000 // len(record), 2, 8)), repeats, rng)
        return _combined(np.add.reduceat(growth, np.arange(0, len(record), _block_length(record))), model, record)
    chain = settled_chain(model, record)[0]
    if not isinstance(chain, Chain) or chain.exact:
        return Loglik(chain.sweep() - known_modes_loglik(model, record), 0.0)
    return on_chain(chain, particles, repeats, rng)


def rough_loglik(chain: Settled, rng: np.random.Generator) -> float:
    """The cheapest estimate, one filter of 16 particles: enough to catch a gross error of EP's."""
    if not isinstance(chain, Chain) or chain.exact:
        return chain.sweep() - known_modes_loglik(chain.model, chain.record)
    return float(_growth_by_block(chain, chain, 1, 1, rng).sum()) - known_modes_loglik(chain.model, chain.record)


def ep_warnings(chain: Settled, model: Model, rng: np.random.Generator) -> list[str]:
    """Whether particles contradict the likelihood of the `chain` that has settled under `model`."""
    if chain.exact:
        return []
    by_ep = chain.sweep() - known_modes_loglik(model, chain.record)
    gap = by_ep - rough_loglik(chain, rng)
    if not abs(gap) <= allowance(chain.record):  # the rough estimate may be the one at fault
        gap = by_ep - particle_loglik(model, chain.record, rng).value
    if abs(gap) <= allowance(chain.record):
        return []
    doubt = " It can then be confidently wrong about modes that persist." if is_persistent(model) else ""
    return [
        f"EP's log-likelihood and the particle estimate disagree by {gap:.3g}, so EP is coarse for this model.{doubt} "
        'Trust the particle estimate, which fits and loglik() report; check the modes with smooth(..., method="gibbs").'
    ]


def warn_if_ep_is_wrong(chain: Settled, model: Model, rng: np.random.Generator) -> None:
    """With independent modes EP's errors stay local, and go unchecked here."""
    for text in ep_warnings(chain, model, rng) if is_persistent(model) else ():
        warnings.warn(text, FitWarning, stacklevel=3)


def loglik(
    model: Model, y: Any, particles: int = 64, seed: int = 0, *, u: Any = None, s_c: Any = None, s_a: Any = None
) -> Loglik:
    """Estimate log p(y) without EP's bias; exact when there is one mode or the modes are given.

    Args:
        model: the model.
        y: outputs [T, n_y] with NaN for missing values, or a list of such trajectories.
        particles: particles in each of at least four independent filters, rounded up to a multiple of 16.
            A one-sided model on a short record gets up to eight times as many.
        seed: seeds the filters.
        u: inputs [T, n_u], if the model has any.
        s_c: known causal modes [T], -1 where unknown. The result is then conditional on them.
        s_a: known anti-causal modes, likewise.
    """
    particles, rng = whole("particles", particles, 1), generator(seed)
    return particle_loglik(model, record_for(model, y, u, s_c, s_a), rng, particles)
