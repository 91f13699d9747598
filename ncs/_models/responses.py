"""How the output responds to the inputs, before and after they act, in time and in frequency."""

from typing import Any, NamedTuple

import numpy as np

from ncs_core._checks import Array, NumericalError, as_floats, whole
from ncs_core._memory import fits_in_memory
from ncs_core._model import (
    SUFFIXES,
    Model,
    Subsystem,
    is_shared,
    mode_chains,
    require_model,
    sides,
    state_count,
    stationary,
    unchecked,
)

from .gates import gate_only_inputs

_NARROWEST = 1e-6  # radians: a resonance that is narrower counts as undamped
_MOST_CHANGE = 0.2  # of the log of the response between neighbouring frequencies: 1.7 dB, or 11 degrees
_MOST_FREQUENCIES = 5000  # a channel that is zero but for rounding never settles


class _MeanSide(NamedTuple):
    """The mean response is `at_once`, then CA A^(k-1) B at k steps in the side's direction."""

    at_once: Array
    CA: Array
    A: Array
    B: Array


def _with_persistence(side: Subsystem, C: Array, B: Array, against_the_chain: bool) -> _MeanSide:
    """The state stacks E[x; mode j] over the modes, which are in their stationary law."""
    assert side.transition is not None
    law = stationary(side.transition)
    transition = side.transition.T * law / law[:, None] if against_the_chain else side.transition
    A = np.einsum("am,mij->miaj", transition, side.A).reshape(side.m * side.n, -1)
    C, B = np.hstack(list(C)), np.vstack(list(law[:, None, None] * B))
    return _MeanSide(C @ B, C @ A, A, B)


def _mean_side(model: Model, direction: int, mode: int | None, C: Array, B: Array) -> _MeanSide:
    side = sides(model)[direction]
    if side.gate is not None and mode is None:
        raise ValueError(
            f"with a gate, the mean response depends on the inputs; hold a mode by s_{SUFFIXES[direction]}"
        )
    if side.transition is not None and mode is None:
        return _with_persistence(side, C, B, against_the_chain=direction not in mode_chains(model))
    pi = side.pi if mode is None else np.eye(side.m)[mode]
    return _MeanSide(*(np.tensordot(pi, part, 1) for part in (C @ B, C @ side.A, side.A, B)))


def _in_series(driven: _MeanSide, driver: _MeanSide, first: _MeanSide, second: _MeanSide) -> tuple[_MeanSide, ...]:
    """`driven` and `driver` with the route added that runs `first` to the driver's state, and `second` on to y.

    Going out k steps and coming back sums to X = Σ_k A₂^k B₂ CA₁ A₁^k.
    """
    if np.prod([np.abs(np.linalg.eigvals(part.A)).max() for part in (first, second)]) >= 1:
        raise NumericalError("the response is infinite: the coupled sides are unstable")
    source = second.B @ first.CA
    X = np.linalg.solve(np.eye(source.size) - np.kron(second.A, first.A.T), source.ravel()).reshape(source.shape)
    return (
        driven._replace(
            at_once=driven.at_once + second.at_once @ first.at_once + second.CA @ X @ first.B,
            B=driven.B + second.B @ first.at_once + second.A @ X @ first.B,
        ),
        driver._replace(CA=driver.CA + second.at_once @ first.CA + second.CA @ X @ first.A),
    )


def _shocks_in_order(Sigma: Array) -> Array:
    """Cholesky's factors. Column k raises state k, and is zero if the shocks before it leave that state no noise."""
    left, roots = Sigma.copy(), np.zeros(Sigma.shape)
    for k in range(Sigma.shape[1]):
        has_own = left[:, k, k] > 1e-12 * Sigma[:, k, k]
        roots[has_own, k:, k] = left[has_own, k:, k] / np.sqrt(left[has_own, k, k, None])
        left -= roots[:, :, k, None] * roots[:, None, :, k]
    return roots


def answering(model: Model, shocks: bool) -> Model:
    """Without its inputs if it is to respond to its `shocks`, or if they only move the odds."""
    if gate_only_inputs(require_model("model", model)).all() or shocks:
        return unchecked(model, D=model.D[:, :0], delay=())
    return model


def sides_that_switch(model: Model) -> list[int]:
    """The directions in which the modes respond differently: to the inputs, or without any to the shocks."""
    source = "B" if answering(model, shocks=False).n_u else "Sigma"
    return [direction for direction, side in sides(model).items() if not is_shared(side, "A", "C", "coupling", source)]


def mean_sides(model: Model, held: tuple[Any, Any]) -> dict[int, _MeanSide]:
    present, sources, done = sides(model), {}, 0
    for direction, mode in enumerate(held):
        name = f"s_{SUFFIXES[direction]}"
        if mode is not None and direction not in present:
            raise ValueError(f"{name} was given, but the model has no such side")
        if mode is not None and whole(name, mode, 0) >= present[direction].m:
            raise ValueError(f"{name} must be a mode from 0 to {present[direction].m - 1}, got {mode}")
    if model.tied and len(given := {*held} - {None}) > 0:
        if len(given) > 1:
            raise ValueError("s_c and s_a differ, but the model's modes are tied")
        held = (min(given), min(given))
    for direction, side in present.items():
        shocks = _shocks_in_order(side.Sigma) @ np.eye(side.n, state_count(model), done)
        sources[direction], done = side.B if model.n_u else shocks, done + side.n
    found = {d: _mean_side(model, d, held[d], side.C, sources[d]) for d, side in present.items()}
    for d, side in present.items():
        if side.coupling is None:
            continue
        driver, B = present[1 - d], sources[1 - d]
        if model.tied and side.m > 1 and held[d] is None and (side.coupling[:, None] @ np.dstack([driver.A, B])).any():
            raise ValueError("the mean response of coupled sides with tied modes is not available; hold a mode by s_c")
        first = _mean_side(model, 1 - d, held[1 - d], np.tile(np.eye(driver.n), (driver.m, 1, 1)), B)
        second = _mean_side(model, d, held[d], side.C, side.coupling)
        found[d], found[1 - d] = _in_series(found[d], found[1 - d], first, second)
    return found


