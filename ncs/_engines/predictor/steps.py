"""A model as the predictor steps through it: the states under each pair of modes, and the chances of the pairs."""

from typing import NamedTuple

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import (
    Model,
    chances_of,
    is_persistent,
    is_shared,
    mode_chains,
    mode_pairs,
    pair_probabilities,
    shock_variances,
    sides,
    state_count,
    state_sizes,
    state_slice,
    stationary,
)
from ncs_core._mstep import Floors, floors_for

JITTER = 1e-10  # of the `scales`, on the outputs and the anti-causal states, so that every law has a density


def scales(model: Model) -> Floors:
    """For the outputs and each side's states, a variance like that of one step's shock. No data enter it."""
    shocks = shock_variances(model)
    largest = np.where(shocks.any(axis=0), shocks.max(axis=0), 1.0)
    return floors_for(model, np.exp(pair_probabilities(model) @ np.log(np.maximum(shocks, 1e-8 * largest))))


class Dynamics(NamedTuple):
    """Under each pair, (x_c(t), x_a(t)) = M (x_c(t-1), d) + E x_a(t+1) + N(0, N), with d = (1, u)."""

    M: Array
    E: Array
    N: Array

    @classmethod
    def of(cls, model: Model) -> "Dynamics":
        pairs, n, n_c = mode_pairs(model), state_count(model), state_sizes(model)[0]
        A, Sigma, coupling = np.zeros((3, len(pairs), n, n))
        B = np.zeros((len(pairs), n, 1 + model.n_u))
        for direction, side in sides(model).items():
            own, modes = state_slice(model, direction), pairs[:, direction]
            A[:, own, own] = side.A[modes]
            Sigma[:, own, own] = side.Sigma[modes]
            B[:, own, 1:] = side.B[modes]
            if side.drift is not None:
                B[:, own, 0] = side.drift[modes]
            if side.coupling is not None:
                coupling[:, own, state_slice(model, 1 - direction)] = side.coupling[modes]
        mixing = np.eye(n) + coupling
        return cls(mixing @ np.dstack([A[..., :n_c], B]), mixing @ A[..., n_c:], mixing @ Sigma @ mixing.mT)

    def with_input_noise(self, covariance: Array) -> "Dynamics":
        B = self.M[..., self.M.shape[2] - len(covariance) :]
        return self._replace(N=self.N + B @ covariance @ B.mT)

    def standing_still(self) -> "Dynamics":
        n, n_a = self.E.shape[1:]
        M = 0 * self.M
        M[:, : n - n_a, : n - n_a] = np.eye(n - n_a)
        return Dynamics(M, 0 * self.E + np.eye(n)[:, n - n_a :], 0 * self.N)


def shows_only_x_a(model: Model) -> bool:
    """And alike in every mode, as an autoregression with leads does. Then y(t) follows from the parts at t - 1."""
    side, causal = model.anticausal, model.causal
    is_hidden = causal is None or (not causal.C.any() and is_shared(causal, "level"))
    return side is not None and is_shared(side, "C", "level") and is_hidden


def keeps_its_last_law(model: Model) -> bool:
    """A backward chain that leaves some mode for good has no stationary law to come from, so `pi` holds at the end."""
    side = mode_chains(model).get(1)
    return side is not None and side.transition is not None and bool(stationary(side.transition).min() < 1e-90)


class Links(NamedTuple):
    """Log-chances of each pair after each last pair, [·, lasts, K]. Independent modes have one row for all."""

    first: Array  # at the first time
    steps: Array  # [1 or T + 1, lasts, K]: at each time but the first, and at the one after the record
    usual: Array  # where the inputs are not known
    last: Array  # [lasts]: the weight of the record's last pair, if the model ends there
    far: Array  # likewise, far beyond the record

    @classmethod
    def of(cls, model: Model, u: Array, usual_u: Array) -> "Links":
        pairs = mode_pairs(model)
        lasts = pairs if is_persistent(model) else pairs[:1]
        first = steps = usual = np.ones((len(lasts), len(pairs)))
        last = far = np.ones(len(lasts))
        for direction, side in mode_chains(model).items():
            own, firsts = np.split(chances_of(side, u), [side.m], axis=1)
            mean = chances_of(side, usual_u)[:, :-1].mean(axis=0)
            before, now = lasts[:, direction, None], pairs[:, direction]
            varies = side.gate is not None
            if direction and side.transition is not None:
                if keeps_its_last_law(model):
                    mean, varies = np.tile(firsts[-1], (side.m, 1)), True
                    own = np.r_[np.broadcast_to(own, (len(u), *mean.shape))[:-1], [mean]]
                last = last * firsts[-1, 0, before[:, 0]]
                far = far * stationary(mean)[before[:, 0]]
                # Backward, the step between t - 1 and t is the one that leads to t - 1.
                own = (np.r_[[mean], own] if varies else own).mT
                mean = mean.T
            else:
                own = np.r_[own, [mean]] if varies else own
                first = first * firsts[0, 0, now]
            steps = steps * own[:, before, now]
            usual = usual * mean[before, now]
        with np.errstate(divide="ignore"):
            return cls(*map(np.log, (first, steps, usual, last, far)))
