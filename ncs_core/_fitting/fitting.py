"""`fit`: standardise, search or run from a start, and map the result back."""

import inspect
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from .._checks import NumericalError, one_of, whole
from .._inference.records import UNKNOWN, Record
from .._learning.em import DEGENERATE, FAILURES, INTERRUPTED, Run, run_em, run_paper_em
from .._learning.search import Search
from .._learning.starts import Problem, start_recipe
from .._learning.structure import OUTPUT_PARAMETERS, SIDE_PARAMETERS, Constraints, Structure
from .._learning.units import Units
from .._model.parameters import Model, checked, sides, unchecked, with_sides
from .._model.transforms import relabelled
from .._parallel import check_jobs, one_thread, run_jobs
from .diagnostics import FitWarning, ep_warnings, quick_warnings
from .progress import progress_bar
from .request import read_request
from .result import Fit


@dataclass(frozen=True)
class Settings:
    method: str = "ep"
    max_iter: int = 300
    tol: float = 1e-6
    accelerate: bool = True
    starts: int = 9
    seed: int = 0
    n_jobs: int = 1
    progress: bool | None = None
    _check_ep: bool = True  # studies that read no warnings skip the costly one

    def __post_init__(self) -> None:
        one_of("method", self.method, ("ep", "paper"))
        for name, least in (("max_iter", 1), ("starts", 1), ("seed", 0)):
            whole(name, getattr(self, name), least)
        check_jobs(self.n_jobs)
        if not isinstance(self.tol, Real) or not 0 <= self.tol < np.inf:
            raise ValueError(f"tol must be a number of at least 0, got {self.tol!r}")


def prepared(y: Any, arguments: Mapping[str, Any]) -> tuple[Record, Model, Constraints, Settings, bool]:
    """`fit`'s arguments, checked and turned into `fit_record`'s."""
    settings = {name: value for name, value in arguments.items() if name in Settings.__dataclass_fields__}
    rest = {name: value for name, value in arguments.items() if name not in settings}
    if unknown := sorted(set(rest) - set(inspect.signature(read_request).parameters)):
        raise ValueError(f"fit has no argument {unknown[0]}")
    if isinstance(start := rest.get("init"), Fit):
        inherited = {"switching": start._constraints.switching, "fixed": start._constraints.fixed}
        rest |= {name: value for name, value in inherited.items() if rest.get(name) is None} | {"init": start.model}
    return *read_request(y, **rest), Settings(**settings), start is None


Outcome = tuple[Run, int, int]  # the winner, the starts tried, the starts level with it


def _one_run(problem: Problem, settings: Settings, shift: float) -> Outcome:
    run, limits = Run(problem.template), (problem.record, problem.constraints, settings.max_iter, settings.tol)
    with progress_bar(settings.progress, "E-steps", settings.max_iter) as tick:
        try:
            if settings.method == "paper":
                run_paper_em(run, *limits, tick=lambda r: tick(r.loglik + shift))
            else:
                run_em(run, *limits, settings.accelerate, tick=lambda r: tick(r.loglik + shift))
        except KeyboardInterrupt:
            run.stop_reason = INTERRUPTED
    if not run.history and run.stop_reason != INTERRUPTED:
        raise NumericalError(
            "y cannot be weighed under init: its covariances are too small, or a known mode has pi = 0"
        )
    return run, 1, 1


def _searched(problem: Problem, settings: Settings, shift: float) -> Outcome:
    with progress_bar(settings.progress, "runs") as tick:
        search = Search(problem, np.random.default_rng(settings.seed), settings.n_jobs, lambda best: tick(best + shift))
        try:
            search.race(settings.starts)
            run = search.finish(settings.max_iter, settings.tol).run
        except KeyboardInterrupt:
            if search.best is None:
                raise
            run = replace(search.best.run, stop_reason=INTERRUPTED)
    return run, search.started, max(search.level_with_best(), 1)


def _paper_start(problem: Problem, number: int, settings: Settings) -> Run | None:
    try:
        start = start_recipe(problem, number)(problem, np.random.default_rng([settings.seed, number]))
    except FAILURES:
        return None
    run = run_paper_em(Run(start), problem.record, problem.constraints, settings.max_iter, settings.tol)
    return run if run.history else None


def _paper_restarts(problem: Problem, settings: Settings, shift: float) -> Outcome:
    """Plain restarts, ranked by the filter's own score; a run that degenerated wins only if all did."""
    runs, interrupted = [], False
    with progress_bar(settings.progress, "runs", settings.starts) as tick:
        try:
            for run in run_jobs(
                _paper_start, [(problem, i, settings) for i in range(settings.starts)], settings.n_jobs
            ):
                if run is not None:
                    runs.append(run)
                    tick(run.loglik + shift)
        except KeyboardInterrupt:
            if not runs:
                raise
            interrupted = True
    if not runs:
        raise NumericalError("the paper's filter diverged from every start; try fewer states or modes")
    best = max(runs, key=lambda r: (r.stop_reason != DEGENERATE, r.loglik))
    level = sum(abs(r.loglik - best.loglik) < 1 for r in runs)
    return replace(best, stop_reason=INTERRUPTED) if interrupted else best, settings.starts, level


