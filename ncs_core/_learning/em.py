"""EM from one start: with the EP E-step and Anderson acceleration, with the Gibbs E-step, or as in the paper."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._checks import Array, NumericalError
from .._data.records import Record
from .._inference.chain import Chain
from .._inference.floors import Floors, with_floors
from .._inference.gibbs import Sampler
from .._inference.mode_prior import known_modes_loglik
from .._inference.paper_filter import PaperFilter
from .._model.covariances import floor_margin, floored
from .._model.parameters import Model, sides
from .boundary import GIVEN
from .coordinates import Coordinates
from .judging import samples_per_mode
from .mstep import maximise, mode_totals, point_moments, run_floors
from .objective import FAILURES
from .structure import Constraints, Structure, covariances, with_covariances

CONVERGED, STALLED, ITERATION_LIMIT = "converged", "stalled", "iteration limit"
FELL, DEGENERATE, INTERRUPTED = "likelihood fell", "degenerate", "interrupted"
_WINDOW = 8  # iterations over which progress is judged, since EP's likelihood jitters
_DAMPING = 0.75
_MEMORY = 8


@dataclass
class Run:
    """The state of one run; it is valid at every moment, so an interrupt loses nothing."""

    model: Model
    history: list[float] = field(default_factory=list)
    stop_reason: str = ITERATION_LIMIT
    boundary: str = GIVEN  # the rule that the model's priors follow
    held_back: bool = False  # by a penalty, from a spike of the likelihood
    by_gibbs: bool = False  # EP misled the run in `history`, so `model` comes from the Gibbs E-step

    @property
    def loglik(self) -> float:
        return self.history[-1] if self.history else -np.inf


def _collapsed(model: Model, structure: Structure, floors: Floors) -> bool:
    free = [equation for equation, count in structure.free_covariances.items() if count]
    return any(floor_margin(covariances(model, equation), floors[equation]).min() < 2 for equation in free)


class _Anderson:
    """Extrapolates a fixed-point iteration from its last few steps."""

    def __init__(self, point: Array) -> None:
        self.point = point
        self.images: list[Array] = []
        self.residuals: list[Array] = []
        self.ridge = 1e-3

    def propose(self, image: Array) -> Array | None:
        """Where to go, given that the last point led to `image`; None means to `image` itself."""
        self.images = [*self.images[-_MEMORY:], image]
        self.residuals = [*self.residuals[-_MEMORY:], image - self.point]
        self.point = image
        if len(self.images) < 3:
            return None
        changes, residual = np.diff(self.residuals, axis=0), self.residuals[-1]
        gram = changes @ changes.T + (self.ridge * (residual @ residual) + 1e-300) * np.eye(len(changes))
        jump = -np.linalg.solve(gram, changes @ residual) @ np.diff(self.images, axis=0)
        if jump @ residual < 0:  # the fixed point lies behind, so it is a saddle: leave it
            jump = -jump
        self.point = image + jump / max(1.0, np.abs(jump).max(initial=0))
        return self.point

    def judge(self, accepted: bool) -> None:
        self.ridge = max(self.ridge / 2, 1e-8) if accepted else min(self.ridge * 20, 1.0)
        if not accepted:
            self.point = self.images[-1]


def _verdict(history: list[float], tolerance: float, slack: float) -> str | None:
    if max(history[-3:]) < max(history) - slack:
        return FELL
    if len(history) > _WINDOW and max(history[-_WINDOW:]) - max(history[:-_WINDOW]) < tolerance * _WINDOW:
        return STALLED
    return None


def run_em(
    run: Run,
    record: Record,
    constraints: Constraints,
    max_iter: int,
    tol: float,
    accelerate: bool = True,
    rough: bool = False,
    tick: Callable[[Run], None] = lambda _: None,
) -> Run:
    """Advance `run` by up to `max_iter` E-steps. A rejected extrapolation repeats the last value in the history."""
    structure, floors = Structure(run.model, constraints), run_floors(run.model, record)
    model = best = with_floors(run.model, {equation: floor / 2 for equation, floor in floors.items()})
    coordinates = Coordinates(model, constraints, logarithmic=True)
    chain, anderson, extrapolated = Chain(model, record, rough=rough), _Anderson(coordinates.vector(model)), False
    history: list[float] = []
    jitter = 0.0 if chain.exact else 0.5
    slack = 1e-6 * len(record) if chain.exact else 10 + 2e-3 * len(record)
    run.stop_reason = ITERATION_LIMIT
    for _ in range(max_iter):
        try:
            chain.set_model(model)
            if not history and not chain.exact:
                chain.sweep()
            loglik, moments = chain.expectations(1.0 if chain.exact else _DAMPING)
            loglik -= known_modes_loglik(model, record)
            updated = maximise(model, moments, structure, floors)
        except FAILURES:
            if not extrapolated:
                run.model, run.stop_reason = best, DEGENERATE
                return run
            chain.restart(run.model)
            loglik = -np.inf
        rejected = extrapolated and loglik < history[-1] - jitter
        if extrapolated:
            anderson.judge(not rejected)
        proposal = None
        if not rejected:
            best = model if loglik >= max(history, default=-np.inf) else best
            run.model = updated
            if accelerate:
                proposal = anderson.propose(coordinates.vector(updated))
        history.append(history[-1] if rejected else loglik)
        run.history.append(history[-1])
        tick(run)
        if tol and (verdict := _verdict(history, tol * len(record), slack)):
            run.model, run.stop_reason = best if verdict == FELL else run.model, verdict
            break
        model, extrapolated = run.model, proposal is not None
        if proposal is not None:
            model = coordinates.model(proposal)
            for equation in (e for e, free in structure.free_covariances.items() if free):
                model = with_covariances(model, equation, floored(covariances(model, equation), floors[equation]))
    if any(samples_per_mode(side, record).min() < 0.5 for side in sides(run.model).values()):
        run.stop_reason = DEGENERATE
    return run


def run_gibbs_em(
    model: Model, record: Record, constraints: Constraints, iterations: int, rng: np.random.Generator
) -> Model:
    """Monte Carlo EM, which EP's errors cannot mislead."""
    structure, floors = Structure(model, constraints), run_floors(model, record)
    chain = Chain(model, record)
    chain.converge()
    sampler = Sampler(chain, rng)
    for _ in range(2):
        sampler.expectations(model)
    for _ in range(iterations):
        model = maximise(model, sampler.expectations(model), structure, floors)
    return model


