"""The ways to compute a likelihood and a posterior, behind one interface. choose.py picks among them.

    Kalman         known modes, or only one                                    exact
    GaussianSum    hidden modes: a Gaussian for each of their recent paths     exact if the state forgets older ones
    EP             hidden modes: expectation propagation on the core's chain   good where the outputs show the states
    Residuals      an autoregression whose data fix its shocks (residuals.py)  exact

An engine is bound to a record, and to models of one shape:

    engine = choose(model, record, FITTING)
    values, gradients = engine.score(stack)
    engine.posterior(model), engine.checked(model, rng)
"""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ncs_core._checks import FAILURES, Array, FitWarning
from ncs_core._estep import Chain, Marginals, count_switches, known_modes_loglik, pairs_of, side_switches
from ncs_core._model import OUTPUT, Model, Stack, has_modes, is_persistent, sides, unstacked

from .._data.records import LabelledRecord
from .._models.gates import LEAST_CHANCE
from .._models.given import NOTHING_GIVEN, Given
from .._models.stacks import joined
from .ep import covariances_by_pair, invertible, is_ill_conditioned, score_on_chain, settled_chain
from .gaussian_sum import GaussianSumFilter
from .kalman import KnownModes
from .particles import Loglik, allowance, particle_loglik

_CHECKED_ROWS = 2000  # of a long record, particles weigh only the first
_WARM_SWEEPS, _DAMPING = 3, 0.8  # from kept messages; undamped, a few cycling messages drown the differences
_STILL_EXACT = 1e-3  # nats that one more order may change
_UNFELT = 1e-12  # a chance so small that dividing by it would leave only rounding
_COLD_SWEEPS = 12  # the most, from vague messages


class Smoothed(NamedTuple):
    loglik: float  # log p(y, known modes)
    marginals: Marginals
    method: str  # as `Posterior` reports it
    converged: bool = True
    reference: Array | None = None  # the path from which the marginals' states are deviations


def shows_its_state(model: Model) -> bool:
    """One side without measurement noise. The Gaussian-sum filter's order for it then follows from its shape alone."""
    return len(sides(model)) == 1 and not model.Sigma_m.any()


