"""A record as the Gaussian-sum filter meets it: its steps in the near side's order of time, and the artificial prior.

The artificial prior Q is the far state's own variance, some steps after its boundary, times a width. It must be
wider than any mixture that is merged under it. But the wider it is, the more a merge heeds states that the next step
will rule out. It follows the parameters, so that an optimiser cannot tune it by a change of basis.
"""

from collections.abc import Callable

import numpy as np

from ncs_core._checks import Array
from ncs_core._estep import mode_penalties
from ncs_core._model import Model, Stack, along, in_mode, sides
from ncs_core._mstep import floors_for
from ncs_core._record import Record

from .._models.gates import LEAST_CHANCE, GatedChain, averaged, gated_chains
from .._models.moments import propagated
from .._models.stacks import entries_of
from .kernels.step import Series, Steps
from .layout import ARTIFICIAL_PRIOR, Layout, near_side

_WIDTH, _STEPS = 4.0, 12
_RIDGE = 1e-4  # of the variance with which the far state alone would explain y; all of that if something drives it


def _ridge(model: Model, record: Record, far: int) -> Array:
    if far not in sides(model):
        return np.zeros((0, 0))
    side = sides(model)[far]
    outputs = np.square(np.nan_to_num(record.y - model.offset)).mean(axis=0) + model.Sigma_m.diagonal()
    driven = model.n_u or side.drift is not None or side.coupling is not None or side.x0_mean.any()
    return np.diag(floors_for(model, outputs + 1e-200)[far]) * (1 if driven else _RIDGE)


class Course:
    """For models like `model`. Rows that are not `scored` add no likelihood. `whole` is as in `Layout`."""

    def __init__(self, model: Model, record: Record, scored: Array | None = None, whole: bool = False) -> None:
        self.layout = layout = Layout(model, whole)
        order, self._far, K = along(near_side(model)), 1 - near_side(model), layout.K
        # The step of each row. A boundary step comes before, between and after the trajectories.
        boundaries_passed = np.repeat(np.arange(len(record.lengths)), record.lengths[order]) + 1
        self.rows = rows = (np.arange(len(record)) + boundaries_passed)[order]
        self.count = count = len(record) + len(record.lengths) + 1

        targets, d, weights = np.zeros((count, layout.p)), np.ones((count, 1 + model.n_u)), np.ones(count)
        targets[0] = targets[:, layout.output] = np.nan  # the first step has no far side to close
        targets[rows, layout.output], d[rows], weights[rows] = record.y, record.drive, 1 if scored is None else scored
        allowed = np.tile(np.arange(K + 1) == K, (count, 1))
        allowed[rows, :K], allowed[rows, K] = mode_penalties(model, record.modes) == 0, False
        known = np.where(allowed.sum(axis=1) == 1, allowed.argmax(axis=1), -1)
        self.series = Series(targets, d, allowed, known, weights)
        self._of_two_pi = -0.5 * np.log(2 * np.pi) * (weights[rows] @ np.isfinite(record.y)).sum()
        self._ridge, self._record = _ridge(model, record, self._far), record
        self._gated = {direction: in_mode(model, direction) for direction in gated_chains(model)}
        # With a gate, pi says nothing of how common a mode is. The artificial prior then keeps this model's shares.
        far = sides(model).get(self._far)
        self._shares = None if far is None or far.gate is None else sides(averaged(model, record.u))[self._far].pi

    def artificial_prior(self, stack: Stack) -> tuple[Array, Callable[[Array], Stack]]:
        """Q for each model, and a function that passes its score on."""
        if not self._ridge.size:
            return np.zeros((len(stack["A", 1 - self._far]), 0, 0)), lambda _: {}
        keys = [(name, self._far) for name in ("A", "pi", "x0_cov", "Sigma")]
        A, pi, prior, noise = (stack[key] for key in keys)
        spread, back = propagated(A, pi if self._shares is None else 0 * pi + self._shares, prior, noise, _STEPS)

        def pullback(score: Array) -> Stack:
            parts = dict(zip(keys, back(_WIDTH * score), strict=True))
            return parts if self._shares is None else parts | {keys[1]: 0 * pi}

        return _WIDTH * (spread + self._ridge), pullback

    def with_gates(self, steps: Steps, stack: Stack) -> tuple[Steps, Callable[[Array], Stack]]:
        """With links for every step if there are gates; and a function from the links' adjoints to the gates' score."""
        if not self._gated:
            return steps, lambda _: {}
        links, K = steps.links.repeat(self.count, axis=1), self.layout.K
        chains = {direction: GatedChain(stack, direction, self._record) for direction in self._gated}

        def own_way(values: Array, direction: int) -> tuple[Array, Array]:
            """The far chain's step to t is met one step later, and from its end."""
            return (values.mT, self.rows + 1) if direction == self._far else (values, self.rows)

        for direction, chain in chains.items():
            (view, at), modes = own_way(links, direction), self._gated[direction].argmax(axis=1)
            view[:, at, :K, :K] += np.log(np.maximum(chain.steps, LEAST_CHANCE))[..., modes[:, None], modes]
            view[:, at[chain.begins], K, :K] += np.log(np.maximum(chain.firsts, LEAST_CHANCE))[..., modes]

        def pullback(adjoints: Array) -> Stack:
            found: Stack = {}
            for direction, chain in chains.items():
                (view, at), to_modes = own_way(adjoints, direction), self._gated[direction]
                counts = np.einsum("btkl,ki,lj->btij", view[:, at, :K, :K], to_modes, to_modes, optimize=True)
                found |= chain.score(counts, view[:, at[chain.begins], K, :K] @ to_modes)
            return found

        return steps._replace(links=links), pullback

    def constant(self, Q: Array) -> Array:
        """What the kernels leave out of the log-likelihood."""
        return np.asarray(self._of_two_pi + (self.count - 1) * np.linalg.slogdet(Q)[1])

    def steps_of(self, model: Model, margin: float) -> tuple[Steps, float]:
        """With their `constant`."""
        stack = entries_of(model)
        Q = self.artificial_prior(stack)[0]
        steps = self.layout.steps(self.layout.matrices(stack | {ARTIFICIAL_PRIOR: Q}), Q, margin)
        return self.with_gates(steps, stack)[0], self.constant(Q).item()
