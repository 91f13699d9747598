"""The log-likelihood and its gradient as functions of the free parameters, for data in standard units.

There is one class for each way to compute them: the Kalman filter, the forward filter, and EP.
"""

from dataclasses import replace

import numpy as np

from ncs_core._checks import FAILURES, Array
from ncs_core._estep import Chain, count_switches, known_modes_loglik, pairs_of, side_switches
from ncs_core._model import (
    OUTPUT,
    SUFFIXES,
    Model,
    Stack,
    Subsystem,
    floored,
    mode_chains,
    mode_pairs,
    shock_variances,
    sides,
    stacked,
    unstacked,
)
from ncs_core._mstep import (
    GIVEN,
    Constraints,
    Floors,
    covariances,
    noise_floors,
    run_floors,
    with_covariances,
    with_floors,
)
from ncs_core._record import modes_are_known

from .._data.records import LabelledRecord
from .._filters.checking import ep_will_do
from .._filters.choice import CHAIN, CLIMBING, DEAR, can_follow, memory_for_fitting, work
from .._filters.ep import score_on_chain
from .._filters.exact import KnownModes
from .._filters.forward import ForwardFilter
from .._filters.layout import near_side
from .._models.gates import gated_chains
from .._models.stacks import COVARIANCES, directions, joined
from .boundary import STATIONARY, Pullback, stationary_prior, wide_prior
from .operating_point import coordinates_for
from .subspace import innovation_variances

_SWEEPS, _DAMPING = 3, 0.8  # per score; undamped, a few cycling messages drown the differences
_FAR_SHARE = 0.1  # of the floor of Sigma_m, for the far side: merging would give one without noise some for free
_RARITY_COST = 20.0  # nats, for a mode that has a share of 1 / e of the least
_NO_STEP = 1e-9  # of the largest step: values that were equal before some arithmetic still count as equal
_WORTH_COMPILING = 50  # steps of each run of a search, from which the filter is compiled for its sizes
_CHAIN_FLOOR = 1e-6  # of the shocks' variance: the least noise with which the chain can still forecast and sample


class Objective:
    """`floors` are added to the free covariances."""

    noisy = False  # whether the value is unfit to judge a step

    def __init__(self, model: Model, record: LabelledRecord, constraints: Constraints, floors: Floors) -> None:
        self.record, self.constraints = record, constraints
        self.coordinates = coordinates_for(model, constraints)
        self.floors = {e: floor for e, floor in floors.items() if constraints.is_free("Sigma", e)}
        # An input far from zero holds the state far from zero.
        varying = record.u[:, record.u.var(axis=0) > 1e-12]
        self._wide = 1 + float(np.sum(np.square(varying.mean(axis=0)) / varying.var(axis=0)))

    def _score(self, stack: Stack) -> tuple[Array, Stack]:
        raise NotImplementedError

    def of_known_modes(self, model: Model) -> float:
        """The part of the value that is the probability of the given modes."""
        return known_modes_loglik(model, self.record)

    def _with_priors(self, vectors: Array) -> tuple[Stack, dict[int, Pullback]]:
        stack, pullbacks, rule = self.coordinates.stack(vectors), {}, self.constraints.boundary
        for direction in directions(stack) if rule != GIVEN else ():
            stack["x0_cov", direction], pullbacks[direction] = (
                stationary_prior(stack, direction) if rule == STATIONARY else wide_prior(stack, direction, self._wide)
            )
            stack["x0_mean", direction] = np.zeros(stack["x0_mean", direction].shape)
        return stack, pullbacks

    def _model_of(self, stack: Stack, row: int) -> Model:
        model = unstacked(stack, row, self.coordinates.base)
        for equation, floor in self.floors.items():
            model = with_covariances(model, equation, covariances(model, equation) + np.diag(floor))
        return model

    def model(self, vector: Array) -> Model:
        return self._model_of(self._with_priors(vector[None])[0], 0)

    def vectors(self, models: list[Model]) -> Array:
        """Those that lead to `models`, or as near as the floors allow."""
        for equation, floor in self.floors.items():
            models = [
                with_covariances(model, equation, floored(covariances(model, equation), 1.01 * floor) - np.diag(floor))
                for model in models
            ]
        return self.coordinates.vectors(joined([stacked(model) for model in models]))

    def _evaluate(self, vectors: Array) -> tuple[Array, Array]:
        stack, pullbacks = self._with_priors(vectors)
        values, scores = self._score(stack)
        for direction, pullback in pullbacks.items():
            for name, part in pullback(scores["x0_cov", direction]).items():
                scores[name, direction] = scores.get((name, direction), 0) + part
        gradients = self.coordinates.gradients(stack, scores)
        return np.where(np.isfinite(values + gradients.sum(axis=1)), values, np.nan), gradients

    def __call__(self, vectors: Array) -> tuple[Array, Array]:
        """The value and gradient at each row of `vectors`. The value is NaN where there is none."""
        try:
            return self._evaluate(vectors)
        except FAILURES:
            if len(vectors) == 1:
                return np.full(1, np.nan), np.zeros(vectors.shape)
            values, gradients = zip(*(self(vector[None]) for vector in vectors), strict=True)
            return np.concatenate(values), np.concatenate(gradients)


