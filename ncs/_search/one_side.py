"""The search for one switching side: many quasi-Newton runs on the Gaussian-sum filter, a lane each.

With few outputs and little measurement noise, which is the rule on real series, EP is too coarse to steer a search.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ncs_core._checks import FAILURES, Array, NumericalError
from ncs_core._estep import Chain
from ncs_core._kernels.lanes import WIDTH
from ncs_core._model import (
    Model,
    diagonals,
    shock_variances,
    sides,
    state_sizes,
    state_spread,
    unchecked,
    with_side,
    with_sides,
)
from ncs_core._mstep import MEANS, Coordinates
from ncs_core._record import UNKNOWN
from ncs_core._runs import Tick, silent

from .._data.records import LabelledRecord
from .._filters.ep import settled_chain
from .._filters.gaussian_sum import work_of
from .._filters.gibbs import Sampler
from .._filters.particles import allowance
from .._models.transforms import relabelled
from .._parallel import run_jobs
from .boundary import STATIONARY, WIDE, balanced, is_stationary, merit
from .climbing import climb_together
from .finishing import settle_boundary
from .judging import by_particles, is_collapsing, is_spurious
from .objective import ByGaussianSum, deepest
from .one_mode import OneModeSearch
from .runs import SearchRun
from .search import Search
from .starts import (
    Problem,
    blank_model,
    random_start,
    sample_of,
    subspace_start,
    with_output_noise,
    with_random_persistence,
    with_some_noise,
)

_SAME_OPTIMUM = 0.5  # nats within which two runs count as one optimum
_MOST_ROUNDS, _RACE_TOL, _RACE_STEPS = 20, 1e-4, 400
_FRESH_KINDS, _KINDS = 4, 9
_NOISE_SHARES = (0.1, 0.03, 0.003, 0.0)  # the least Sigma_m, as shares of what a linear model leaves unexplained


def suits(problem: Problem) -> bool:
    """Where the outputs show every state, EM's search is as sure, and faster on all but short records."""
    model, record = problem.template, sample_of(problem).record
    states_hidden = model.n_y == 1 or model.n_y < max(side.n for side in sides(model).values())
    return work_of(model, record, 1) < (4e7 if states_hidden else 3e6)


def _with_modes(model: Model, order: Array, like: Model) -> Model:
    """Mode j is a copy of mode order[j]. The chances of the modes, the offset and any lacking means are `like`'s."""
    ((direction, side),), (other,) = sides(model).items(), sides(like).values()
    side, offset = relabelled(side, order), model.offset
    changes = {"pi": other.pi, "transition": other.transition}
    changes |= {name: getattr(other, name) for name in MEANS if getattr(side, name) is None}
    if side.level is None and other.level is not None:
        changes["level"], offset = other.level + model.offset - like.offset, like.offset
    return with_sides(model, {direction: unchecked(side, **changes)}, offset=offset)


def _jolted(problem: Problem, model: Model, modes: list[int], size: float, rng: np.random.Generator) -> Model:
    """Random changes to some modes of a balanced model, each worth about `size` of its shocks."""
    ((direction, side),), shocks = sides(model).items(), shock_variances(model)
    switching, n = problem.constraints.switching, side.n
    shock = np.sqrt(max(shocks.mean(axis=0).min(), diagonals(side.Sigma).mean()))
    spread = state_spread(side).diagonal()
    per_state = size * shock / np.sqrt(n * np.maximum(np.minimum(spread, 3), shock**2))
    changed = {name: np.array(getattr(side, name)) for name in switching}
    for j in modes:
        scales = {"A": per_state * rng.choice([0.3, 1, 3]), "B": size * shock, "C": per_state * rng.choice([0.1, 1])}
        if "level" in switching:
            scales["level"] = size * rng.choice([shock, 0.7])
        scales["drift"] = size * shock
        for name in sorted(switching - {"Sigma"}):
            changed[name][j] += scales[name] * rng.standard_normal(changed[name][j].shape)
        if "Sigma" in switching:
            G = np.exp(rng.normal(0, 0.7 * size)) * (np.eye(n) + 0.3 * size * rng.standard_normal((n, n)))
            changed["Sigma"][j] = G @ side.Sigma[j] @ G.T
    if not problem.constraints.is_fixed("pi", direction):
        drawn = 0.8 * rng.dirichlet(np.full(side.m, 1.5)) + 0.2 / side.m
        changed["pi"] = side.pi + min(size, 1) * (drawn - side.pi)
    model = with_side(model, direction, **changed)
    model = with_output_noise(problem, model, 0.05 * size * shock**2 * np.eye(model.n_y))
    if side.transition is not None and size >= 1:
        model = with_random_persistence(problem, model, rng)
    return with_some_noise(model, 0.02 * size * shock**2)


