"""The prior of `fit(prior=True)`, as a penalty: modes are alike unless the data insist, and no variance collapses.

The data are in standard units, and each side is taken in a basis in which every state moves the outputs equally, by
about their spread. Such bases differ only by a rotation, which changes no term. So neither basis nor units matter.

    each switching matrix, less its mean over the modes     Student's t, so that a large difference costs little more
    the mean of A over the modes                            standard normal entries
    the eigenvalues of each Σ, and of Σ_m                   log-normal, about a share of a linear model's error
    π, and each row of a transition                         a few pseudo-counts

docs/search.md says on which records the numbers were set.
"""

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import OUTPUT, Model, Stack, mode_chains, sides, state_count
from ncs_core._mstep import Constraints

from ..._data.records import LabelledRecord
from .boundary import wide_prior
from .subspace import innovation_variances

_APART, _FREEDOM = 0.14, 10.0  # the scale of a mode's distance from the mean, so 0.2 between two; and the t's degrees
_STATE_SPREAD, _OUTPUT_SPREAD = 1.8, 1.5  # standard deviations of the log of a variance
_OUTPUT_SHARE = 0.1  # of a linear model's error; the states and this noise otherwise share it equally
_VISITS, _STAYS, _MOVES = 1.0, 4.0, 0.5  # pseudo-counts: of an independent mode; of staying, and of leaving a mode
_LEAST = 1e-12  # added to a variance over its centre, so that a start without noise has a value


def _total(values: Array) -> Array:
    return np.asarray(values.reshape(len(values), -1).sum(axis=1))


def _of_differences(values: Array) -> tuple[Array, Array]:
    """For [models, modes, ·, ·]. Like the other terms, it returns the nats and their gradient."""
    apart = values - values.mean(axis=1, keepdims=True)
    power = _FREEDOM + values[0, 1:].size
    squares = _FREEDOM * _APART**2 + _total(apart**2)
    return power / 2 * np.log(squares / (_FREEDOM * _APART**2)), apart * (power / squares)[:, None, None, None]


def _of_covariances(values: Array, centres: Array, spread: float) -> tuple[Array, Array]:
    """For [models, ·, n, n], whose diagonals are expected near the `centres`."""
    scale = np.sqrt(np.outer(centres, centres))
    ratios, vectors = np.linalg.eigh(values / scale)
    ratios = np.maximum(ratios, 0) + _LEAST
    slopes = np.log(ratios) / ratios / spread**2
    return _total(np.log(ratios) ** 2) / (2 * spread**2), vectors * slopes[..., None, :] @ vectors.mT / scale


def _of_chances(chances: Array, counts: Array) -> tuple[Array, Array]:
    chances = np.maximum(chances, 1e-300)
    return _total(counts * np.log(counts / counts.sum(axis=-1, keepdims=True) / chances)), -counts / chances


class Prior:
    """For stacks of models shaped like `model`, which hold their covariances as they are. Fixed values have none."""

    def __init__(self, model: Model, record: LabelledRecord, constraints: Constraints) -> None:
        self._model, self._constraints, self._errors = model, constraints, innovation_variances(model, record)
        self._of_state = np.exp(np.log(self._errors).mean()) / (state_count(model) + 1)
        self._counts: Stack = {}
        for direction, side in mode_chains(model).items():
            if side.m > 1 and side.transition is None:
                self._counts["pi", direction] = np.full(side.m, _VISITS)
            elif side.m > 1 and side.gate is None:
                self._counts["transition", direction] = np.where(np.eye(side.m), _STAYS, _MOVES / (side.m - 1))

    def _of_side(self, stack: Stack, direction: int) -> tuple[Array, Stack]:
        root, of_basis = wide_prior(stack, direction, 1.0)
        back, same = root[:, None], np.eye(self._model.n_y)  # to the model's basis, from the one described above
        there, side = np.linalg.inv(back), sides(self._model)[direction]
        # Each matrix X becomes left X right there.
        changes = {
            "A": (there, back),
            "C": (same, back),
            "Sigma": (there, there.mT),
            "B": (there, np.eye(self._model.n_u)),
        }
        changes |= {"drift": (there, np.eye(1)), "level": (same, np.eye(1))}

        nats, slopes, of_root = np.zeros(len(root)), {}, np.zeros(root.shape)
        for name, (left, right) in changes.items():
            if (name, direction) not in stack or not self._constraints.is_free(name, direction):
                continue
            entries = stack[name, direction]
            values = left @ entries.reshape(*entries.shape[:3], right.shape[-2]) @ right
            if name == "Sigma":
                copies = 1 if name in self._constraints.switching else side.m
                own, slope = (
                    part / copies for part in _of_covariances(values, np.full(1, self._of_state), _STATE_SPREAD)
                )
            else:
                own, slope = _of_differences(values)
            if name == "A":
                mean = values.mean(axis=1, keepdims=True)
                own, slope = own + _total(mean**2) / 2, slope + mean / side.m
            nats += own
            slopes[name, direction] = (left.mT @ slope @ right.mT).reshape(entries.shape)
            # If the root became root (I + E), a state's row would lose E X, and its column gain X E.
            if left is there:
                of_root -= (slope @ values.mT).sum(axis=1) * (2 if name == "Sigma" else 1)
            if right is back:
                of_root += (values.mT @ slope).sum(axis=1)
        for name, part in of_basis((there.mT @ of_root[:, None] @ there)[:, 0] / 2).items():
            slopes[name, direction] = slopes.get((name, direction), 0) + part
        return nats, slopes

    def __call__(self, stack: Stack) -> tuple[Array, Stack]:
        """Minus the log of the prior, up to a constant, and its gradient."""
        terms = [self._of_side(stack, direction) for direction in sides(self._model)]
        if self._constraints.is_free("Sigma", OUTPUT):
            nats, slope = _of_covariances(stack["Sigma", OUTPUT], _OUTPUT_SHARE * self._errors, _OUTPUT_SPREAD)
            terms.append((nats, {("Sigma", OUTPUT): slope}))
        for key, counts in self._counts.items():
            if self._constraints.is_free(*key):
                nats, slope = _of_chances(stack[key], counts)
                terms.append((nats, {key: slope}))
        slopes: Stack = {}
        for _, parts in terms:
            slopes |= {key: slopes.get(key, 0) + part for key, part in parts.items()}
        return np.sum([nats for nats, _ in terms], axis=0), slopes
