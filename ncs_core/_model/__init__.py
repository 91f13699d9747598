"""The model: its parameters, how to draw from it, and whether it is stable.

    x_c(t) = A_c x_c(t-1) + B_c u(t) + v_c(t)                   v_c ~ N(0, Σ_c)
    x_a(t) = A_a x_a(t+1) + B_a u(t) + v_a(t)                   v_a ~ N(0, Σ_a)
    y(t)   = C_c x_c(t) + C_a x_a(t) + offset + D u(t) + v_m(t)     v_m ~ N(0, Σ_m)

A *side* is one of the first two lines, and its *direction* is 0 or 1. Its matrices depend on its *mode*, s_c(t) or
s_a(t). Its *far* state is the one that it steps from, x_c(t-1) or x_a(t+1), and the first of those is its *boundary*
state. A *pair* is a value of (s_c, s_a); there are K of them. The paper has no inputs u and no offset.
"""

from .covariances import covariance_root, diagonals, floor_margin, floored, symmetric
from .inputs import Delay, acting_inputs, check_delay, check_inputs, has_own_inputs
from .markov import (
    against_staying,
    first_law,
    gated,
    occupancy,
    path_loglik,
    starts_stationary,
    stationary,
    through_stationary,
)
from .pairs import (
    in_mode,
    is_scale_mixture,
    is_shared,
    mode_pairs,
    pair_offsets,
    pair_outputs,
    pair_probabilities,
    pair_shocks,
    shock_variances,
)
from .parameters import (
    Model,
    chain_direction,
    checked,
    decoupled,
    driven_side,
    given_mode_counts,
    has_modes,
    is_persistent,
    mode_chains,
    mode_counts,
    require_model,
    sides,
    state_count,
    state_sizes,
    state_slice,
    state_spread,
    unchecked,
    with_side,
    with_sides,
)
from .simulation import LARGEST_SIGNAL_TO_NOISE, Simulation
from .stability import mean_square_radius, typical_covariance
from .stacks import OUTPUT, Stack, stacked, unstacked
from .subsystem import CHANCES, LAWS, OPTIONAL, SIDE_NAMES, SUFFIXES, Subsystem, along, chances_of
