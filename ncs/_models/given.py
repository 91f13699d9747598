"""Which values only set a model's recursion going, and are left out of its likelihood."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ncs_core._checks import Array

from .._data.records import LabelledRecord

DIFFUSE = 1e6  # the variance of a diffuse prior, relative to the data's
Dynamics = tuple[Array, Array]  # A [n, n] and C [1, n] of states that have such a prior


def free_responses(A: Array, C: Array, length: int) -> Array:
    """[length, n]: C Aᵗ, which is what each initial state adds to y(t)."""
    rows, power = C, A
    while len(rows) < length:
        rows, power = np.vstack([rows, rows @ power]), power @ power
    return rows[:length]


def _rank_raising(A: Array, C: Array, times: Array) -> Array:
    """Those of the `times` at which y first shows some direction of the initial state."""
    for head in (times[: 2 * len(A)], times):  # without gaps, the first few will do
        unseen, found = free_responses(A, C, head.max(initial=0) + 1)[head], []
        while (is_new := np.square(unseen).sum(axis=1) > 1 / DIFFUSE).any():
            found.append(is_new.argmax())
            direction = unseen[found[-1]] / np.linalg.norm(unseen[found[-1]])
            unseen = unseen - np.outer(unseen @ direction, direction)
        if len(found) == len(A):
            break
    return times[found]


@dataclass(frozen=True, eq=False)
class Given:
    """In each trajectory: the `first` and the `last` few observed rows, and those that fix `diffuse` states."""

    first: int = 0
    last: int = 0
    diffuse: tuple[Dynamics, ...] = ()

    @classmethod
    def by_any(cls, rules: Iterable["Given"]) -> "Given":
        firsts, lasts, dynamics = zip(*((rule.first, rule.last, rule.diffuse) for rule in rules), strict=True)
        return cls(max(firsts), max(lasts), sum(dynamics, ()))

    def __bool__(self) -> bool:
        return any(self.counts)

    @property
    def counts(self) -> tuple[int, int]:
        """Of the rows at the start, and at the end, of a trajectory without gaps."""
        return max([self.first, *(len(A) for A, _ in self.diffuse)]), self.last

    def rows(self, record: LabelledRecord) -> Array:
        """[2, T]: those that are given for the sake of the start, and of the end."""
        found = np.zeros((2, len(record)), dtype=bool)
        for span in record.spans if self else ():
            seen, (start, end) = np.flatnonzero(np.isfinite(record.y[span]).any(axis=1)), found[:, span]
            start[seen[: self.first]] = True
            for A, C in self.diffuse:
                start[_rank_raising(A, C, seen)] = True
            end[seen[~start[seen]][::-1][: self.last]] = True
        return found

    def scored(self, record: LabelledRecord) -> Array:
        """[T]: the other rows."""
        return ~np.asarray(self.rows(record).any(axis=0))

    def scored_values(self, record: LabelledRecord) -> LabelledRecord:
        return without_rows(record, ~self.scored(record))

    def scored_times(self, record: LabelledRecord) -> int:
        return int(np.isfinite(self.scored_values(record).y).any(axis=1).sum())


NOTHING_GIVEN = Given()


def without_rows(record: LabelledRecord, rows: Array) -> LabelledRecord:
    return replace(record, y=np.where(rows[:, None], np.nan, record.y))
