"""Collapsed Gibbs sampling of the modes, one chain per lane, started from EP's messages.

A pass draws each step's modes given all the others, the states integrated out, and extends its
message with the draw. The messages therefore stay exact for the current path, and clipping only undoes rounding.
One step at a time mixes slowly when the modes persist, so there the chains keep restarting from EP's law of paths.
"""

from collections.abc import Iterator

import numpy as np

from ncs_core._checks import Array, NumericalError
from ncs_core._estep import (
    BACKWARD,
    FORWARD,
    IMPOSSIBLE,
    Chain,
    Lattice,
    Marginals,
    cost_of,
    link_costs,
    pack,
    with_independent_modes,
)
from ncs_core._kernels.lanes import WIDTH, aligned_zeros
from ncs_core._model import Model, pair_probabilities

from .kernels.paths import draw_paths

BURN_IN = 10


def _guided_links(model: Model, u: Array) -> Array:
    """The `link_costs`, less what the factors with independent modes already charge."""
    costs = link_costs(model, u)
    costs[:, :-1] -= cost_of(pair_probabilities(with_independent_modes(model)))
    if len(costs) > 1:
        costs = np.r_[costs, costs[-1:]]
    links = aligned_zeros(len(costs), costs[0].size)
    links[:] = costs.reshape(len(costs), -1, 1)
    return links


class Sampler:
    """Gibbs chains on the record of `chain`."""

    def __init__(self, chain: Chain, rng: np.random.Generator) -> None:
        self.chain, self.rng, T = chain, rng, len(chain.record)
        self._switches = chain.switches() if chain.persistent else None
        chain = chain.guide()
        self.lattice = lattice = Lattice(chain.sizes, T, f"Gibbs sampling of T={T} samples")
        lattice.load(chain.lattice.table)
        lattice.data[:] = chain.gather(chain.lattice.data)[..., None]
        lattice.patterns[:] = chain.patterns[:, None]
        if len(chain.lattice.penalties) == chain.lattice.length:
            lattice.penalties = aligned_zeros(T, chain.sizes.K)
            lattice.penalties[:] = chain.gather(chain.lattice.penalties)[..., None]
        lattice.messages[FORWARD][:-1] = chain.gather(chain.received(FORWARD))[..., None]
        lattice.messages[BACKWARD][1:] = chain.gather(chain.received(BACKWARD))[..., None]
        if self.chain.persistent:
            lattice.links = _guided_links(self.chain.model, chain.record.u)

    def _start_afresh(self, switches: Array) -> None:
        """Draw paths from EP, and make the backward messages theirs."""
        lattice, paths = self.lattice, aligned_zeros(self.lattice.length + 2)
        draw_paths(switches, self.rng.random(paths.shape), paths[: len(switches) + 1])
        given, lattice.path = lattice.penalties, np.zeros((0, 0))
        lattice.penalties = IMPOSSIBLE * (paths[1:-1, None] != np.arange(lattice.sizes.K)[:, None])
        lattice.run(BACKWARD, clip=True)
        lattice.penalties, lattice.path = given, paths

    def _sweep(self, **gathered: Array) -> None:
        forward, backward = self.rng.random((2, self.lattice.length, WIDTH))
        self.lattice.run(FORWARD, clip=True, uniforms=forward)
        self.lattice.run(BACKWARD, clip=True, uniforms=backward, **gathered)  # type: ignore[arg-type]
        if not np.isfinite(self.lattice.messages[BACKWARD][0]).all():
            raise NumericalError("Gibbs sampling lost its precision: the model's covariances are nearly singular")

    def _draws(self, sweeps: int) -> Iterator[Marginals]:
        """After burn-in, each sweep's marginals given the other steps' modes, WIDTH rows a time."""
        out = aligned_zeros(self.lattice.length, self.lattice.marginal_width)
        in_a_row = sweeps if self._switches is None else 1 if sweeps <= 100 else int(np.sqrt(sweeps))
        for count in range(sweeps):
            if count % in_a_row == 0:
                if self._switches is not None:
                    self._start_afresh(self._switches)
                for _ in range(BURN_IN if self._switches is None else in_a_row):
                    self._sweep()
            self._sweep(marginals=out)
            yield Marginals.from_rows(out.mT.reshape(-1, out.shape[1]), self.chain.sizes)

    def marginals(self, sweeps: int) -> Marginals:
        """The average of the draws; the covariance adds the spread between them."""
        T, n = self.lattice.length, self.chain.sizes.n_c + self.chain.sizes.n_a
        centre = self.chain.marginals()[1].mean
        totals = [np.zeros(1)] * 3
        for draw in self._draws(sweeps):
            offset = draw.mean.reshape(T, WIDTH, n) - centre[:, None]
            parts = (draw.weights, draw.weighted_means, draw.packed_covariance)
            sums = [part.reshape(T, WIDTH, *part.shape[1:]).sum(axis=1) for part in parts]
            sums[2] += pack(offset.mT @ offset)
            totals = [total + part / (sweeps * WIDTH) for total, part in zip(totals, sums, strict=True)]
        shift = totals[1].sum(axis=1) - centre
        return Marginals(totals[0], totals[1], totals[2] - pack(shift[:, :, None] * shift[:, None, :]))
