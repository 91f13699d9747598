"""The search when nothing switches. The likelihood is exact, so quasi-Newton runs race from the start."""

from dataclasses import replace
from functools import partial

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import Model, pair_shocks, sides, state_count, unchecked, with_sides
from ncs_core._runs import Tick

from .._models.transforms import in_basis
from .boundary import STATIONARY, WIDE, balanced, handicap
from .climbing import climb_together
from .finishing import may_not_be_stationary
from .objective import objective_for
from .runs import SearchRun
from .search import Build, Proposal, Search, started_runs
from .settings import Settings
from .starts import Problem, modal_blocks, random_start, with_output_noise, with_some_noise
from .subspace import Recipe, arx_model, subspace_model

_MOVES_PER_STATE = 3
_SLOW = 0.01  # the distance from 1 within which a pole makes a trend
_WIDE_RIVALS = 3  # starts that race again under the wide prior, beside the leader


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


def _mirrored_trend(model: Model, _: np.random.Generator) -> Model:
    """A trend is a slow decay toward a far offset, or a slow growth away from one on its other side. Take the other."""
    mirrored = {}
    for direction, side in sides(model).items():
        poles, vectors = np.linalg.eig(side.A[0])
        poles = np.where(_is_trend(poles), 2 - poles, poles)
        mirrored[direction] = unchecked(side, A=(vectors * poles @ np.linalg.inv(vectors)).real[None])
    return with_sides(model, mirrored, offset=-model.offset)  # y is centred


def _is_trend(poles: Array) -> Array:
    return np.asarray(np.abs(poles - 1) < _SLOW)


def _stabilised(model: Model) -> Model:
    radii = {d: np.abs(np.linalg.eigvals(side.A[0])).max() for d, side in sides(model).items()}
    return with_sides(model, {d: unchecked(s, A=s.A * 0.999 / max(radii[d], 0.999)) for d, s in sides(model).items()})


def data_starts(problem: Problem, rng: np.random.Generator) -> list[Build]:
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
    starts: list[Build] = [partial(subspace_model, problem, recipe) for recipe in recipes]
    if not two_sided and n % template.n_y == 0 and not problem.constraints.fixed:
        starts.insert(1, lambda _: arx_model(problem))
    return starts


class OneModeSearch(Search):
    """The first round also settles which boundary prior the later ones use."""

    same_optimum, patience = 0.3, (1,)

    def __init__(self, problem: Problem, settings: Settings, tick: Tick) -> None:
        super().__init__(settings, tick)
        self.problem, self.most_rounds = problem, 6 if state_count(problem.template) > 1 else 0

    def starts(self, count: int) -> list[Build]:
        if self.runs:
            return []
        problem = self.problem
        # Random poles take no heed of the inputs, so with inputs more of the starts come from the data.
        from_data = data_starts(problem, self.rng)[: (count + (3 if problem.template.n_u else 1)) // 2][:count]
        return from_data + [partial(_random_start, problem, i % 2 == 0) for i in range(count - len(from_data))]

    def moves(self, leaders: list[SearchRun], count: int) -> list[Proposal]:
        leader, count = leaders[0], min(count, _MOVES_PER_STATE * state_count(self.problem.template))
        builds: list[Build] = [partial(_redrawn_pole, self.problem, leader.model)] * count
        has_trend = any(_is_trend(np.linalg.eigvals(side.A[0])).any() for side in sides(leader.model).values())
        if has_trend and leader.boundary == WIDE and not self.problem.constraints.fixed:
            builds.append(partial(_mirrored_trend, leader.model))
        return [Proposal(leader.origin, build) for build in builds]

    def _race(self, proposals: list[Proposal], boundary: str, bar: float = -np.inf) -> None:
        problem, runs = self.problem, started_runs(proposals, self.rng, _stabilised if boundary == STATIONARY else None)
        if not runs:  # the choice of objective needs one
            return
        for run in runs:
            run.handicap = handicap(boundary, problem.record)
        objective = objective_for(runs[0].model, problem.record, replace(problem.constraints, boundary=boundary))
        try:
            climb_together(runs, objective, self.settings.max_iter, self.settings.tol, self.tick, bar)
        finally:
            self.enter(runs)

    def climb(self, proposals: list[Proposal]) -> None:
        problem = self.problem
        if self.best:
            self._race(proposals, self.best.boundary, self.best.loglik)
            return
        if not problem.template.n_u:
            self._race(proposals, STATIONARY)
        if self.best is None:
            self._race(proposals, WIDE)
        elif may_not_be_stationary(self.best.model, problem.record, problem.constraints):
            leader = self.best
            self._race([Proposal(leader.origin, lambda _: balanced(leader.model)), *proposals[:_WIDE_RIVALS]], WIDE)
