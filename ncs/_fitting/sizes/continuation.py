"""The end of a search by BFGS: the floor under the finalists' Sigma_m is lowered, stage by stage.

The likelihood of a short record is full of spurious maxima that no two searches would find alike. With the floor it is
smooth enough to have a winner. Another finalist takes over only by a lead that overfitting cannot explain.
"""

from dataclasses import dataclass

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import Model, Stack, mode_chains
from ncs_core._mstep import Coordinates
from ncs_core._runs import ITERATION_LIMIT, Tick

from ..._engines.choose import FINALS, Purpose, choose
from ..climbing import Race
from ..judge import judge
from ..objective import Objective
from ..runs import SearchRun
from ..search import distinct
from ..settings import Settings
from ..tuning import BENEFIT_OF_DOUBT, FINALISTS, LEAST_SAMPLES, OVERFITTING, RARITY_COST, ROUGH_TOL, WITHIN_REACH
from .boundary import STATIONARY, WIDE, balanced, boundary_penalty, is_stationary
from .matrices import Matrices
from .starts import Problem

Stages = list[SearchRun]  # one finalist under each floor


def floored_objective(problem: Problem, model: Model, purpose: Purpose, noise_share: float) -> Objective:
    """Without the prior, a mode with too few samples is penalised, by the square of the logarithm of its shortfall."""
    record, constraints = problem.record, problem.constraints
    least_shares = {
        ("pi", direction): min(max(LEAST_SAMPLES, 3 * (side.n + 1)) / len(record), 0.25 / side.m)
        for direction, side in mode_chains(model).items()
        if constraints.is_free("pi", direction)
    }

    def rarity(stack: Stack) -> tuple[Array, Stack]:
        nats, slopes = np.zeros(1), {}
        for key, least in least_shares.items():
            shortfall = np.log(np.maximum(least / stack[key], 1))
            nats = nats + RARITY_COST * np.square(shortfall).sum(axis=1)
            slopes[key] = -2 * RARITY_COST * shortfall / stack[key]
        return nats, slopes

    engine = choose(problem.template, record, purpose)
    matrices = Matrices(model, record, constraints, noise_share)
    return Objective(matrices, engine, matrices.prior or rarity)


@dataclass
class Continuation:
    problem: Problem
    settings: Settings
    rough_steps: int
    tick: Tick

    def _continued(
        self, runs: list[SearchRun], noise_share: float, boundary: str = WIDE, to_the_end: bool = False
    ) -> list[SearchRun]:
        """New runs on the whole record, at the highest affordable order, and judged. A failure has no history."""
        problem, tol = self.problem.under(boundary), self.settings.tol
        penalty = boundary_penalty(boundary, problem.record)
        new = [SearchRun(balanced(run.model), penalty=penalty, noise_at_floor=noise_share > 0) for run in runs]
        objective = floored_objective(problem, new[0].model, FINALS, noise_share)
        race = Race(new, objective, tol if to_the_end else max(tol, ROUGH_TOL))
        steps = self.settings.max_iter if to_the_end else self.rough_steps
        race.run(steps, self.tick, within=WITHIN_REACH, verify=to_the_end)
        judge(new, objective.engine, WITHIN_REACH, prior=objective.parameters.prior)
        for run, old in zip(new, runs, strict=True):
            run.history = run.history and old.history + run.history
        return new

    def _extend(
        self, finalists: list[Stages], noise_share: float, boundary: str = WIDE, to_the_end: bool = False
    ) -> list[Stages]:
        """Take each one stage on. Returns those that this did no harm, and only they get the new run."""
        extended, slack = [], BENEFIT_OF_DOUBT if boundary == WIDE else 0
        continued = self._continued([stages[-1] for stages in finalists], noise_share, boundary, to_the_end)
        for stages, run in zip(finalists, continued, strict=True):
            # Near instability the stationary prior is so wide that a run can exploit the filter's error without end.
            is_endless = boundary == STATIONARY and run.confirmed < run.loglik and run.stop_reason == ITERATION_LIMIT
            if not (run.spurious or is_endless) and run.value > stages[-1].value - slack:
                stages.append(run)
                extended.append(stages)
        return extended

    def winner(self, leaders: list[SearchRun], shares: tuple[float, ...], tries_stationary: bool) -> SearchRun | None:
        """Through the floors of those `shares`. None if every one of the `leaders` fails on the whole record."""
        record = self.problem.record
        finalists = going = [[run] for run in distinct(self._continued(leaders, shares[0]))[:FINALISTS]]
        if not finalists:
            return None
        for noise_share in shares[1:]:
            if going:
                going = self._extend(going, noise_share)
        parameters = Coordinates(self.problem.template, self.problem.constraints).size
        decisive = parameters * min(1, OVERFITTING * parameters / len(record))
        best = max(finalists, key=lambda stages: stages[-1].value + (decisive if stages is finalists[0] else 0))

        last_share = shares[len(best) - 1]
        may_be_stationary = tries_stationary and not last_share and is_stationary(best[-1].model)
        if not (may_be_stationary and self._extend([best], last_share, STATIONARY, to_the_end=True)):
            self._extend([best], last_share, WIDE, to_the_end=True)
        return best[-1]