@dataclass(frozen=True, eq=False)
class Engine:
    """What all engines share. The posterior here is the chain's, which is exact if the modes are known."""

    model: Model
    record: LabelledRecord
    is_exact: bool = True
    order: int = 0  # of the Gaussian-sum filter
    given: Given = NOTHING_GIVEN  # the values that it conditions on
    specialised: bool = False  # whether to compile the filter for these sizes, which pays over a whole search

    takes_roots = False  # whether `score` wants the covariances as triangular roots
    prepare: ClassVar[Any] = None  # a function from a model to the one that `score` takes in its place

    @property
    def is_noisy(self) -> bool:
        """Whether the value is too rough to judge a step of an optimiser, as EP's is."""
        return not (self.is_exact or self.order)

    @property
    def stays_exact(self) -> bool:
        """For other models too. An order that is exact for its own model may not be where a search ends."""
        return self.is_exact and (not self.order or shows_its_state(self.model))

    def score(self, stack: Stack) -> tuple[Array, Stack]:
        """log p(y, known modes) under each model of the stack, NaN where it has none; and its gradient."""
        raise NotImplementedError

    def score_above(self, stack: Stack, least: Array) -> tuple[Array, Stack]:
        """The `score`, for a caller with no use for the gradient of a model whose value is below its `least`."""
        return self.score(stack)

    def keep_messages(self) -> None:
        """Later scores will be near the last one, and may start from it."""

    def loglik(self, model: Model) -> float:
        """log p(y, known modes), as this engine has it."""
        return settled_chain(model, self.record)[0].sweep()

    def posterior(self, model: Model) -> Smoothed:
        chain, converged = settled_chain(model, self.record)
        return Smoothed(*chain.marginals(), "exact" if chain.exact else "ep", converged, chain.reference)

    def given_pairs(self, model: Model, times: Array) -> tuple[Array, Array, Array]:
        """At those times, the pairs' chances [·, K], and the states' means and covariances given each pair."""
        chain = settled_chain(model, self.record)[0]
        found = chain.marginals()[1]
        means = found.weighted_means[times] / np.maximum(found.weights[times, :, None], LEAST_CHANCE)
        if chain.reference is not None:
            means += chain.reference[times, None]
        if isinstance(chain, Chain) and not chain.exact:
            return found.weights[times], means, covariances_by_pair(chain, times)
        return found.weights[times], means, found.covariance[times, None]

    def switches(self, model: Model) -> Array:
        """[T, K, K]: the joint law of the pairs at t - 1 and t. EP takes independent modes to stay so, given y."""
        chain = settled_chain(model, self.record)[0]
        if isinstance(chain, Chain) and chain.persistent:
            return chain.switches()
        weights = chain.marginals()[1].weights
        return weights[:, None].repeat(weights.shape[1], axis=1)

    def checked(self, model: Model, rng: np.random.Generator, *effort: int) -> Loglik:
        """log p(y | known modes) without bias: exact, or by particles with the `effort` of `particle_loglik`."""
        return particle_loglik(model, self.record, rng, *effort)

    @cached_property
    def error(self) -> tuple[float, float]:
        """How far its likelihood of its own model lies above the particles', and that as a share of the `allowance`."""
        if self.is_exact:
            return 0.0, 0.0
        model, head = self.model, self.record.part(np.arange(len(self.record)) < _CHECKED_ROWS)
        on_head = replace(self, record=head)
        with suppress(*FAILURES):
            found = on_head.checked(model, np.random.default_rng(0), 16, 2)
            error = on_head.loglik(model) - known_modes_loglik(model, head) - found.value
            share = max(abs(error) - 2 * found.se, 0) / allowance(head)
            return error, np.nan_to_num(share, nan=np.inf)
        return np.nan, np.inf

    def warnings(self) -> list[str]:
        """If particles contradict it."""
        error, share = self.error
        if share <= 1:
            return []
        if np.isnan(error):
            return ["The model is so near singular that its likelihood cannot be computed, nor its modes checked."]
        name = "The Gaussian-sum filter" if self.order else "EP"
        where = f" on the first {_CHECKED_ROWS} samples" if len(self.record) > _CHECKED_ROWS else ""
        doubt = " It can then be confidently wrong about modes that persist." if is_persistent(self.model) else ""
        return [
            f"{name} is coarse for this model: its log-likelihood and the particle estimate disagree by {error:.3g}"
            f"{where}.{doubt} Trust the particle estimate, which fits and loglik() report; check the modes with "
            'smooth(..., method="gibbs").'
        ]

    def warn(self) -> None:
        """Issue its `warnings` to whoever called the public function that calls this."""
        for text in self.warnings():
            warnings.warn(text, FitWarning, stacklevel=3)


class Kalman(Engine):
    """The square-root filter. It has a `score` for one side without gates."""

    takes_roots = True

    @cached_property
    def _filter(self) -> KnownModes:
        return KnownModes(self.record)

    @cached_property
    def _counts(self) -> Stack:
        """How often the known path takes each of the modes' chances."""
        model, record = self.model, self.record
        if not has_modes(model):
            return {}
        ((direction, side),) = sides(model).items()
        if side.transition is None:
            return {("pi", direction): np.bincount(record.modes[:, direction], minlength=side.m)}
        switches = count_switches(pairs_of(model, record.modes), record, side.m)
        steps, firsts = side_switches(model, switches, direction)
        return {("transition", direction): steps, ("pi", direction): firsts}

    def score(self, stack: Stack) -> tuple[Array, Stack]:
        values, gradient = self._filter.score(stack)
        for key, counts in self._counts.items():
            chances = np.maximum(stack[key], LEAST_CHANCE)
            values += np.log(chances).reshape(len(values), -1) @ counts.ravel()
            gradient[key] = counts / chances
        return values, gradient

    def score_above(self, stack: Stack, least: Array) -> tuple[Array, Stack]:
        return self.score(stack) if self._counts else self._filter.score(stack, least)


