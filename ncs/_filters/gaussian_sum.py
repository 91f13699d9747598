"""One switching side in covariance form: the Gaussian-sum filter with its score, and the branching particle filter."""

import math

import numpy as np

from ncs_core._checks import Array
from ncs_core._kernels.lanes import WIDTH, aligned_zeros
from ncs_core._memory import fits_in_memory
from ncs_core._model import OUTPUT, Model, Stack, along, sides, stacked
from ncs_core._mstep import Floors
from ncs_core._record import Record

from .._models.stacks import joined, of_drive, rows_of
from .kernels.branch import WORK, Modes
from .kernels.branching import branching_pass
from .kernels.mixture import mixture_pass


def work_of(model: Model, record: Record, depth: int) -> float:
    """About the nanoseconds of one pass; infinite with two sides, which the filter cannot follow."""
    if len(sides(model)) > 1:
        return np.inf
    ((_, side),) = sides(model).items()
    return len(record) * side.m ** (depth + 1) * (450 + 12.0 * (side.n + model.n_y) ** 3)


def _in_lanes(values: Array) -> Array:
    lanes = aligned_zeros(*values.shape[1:])
    np.moveaxis(lanes, -1, 0)[:] = values[np.arange(WIDTH) % len(values)]
    return lanes


def _trajectories(record: Record, direction: int, *more: Array) -> list[list[Array]]:
    """Each one's y, d, known modes and any `more` series, in the side's direction of time."""
    parts = (record.y, record.drive, record.modes[:, direction], *more)
    return [[np.array(part[span][along(direction)], order="C") for part in parts] for span in record.spans]


def _chances(stack: Stack, direction: int) -> Array:
    """The rows of the transition, if there is one, then pi."""
    pi = stack["pi", direction][:, None]
    return np.maximum(np.hstack([stack.get(("transition", direction), pi[:, :0]), pi]), 1e-300)


def _modes(stack: Stack, direction: int, floors: Floors) -> Modes:
    A, C, mean, root0 = (stack[name, direction] for name in ("A", "C", "x0_mean", "x0_cov"))
    n = A.shape[-1]
    start = np.zeros((len(A), n + 1, n + 1))
    start[:, :n, :n], start[:, n, :n] = root0 @ root0.mT, mean
    B, D = of_drive(stack, direction)
    D = D[:, None]
    if ("level", direction) in stack:
        D = D + stack["level", direction][..., None] * np.eye(1, D.shape[-1])
    Q, R = (
        stack["Sigma", e] @ stack["Sigma", e].mT + (np.diag(floors[e]) if e in floors else 0.0)
        for e in (direction, OUTPUT)
    )
    return Modes(*map(_in_lanes, (A, Q, C, B, D, R, np.log(_chances(stack, direction)), start)))


def _working_memory(n: int, n_y: int) -> Array:
    width = max(n + 1, n_y, 4)
    return aligned_zeros(WORK, width, width)


def branching_growth(model: Model, record: Record, particles: int, repeats: int, rng: np.random.Generator) -> Array:
    """[T, repeats]: what each step adds to the log of each independent filter's estimate of p(y, given modes)."""
    ((direction, side),), groups = sides(model).items(), -(-particles // WIDTH)
    fits_in_memory(f"particles={particles}", groups * WIDTH * (side.m + 1) * (side.n + 2) ** 2)
    states = [aligned_zeros(count, side.n + 1, side.n + 1) for count in (groups, side.m * groups)]
    memory = (*states, np.zeros(side.m * groups * WIDTH), _working_memory(side.n, model.n_y))
    modes, growth = _modes(stacked(model), direction, {}), np.zeros((repeats, len(record)))
    for span, trajectory in zip(record.spans, _trajectories(record, direction), strict=True):
        for row in growth:
            branching_pass(modes, *trajectory, rng.random(span.stop - span.start), *memory, row[span])
    return growth.T - 0.5 * np.log(2 * np.pi) * np.isfinite(record.y).sum(axis=1, keepdims=True)


class GaussianSum:
    """Rows that are not `scored` are seen, but add nothing to the likelihood and tell nothing of the modes."""

    def __init__(self, model: Model, record: Record, depth: int, scored: Array | None = None) -> None:
        ((self.direction, side),) = sides(model).items()
        counts = np.ones(len(record)) if scored is None else 1.0 * scored
        self._trajectories = _trajectories(record, self.direction, counts)
        states = (side.m**depth, side.n + 1, side.n + 1)
        fits_in_memory(f"The Gaussian-sum filter on T={len(record)} samples", WIDTH * len(record) * math.prod(states))
        tape = aligned_zeros(max(record.lengths) + 1, *states)
        self._memory = (tape, aligned_zeros(2, *states), _working_memory(side.n, model.n_y))
        self._constant = -0.5 * np.log(2 * np.pi) * (counts @ np.isfinite(record.y)).sum()

    def _score_in_lanes(self, stack: Stack, floors: Floors) -> tuple[Array, Stack]:
        modes = _modes(stack, self.direction, floors)
        models, n = stack["x0_mean", self.direction].shape
        gradient, logliks = Modes(*(aligned_zeros(*part.shape[:-1]) for part in modes)), aligned_zeros(1)
        for trajectory in self._trajectories:
            mixture_pass(modes, *trajectory, *self._memory, gradient, logliks)
        found = Modes(*(np.moveaxis(part, -1, 0)[:models] for part in gradient))
        of_side = {"A": found.F, "B": found.B[..., 1:], "C": found.H, "Sigma": found.Q}
        of_chances, of_D = found.log_pi / _chances(stack, self.direction), found.D.sum(axis=1)
        of_side |= {"pi": of_chances[:, -1], "x0_mean": found.start[:, n, :n], "x0_cov": found.start[:, :n, :n]}
        optional = {"transition": of_chances[:, :-1], "level": found.D[..., 0], "drift": found.B[..., 0]}
        of_side |= {name: part for name, part in optional.items() if (name, self.direction) in stack}
        of_output = {"Sigma": found.R, "offset": of_D[..., 0], "D": of_D[..., 1:]}
        score = {
            (name, e): v for e, part in ((self.direction, of_side), (OUTPUT, of_output)) for name, v in part.items()
        }
        return logliks[0, :models] + self._constant, score

    def score(self, stack: Stack, floors: Floors) -> tuple[Array, Stack]:
        """Each model's log p(y, given modes) and its score, with the `floors` added to the noise."""
        groups = [slice(first, first + WIDTH) for first in range(0, len(stack["offset", OUTPUT]), WIDTH)]
        found = [self._score_in_lanes(rows_of(stack, rows), floors) for rows in groups]
        return np.concatenate([logliks for logliks, _ in found]), joined([score for _, score in found])