def _start(problem: Problem, linear: list[Model], leaders: list[Model], kind: int, rng: np.random.Generator) -> Model:
    """A fresh start or, more often once there are leaders, a move from one of them."""
    (side,) = sides(problem.template).values()
    every = list(range(side.m))
    if kind < 2:
        return (random_start, subspace_start)[kind](problem, rng)
    if kind < _FRESH_KINDS:  # the best fit with one mode, or any, split
        single = linear[0 if kind == 2 else rng.integers(len(linear))]
        return _jolted(problem, _with_modes(single, np.zeros(side.m, dtype=int), problem.template), every, 1.0, rng)
    leader, (j, k) = leaders[min(rng.geometric(0.5), len(leaders)) - 1], rng.choice(side.m, 2, replace=False)
    if kind < 6:  # one mode starts again, as a copy of another
        return _jolted(problem, _with_modes(leader, np.where(np.equal(every, j), k, every), leader), [j], 1.0, rng)
    modes, size = (every, 0.5) if kind < 8 else ([j], 1.5)
    return _jolted(problem, leader, modes, size, rng)


def _heat(
    problem: Problem, linear: list[Model], leaders: list[Model], bar: float, seed: int
) -> list[tuple[SearchRun, bool]]:
    """One run in each lane, and whether it started afresh."""
    rng, runs, template, record = np.random.default_rng(seed), [], problem.template, problem.record
    with np.errstate(all="ignore"):
        for kind in ((rng.integers(_KINDS) + np.arange(WIDTH)) % (_KINDS if leaders else _FRESH_KINDS)).tolist():
            with suppress(*FAILURES):
                runs.append((SearchRun(balanced(_start(problem, linear, leaders, kind, rng))), kind < _FRESH_KINDS))
        depth = 2 if work_of(template, record, 2) < 4e6 else 1
        objective = ByGaussianSum(
            template, record, replace(problem.constraints, boundary=WIDE), depth, _NOISE_SHARES[0]
        )
        climb_together([run for run, _ in runs], objective, _RACE_STEPS, _RACE_TOL, bar=bar, within=3.0, verify=False)
    return [(run, fresh) for run, fresh in runs if run.history]


def _distinct(runs: list[SearchRun], gap: float) -> list[SearchRun]:
    """The best run of each optimum, best first."""
    kept: list[SearchRun] = []
    for run in sorted(runs, key=lambda run: -run.loglik):
        if not kept or run.loglik < kept[-1].loglik - gap:
            kept.append(run)
    return kept


def _can_be_smoothed(model: Model, record: LabelledRecord, rng: np.random.Generator) -> bool:
    try:
        chain = settled_chain(model, record)[0]
        if isinstance(chain, Chain):
            next(Sampler(chain, rng, max(len(record) - 1000, 0)).draws(10, drawn=True))
    except FAILURES:
        return False
    return True


