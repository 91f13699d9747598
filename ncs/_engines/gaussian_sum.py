"""The Gaussian-sum filter on a record: its likelihood, gradient and smoother, and its particles.

It keeps one Gaussian for each history of the last `order` pairs of modes, and merges those that differ only before
that. So it is exact if the order covers the record, or all that the state remembers of the modes. With known modes,
order 0 is enough. layout.py has the equations.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ncs_core._checks import FAILURES, Array, NumericalError
from ncs_core._estep import Marginals, pack
from ncs_core._kernels.lanes import WIDTH, aligned_zeros
from ncs_core._memory import fits_in_memory
from ncs_core._model import Model, Stack, floored, mode_pairs, state_count, state_sizes
from ncs_core._record import Record

from .._models.stacks import entries_of
from .course import Course
from .ep import is_ill_conditioned, on_any_path
from .kalman import NO_NOISE
from .kernels.grids import with_fixed_shape
from .kernels.histories import Tape, histories_pass
from .kernels.step import Steps
from .kernels.thinning import particle_pass
from .layout import ARTIFICIAL_PRIOR, near_side

# Where a merged Gaussian is about as wide as the artificial prior, the division has a pole, which an optimiser soon
# finds. So it must leave a margin, as a share of Q. A stable side leaves half even if y says nothing of it.
_MARGIN, _NO_MARGIN = 0.4, 1e-14
_ALL_DROPPED = -1e150  # a log-likelihood below this means that no branch kept its margin
_LARGEST_UNROLLED, _WORTH_UNROLLING = 7, 4000  # rows of a step, and branches of a pass
_ROUNDING = 1e-3  # nats by which it may move the likelihood


class ByPair(NamedTuple):
    loglik: float
    weights: Array  # [T, K]
    weighted_means: Array  # [T, K, n]
    spreads: Array  # [T, K, n, n]: each pair's part of the covariance, about the mean of all
    switches: Array  # [T, K, K]: the joint law of the pairs at t - 1 and t


def as_covariances(matrices: Array) -> Array:
    """[count, n, n], with no direction below zero."""
    return floored(matrices, 1e-14 * np.abs(matrices).max(axis=0).diagonal() + 1e-100)


def _in_lanes(values: Array) -> Array:
    """The first axis moved to the lanes; the first model fills those that are left."""
    lanes = aligned_zeros(*values.shape[1:])
    models_last = values.transpose(*range(1, values.ndim), 0)
    lanes[..., : len(values)], lanes[..., len(values) :] = models_last, models_last[..., :1]
    return lanes


class GaussianSumFilter(Course):
    """If `whole`, it keeps what `smooth` needs. If `specialised`, it is compiled for its sizes."""

    def __init__(
        self,
        model: Model,
        record: Record,
        order: int,
        scored: Array | None = None,
        whole: bool = False,
        specialised: bool = False,
    ) -> None:
        super().__init__(model, record, scored, whole)
        K, n, size, count = self.layout.K, self.layout.n, self.layout.p + self.layout.n, self.count + 1
        self._margin = _MARGIN if 0 < order < max(record.lengths) and K > 1 else _NO_MARGIN  # else nothing is merged
        H, kept_adjoints = K**order, count if whole else 2
        fits_in_memory(f"Inference on T={len(record)} samples", WIDTH * (count + kept_adjoints) * H * (n + 1) ** 2)
        # A history is a number in base K, whose first digit is its newest pair.
        pairs, parents = np.divmod(K * np.arange(H + 1)[:, None] + np.arange(max(K, H)), H)
        pairs[H], parents[H] = K, np.arange(max(K, H))
        self._states, self._adjoints = (
            aligned_zeros(count, H, n + 1, n + 1),
            aligned_zeros(kept_adjoints, H, n + 1, n + 1),
        )
        self._unrolled = specialised and size <= _LARGEST_UNROLLED and count * H * K >= _WORTH_UNROLLING
        room = (
            self._states,
            self._adjoints,
            aligned_zeros(max(K, H), n + 1, n + 1),
            aligned_zeros(3, size + 1, size + 1),
        )
        alive = np.eye(1, count * H, dtype=bool).reshape(count, H)
        self._tape = Tape(np.dstack([parents, parents * K // H, pairs]), alive, *map(self._shaped, room))
        self.series = self.series._replace(targets=self._shaped(self.series.targets, 1))

    def _shaped(self, array: Array, axes: int = 3) -> Array:
        return with_fixed_shape(array, axes) if self._unrolled else array

    def _run(self, steps: Steps, link_times: int = 1, back: bool = True) -> tuple[Array, Steps]:
        """The log-likelihoods, less their constant, and the adjoints of up to WIDTH models."""
        lanes, models = Steps(*map(_in_lanes, steps)), len(steps.M)
        shapes = (steps.M.shape[1:], steps.N.shape[1:], (link_times, *steps.links.shape[2:]), (0,))
        adjoints = Steps(*(aligned_zeros(*shape) for shape in shapes))
        given, gathered = (Steps(self._shaped(M), self._shaped(N), *rest) for M, N, *rest in (lanes, adjoints))
        tape = self._tape if back else self._tape._replace(adjoints=self._tape.adjoints[:0])
        histories_pass(given, self.series, tape, gathered)
        values = self._states[-1, 0, -1, -1, :models]
        return np.where(values > _ALL_DROPPED, values, np.nan), Steps(
            *(b[..., :models].transpose(-1, *range(b.ndim - 1)) for b in adjoints)
        )

    def _run_one(self, model: Model, link_times: int = 1, back: bool = True) -> tuple[float, Steps]:
        steps, constant = self.steps_of(model, self._margin)
        value, adjoints = self._run(steps, link_times, back)
        return value.item() + constant, adjoints

    def loglik(self, model: Model) -> float:
        """log p(y, known modes); NaN if the filter fails."""
        return self._run_one(model, back=False)[0]

    def score(self, stack: Stack) -> tuple[Array, Stack]:
        """Each model's `loglik` and its score. The stack holds its covariances as they are."""
        Q, pullback = self.artificial_prior(stack)
        matrices = self.layout.matrices(stack | {ARTIFICIAL_PRIOR: Q})
        steps, of_gates = self.with_gates(self.layout.steps(matrices, Q, self._margin), stack)
        groups = (Steps(*(part[i : i + WIDTH] for part in steps)) for i in range(0, len(Q), WIDTH))
        values, by_group = zip(*(self._run(group, steps.links.shape[1]) for group in groups), strict=True)
        adjoints = Steps(*map(np.concatenate, zip(*by_group, strict=True)))
        score = self.layout.score(stack, matrices, adjoints) | of_gates(adjoints.links)
        of_prior = score.pop(ARTIFICIAL_PRIOR)
        for key, part in pullback(of_prior + (self.count - 1) * np.linalg.inv(Q)).items():
            score[key] = score[key] + part
        return np.concatenate(values) + self.constant(Q), score

    def by_pair(self, model: Model) -> ByPair:
        """The posterior at each time, from the derivatives of the likelihood by a tilt of each history's N(m, P).

        With the adjoints g of its log-weight, b of m and V of P, and with δ = m - E[x], the sums over the histories are

            E[x] = Σ g m + P b        Cov[x] = Σ g (P + δ δᵀ) + P b δᵀ + δ bᵀ P + 2 P V P
        """
        (value, adjoints), K, n = self._run_one(model, self.count), self.layout.K, self.layout.n
        if not np.isfinite(value):
            raise NumericalError(NO_NOISE)
        states, adjoint = (
            self._states[self.rows + 1, ..., 0],
            self._adjoints[self.rows + 1, ..., 0],
        )  # [T, H, n + 1, n + 1]
        n_near, n_far = max(state_sizes(model)), min(state_sizes(model))
        now = np.roll(np.r_[:n_near, n - n_far : n], n_far if near_side(model) else 0)  # (x_c(t), x_a(t))
        g, m, P = adjoint[..., n, n, None], states[..., n, now], states[..., now, :n]

        shift = 2 * (P @ adjoint[..., n, :n, None])[..., 0]
        mean = (g * m + shift).sum(axis=1, keepdims=True)
        apart = (m - mean)[..., None]
        cross = (shift[..., None] + g[..., None] * apart / 2) @ apart.mT
        spread = g[..., None] * P[..., now] + cross + cross.mT + 2 * P @ adjoint[..., :n, :n] @ P.mT

        def summed(values: Array) -> Array:
            if values.shape[1] < K:  # one Gaussian, for known modes
                return np.asarray(np.einsum("tk,th...->tk...", self.series.allowed[self.rows, :K], values))
            return values.reshape(len(values), K, -1, *values.shape[2:]).sum(axis=2)

        # Where merging is rough, a derivative can leave the range of a probability, or of a covariance.
        weights = np.maximum(summed(g[..., 0]), 0)
        links = adjoints.links[0].mT[self.rows + 1] if near_side(model) else adjoints.links[0, self.rows]
        switches = np.maximum(links[:, :K, :K], 0) + links[:, K:, :K] / K  # any pair may stand for the boundary
        chances = weights / weights.sum(axis=1, keepdims=True)
        return ByPair(value, chances, summed(g * m + shift), summed(spread), switches)

    def smooth(self, model: Model) -> tuple[float, Marginals, Array]:
        """The `loglik`, the posterior at each time, and the `switches`."""
        found = self.by_pair(model)
        covariance = pack(as_covariances(found.spreads.sum(axis=1)))
        return found.loglik, Marginals(found.weights, found.weighted_means, covariance), found.switches


