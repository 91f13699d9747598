"""Drawing a record: first the modes, then each side's states in its own direction of time, then the output.

x(t) = A(s) x(t∓1) + B(s) u(t) + drift(s) + coupling(s) x_other(t) + L(s) ε(t),    L Lᵀ = Σ and ε ~ N(0, I)
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array, NumericalError, generator, whole
from .._memory import fits_in_memory
from .covariances import covariance_root
from .inputs import Delay, acting_inputs, check_inputs
from .markov import draw_modes
from .subsystem import SIDE_NAMES, SUFFIXES, Subsystem, along

# Beyond this many noise standard deviations, rounding is over a thousandth of the noise.
LARGEST_SIGNAL_TO_NOISE = 1e-3 / np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated record: outputs `y`, states `x_c`, `x_a` and modes `s_c`, `s_a` (None for an absent side)."""

    y: Array
    x_c: Array | None = None
    x_a: Array | None = None
    s_c: Array | None = None
    s_a: Array | None = None


def _run_states(side: Subsystem, modes: Array, u: Array, other: Array, rng: np.random.Generator) -> Array:
    """The side's states in its own direction of time, overflow and all."""
    state = side.x0_mean + covariance_root(side.x0_cov) @ rng.standard_normal(side.n)
    states = rng.standard_normal((len(modes), side.n))
    for j, root in enumerate(covariance_root(side.Sigma)):
        states[modes == j] = states[modes == j] @ root.T + u[modes == j] @ side.B[j].T
    if side.drift is not None:
        states += side.drift[modes]
    dynamics = list(side.A)
    with np.errstate(over="ignore", invalid="ignore"):
        if side.coupling is not None:
            states += np.einsum("tij,tj->ti", side.coupling[modes], other)
        for j, row in zip(modes.tolist(), states, strict=True):
            row += dynamics[j].dot(state)
            state = row
    return states


def _refuse_explosion(direction: int, side: Subsystem, states: Array) -> None:
    """Noise that is small from the start may vanish in rounding. Noise that the state outgrows may not."""
    radius, noise_sd = side.mean_square_radius(), np.sqrt(side.Sigma.max())
    limit = LARGEST_SIGNAL_TO_NOISE * max(noise_sd, 1e-6 * np.abs(states[0]).max()) if radius > 1 + 1e-6 else 1e300
    lost = ~(np.abs(states) <= limit).all(axis=1)
    if lost.any():
        overflow = "" if np.isfinite(states).all() else " and later overflows"
        raise NumericalError(
            f"T={len(states)} cannot be simulated in float64: after {lost.argmax()} steps the "
            f"{SIDE_NAMES[direction]} state is so large that it loses its noise to rounding{overflow}; that side is "
            f"{'unstable' if radius >= 1 else 'badly scaled'} (mean-square radius {radius:.3g})"
        )


def simulate(
    sides: dict[int, Subsystem],
    chains: dict[int, Subsystem],
    Sigma_m: Array,
    offset: Array,
    D: Array,
    delay: Delay,
    T: int,
    seed: int,
    u: Any,
    strict: bool,
) -> Simulation:
    """`Model.simulate`, on the model's parts."""
    T, (n_y, n_u) = whole("T", T, 1), D.shape
    fits_in_memory(f"Simulating T={T}", T * (3 * n_y + 3 * sum(side.n for side in sides.values()) + 4))
    inputs = acting_inputs(check_inputs("u", u, T, n_u), delay)
    # One stream for each source of chance, so a longer record extends a shorter one's causal side.
    *streams, output_stream = generator(seed).spawn(5)
    y = output_stream.standard_normal((T, n_y)) @ covariance_root(Sigma_m).T
    y += offset + inputs @ D.T
    drawn: dict[str, Array] = {}
    paths = {}
    for direction, side in chains.items():
        path = draw_modes(side.pi, side.transition, side.gate, inputs[along(direction)], streams[direction])
        paths[direction] = path[::-1] if direction and side.transition is not None else path
    states = np.zeros((T, 0))
    for direction, side in sorted(sides.items(), key=lambda item: item[1].coupling is not None):  # the driver first
        modes = paths[direction if direction in paths else 1 - direction].copy()
        if side.level is not None:
            y += side.level[modes]
        order = along(direction)
        states = _run_states(side, modes[order], inputs[order], states[order], streams[2 + direction])
        if strict:
            _refuse_explosion(direction, side, states)
        states = np.ascontiguousarray(states[order])
        with np.errstate(over="ignore", invalid="ignore"):
            for j in range(side.m):
                y[modes == j] += states[modes == j] @ side.C[j].T
        drawn |= {f"x_{SUFFIXES[direction]}": states, f"s_{SUFFIXES[direction]}": modes}
    if strict and not np.isfinite(y).all():
        raise NumericalError(f"T={T} cannot be simulated in float64: the output overflows")
    return Simulation(y, **drawn)
