"""The search when nothing switches. The likelihood is exact, so quasi-Newton runs race from the start."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ncs_core._checks import FAILURES, Array, NumericalError
from ncs_core._model import Model, pair_shocks, sides, state_count, unchecked, with_sides
from ncs_core._runs import Tick

from .._models.transforms import in_basis
from .boundary import STATIONARY, WIDE, balanced, merit
from .climbing import climb_together
from .finishing import may_not_be_stationary
from .objective import ByKalman
from .runs import SearchRun, count_near
from .starts import Problem, modal_blocks, random_start, with_output_noise, with_some_noise
from .subspace import Recipe, arx_model, subspace_model

Start = Callable[[], Model]  # in a balanced basis
_SAME_OPTIMUM = 0.3  # nats within which two runs count as one optimum
_MOST_ROUNDS = 6


def _random_block(size: int, rng: np.random.Generator) -> Array:
    """A real pole or a complex pair, more often slow than fast."""
    radius, angle = 1 - 10 ** rng.uniform(-2, -0.1), np.pi * rng.random() ** 1.5
    if size == 1:
        return np.array([[radius * rng.choice([1, 1, -1])]])
    return radius * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def _random_start(problem: Problem, spread_poles: bool, rng: np.random.Generator) -> Model:
    model, redrawn = random_start(problem, rng), {}
    for direction, side in sides(model).items() if spread_poles else ():
        A, done = np.zeros((side.n, side.n)), 0
        while done < side.n:
            size = min(int(rng.integers(1, 3)), side.n - done)
            A[done : done + size, done : done + size], done = _random_block(size, rng), done + size
        redrawn[direction] = unchecked(side, A=A[None], Sigma=(np.eye(side.n) - A @ A.T)[None])
    return balanced(with_sides(model, redrawn))


def _redrawn_pole(problem: Problem, model: Model, rng: np.random.Generator) -> Model:
    """Replace one or two of a fit's poles by new ones that start faint."""
    direction = int(rng.choice(list(sides(model))))
    side, shocks = sides(model)[direction], pair_shocks(model)[0]
    blocks = modal_blocks(side.A[0])
    blocks = [blocks[i][1] for i in rng.permutation(len(blocks))]
    side = in_basis(side, np.linalg.inv(np.array([vector for block in blocks for vector in block]).T))
    size = min(max(len(blocks[0]), int(rng.integers(1, 3))), side.n)
    kept = np.arange(side.n) >= size
    A, B, C, Sigma = (
        side.A * np.outer(kept, kept),
        side.B * kept[:, None],
        side.C.copy(),
        side.Sigma * np.outer(kept, kept),
    )
    A[0, :size, :size] = block = _random_block(size, rng)
    C[0, :, :size] = np.sqrt(shocks.diagonal())[:, None] * rng.standard_normal((len(shocks), size))
    Sigma[0, :size, :size] = 0.2 * (np.eye(size) - block @ block.T)
    model = with_sides(model, {direction: unchecked(side, A=A, B=B, C=C, Sigma=Sigma)})
    model = with_output_noise(problem, model, 0.05 * shocks)
    return with_some_noise(balanced(model), 1e-3 * shocks.diagonal().min())


def _stabilised(model: Model) -> Model:
    radii = {d: np.abs(np.linalg.eigvals(side.A[0])).max() for d, side in sides(model).items()}
    return with_sides(model, {d: unchecked(s, A=s.A * 0.999 / max(radii[d], 0.999)) for d, s in sides(model).items()})


def data_starts(problem: Problem, rng: np.random.Generator) -> list[Start]:
    """Starts from least squares, the most useful first."""
    template, record = problem.template, problem.record
    n, two_sided = state_count(template), len(sides(template)) == 2
    least = -(-n // template.n_y)
    longest = max(least, min(least + 24, len(record) // (6 * (template.n_y + template.n_u))))
    recipes = [
        Recipe(min(2 * least + 1, longest)),
        Recipe(min(least + 13, longest), canonical=False, holds_output=True),
    ]
    recipes += [
        Recipe(int(rng.integers(least, longest + 1)), bool(rng.random() < 0.5)),
        Recipe(least, holds_output=True),
    ]
    if template.n_u:
        recipes[1:1] = [
            Recipe(lags, False, from_outputs=False) for lags in (longest, (longest + least) // 2)[: 1 + two_sided]
        ]
    starts: list[Start] = [partial(subspace_model, problem, recipe, rng) for recipe in recipes]
    if not two_sided and n % template.n_y == 0 and not problem.constraints.fixed:
        starts.insert(1, partial(arx_model, problem))
    return starts


class OneModeSearch:
    """`runs` holds every run so far, and `best` the one to keep if the search is interrupted."""

    def __init__(self, problem: Problem, rng: np.random.Generator, max_iter: int, tol: float, tick: Tick) -> None:
        self.problem, self.rng, self.limits = problem, rng, (max_iter, tol, tick)
        self.runs: list[SearchRun] = []

    def _merit(self, run: SearchRun) -> float:
        return merit(run.loglik, run.boundary, self.problem.record)

    @property
    def best(self) -> SearchRun | None:
        return max((run for run in self.runs if run.history), key=self._merit, default=None)

    @property
    def started(self) -> int:
        return len(self.runs)

    def starts_at_best(self) -> int:
        return count_near(self.runs, self.best, _SAME_OPTIMUM)

    def _race(self, starts: list[Start], boundary: str, against_best: bool = True) -> bool:
        """Returns whether it found a better optimum."""
        runs, before = [], self._merit(self.best) if self.best else -np.inf
        for start in starts:
            with suppress(*FAILURES):
                runs.append(SearchRun(_stabilised(start()) if boundary == STATIONARY else start()))
        self.runs += runs
        if runs:
            bar = before - merit(0.0, boundary, self.problem.record) if against_best else -np.inf
            constraints = replace(self.problem.constraints, boundary=boundary)
            climb_together(runs, ByKalman(self.problem.template, self.problem.record, constraints), *self.limits, bar)
        return self.best is not None and self._merit(self.best) > before + _SAME_OPTIMUM

    def run(self, count: int) -> SearchRun:
        problem, rng, n = self.problem, self.rng, state_count(self.problem.template)
        from_data = data_starts(problem, rng)[: max(1, (count + 1 + 2 * bool(problem.template.n_u)) // 2)]
        at_random = [partial(_random_start, problem, i % 2 == 0, rng) for i in range(count - len(from_data))]
        self._race([*from_data, *at_random], WIDE if problem.template.n_u else STATIONARY)
        if not problem.template.n_u and (leader := self.best) is None:
            self._race(from_data, WIDE)
        elif (
            not problem.template.n_u
            and leader
            and may_not_be_stationary(leader.model, problem.record, problem.constraints)
        ):
            self._race([partial(balanced, leader.model), *from_data[:3]], WIDE, against_best=False)
        for _ in range(_MOST_ROUNDS if n > 1 and count > 1 else 0):
            if (leader := self.best) is None:
                break
            moves = [partial(_redrawn_pole, problem, leader.model, rng)] * min(count, 3 * n)
            if not self._race(list(moves), leader.boundary):
                break
        if self.best is None:
            raise NumericalError("every start failed: y cannot be fitted with these sizes; try fewer states")
        return self.best
