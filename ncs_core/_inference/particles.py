"""The particle estimate of the likelihood. A particle is a path of modes with its exact α; EP's β looks ahead."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array, NumericalError, fits_in_memory, generator, whole
from .._data.records import Record, record_for
from .._kernels.lanes import WIDTH, aligned_zeros
from .._kernels.passes import particle_pass
from .._model.parameters import Model, sides
from .chain import BACKWARD, FORWARD, Chain, modes_are_known
from .ep import Settled, is_delicate, known_modes_loglik, on_any_path, settled_chain
from .exact import ExactPosterior
from .factors import mode_penalties
from .gaussian_sum import branching_growth

_LONGEST_BRANCHING = 20_000


@dataclass(frozen=True)
class Loglik:
    """A log-likelihood `value` and its Monte Carlo standard error `se`, which is 0 when the value is exact."""

    value: float
    se: float

    def __float__(self) -> float:
        return self.value


def _growth_by_block(chain: Chain, groups: int, repeats: int, rng: np.random.Generator) -> Array:
    """[blocks, repeats]: what each block of time adds to each independent filter's log estimate."""
    lattice, T = chain.lattice, len(chain.record)
    block = _block_length(chain.record)
    fits_in_memory(f"particles={groups * WIDTH}", groups * WIDTH * (2 * block + (repeats + 1) * (lattice.width + 2)))
    filters = [(aligned_zeros(groups, lattice.width), np.ones(groups * WIDTH)) for _ in range(repeats)]
    spare, costs = aligned_zeros(groups, lattice.width), np.zeros(groups * WIDTH)
    model = (chain.sizes, lattice.memory, lattice.table, lattice.factors)
    growth = []
    for start in range(0, T, block):
        stop = min(start + block, T)
        messages = [chain.gather(chain.received(direction), start, stop) for direction in (BACKWARD, FORWARD)]
        penalties = mode_penalties(chain.model, chain.record.modes[start:stop])
        rows = np.ascontiguousarray(np.hstack([chain.gather(lattice.data, start, stop), penalties, *messages]))
        series = (rows, aligned_zeros(rows.shape[1]), chain.patterns[start:stop])
        for alphas, weights in filters:
            uniforms = rng.random((stop - start, 2, groups * WIDTH))
            growth.append(particle_pass(*model, *series, alphas, spare, weights, costs, uniforms))
    return np.reshape(growth, (-1, repeats))


def _combined(growth: Array, model: Model, record: Record) -> Loglik:
    """From [blocks, repeats]."""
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
    if not is_delicate(model, record):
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
    return _combined(_growth_by_block(chain, -(-particles // WIDTH), repeats, rng), model, record)


def rough_loglik(chain: Settled, rng: np.random.Generator) -> float:
    """The cheapest estimate, one filter of 16 particles: enough to catch a gross error of EP's."""
    if not isinstance(chain, Chain) or chain.exact:
        return chain.sweep() - known_modes_loglik(chain.model, chain.record)
    return float(_growth_by_block(chain, 1, 1, rng).sum()) - known_modes_loglik(chain.model, chain.record)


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
