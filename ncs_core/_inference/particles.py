"""The particle estimate of the likelihood. A particle is a path of modes with its exact α; EP's β looks ahead."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array, NumericalError, fits_in_memory, generator, whole
from .._data.records import record_for
from .._kernels.lanes import WIDTH, aligned_zeros
from .._kernels.passes import particle_pass
from .._model.parameters import Model
from .chain import BACKWARD, FORWARD, Chain
from .ep import Settled, known_modes_loglik, settled_chain
from .factors import mode_penalties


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
    block = int(np.clip(T // 40, 50, 1000))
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


def particle_loglik(chain: Settled, rng: np.random.Generator, particles: int = 64, repeats: int | None = None) -> Loglik:
    """log p(y | given modes), from a chain that has settled."""
    if not isinstance(chain, Chain) or chain.exact:
        return Loglik(chain.sweep() - known_modes_loglik(chain.model, chain.record), 0.0)
    repeats = repeats or int(np.clip(2000 // len(chain.record), 4, 32))
    growth = _growth_by_block(chain, -(-particles // WIDTH), repeats, rng)
    if not np.isfinite(growth).all():
        raise NumericalError("the particle filter lost its precision: the model's covariances are nearly singular")
    value = np.logaddexp.reduce(growth.sum(axis=0)) - np.log(repeats)
    # Blocks are nearly independent, so their variances add. Then var log(mean of R lognormals) ≈ log(1 + (e^v - 1)/R).
    variance = growth.var(axis=1, ddof=1).sum()
    se = np.sqrt(max(np.logaddexp(variance, np.log(repeats - 1)) - np.log(repeats), 0.0))
    return Loglik(float(value) - known_modes_loglik(chain.model, chain.record), float(se))


def rough_loglik(chain: Settled, rng: np.random.Generator) -> float:
    """The cheapest estimate, one filter of 16 particles: enough to catch a gross error of EP's."""
    if not isinstance(chain, Chain) or chain.exact:
        return particle_loglik(chain, rng).value
    return float(_growth_by_block(chain, 1, 1, rng).sum()) - known_modes_loglik(chain.model, chain.record)


def loglik(
    model: Model, y: Any, particles: int = 64, seed: int = 0, *, u: Any = None, s_c: Any = None, s_a: Any = None
) -> Loglik:
    """Estimate log p(y) without EP's bias; exact when there is one mode or the modes are given.

    Args:
        model: the model.
        y: outputs [T, n_y] with NaN for missing values, or a list of such trajectories.
        particles: particles in each of at least four independent filters, rounded up to a multiple of 16.
        seed: seeds the filters.
        u: inputs [T, n_u], if the model has any.
        s_c: known causal modes [T], -1 where unknown. The result is then conditional on them.
        s_a: known anti-causal modes, likewise.
    """
    particles, rng = whole("particles", particles, 1), generator(seed)
    return particle_loglik(settled_chain(model, record_for(model, y, u, s_c, s_a))[0], rng, particles)
