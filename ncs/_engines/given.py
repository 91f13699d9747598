"""Two ways for an engine to leave out the values that are `Given`, at the ends of a record.

The Gaussian-sum filter has a third, for one side. For an autoregression all come to the sum over the other shocks.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import Model, Stack, along, has_modes, is_shared, pair_shocks, sides, unchecked, with_sides
from ncs_core._record import UNKNOWN, Record

from .._models.given import Given, without_rows
from .._models.transforms import relabelled
from .engines import EP, Engine, GaussianSum, Kalman
from .ep import invertible
from .kalman import KnownModes
from .particles import Loglik

_WIDE, _NEVER = 1e5, 1e-30  # the variance of a free shock, and its chance at a time that is scored
_REACH = 20  # steps after the given values that count for them, where a side would explode over more


def shocked_side(model: Model) -> int | None:
    """The direction of the side that holds the model's only shock, if y shows that shock alike in every mode."""
    noisy = [direction for direction, side in sides(model).items() if side.Sigma.any()]
    if model.n_y > 1 or len(noisy) != 1 or model.tied:
        return None
    side = sides(model)[noisy[0]]
    has_one_shock = np.linalg.matrix_rank(side.Sigma.sum(axis=0)) == 1 and (pair_shocks(model) > model.Sigma_m).all()
    return noisy[0] if has_one_shock and side.gate is None and is_shared(side, "C", "level", "coupling") else None


class FreeShocks(Engine):
    """For one output with one shock. At a given time a mode of its own makes the shock so wide that any value fits."""

    @cached_property
    def _direction(self) -> int:
        return shocked_side(self.model) or 0

    @cached_property
    def _rows(self) -> Array:
        return ~self.given.scored(self.record)

    @cached_property
    def _inner(self) -> Engine:
        m, modes = sides(self.model)[self._direction].m, self.record.modes.copy()
        modes[:, self._direction] = np.where(self._rows, m, modes[:, self._direction] if m > 1 else 0)
        kind, record = GaussianSum if self.order else EP, replace(self.record, modes=modes)
        if self.given.last:  # through missing rows after it, a free shock would reach the last value a second time
            is_told = np.isfinite(record.y[:, 0]) | (self.record.modes != UNKNOWN).any(axis=1)
            record = record.part(np.concatenate([is_told[span][::-1].cumsum()[::-1] > 0 for span in record.spans]))
        return kind(self.prepare(self.model), record, self.is_exact, self.order, specialised=self.specialised)

    @property
    def _cost(self) -> float:
        """What the given values take from the log-likelihood."""
        return float(self._rows.sum() * np.log(2 * np.pi * _WIDE) / 2)

    def prepare(self, model: Model) -> Model:
        side = sides(model)[self._direction]
        wider = relabelled(side, np.arange(side.m + 1) % side.m)  # the new mode begins as a copy of the first
        wider.Sigma[-1] *= _WIDE / pair_shocks(unchecked(model, Sigma_m=0.0))[0].item()
        wider.pi[-1] = _NEVER
        if wider.transition is not None:  # the chain begins anew after it
            wider.transition[-1] = wider.pi
            wider.transition[:, -1] = _NEVER
        return with_sides(model, {self._direction: wider})

    def score(self, stack: Stack) -> tuple[Array, Stack]:
        values, gradient = self._inner.score(stack)
        return values + self._cost - self._rows.sum() * np.log(_NEVER), gradient

    def checked(self, model: Model, rng: np.random.Generator, *effort: int) -> Loglik:
        wider = self.prepare(model)
        found = self._inner.checked(wider if self.order else invertible(wider), rng, *effort)
        return Loglik(found.value + self._cost, found.se)


@dataclass(frozen=True, eq=False)
class Conditional(Engine):
    """log p(y | its first values) = log p(y) - log p(the first values). Those at the far end are dropped."""

    terms: tuple[tuple[int, Engine], ...] = ()  # each with its sign

    @classmethod
    def of(cls, engine: Engine, given: Given) -> Engine:
        model, record, ends = engine.model, engine.record, given.rows(engine.record)
        near = int(model.causal is None)
        records = [(1, without_rows(record, ends[1 - near]))]
        if ends[near].any():
            start = without_rows(record, ~ends[near]).part(_mattering_to(ends[near], model, record, near))
            records.append((-1, start))
            if (start.modes != UNKNOWN).any():  # the chance of those modes must not be taken off with the start
                records.append((1, without_rows(start, np.ones(len(start), dtype=bool))))
        terms = tuple((sign, replace(engine, record=part)) for sign, part in records)
        return cls(model, record, engine.is_exact, engine.order, given, terms=terms)

    @property
    def takes_roots(self) -> bool:  # type: ignore[override]
        return self.terms[0][1].takes_roots

    @cached_property
    def _one_pass(self) -> KnownModes | None:
        """On a short record, a second call would cost nearly as much as the first."""
        is_plain = isinstance(self.terms[0][1], Kalman) and not has_modes(self.model)
        return KnownModes(*(term.record for _, term in self.terms[:2])) if is_plain else None

    def score(self, stack: Stack) -> tuple[Array, Stack]:
        if self._one_pass:
            return self._one_pass.score(stack)
        values, gradient = self.terms[0][1].score(stack)
        for sign, term in self.terms[1:]:
            of_term, parts = term.score(stack)
            values = values + sign * of_term
            gradient = {key: part + sign * parts.get(key, 0) for key, part in gradient.items()}
        return values, gradient

    def score_above(self, stack: Stack, least: Array) -> tuple[Array, Stack]:
        return self._one_pass.score(stack, least) if self._one_pass else self.score(stack)

    def checked(self, model: Model, rng: np.random.Generator, *effort: int) -> Loglik:
        found = [(sign, term.checked(model, rng, *effort)) for sign, term in self.terms[:2]]
        return Loglik(sum(sign * each.value for sign, each in found), math.hypot(*(each.se for _, each in found)))


def _mattering_to(first_rows: Array, model: Model, record: Record, near: int) -> Array:
    """[T]: the rows that the law of the first values depends on. With a second side, that is all the later ones."""
    reach = 0
    if len(sides(model)) == 2:
        growth = max(side.mean_square_radius() for side in sides(model).values())
        reach = _REACH if growth > 1e12 ** (1 / len(record)) else len(record)
    keep = np.zeros(len(record), dtype=bool)
    for span in record.spans:
        last = np.flatnonzero(first_rows[span][along(near)]).max(initial=-1)
        keep[span][along(near)][: last + 1 + reach] = True
    return keep


def leaving_out(given: Given, engine: Engine) -> Engine:
    """An engine like this one that does not score the `given` values."""
    model = engine.model
    if not given or engine.given:
        return engine
    if not isinstance(engine, Kalman) and shocked_side(model) is not None:
        return FreeShocks(model, engine.record, engine.is_exact, engine.order, given, engine.specialised)
    return Conditional.of(engine, given)