class OneSideSearch:
    """`runs` holds every run of the race, and `best` the one to keep if the search is interrupted."""

    def __init__(
        self, problem: Problem, rng: np.random.Generator, max_iter: int, tol: float, tick: Tick, n_jobs: int
    ) -> None:
        self.problem, self.rng, self.limits, self.n_jobs = problem, rng, (max_iter, tol, tick), n_jobs
        self.runs: list[SearchRun] = []
        self._fresh: list[SearchRun] = []
        self.best: SearchRun | None = None
        self._stage = sample_of(problem)

    @property
    def started(self) -> int:
        return len(self.runs)

    def starts_at_best(self) -> int:
        top = max(run.loglik for run in self.runs)
        return len([run for run in self.runs if run.loglik > top - _SAME_OPTIMUM])

    def _linear_fits(self) -> list[Model]:
        stage = self._stage
        blank = blank_model(state_sizes(stage.template), (1, 1), False, stage.template.n_y, stage.template.n_u)
        single = _with_modes(stage.template, np.zeros(1, dtype=int), blank)
        single = with_sides(single, {d: unchecked(side, level=None, drift=None) for d, side in sides(single).items()})
        unlabelled = replace(stage.record, modes=np.full_like(stage.record.modes, UNKNOWN))
        constraints = replace(stage.constraints, switching=stage.constraints.switching - {*MEANS})
        search = OneModeSearch(Problem(single, unlabelled, constraints), self.rng, 300, 1e-5, silent)
        search.run(5)
        return [balanced(run.model) for run in _distinct([run for run in search.runs if run.history], _SAME_OPTIMUM)]

    def _race(self, count: int) -> None:
        """Rounds until the lead has held: briefly if many runs agree on it, longer if not."""
        linear, stalled = self._linear_fits(), 0
        for _ in range(_MOST_ROUNDS):
            lead = self.best.loglik if self.best else -np.inf
            leaders = [balanced(run.model) for run in _distinct(self.runs, _SAME_OPTIMUM)[:8]]
            seeds = self.rng.integers(2**62, size=-(-count // (5 if leaders else 3))).tolist()
            for runs in run_jobs(_heat, [(self._stage, linear, leaders, lead, s) for s in seeds], self.n_jobs):
                self.runs += [run for run, _ in runs]
                self._fresh += [run for run, fresh in runs if fresh]
                self.best = max(self.runs, key=lambda run: run.loglik, default=None)
            if self.best is None:
                raise NumericalError(
                    "every start failed: y cannot be fitted with these sizes; try fewer states or modes"
                )
            self.limits[2](self.best.loglik * len(self.problem.record) / len(self._stage.record))
            stalled = 0 if self.best.loglik > lead + _SAME_OPTIMUM else stalled + 1
            agreeing = len([run for run in self._fresh if run.loglik > self.best.loglik - _SAME_OPTIMUM])
            if stalled >= min(1 if agreeing > 5 else 3 if agreeing > 2 else 7, count):
                break

    def _climb(
        self, runs: list[SearchRun], boundary: str, noise_share: float, within: float = np.inf
    ) -> list[SearchRun]:
        """New runs that continue `runs` on the whole record, as deep as is affordable. A failure has no history."""
        record, constraints = self.problem.record, replace(self.problem.constraints, boundary=boundary)
        new = [SearchRun(balanced(run.model)) for run in runs]
        objective = ByGaussianSum(new[0].model, record, constraints, deepest(new[0].model, record), noise_share)
        climb_together(new, objective, *self.limits, within=within)
        return [
            replace(run, history=run.history and old.history + run.history) for run, old in zip(new, runs, strict=True)
        ]

    def _lineages(self) -> list[list[SearchRun]]:
        """Each finalist at each share of noise, sharpest first, and the winner's lineage before the others.

        The blurred likelihood picks the winner, because the sharp one of a short record is full of needles that no
        two searches would find alike. Another takes over only by a lead that overfitting cannot explain.
        """
        record, parameters = self.problem.record, Coordinates(self.problem.template, self.problem.constraints).size
        leaders = [SearchRun(run.model) for run in _distinct(self.runs, 0.1)[:WIDTH]]
        finalists = _distinct(
            [run for run in self._climb(leaders, WIDE, _NOISE_SHARES[0], within=10.0) if run.history], _SAME_OPTIMUM
        )
        if not finalists:
            raise NumericalError("every leading start failed on the whole record; try fewer states or modes")
        stages, decisive = [finalists[:4]], parameters * min(1, 10 * parameters / len(record))
        for noise_share in _NOISE_SHARES[1:]:
            self.best = stages[-1][0]
            stages.append(self._climb(stages[-1], WIDE, noise_share))
        lineages = [
            [run for run in lineage[::-1] if run.history and not is_collapsing(run.model, record)] or [lineage[0]]
            for lineage in zip(*stages, strict=True)
        ]
        for lineage, sharp in zip(lineages, stages[-1], strict=True):
            for run in lineage:
                run.noise_at_floor = run is not sharp
        lineages.sort(key=lambda lineage: -lineage[0].loglik - decisive * (lineage[-1] is stages[0][0]))
        return lineages

    def _is_sound(self, run: SearchRun) -> bool:
        record = self.problem.record
        confirmed = by_particles(run.model, record).value > run.loglik - allowance(record)
        return confirmed and _can_be_smoothed(run.model, record, self.rng)

    def _best_by_particles(self, runs: list[SearchRun], count: int) -> SearchRun:
        """Merging Gaussians adds a noise that the model lacks. Where the winner lives off it, EM's search joins in."""
        record = self.problem.record
        with suppress(*FAILURES):
            runs = [*runs, Search(self.problem, self.rng, *self.limits, self.n_jobs).run(count)]
        runs = sorted(runs, key=lambda run: (is_spurious(run.model, record), -by_particles(run.model, record).value))
        return next((run for run in runs if _can_be_smoothed(run.model, record, self.rng)), runs[0])

    def run(self, count: int) -> SearchRun:
        self._race(count)
        record = self.problem.record
        if not deepest(self.problem.template, record):
            return settle_boundary(_distinct(self.runs, 0.0)[0].model, self.problem, *self.limits, self.rng)
        lineages = self._lineages()
        options = lineages[0][:1]
        if not options[0].noise_at_floor and is_stationary(options[0].model):
            (settled,) = self._climb(options, STATIONARY, 0.0)
            if settled.loglik > merit(options[0].loglik, WIDE, record) and not is_collapsing(settled.model, record):
                options.insert(0, settled)
        winner = next(filter(self._is_sound, options), None)
        return winner or self._best_by_particles([run for lineage in lineages for run in lineage], count)