class GaussianSum(Engine):
    """Generalised pseudo-Bayesian filtering; at order 1 it is Kim's filter.

    A `given` value moves each Gaussian's state but not its weight, as in Hamilton's filter.
    """

    @cached_property
    def _filter(self) -> GaussianSumFilter:
        scored = self.given.scored(self.record)
        return GaussianSumFilter(self.model, self.record, self.order, scored, specialised=self.specialised)

    @cached_property
    def _smoother(self) -> GaussianSumFilter:
        return GaussianSumFilter(self.model, self.record, self.order, self.given.scored(self.record), whole=True)

    def score(self, stack: Stack) -> tuple[Array, Stack]:
        return self._filter.score(stack)

    def loglik(self, model: Model) -> float:
        return self._filter.loglik(model)

    def posterior(self, model: Model) -> Smoothed:
        return Smoothed(*self._smoother.smooth(model)[:2], "forward")

    def given_pairs(self, model: Model, times: Array) -> tuple[Array, Array, Array]:
        weights, weighted_means, spreads = (values[times] for values in self._smoother.by_pair(model)[1:4])
        is_felt = weights[..., None] > _UNFELT
        chances, mean = np.maximum(weights[..., None], _UNFELT), weighted_means.sum(axis=1, keepdims=True)
        apart = np.where(is_felt, weighted_means / chances - mean, 0.0)
        covariances = is_felt[..., None] * spreads / chances[..., None] - apart[..., None] * apart[..., None, :]
        return weights, mean + apart, covariances

    def switches(self, model: Model) -> Array:
        return self._smoother.by_pair(model).switches

    def checked(self, model: Model, rng: np.random.Generator, *effort: int) -> Loglik:
        if self.is_exact and self.order:
            own = self.loglik(model)
            if self.stays_exact or abs(replace(self, order=self.order + 1).loglik(model) - own) < _STILL_EXACT:
                return Loglik(own - known_modes_loglik(model, self.record), 0.0)
        found = super().checked(model, rng, *effort)
        if not self.given:
            return found
        of_given_values = replace(self, given=NOTHING_GIVEN).loglik(model) - self.loglik(model)
        return Loglik(found.value - of_given_values, found.se)


class EP(Engine):
    """With hidden modes an optimiser can inflate its value, and its gradient is not quite that value's."""

    @cached_property
    def _chain(self) -> Chain:
        return Chain(invertible(self.model), self.record, boundaries=True)

    @cached_property
    def _kept(self) -> list[Array]:
        return []

    def keep_messages(self) -> None:
        """With little noise, another model's messages are too far off to start from."""
        if self._kept or not is_ill_conditioned(self.model, self.record):
            self._kept[:] = [messages.copy() for messages in self._chain.lattice.messages]

    def _settle(self, model: Model) -> float:
        """Returns the rate for one more sweep."""
        chain = self._chain
        if chain.exact or not self._kept:
            chain.restart(model)
            return 1.0 if chain.exact or chain.converge(_COLD_SWEEPS) else 0.5
        for messages, kept in zip(chain.lattice.messages, self._kept, strict=True):
            messages[:] = kept
        chain.set_model(model)
        for _ in range(_WARM_SWEEPS - 1):
            chain.sweep(_DAMPING)
        return _DAMPING

    def score(self, stack: Stack) -> tuple[Array, Stack]:
        values, gradients = [], []
        for row in range(len(stack["offset", OUTPUT])):
            rate = self._settle(invertible(unstacked(stack, row, self.model, roots=())))
            value, moments = self._chain.expectations(rate)
            values.append(value)
            gradients.append(score_on_chain(self._chain, moments))
        return np.array(values), joined(gradients)