class ByKalman(Objective):
    """For one side: log p(y | modes), and log p(modes) of those that persist. Independent ones have their shares."""

    def __init__(self, model: Model, record: LabelledRecord, constraints: Constraints) -> None:
        shares = {f"pi_{SUFFIXES[direction]}" for direction, side in sides(model).items() if side.transition is None}
        super().__init__(model, record, replace(constraints, fixed=constraints.fixed | shares), {})
        self._known, self._counts = KnownModes(record), {}
        for direction in (d for d, side in sides(model).items() if side.transition is not None):
            switches = count_switches(pairs_of(model, record.modes), record, len(mode_pairs(model)))
            for name, counts in zip(("transition", "pi"), side_switches(model, switches, direction), strict=True):
                self._counts[name, direction] = counts

    def _of_modes(self, stack: Stack) -> Array:
        terms = (counts * np.log(np.maximum(stack[key], 1e-300)) for key, counts in self._counts.items())
        return sum((term.reshape(len(term), -1).sum(axis=1) for term in terms), np.zeros(1))

    def of_known_modes(self, model: Model) -> float:
        return float(self._of_modes(stacked(model, self._counts))[0])

    def _score(self, stack: Stack) -> tuple[Array, Stack]:
        values, scores = self._known.score(stack)
        scores |= {key: counts / np.maximum(stack[key], 1e-300) for key, counts in self._counts.items()}
        return values + self._of_modes(stack), scores


def least_share(side: Subsystem, record: LabelledRecord) -> float:
    """The share of the samples that a mode needs, if the record can spare them."""
    return min(max(10, 3 * (side.n + 1)) / len(record), 0.25 / side.m)


class ByForwardFilter(Objective):
    """The filter needs no floors, but with hidden modes the chain and the likelihood's spikes do.

    A search also passes `noise_share`, the least Sigma_m as a share of what a linear model leaves unexplained.
    Modes with less than their `least_share` are then penalised, by the square of the logarithm of the shortfall.
    """

    def __init__(
        self,
        model: Model,
        record: LabelledRecord,
        constraints: Constraints,
        memory: int,
        noise_share: float | None = None,
        steps: int = 0,
    ) -> None:
        floors, self._least_shares, self.memory = {}, {}, memory
        if not modes_are_known(model, record):
            linear = innovation_variances(model, record)
            least = _CHAIN_FLOOR * np.clip(shock_variances(model).min(axis=0), 1e-2 * linear, linear)
            floors = {direction: np.full(side.n, least.min()) for direction, side in sides(model).items()}
            if (far := 1 - near_side(model)) in floors:
                floors[far] += _FAR_SHARE * (noise_share or 0) * linear.min()
            floors[OUTPUT] = np.max([least, rounding_floor(record.y), (noise_share or 0) * linear], axis=0)
        for direction, side in mode_chains(model).items():
            if noise_share is not None and constraints.is_free("pi", direction):
                self._least_shares["pi", direction] = least_share(side, record)
        super().__init__(model, record, constraints, floors)
        self._filter = ForwardFilter(model, record, memory, in_haste=steps >= _WORTH_COMPILING)

    def _score(self, stack: Stack) -> tuple[Array, Stack]:
        squared = {key: root @ root.mT for key, root in stack.items() if key[0] in COVARIANCES}
        for equation, floor in self.floors.items():
            squared["Sigma", equation] += np.diag(floor)
        values, scores = self._filter.score(stack | squared)
        for key, least in self._least_shares.items():
            shortfall = np.log(np.maximum(least / stack[key], 1))
            values -= _RARITY_COST * np.square(shortfall).sum(axis=1)
            scores[key] += 2 * _RARITY_COST * shortfall / stack[key]
        return values, scores