def run_paper_em(
    run: Run,
    record: Record,
    constraints: Constraints,
    max_iter: int,
    tol: float,
    tick: Callable[[Run], None] = lambda _: None,
) -> Run:
    """The paper's Algorithm 1: its filter's point estimates and hard modes, then switching least squares."""
    structure, floors = Structure(run.model, constraints), run_floors(run.model, record)
    kalman, previous, scored = PaperFilter(run.model, record), -np.inf, run.model
    run.stop_reason = ITERATION_LIMIT
    for _ in range(max_iter):
        model = run.model
        try:
            score = kalman.run(model) - known_modes_loglik(model, record)
            if not abs(score) < 1e150:
                raise NumericalError("the filter's estimates are too large to square")
            moments = point_moments(model, record, np.hstack([kalman.states(0), kalman.states(1)]), kalman.modes)
            updated = maximise(model, moments, structure, floors)
        except FAILURES:
            run.model, run.stop_reason = scored, DEGENERATE
            break
        run.model, scored = updated, model
        run.history.append(score)
        tick(run)
        starved = any(
            mode_totals(model, moments, direction).min() <= side.n for direction, side in sides(model).items()
        )
        if starved or _collapsed(updated, structure, floors):
            run.stop_reason = DEGENERATE
            break
        if tol and score - previous < tol * len(record):
            run.stop_reason = FELL if score - previous < -tol * len(record) else CONVERGED
            break
        previous = score
    return run