def _commonest_mode_first(model: Model, problem: Problem) -> Model:
    """Labels are arbitrary unless known modes or fixed probabilities pin them."""
    return with_sides(
        model,
        {
            s: relabelled(side, np.argsort(-side.pi, kind="stable"))
            for s, side in sides(model).items()
            if (problem.record.modes[:, s] == UNKNOWN).all() and not problem.constraints.is_fixed("pi", s)
        },
    )


def _with_fixed_values(model: Model, source: Model, constraints: Constraints) -> Model:
    """Undo the rounding that the trip through standard units left on fixed parameters."""
    restored = {
        s: unchecked(side, **{n: getattr(sides(source)[s], n) for n in SIDE_PARAMETERS if constraints.is_fixed(n, s)})
        for s, side in sides(model).items()
    }
    return with_sides(model, restored, **{n: getattr(source, n) for n in OUTPUT_PARAMETERS if n in constraints.fixed})


def fit_record(record: Record, model: Model, constraints: Constraints, settings: Settings, search: bool) -> Fit:
    units = Units.of(record)
    # A search's blank template is already in standard units, but for its fixed values.
    template = (
        _with_fixed_values(model, units.standard_model(model), constraints) if search else units.standard_model(model)
    )
    held = {"offset"} if settings.method == "paper" else set()  # the paper's model has no offset to estimate
    problem = Problem(template, units.standard_record(record), replace(constraints, fixed=constraints.fixed | held))
    shift = units.log_jacobian(record)
    with one_thread(), np.errstate(all="ignore"):
        strategy = _one_run if not search else _paper_restarts if settings.method == "paper" else _searched
        run, starts, level = strategy(problem, settings, shift)
        best = _commonest_mode_first(run.model, problem) if search else run.model
        solved = replace(problem, template=best)
        free = len(Structure(best, constraints).vector(best))
        found = quick_warnings(solved, run.stop_reason, free)
        if settings._check_ep and settings.method == "ep" and run.stop_reason != INTERRUPTED:
            found += ep_warnings(solved, np.random.default_rng(settings.seed))
    if run.by_gibbs:
        found.append("EP misled the last run, so a fixed number of Gibbs E-steps replaced it; history shows EP's run.")
    if run.stop_reason == DEGENERATE and not found:
        found.append("The run degenerated: its next step could not be computed. This is the last model that could.")
    for text in found:
        warnings.warn(text, FitWarning, stacklevel=3)
    estimate = checked(
        _with_fixed_values(units.original_model(best), model, constraints if search else problem.constraints)
    )
    history = np.array(run.history) + shift
    return Fit(
        estimate,
        history,
        run.stop_reason,
        settings.method,
        starts,
        level,
        tuple(found),
        record,
        constraints,
        int(settings.seed),
    )


def fit(
    y: Any,
    n_c: int | None = None,
    n_a: int | None = None,
    m_c: int | None = None,
    m_a: int | None = None,
    *,
    tied: bool | None = None,
    switching: Iterable[str] | None = None,
    fixed: Iterable[str] | Mapping[str, Any] | None = None,
    u: Any = None,
    s_c: Any = None,
    s_a: Any = None,
    init: Model | Fit | None = None,
    method: str = "ep",
    max_iter: int = 300,
    tol: float = 1e-6,
    accelerate: bool = True,
    starts: int = 9,
    seed: int = 0,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> Fit:
    """Fit a model by maximum likelihood, searching for the best optimum. Ctrl-C keeps the best so far.

    Args:
        y: outputs [T, n_y] in any units, NaN where missing; or a list of such trajectories.
        n_c: causal states; 0, the default, leaves the side out.
        n_a: anti-causal states, likewise.
        m_c: causal modes; 1 by default.
        m_a: anti-causal modes; 1 by default.
        tied: whether both sides are always in the same mode.
        switching: which of "A", "B", "C" and "Sigma" differ between modes; all by default.
        fixed: parameters to hold, such as "C" (both sides), "A_c", "pi_a", "Sigma_m", "offset" or "D":
            a list of names, held at `init`'s values, or a dict of names and values.
        u: inputs [T, n_u], which drive both sides' states and the output.
        s_c: known causal modes [T], -1 where unknown.
        s_a: known anti-causal modes, likewise.
        init: a `Model` or `Fit` to make one run from, in place of the search.
        method: "ep", or "paper" for the paper's algorithm with plain restarts.
        max_iter: the most E-steps of a final run.
        tol: stop when the log-likelihood gains less than this per sample and E-step; 0 never stops early.
        accelerate: whether a run from `init` extrapolates EM's steps.
        starts: how many starts the search opens with; it adds more if they disagree.
        seed: seeds the search. The result does not depend on `n_jobs`.
        n_jobs: joblib workers; -1 is one per core.
        progress: whether to show a progress bar; by default only in a terminal or notebook.
    """
    return fit_record(*prepared(y, {name: value for name, value in locals().items() if name != "y"}))