class ByEP(Objective):
    """EP's value can be inflated, and its score is not quite the value's gradient. With known modes both are exact."""

    def __init__(self, model: Model, record: LabelledRecord, constraints: Constraints) -> None:
        self._least = (run_floors if constraints.boundary == GIVEN else noise_floors)(model, record)
        super().__init__(model, record, constraints, self._least)
        self.chain = Chain(self._invertible(self.model(self.vectors([model])[0])), record, boundaries=True)
        self.noisy = not modes_are_known(model, record)
        self.chain.converge()
        self.keep_messages()

    def _invertible(self, model: Model) -> Model:
        return with_floors(model, self._least, 0.5)

    def keep_messages(self) -> None:
        """Start later scores from the last one's messages."""
        self._messages = [messages.copy() for messages in self.chain.lattice.messages]

    def _score(self, stack: Stack) -> tuple[Array, Stack]:
        values, scores = [], []
        for row in range(len(stack["offset", OUTPUT])):
            for messages, kept in zip(self.chain.lattice.messages, self._messages, strict=True):
                messages[:] = kept
            self.chain.set_model(self._invertible(self._model_of(stack, row)))
            rate = _DAMPING if self.noisy else 1.0
            for _ in range(0 if self.chain.exact else _SWEEPS - 1):
                self.chain.sweep(rate)
            value, moments = self.chain.expectations(rate)
            values.append(value)
            scores.append(score_on_chain(self.chain, moments))
        return np.array(values), joined(scores)


def rounding_floor(y: Array) -> Array:
    """The least Sigma_m with hidden modes. Without it, a mode that fits repeated values has unbounded likelihood.

    Values rounded to a grid of step q carry the noise q² / 12. The more steps are zero, the coarser the grid must be,
    but it is no coarser than the steps beside them.
    """
    floors = np.zeros(y.shape[1])
    for i, steps in enumerate(np.abs(np.diff(y, axis=0)).T):
        least = _NO_STEP * np.fmax.reduce(steps, initial=0)
        moved, still = steps > least, steps <= least
        if still.mean() > 0.01 and (beside := moved & (np.roll(still, 1) | np.roll(still, -1))).any():
            by_count = np.quantile(steps[moved], min(still.mean(), 0.5) / 2, method="lower")
            floors[i] = min(by_count, np.quantile(steps[beside], 0.25, method="lower")) ** 2 / 12
    return floors


def objective_for(model: Model, record: LabelledRecord, constraints: Constraints) -> Objective:
    """The most accurate one that is affordable."""
    one_side = len(sides(model)) == 1
    if modes_are_known(model, record):
        if one_side and not gated_chains(model):
            return ByKalman(model, record, constraints)
        memory, worthwhile = 0, work(model, record, 0) <= CLIMBING[0]
    else:
        memory = memory_for_fitting(model, record, CLIMBING)
        worthwhile = memory != CHAIN and (one_side or work(model, record, 1) < DEAR or not ep_will_do(model, record))
    if worthwhile and (one_side or can_follow(model, record, memory)):
        return ByForwardFilter(model, record, constraints, memory)
    return ByEP(model, record, constraints)
