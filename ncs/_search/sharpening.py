"""The end of a search on the forward filter: the finalists lose their floor under Sigma_m, step by step.

The likelihood of a short record is full of needles that no two searches would find alike. With the floor it is smooth
enough to have a winner. Another finalist takes over only by a lead that overfitting cannot explain.
"""

from dataclasses import replace

from ncs_core._mstep import Coordinates
from ncs_core._runs import ITERATION_LIMIT, Tick

from .._filters.choice import CLIMBING, memory_for_fitting
from .boundary import STATIONARY, WIDE, balanced, handicap, is_stationary
from .climbing import climb_together
from .judging import can_be_forecast, explodes, is_collapsing, judge
from .objective import ByForwardFilter
from .runs import SearchRun
from .search import Search, distinct
from .settings import Settings
from .starts import Problem

NOISE_SHARES = (0.1, 0.01, 0.0)  # the least Sigma_m, as shares of what a linear model leaves unexplained
ROUGH_TOL = 1e-4  # enough to rank runs
FINALISTS, WITHIN_REACH = 6, 10.0  # optima, and nats behind the best
_OVERFITTING = 10  # samples a parameter, below which each can gain a nat from a needle
_NO_LOSS = 0.5  # nats that a stage may seem to lose, since its judge is random
Lineage = list[SearchRun]  # one finalist at each stage


class Sharpening:
    def __init__(self, problem: Problem, settings: Settings, rough_steps: int, tick: Tick) -> None:
        self.problem, self.settings, self.rough_steps, self.tick = problem, settings, rough_steps, tick

    def _continued(
        self, runs: list[SearchRun], noise_share: float, boundary: str = WIDE, to_the_end: bool = False
    ) -> list[SearchRun]:
        """New runs on the whole record, as deep as is affordable, and judged. A failure has no history."""
        record, constraints = self.problem.record, replace(self.problem.constraints, boundary=boundary)
        new = [SearchRun(balanced(run.model), noise_at_floor=noise_share > 0) for run in runs]
        memory = memory_for_fitting(new[0].model, record, CLIMBING)
        objective = ByForwardFilter(new[0].model, record, constraints, memory, noise_share, self.rough_steps)
        steps, tol = self.settings.max_iter, self.settings.tol
        limits = (steps, tol) if to_the_end else (self.rough_steps, max(tol, ROUGH_TOL))
        climb_together(new, objective, *limits, self.tick, within=WITHIN_REACH, verify=to_the_end)
        judge(new, record, WITHIN_REACH)
        for run, old in zip(new, runs, strict=True):
            run.history = run.history and old.history + run.history
            run.handicap += handicap(boundary, record)
            run.spurious = bool(run.history) and (explodes(run.model) or is_collapsing(run.model, record))
        return new

    def _extend(
        self, lineages: list[Lineage], noise_share: float, boundary: str = WIDE, to_the_end: bool = False
    ) -> list[Lineage]:
        """Take each lineage one stage on. Returns those that this did no harm, and only they get the new run."""
        grown, slack = [], _NO_LOSS if boundary == WIDE else 0
        continued = self._continued([lineage[-1] for lineage in lineages], noise_share, boundary, to_the_end)
        for lineage, run in zip(lineages, continued, strict=True):
            # Near instability the stationary prior is so wide that a run can game the filter without end.
            is_gaming = boundary == STATIONARY and run.handicap > 0 and run.stop_reason == ITERATION_LIMIT
            if run.history and not (run.spurious or is_gaming) and run.score > lineage[-1].score - slack:
                lineage.append(run)
                grown.append(lineage)
        return grown

    def winner(self, leaders: list[SearchRun], shares: tuple[float, ...], tries_stationary: bool) -> SearchRun | None:
        """Through the floors of those `shares`. None if every one of the `leaders` fails on the whole record."""
        record = self.problem.record
        finalists = distinct(self._continued(leaders, shares[0]), Search.same_optimum)
        lineages = going = [[run] for run in finalists[:FINALISTS]]
        if not lineages:
            return None
        for noise_share in shares[1:]:
            going = going and self._extend(going, noise_share)
        parameters = Coordinates(self.problem.template, self.problem.constraints).size
        decisive = parameters * min(1, _OVERFITTING * parameters / len(record))
        best = max(lineages, key=lambda lineage: lineage[-1].score + (decisive if lineage is lineages[0] else 0))
        last_share = shares[len(best) - 1]
        may_be_stationary = tries_stationary and not last_share and is_stationary(best[-1].model)
        if not (may_be_stationary and self._extend([best], last_share, STATIONARY, to_the_end=True)):
            self._extend([best], last_share, WIDE, to_the_end=True)
        options = [*best[::-1], *(run for lineage in lineages for run in lineage[::-1])]
        return next((run for run in options if can_be_forecast(run.model, record)), options[0])