def work(model: Model, record: Record, order: int) -> float:
    """About the multiplications of a pass."""
    rows = state_count(model) + 2 * min(state_sizes(model)) + model.n_y
    return len(record) * float(len(mode_pairs(model))) ** (order + 1) * (60 + rows**3)


def is_numerically_stable(model: Model, record: Record, nats: float = _ROUNDING) -> bool:
    """Covariance form is not, under a very wide prior. Then the last bits of the parameters move its result."""
    if not is_ill_conditioned(model, record):
        return True
    last_bits = 1 + 1e-15 * np.arange(WIDTH)
    copies = {key: np.multiply.outer(last_bits, values[0]) for key, values in entries_of(model).items()}
    with suppress(*FAILURES), np.errstate(all="ignore"):
        values = GaussianSumFilter(model, on_any_path(model, record), 0).score(copies)[0]
        return bool(np.ptp(values) < nats + 1e-8 * abs(values[0]))
    return False


def can_follow(model: Model, record: Record, order: int, nats: float = _ROUNDING) -> bool:
    """Whether the filter gives this model a likelihood that rounding moves by less than so many `nats`."""
    is_stable = is_numerically_stable(model, record, nats)
    return is_stable and not np.isnan(GaussianSumFilter(model, record, order).loglik(model))


def particle_growth(model: Model, record: Record, particles: int, repeats: int, rng: np.random.Generator) -> Array:
    """[steps, repeats]: what each step adds to the log of each independent estimate of p(y, known modes)."""
    course, groups = Course(model, record), -(-particles // WIDTH)
    K, n, size = course.layout.K, course.layout.n, course.layout.p + course.layout.n
    fits_in_memory(f"particles={particles}", groups * WIDTH * (K + 1) * (n + 2) ** 2)
    steps, constant = course.steps_of(model, _NO_MARGIN)
    lanes, paths = Steps(*map(_in_lanes, steps)), aligned_zeros(groups, n + 1, n + 1)
    room = (aligned_zeros(K * groups, n + 1, n + 1), aligned_zeros(K * groups), aligned_zeros(2, size + 1, size + 1))
    growth = np.zeros((repeats, course.count))
    for row in growth:
        paths[0], paths[0, 0, n], paths[0, n, n, 1:] = 0, K, -np.inf  # one path, at the boundary
        particle_pass(lanes, course.series, rng.random(course.count), paths, *room, row)
    return growth.T + constant / course.count
