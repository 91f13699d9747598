"""The second opinion on a run with hidden modes, for sizes and forms alike.

An optimiser can exploit the error of any approximate likelihood, so particles weigh its result again. It can also find
a spurious maximum, at which a mode collapses onto a few samples.
"""

from collections.abc import Callable, Iterable
from contextlib import nullcontext, suppress

import numpy as np

from ncs_core._checks import FAILURES
from ncs_core._model import OUTPUT, Model, is_scale_mixture, pair_shocks, sides
from ncs_core._mstep import noise_floors

from .._data.records import LabelledRecord
from .._engines.engines import Engine
from .._engines.particles import allowance
from .._models.stacks import entries_of
from .objective import Penalty
from .runs import SearchRun
from .tuning import MOST_GROWTH, QUICK_ESTIMATE, TWINS


def by_particles(engine: Engine, model: Model, prior: Penalty | None = None) -> float:
    """A quick estimate, less the `prior`'s penalty; -inf where there is none. Rival models get the same draws."""
    try:
        nats = prior(entries_of(model))[0].item() if prior else 0.0
        return engine.checked(model, np.random.default_rng(0), *QUICK_ESTIMATE).value - nats
    except FAILURES:
        return -np.inf


def has_collapsed(model: Model, record: LabelledRecord) -> bool:
    """Whether an output is predicted without error, or nearly so by some modes and not by others."""
    scale = np.sqrt(noise_floors(model, record)[OUTPUT])
    least = np.linalg.eigvalsh(pair_shocks(model) / np.outer(scale, scale))[:, 0]
    is_uneven = least.min() < min(1e5, 1e-3 * least.max()) and not is_scale_mixture(model)  # as those are by design
    return bool(least.min() < 10 or is_uneven)


def is_spurious(model: Model, record: LabelledRecord) -> bool:
    """A side with next to no noise can also fit a few outliers by a huge A."""
    explodes = any(side.mean_square_radius() >= MOST_GROWTH for side in sides(model).values())
    return explodes or has_collapsed(model, record)


def judge(
    runs: list[SearchRun], engine: Engine, reach: float = np.inf, to_beat: float = -np.inf, prior: Penalty | None = None
) -> None:
    """Have each run `checked` by particles, if it is within `reach` of the best and `to_beat`."""
    before = None
    for run in sorted(runs, key=lambda run: -run.loglik) if not engine.stays_exact else ():
        if not run.loglik > to_beat - reach:
            break
        run.spurious = run.spurious or is_spurious(run.model, engine.record)
        if before and before.loglik - run.loglik < TWINS:
            run.checked = before.checked
        else:
            run.checked = by_particles(engine, run.model, prior)
        before = run
        if not run.spurious:
            to_beat = max(to_beat, run.value)


def confirmed(engines: Iterable[Engine], climb: Callable[[Engine], SearchRun]) -> SearchRun:
    """Climb on each engine in turn, until particles confirm the result. `climb` returns a run that they have judged."""
    runs: list[SearchRun] = []
    for engine in engines:
        with suppress(ValueError) if runs else nullcontext():  # a second engine may fail where the first did not
            runs.append(climb(engine))
        if not runs[-1].loglik - runs[-1].checked > allowance(engine.record):
            break
    return max(runs, key=lambda run: np.fmax(run.checked, run.confirmed))
