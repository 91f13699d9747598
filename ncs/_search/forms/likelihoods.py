"""The likelihood of a form's models with its score, by the filter that suits them. Data are in standard units.

The `given` values at a record's ends are not scored. Each filter leaves them out in its own way, and for an
autoregression all come to the same sum over the other values' shocks.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ncs_core._checks import FAILURES, Array, NumericalError
from ncs_core._estep import Chain, known_modes_loglik
from ncs_core._model import (
    OUTPUT,
    Model,
    Stack,
    along,
    has_modes,
    is_persistent,
    only_noise_switches,
    pair_shocks,
    shock_variances,
    sides,
    unchecked,
    unstacked,
    with_side,
    with_sides,
)
from ncs_core._mstep import floors_for
from ncs_core._record import UNKNOWN, modes_are_known

from ..._data.records import LabelledRecord
from ..._filters.choice import CHAIN, memory_for_form
from ..._filters.ep import is_stiff, score_on_chain
from ..._filters.exact import KnownModes
from ..._filters.forward import ForwardFilter
from ..._filters.particles import Loglik, on_chain, particle_loglik
from ..._models.given import Given, without_rows
from ..._models.stacks import joined, with_roots

_WIDE, _NEVER = 1e5, 1e-30  # the variance of a free shock, and its chance at a time that is scored


class Likelihood:
    """log p(y), for any model."""

    noisy = False  # whether the value is unfit to judge a step

    def __init__(self, model: Model, record: LabelledRecord) -> None:
        self.record = record

    def prepared(self, model: Model) -> Model:
        """What `score` takes in place of `model`."""
        return model

    def score(self, entries: Stack) -> tuple[Array, Stack]:
        """log p(y, known modes) under each prepared model, NaN where it has none, and its score."""
        raise NotImplementedError

    def checked(self, model: Model, rng: np.random.Generator) -> Loglik:
        """log p(y | known modes): exact, or by particles."""
        return particle_loglik(model, self.record, rng, 64 if len(self.record) <= 5000 else 16)


Kind = Callable[[Model, LabelledRecord], Likelihood]


class _ByKalman(Likelihood):
    def __init__(self, model: Model, record: LabelledRecord) -> None:
        self.record, self._known = record, KnownModes(record)

    def score(self, entries: Stack) -> tuple[Array, Stack]:
        return self._known.score(with_roots(entries))


class _ByForwardFilter(Likelihood):
    """A value that is not `scored` moves each history's state but not its weight, as in Hamilton's filter."""

    def __init__(self, model: Model, record: LabelledRecord, memory: int, exact: bool, scored: Array | None) -> None:
        self.record, self._memory, self._exact = record, memory, exact
        self._filter = ForwardFilter(model, record, memory, scored)

    def score(self, entries: Stack) -> tuple[Array, Stack]:
        return self._filter.score(entries)

    def checked(self, model: Model, rng: np.random.Generator) -> Loglik:
        value = self._filter.loglik(model)
        if self._exact:
            return Loglik(value - known_modes_loglik(model, self.record), 0.0)
        whole = super().checked(model, rng)
        return Loglik(whole.value + value - ForwardFilter(model, self.record, self._memory).loglik(model), whole.se)


class _ByChain(Likelihood):
    """EP, from fresh messages each time: with little noise, those of another model are far off."""

    def __init__(self, model: Model, record: LabelledRecord) -> None:
        self.record, self.noisy = record, not modes_are_known(model, record)
        self._chain = Chain(self._invertible(model), record, boundaries=True)

    @staticmethod
    def _invertible(model: Model) -> Model:
        shocks = shock_variances(model).min(axis=0).clip(1e-9)
        share = np.clip(1e-9 / shocks.min(), 1e-6, 1e-2)  # the least that leaves the chain enough digits
        floors = {equation: share * np.diag(scale) for equation, scale in floors_for(model, shocks).items()}
        raised = {
            d: unchecked(side, Sigma=side.Sigma + floors[d], x0_cov=side.x0_cov + floors[d])
            for d, side in sides(model).items()
        }
        return with_sides(model, raised, Sigma_m=model.Sigma_m + floors[OUTPUT])

    def _settle(self, model: Model) -> float:
        """Returns the rate for one more sweep."""
        self._chain.restart(self._invertible(model))
        return 1.0 if self._chain.exact or self._chain.converge(sweeps=12) else 0.5

    def score(self, entries: Stack) -> tuple[Array, Stack]:
        stack, values, scores = with_roots(entries), np.full(len(entries["offset", OUTPUT]), np.nan), []
        for row in range(len(values)):
            try:
                model = unstacked(stack, row, self._chain.model)
                values[row], moments = self._chain.expectations(self._settle(model))
                scores.append(score_on_chain(self._chain, moments))
            except FAILURES:
                values[row] = np.nan
                scores.append({})
        blank = {key: 0 * part for key, part in max(scores, key=len).items()}
        return values, joined([each or blank for each in scores])

    def checked(self, model: Model, rng: np.random.Generator) -> Loglik:
        if not self.noisy:
            return super().checked(model, rng)
        self._settle(model)
        chain = self._chain
        if is_stiff(chain.model, self.record):  # deviations from the mean path keep the digits
            chain = Chain(chain.model, self.record, chain.marginals()[1].mean)
            chain.converge(sweeps=12)
        found = on_chain(chain, 16, 4, rng)  # enough where the data leave the states no freedom
        return found if found.se < 1e-3 else on_chain(chain, int(np.clip(5e5 / len(self.record), 16, 1024)), 4, rng)


class _WithFreeShocks(_ByChain):
    """For one output with one shock. At a given time the shock is so wide that the value there costs a constant."""

    @staticmethod
    def side_with_shock(model: Model) -> int | None:
        noisy = [direction for direction, side in sides(model).items() if side.Sigma.any()]
        if model.n_y > 1 or len(noisy) != 1 or is_persistent(model) or model.tied:
            return None
        side = sides(model)[noisy[0]]
        simple = np.linalg.matrix_rank(side.Sigma.sum(axis=0)) == 1 and (pair_shocks(model) > model.Sigma_m).all()
        return noisy[0] if simple and only_noise_switches(side) else None

    def __init__(self, model: Model, record: LabelledRecord, rows: Array, direction: int) -> None:
        self._direction, m, modes = direction, sides(model)[direction].m, record.modes.copy()
        modes[:, direction] = np.where(rows, m, modes[:, direction] if m > 1 else 0)
        self._constant = rows.sum() * np.log(2 * np.pi * _WIDE) / 2
        self._of_wide_mode = rows.sum() * np.log(_NEVER)
        super().__init__(self.prepared(model), replace(record, modes=modes))

    def prepared(self, model: Model) -> Model:
        side = sides(model)[self._direction]
        with_copy = np.arange(side.m + 1) % side.m
        changes = {k: v[with_copy] for k, v in vars(side).items() if v is not None and "x0" not in k}
        changes["Sigma"][-1] *= _WIDE / pair_shocks(unchecked(model, Sigma_m=0.0))[0].item()
        changes["pi"][-1] = _NEVER
        return with_side(model, self._direction, **changes)

    def score(self, entries: Stack) -> tuple[Array, Stack]:
        values, scores = super().score(entries)
        return values + self._constant - self._of_wide_mode, scores

    def checked(self, model: Model, rng: np.random.Generator) -> Loglik:
        found = super().checked(self.prepared(model), rng)
        return Loglik(found.value + self._constant, found.se)


class _Conditional(Likelihood):
    """The values that the filter meets first are conditioned on, and those that it meets last are dropped."""

    def __init__(
        self, model: Model, record: LabelledRecord, ends: Array, kind: Kind, margin: int | None = None
    ) -> None:
        """`margin` is how many later steps can matter to the given values: none with one side, and else all."""
        near, margin = int(model.causal is None), 0 if len(sides(model)) == 1 else margin
        self.record, self._terms = record, [(1, kind(model, without_rows(record, ends[1 - near])))]
        self.noisy = self._terms[0][1].noisy
        if not ends[near].any():
            return
        start = without_rows(record, ~ends[near])
        if margin is not None:
            keep = np.zeros(len(record), dtype=bool)
            for span in record.spans:
                order = along(near)
                given = np.flatnonzero(ends[near][span][order])
                keep[span][order][: given.max(initial=-1) + 1 + margin] = True
            start = start.part(keep)
        self._terms.append((-1, kind(model, start)))
        if has_modes(model) and (start.modes != UNKNOWN).any():  # their chance must not be taken off with the start
            self._terms.append((1, kind(model, without_rows(start, np.ones(len(start), dtype=bool)))))

    def score(self, entries: Stack) -> tuple[Array, Stack]:
        values, scores = self._terms[0][1].score(entries)
        for sign, term in self._terms[1:]:
            of_term, parts = term.score(entries)
            values, scores = values + sign * of_term, {k: v + sign * parts.get(k, 0) for k, v in scores.items()}
        return values, scores

    def checked(self, model: Model, rng: np.random.Generator) -> Loglik:
        found = [(sign, term.checked(model, rng)) for sign, term in self._terms[:2]]
        return Loglik(sum(sign * each.value for sign, each in found), math.hypot(*(each.se for _, each in found)))


def conditional_loglik(model: Model, record: LabelledRecord, given: Given, rng: np.random.Generator) -> Loglik:
    """For a model that is not a form's, in any units."""
    ends = given.rows(record)
    try:
        return _Conditional(model, record, ends, Likelihood).checked(model, rng)
    except NumericalError:  # an unstable side explodes over a record with nothing in it
        return _Conditional(model, record, ends, Likelihood, margin=20).checked(model, rng)


def likelihood_for(model: Model, record: LabelledRecord, given: Given) -> Likelihood:
    ends, one_side = given.rows(record), len(sides(model)) == 1
    if one_side and not has_modes(model):
        return _Conditional(model, record, ends, _ByKalman)
    given_rows, known = ends[0] | ends[1], modes_are_known(model, record)
    memory, exact = (0, True) if known else memory_for_form(model, record, ~given_rows if one_side else None)
    if one_side and (known or memory != CHAIN):
        return _ByForwardFilter(model, record, memory, exact, ~given_rows)
    if given_rows.any() and (direction := _WithFreeShocks.side_with_shock(model)) is not None:
        return _WithFreeShocks(model, record, given_rows, direction)
    if known or memory != CHAIN:
        return _Conditional(model, record, ends, partial(_ByForwardFilter, memory=memory, exact=exact, scored=None))
    return _Conditional(model, record, ends, _ByChain)
