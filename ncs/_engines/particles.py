"""The particle estimate of the likelihood, which is the judge of every approximation."""

from contextlib import nullcontext, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ncs_core._checks import Array, NumericalError, generator, whole
from ncs_core._estep import BACKWARD, FORWARD, Chain, known_modes_loglik, link_costs, mode_penalties
from ncs_core._kernels.lanes import WIDTH, aligned_zeros
from ncs_core._memory import fits_in_memory
from ncs_core._model import Model, is_persistent, is_scale_mixture, sides
from ncs_core._record import Record, modes_are_known

from .._data.records import record_for
from .ep import settled_chain
from .gaussian_sum import is_numerically_stable, particle_growth, work
from .kernels.looking_ahead import look_ahead_pass, persistent_look_ahead_pass

_LITTLE_WORK, _LONGEST_ONE_SIDED = 2e6, 20_000  # up to which it is cheap to make up for a look-ahead by numbers
_SOME_WORK = 5e7  # up to which a reported value gets a second opinion, if EP's differs from it by more than
_AGREED = 0.1  # so many nats
_PRECISE = 0.5  # the standard error up to which that opinion is taken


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


def growth_on_chain(chain: Chain, particles: int, repeats: int, rng: np.random.Generator) -> Array:
    """[blocks, repeats]: what each block of time adds to each independent filter's log estimate."""
    lattice, T, block, groups = chain.lattice, len(chain.record), _block_length(chain.record), -(-particles // WIDTH)
    width = lattice.width // lattice.gaussians + int(chain.persistent)  # a persistent particle keeps its last pair
    fits_in_memory(f"particles={particles}", groups * WIDTH * (2 * block + (repeats + 1) * (width + 2)))
    filters = [(aligned_zeros(groups, width), np.ones(groups * WIDTH)) for _ in range(repeats)]
    spare, costs = aligned_zeros(groups, width), np.zeros(groups * WIDTH)
    advance = persistent_look_ahead_pass if chain.persistent else look_ahead_pass
    every_link = [np.ascontiguousarray(link_costs(chain.model, chain.record.u))] if chain.persistent else []
    model = (chain.sizes, lattice.memory, lattice.table, lattice.factors)
    growth = []
    for start in range(0, T, block):
        stop = min(start + block, T)
        beta, alpha = (chain.gather(chain.received(direction), start, stop) for direction in (BACKWARD, FORWARD))
        penalties = mode_penalties(chain.model, chain.record.modes[start:stop])
        rows = np.ascontiguousarray(
            np.hstack([chain.gather(lattice.data, start, stop), penalties, beta, alpha[:, :width]])
        )
        series = (rows, aligned_zeros(rows.shape[1]), chain.patterns[start:stop])
        links = [each[start:stop] if len(each) > 1 else each for each in every_link]
        for alphas, weights in filters:
            uniforms = rng.random((stop - start, 2, groups * WIDTH))
            growth.append(advance(*model, *series, alphas, spare, weights, costs, uniforms, *links))
    return np.reshape(growth, (-1, repeats))


def on_chain(chain: Chain, particles: int, repeats: int, rng: np.random.Generator) -> Loglik:
    return _combined(growth_on_chain(chain, particles, repeats, rng), chain.model, chain.record)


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


def _going_forward(model: Model, record: Record, rng: np.random.Generator, particles: int, repeats: int) -> Loglik:
    """Without a look-ahead it takes twice the particles."""
    growth = particle_growth(model, record, 2 * particles, repeats, rng)
    return _combined(np.add.reduceat(growth, np.arange(0, len(growth), _block_length(record))), model, record)


def particle_loglik(
    model: Model, record: Record, rng: np.random.Generator, particles: int = 64, repeats: int | None = None
) -> Loglik:
    """log p(y | given modes). A quick estimate names its `repeats`.

    Particles that look ahead by EP are precise where EP is right. Where it is wrong they miss the paths that it does,
    and their error does not show it. Those of the Gaussian-sum filter keep rare paths, and need no look-ahead.
    """
    is_quick, repeats = bool(repeats), repeats or int(np.clip(2000 // len(record), 4, 32))
    if modes_are_known(model, record):
        return Loglik(settled_chain(model, record)[0].sweep() - known_modes_loglik(model, record), 0.0)
    can_go_forward, cost = is_numerically_stable(model, record), work(model, record, 0)
    is_cheap = len(record) <= _LONGEST_ONE_SIDED if len(sides(model)) == 1 else cost <= _LITTLE_WORK
    if can_go_forward and (is_persistent(model) if is_scale_mixture(model) else is_cheap):
        return _going_forward(model, record, rng, particles * int(np.clip(10_000 // len(record), 1, 4)), repeats)

    chain, ahead, gap = settled_chain(model, record)[0], Loglik(-np.inf, 0.0), np.inf
    assert isinstance(chain, Chain)
    by_ep = chain.sweep() - known_modes_loglik(model, record)
    with suppress(NumericalError) if can_go_forward else nullcontext():
        ahead = on_chain(chain, particles, repeats, rng)
        gap = abs(by_ep - ahead.value)
    is_misled = gap > allowance(record)
    is_in_doubt = gap > _AGREED and cost <= _SOME_WORK and not is_quick
    if not (can_go_forward and (is_misled or is_in_doubt)):
        return ahead
    other = _going_forward(model, record, rng, particles, repeats)
    return other if other.se < _PRECISE or (is_misled and other.value > ahead.value) else ahead  # poor ones err low


def rough_loglik(model: Model, record: Record, rng: np.random.Generator) -> float:
    """The cheapest estimate, one small filter: enough to catch a gross error of EP's."""
    chain = Chain(model, record)
    chain.converge(sweeps=2)
    return float(growth_on_chain(chain, 1, 1, rng).sum()) - known_modes_loglik(model, record)


def loglik(
    model: Model, y: Any, particles: int = 64, seed: int = 0, *, u: Any = None, s_c: Any = None, s_a: Any = None
) -> Loglik:
    """Estimate log p(y) without EP's bias; exact when there is one mode or the modes are given.

    Args:
        model: the model.
        y: outputs [T, n_y] with NaN for missing values, or a list of such trajectories.
        particles: particles in each of at least four independent filters, rounded up to a multiple of 16.
            A short record gets up to eight times as many.
        seed: seeds the filters.
        u: inputs [T, n_u], if the model has any.
        s_c: known causal modes [T], -1 where unknown. The result is then conditional on them.
        s_a: known anti-causal modes, likewise.
    """
    particles, rng = whole("particles", particles, 1), generator(seed)
    return particle_loglik(model, record_for(model, y, u, s_c, s_a).explained(), rng, particles)
