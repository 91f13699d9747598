"""Chains whose chances follow the inputs: their score, and the plain chain that they are on average."""

from collections.abc import Mapping

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import (
    CHANCES,
    Model,
    Stack,
    Subsystem,
    gated,
    in_mode,
    mode_chains,
    sides,
    starts_stationary,
    stationary,
    through_stationary,
)
from ncs_core._mstep import with_probabilities
from ncs_core._record import Record

from .stacks import entries_of

LEAST_CHANCE = 1e-300


def gated_chains(model: Model) -> dict[int, Subsystem]:
    return {direction: side for direction, side in mode_chains(model).items() if side.gate is not None}


def gate_only_inputs(model: Model) -> Array:
    """[n_u]: whether an input does nothing but move the odds."""
    has_slope = np.vstack([model.D, *(np.vstack(list(side.B)) for side in sides(model).values())]).any(axis=0)
    return np.asarray(~has_slope & bool(gated_chains(model)))


class GatedChain:
    """One chain of each model in a stack, on a record. With S the counts of its steps, its log-likelihood has

    ∂/∂ log P[i, j] = Σ_t r_t[i, j]        ∂/∂G[i, j] = Σ_t r_t[i, j] u(t)        r_t = S_t - P_t Σ_j S_t[i, j]
    """

    def __init__(self, stack: Stack, direction: int, record: Record) -> None:
        self._keys, self._u = [(name, direction) for name in CHANCES], record.u
        pi, self._transition, gate = (stack[key] for key in self._keys)
        self.begins = np.array([span.stop - 1 if direction else span.start for span in record.spans])
        self._follows = starts_stationary(pi, self._transition)
        self.steps = gated(self._transition, gate, record.u)  # [models, T, m, m]
        self.firsts = np.where(self._follows[:, None, None], stationary(self.steps[:, self.begins]), pi[:, None])

    def score(self, counts: Array, first_counts: Array) -> Stack:
        """From the expected counts of the `steps`, which are 0 where it begins, and of the `firsts`."""
        of_firsts, opening = first_counts / np.maximum(self.firsts, LEAST_CHANCE), self.steps[:, self.begins]
        of_opening = np.where(self._follows[:, None, None], of_firsts, 0)
        counts[:, self.begins] = opening * through_stationary(opening, self.firsts, of_opening)
        residuals = np.moveaxis(counts - self.steps * counts.sum(axis=-1, keepdims=True), 1, -1)  # time last
        of_pi = (of_firsts - of_opening).sum(axis=1)
        of_transition = residuals.sum(axis=-1) / np.maximum(self._transition, LEAST_CHANCE)
        return dict(zip(self._keys, (of_pi, of_transition, residuals @ self._u), strict=True))


def gate_scores(model: Model, record: Record, switches: Array) -> Stack:
    """A stack of one gradient, from the joint law [T, K, K] of the pairs at t - 1 and t."""
    found: Stack = {}
    for direction in gated_chains(model):
        chain, to_modes = GatedChain(entries_of(model), direction, record), in_mode(model, direction)
        joint = to_modes.T @ switches @ to_modes
        first_counts = joint[chain.begins].sum(axis=1)
        found |= chain.score((np.roll(joint, -1, axis=0).mT if direction else joint)[None], first_counts[None])
    return found


def averaged(model: Model, u: Array, probabilities: Mapping[int, Array] | None = None) -> Model:
    """Each gate replaced by its mean chances. Given the modes' `probabilities`, a row counts while its mode holds."""
    for direction, side in gated_chains(model).items():
        steps = gated(np.asarray(side.transition), np.asarray(side.gate), u)
        if probabilities:
            steps *= np.roll(probabilities[direction], -1 if direction else 1, axis=0)[..., None] + 1e-12
        transition = steps.sum(axis=0) / steps.sum(axis=(0, 2))[:, None]
        pi = stationary(transition) if starts_stationary(side.pi, np.asarray(side.transition)) else side.pi
        model = with_probabilities(model, direction, pi=pi, transition=transition, gate=None)
    return model
