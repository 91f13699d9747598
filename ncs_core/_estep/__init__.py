"""The E-step: the posterior of the states and modes, as the moments that the M-step needs.

Pair each causal state with the next anti-causal one, z(t) = (x_c(t), x_a(t+1)). The three equations at time t then
involve only z(t-1) and z(t), so the posterior is a chain with the links

    f_t = Σ_jl π_c(j) π_a(l) N(x_c(t); A_c(j) x_c(t-1), Σ_c(j))
                             N(x_a(t); A_a(l) x_a(t+1), Σ_a(l))
                             N(y(t); C_c(j) x_c(t) + C_a(l) x_a(t), Σ_m).

factors.py writes the links as the kernels read them, lattice.py holds their memory, and chain.py passes the messages.
A *cost* is -2 log of a density or a probability.
"""

from .chain import Chain, lattice_for
from .factors import factor_table, missing_output_gain, mode_penalties, pack, packed_length, unpack
from .lattice import BACKWARD, FORWARD, Lattice, Marginals, Moments
from .mode_prior import (
    IMPOSSIBLE,
    cost_of,
    count_switches,
    known_modes_loglik,
    link_costs,
    pairs_of,
    samples_per_mode,
    side_switches,
    with_independent_modes,
)
from .paper_filter import PaperFilter, require_papers_form
