"""A model's response to its inputs as an ordinary system, ξ(t+1) = F ξ(t) + G u(t) and y(t) = H ξ(t) + J u(t).

On the unit circle, an anti-causal side with an invertible A responds as a causal one with F = A⁻¹ does. Where A is
singular, y answers directly to later inputs. Only a delay can make up for that; without it, the system is improper.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag, matrix_balance

from ncs_core._checks import Array, NumericalError
from ncs_core._model import SUFFIXES, Model, sides

from .responses import answering, frequency_response, instant_response, mean_sides, sides_that_switch

# Dropping a singular value of 1e-8 loses as many digits as inverting it. If several are so small, others are tried.
_SINGULAR = (1e-8, 1e-6, 1e-10, 1e-5)
_ACCURACY = 1e-4  # of a channel's size, within which the result must respond as the model does
_ROUNDING = 1e-7  # of a channel's size: a term that is zero but for rounding
_TYPICAL = np.array([0.0007, 0.07, 0.53, 1.9])  # frequencies whose median gain is that size, in any basis


class _Transfer(NamedTuple):
    """H (z - F)⁻¹ G + Σ_k leads[k] zᵏ."""

    F: Array
    G: Array
    H: Array
    leads: list[Array]

    def advanced(self) -> "_Transfer":
        """Times z."""
        return self._replace(G=self.F @ self.G, leads=[self.H @ self.G, *self.leads])

    def plus(self, direct: Array) -> "_Transfer":
        return self._replace(leads=[self.leads[0] + direct, *self.leads[1:]])


def _run_forward(CA: Array, A: Array, B: Array, singular: float) -> _Transfer:
    """Σ_k zᵏ CA Aᵏ⁻¹ B, over k ≥ 1. After its first term the state lies in the range of A, which may be smaller."""
    U, values, _ = np.linalg.svd(A)
    U = U[:, values > singular * values.max(initial=1)]
    if U.shape[1] < len(A):
        return _run_forward(CA @ U, U.T @ A @ U, U.T @ A @ B, singular).plus(CA @ B).advanced()
    F = np.linalg.inv(A)
    return _Transfer(F, F @ B, -CA @ F, [-CA @ F @ B])


def _without_delay(model: Model, held: tuple[Any, Any], singular: float) -> _Transfer:
    means, parts = mean_sides(model, held), []
    direct = instant_response(model, means)
    for direction, (_, CA, A, B) in means.items():
        A, basis = matrix_balance(A, permute=False)  # the states' units must not decide what is singular
        CA, B = CA @ basis, np.linalg.solve(basis, B)
        parts.append(_run_forward(CA, A, B, singular) if direction else _Transfer(A, B, CA, [0 * direct]))
    F, G, H, leads = zip(*parts, strict=True)
    return _Transfer(block_diag(*F), np.vstack(G), np.hstack(H), leads[-1]).plus(direct)


def _with_delay(one_input: _Transfer, delay: int, tolerance: Array) -> tuple[_Transfer, int]:
    """The same response, with the delay that is left as short as can be, and not negative."""
    for _ in range(-delay):
        one_input = one_input.advanced()
    delay = max(delay, 0)
    while delay:  # undo `advanced`, as for x(t) = A x(t-1) + B u(t-1), which needs no state for its delay
        F, G, H, (direct, *leads) = one_input
        earlier = np.linalg.lstsq(F, G, rcond=_SINGULAR[0])[0]
        is_reached = np.abs(F @ earlier - G).max(initial=0) <= _ROUNDING * np.abs(G).max(initial=0)
        if not is_reached or (np.abs(H @ earlier - direct) > tolerance).any():
            break
        one_input, delay = _Transfer(F, earlier, H, leads or [0 * direct]), delay - 1
    return one_input, delay


def _held_modes(model: Model, s_c: Any, s_a: Any) -> tuple[Any, Any]:
    held = [s_c, s_a]
    if model.tied and held != [None, None]:
        return s_c, s_a
    if missing := [f"s_{SUFFIXES[d]}" for d in sides_that_switch(model) if held[d] is None]:
        names = " or ".join(missing) if model.tied else " and ".join(missing)
        raise ValueError(
            f"the plant switches, and a linear system has one mode; choose it by {names}, as in {missing[0]}=0"
        )
    for direction in sides(model):
        held[direction] = 0 if held[direction] is None else held[direction]
    return held[0], held[1]


def _with_delays(whole: _Transfer, delays: Sequence[int], names: list[str], sizes: Array) -> tuple[Array, ...]:
    """F, G, H and J. The last states hold the past values of each delayed input."""
    F, H, n = whole.F, whole.H, len(whole.F)
    G, J = np.zeros(whole.G.shape), np.zeros(sizes.shape)
    for j, name in enumerate(names):
        tolerance = _ROUNDING * sizes[:, j]
        one_input = whole._replace(G=whole.G[:, j], leads=[lead[:, j] for lead in whole.leads])
        one_input, delay = _with_delay(one_input, delays[j] if delays else 0, tolerance)
        felt = [k for k, lead in enumerate(one_input.leads) if (np.abs(lead) > tolerance).any()]
        if (ahead := max(felt, default=0) - delay) > 0:
            raise ValueError(
                f"the system is improper: y answers to {name} {ahead} step(s) ahead, which no state-space system can. "
                f"Export dataclasses.replace(model, delay=…) with that input's delay raised by {ahead}, and feed it "
                "that many steps early; or use frequency_response and predict, which need no export"
            )
        # A shift register holds u(t - delay), …, u(t - 1); u(t) itself is its last column.
        into_states, into_outputs = np.zeros((len(F) + delay, delay + 1)), np.zeros((len(H), delay + 1))
        into_states[:n, 0], into_states[len(F) :, 1:] = one_input.G, np.eye(delay)
        for k, lead in enumerate(one_input.leads[: delay + 1]):
            into_outputs[:, k] = lead
        F = np.hstack([np.pad(F, ((0, delay), (0, 0))), into_states[:, :-1]])
        G, H = np.pad(G, ((0, delay), (0, 0))), np.hstack([H, into_outputs[:, :-1]])
        G[:, j], J[:, j] = into_states[:, -1], into_outputs[:, -1]
    return F, G, H, J


def state_space(model: Model, names: list[str], s_c: Any, s_a: Any) -> tuple[Array, ...]:
    """F, G, H and J, checked against the model's own response. The `names` are the inputs'."""
    if not answering(model, shocks=False).n_u:
        raise ValueError("the model has no input that acts on y, so there is no plant to export; fit it with u=")
    s_c, s_a = _held_modes(model, s_c, s_a)
    gains = frequency_response(model, _TYPICAL, s_c=s_c, s_a=s_a)
    sizes = np.median(np.abs(gains), axis=0)
    sizes += _ROUNDING * np.abs(gains).max()  # for a channel that is zero, or passes only the lowest frequencies
    for singular in _SINGULAR:
        F, G, H, J = _with_delays(_without_delay(model, (s_c, s_a), singular), model.delay, names, sizes)
        found = H @ np.linalg.solve(np.exp(1j * _TYPICAL)[:, None, None] * np.eye(len(F)) - F, G[None]) + J
        if (np.median(np.abs(found - gains), axis=0) <= _ACCURACY * sizes).all():
            return F, G, H, J
    raise NumericalError("the anti-causal A is too near singular to be inverted in float64; fit fewer states there")
