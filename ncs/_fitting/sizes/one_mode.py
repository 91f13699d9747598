"""The search when nothing switches. The likelihood is exact, so quasi-Newton runs race from the start."""

from dataclasses import replace
from functools import partial

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import Model, pair_shocks, sides, state_count, unchecked, with_sides
from ncs_core._runs import ITERATION_LIMIT, Tick

from ..._models.transforms import has_drifts, in_basis
from ..climbing import Race
from ..runs import SearchRun
from ..search import Build, Proposal, Search, started_runs
from ..settings import Settings
from ..tuning import (
    FAINT_SIGNAL,
    MOVES_PER_STATE,
    ONE_MODE,
    OPERATING_POINT_STEPS,
    PLANT,
    SLOW_POLE,
    STILL_SAMPLES,
    WIDE_RIVALS,
)
from .boundary import STATIONARY, WIDE, balanced, boundary_penalty
from .contained import with_one_mode
from .matrices import objective_for
from .operating_point import with_operating_point
from .single_run import may_not_be_stationary
from .starts import Problem, modal_blocks, random_start, with_output_noise
from .subspace import data_starts, with_some_noise

_OF_WHITE_NOISE = -0.5 * np.log(2 * np.pi * np.e)  # the log-likelihood of a value in standard units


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
    return np.asarray(np.abs(poles - 1) < SLOW_POLE)


def _stabilised(model: Model) -> Model:
    radii = {d: np.abs(np.linalg.eigvals(side.A[0])).max() for d, side in sides(model).items()}
    return with_sides(model, {d: unchecked(s, A=s.A * 0.999 / max(radii[d], 0.999)) for d, s in sides(model).items()})


class OneModeSearch(Search):
    """The first round also settles which boundary prior the later ones use."""

    def __init__(self, problem: Problem, settings: Settings, tick: Tick) -> None:
        super().__init__(with_one_mode(problem) if problem.template.n_u else problem, settings, tick)  # without drifts
        self._with_drifts = problem if has_drifts(problem.template) else None
        self._spare: list[Build] = []
        self.rounds = PLANT if problem.template.n_u else ONE_MODE
        if state_count(problem.template) == 1:
            self.rounds = self.rounds._replace(most=0)

    def starts(self, count: int) -> list[Build]:
        """Random poles take no heed of the inputs. So a plant's wait for the second round, unless `starts` is set."""
        problem, found = self.problem, []
        if not self.runs:
            from_data = data_starts(problem, self.rng)
            share = min((count + (3 if problem.template.n_u else 1)) // 2, count)
            found, self._spare = from_data[:share], from_data[share:]
            if self.rounds is PLANT and not self.settings.starts:
                return found
        wanted = count - self.started - len(found)
        return found + [partial(_random_start, problem, i % 2 == 0) for i in range(wanted)]

    def _race_leading_spares(self, best: SearchRun) -> None:
        """The subspace starts that a short search has left out, if any beats its `best` as it stands."""
        problem, proposals = self.problem, [Proposal(best.origin, build) for build in self._spare]
        if runs := started_runs(proposals, np.random.default_rng(0)):
            objective = objective_for(best.model, problem.record, problem.under(best.boundary).constraints)
            if (objective(objective.parameters.starts(runs)[0])[0] > best.loglik).any():
                self._race(proposals, best.boundary, best.loglik)

    def moves(self, leaders: list[SearchRun], count: int) -> list[Proposal]:
        leader, count = leaders[0], min(count, MOVES_PER_STATE * state_count(self.problem.template))
        builds: list[Build] = [partial(_redrawn_pole, self.problem, leader.model)] * count
        has_trend = any(_is_trend(np.linalg.eigvals(side.A[0])).any() for side in sides(leader.model).values())
        if has_trend and leader.boundary == WIDE and not self.problem.constraints.fixed:
            builds.append(partial(_mirrored_trend, leader.model))
        return [Proposal(leader.origin, build) for build in builds]

    def _race(self, proposals: list[Proposal], boundary: str, to_beat: float = -np.inf) -> None:
        problem, runs = self.problem, started_runs(proposals, self.rng, _stabilised if boundary == STATIONARY else None)
        if not runs:  # the choice of objective needs one
            return
        for run in runs:
            run.penalty = boundary_penalty(boundary, problem.record)
        objective = objective_for(runs[0].model, problem.record, replace(problem.constraints, boundary=boundary))
        try:
            Race(runs, objective, self.settings.tol).run(self.settings.max_iter, self.tick, to_beat)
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
            self._race([Proposal(leader.origin, lambda _: balanced(leader.model)), *proposals[:WIDE_RIVALS]], WIDE)
        if self.best and self.settings.starts:
            self._race_leading_spares(self.best)
        if self.best and self.best.loglik < (_OF_WHITE_NOISE + FAINT_SIGNAL) * np.isfinite(problem.record.y).sum():
            self.rounds = self.rounds._replace(patience=(1,))

    def finish(self, leaders: list[SearchRun]) -> SearchRun:
        """So far the states rest at the inputs' mean. Another operating point must gain what AIC charges for it,
        unless the inputs begin by holding still, as in a step test.
        """
        leader, problem = leaders[0], self._with_drifts
        if problem is None:
            return leader
        builds = [lambda _: with_operating_point(leader.model, problem.constraints), data_starts(problem, self.rng)[0]]
        runs = started_runs([Proposal(leader.origin, build) for build in builds], self.rng)
        objective = objective_for(runs[0].model, problem.record, problem.under(WIDE).constraints)
        to_beat = leader.loglik + np.count_nonzero(np.ptp(problem.record.u[:STILL_SAMPLES], axis=0))
        steps = min(self.settings.max_iter, OPERATING_POINT_STEPS)
        Race(runs, objective, self.settings.tol).run(steps, self.tick, to_beat)
        best = max(runs, key=lambda run: run.loglik)
        return best if best.loglik > to_beat and best.stop_reason != ITERATION_LIMIT else leader