def instant_response(model: Model, means: dict[int, _MeanSide]) -> Array:
    return np.sum([side.at_once for side in means.values()], axis=0) + (model.D if model.n_u else 0.0)


def around_poles(poles: Array, count: int, least_width: float) -> Array:
    """Frequencies within (0, π), over which each pole turns the phase in `count` equal steps."""
    poles = poles[poles.imag >= 0, None]
    widths, turns = np.abs(1 - np.abs(poles)) + least_width, np.linspace(-np.pi / 2, np.pi / 2, count + 1)[1:-1]
    frequencies = np.angle(poles) + widths * np.tan(turns)
    return np.asarray(frequencies[(frequencies > 1e-3 * least_width) & (frequencies < np.pi)])


def impulse_response(
    model: Model, lags: int = 20, *, s_c: int | None = None, s_a: int | None = None, shocks: bool = False
) -> Array:
    """The change in y(t + k) per unit of u(t), for k from -lags to lags: [2 lags + 1, n_y, n_u].

    A model without inputs, or whose inputs are only gates, responds to its shocks instead: one standard deviation of
    each state's noise, made independent in the states' order, the causal ones first.

    Args:
        model: the model.
        lags: how far to go in each direction of time.
        s_c: a causal mode to hold throughout. By default the response is the mean over the modes.
        s_a: an anti-causal mode to hold, likewise.
        shocks: whether to respond to the shocks though there are inputs.
    """
    model = answering(model, shocks)
    lags, means = whole("lags", lags, 0), mean_sides(model, (s_c, s_a))
    at_once, reach = instant_response(model, means), lags + max(map(abs, model.delay), default=0)
    fits_in_memory(f"lags={lags}", 4.0 * reach * at_once.size)
    response = np.zeros((2 * reach + 1, *at_once.shape))
    response[reach] = at_once
    with np.errstate(all="ignore"):
        for direction, side in means.items():
            state = side.B
            for k in range(1, reach + 1):
                response[reach - k if direction else reach + k], state = side.CA @ state, side.A @ state
    for source, steps in enumerate(model.delay):
        response[..., source] = np.roll(response[..., source], steps, axis=0)
    response = response[reach - lags : reach + lags + 1]
    if not np.isfinite(response).all():
        raise NumericalError(f"lags={lags} is too far: the model is unstable and its response overflows")
    return response


def read_frequencies(frequencies: Any) -> Array:
    omega = np.atleast_1d(as_floats("frequencies", frequencies))
    if omega.ndim != 1:
        raise ValueError(f"frequencies must be a list of numbers, got shape {omega.shape}")
    return omega


def frequency_response(model: Model, frequencies: Any, *, s_c: int | None = None, s_a: int | None = None) -> Array:
    """The complex gain Σ_k h(k) exp(-iωk) of `impulse_response` h, at `frequencies` ω in radians per sample.

    The result is [frequencies, n_y, n_u]. `model`, `s_c` and `s_a` are as in `impulse_response`.
    """
    model = answering(model, shocks=False)
    omega, means = read_frequencies(frequencies), mean_sides(model, (s_c, s_a))
    response = np.tile(instant_response(model, means).astype(complex), (len(omega), 1, 1))
    for direction, side in means.items():
        z = np.exp(-1j * omega if direction else 1j * omega)
        try:
            response += side.CA @ np.linalg.solve(z[:, None, None] * np.eye(len(side.A)) - side.A, side.B[None])
        except np.linalg.LinAlgError:
            raise NumericalError("one of the frequencies is a pole of the model, where the gain is infinite") from None
    if model.delay:
        response *= np.exp(-1j * np.outer(omega, model.delay))[:, None]
    return response


def resolving_frequencies(model: Model, held: dict[str, Any], output: int, source: int) -> Array:
    """Rising frequencies up to π that show every resonance of one channel, and its phase without a jump."""
    plain = unchecked(model, delay=())
    poles = np.concatenate([side.eigenvalues()[held[f"s_{SUFFIXES[d]}"]] for d, side in sides(model).items()])
    corners = np.abs(1 - poles)
    lowest = np.min(corners / 10, where=corners > _NARROWEST, initial=np.pi / 1000)
    frequencies = np.union1d(np.geomspace(lowest, np.pi, 600), around_poles(poles, 31, _NARROWEST))
    frequencies = frequencies[frequencies >= lowest]
    while True:  # halve each step over which the response changes much, as near a notch
        gains = frequency_response(plain, frequencies, **held)[:, output, source] + 1e-150
        is_coarse = (np.abs(np.log(gains[1:] / gains[:-1])) > _MOST_CHANGE) & (np.diff(frequencies) > _NARROWEST)
        if not is_coarse.any() or len(frequencies) > _MOST_FREQUENCIES:
            return frequencies
        frequencies = np.union1d(frequencies, (frequencies[:-1] + frequencies[1:])[is_coarse] / 2)
