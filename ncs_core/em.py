"""The EM algorithm. Each iteration takes the parameters θ to θ':

    E-step        q(x, s) = p(x, s | y, θ)               _estep/: exact if the modes are known, and else by EP
    likelihood    log p(y | θ), which falls out of it
    M-step        θ' = argmax E_q[log p(y, x, s | θ')]    _mstep/: three regressions

With an exact E-step the likelihood never falls. Beside the step stand _acceleration.py, _stopping.py and
_mstep/floors.py. notebooks/method.ipynb has the same iteration in plain NumPy.

    result = run(model, y)
    result.model, result.history, result.stop_reason
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any

from ._acceleration import accelerated
from ._checks import FAILURES
from ._estep import Chain, known_modes_loglik
from ._model import Model
from ._mstep import Constraints, Floors, Structure, maximise, run_floors, with_floors
from ._record import Record, array_record
from ._runs import DEGENERATE, FELL, ITERATION_LIMIT, Iteration, Result, Run, Tick, fixed_names, run_to_end, silent
from ._stopping import StoppingRule, has_empty_mode

__all__ = ["run"]

_DAMPING = 0.75  # the share of the way that EP's messages move in one E-step; all the way, a few of them cycle


def _step(model: Model, chain: Chain, structure: Structure, floors: Floors) -> Iteration:
    """One iteration. The chain keeps its messages from the last, so one sweep is enough for EP."""
    chain.set_model(model)
    joint_loglik, moments = chain.expectations(1.0 if chain.exact else _DAMPING)  # E-step
    loglik = joint_loglik - known_modes_loglik(model, chain.record)  # likelihood, given any known modes
    updated = maximise(model, moments, structure, floors)  # M-step
    return Iteration(model, loglik, updated)


def _repeated(step: Callable[[Model], Iteration], model: Model) -> Iterator[Iteration]:
    while True:
        iteration = step(model)
        yield iteration
        model = iteration.updated


def _iterate(
    run: Run,
    record: Record,
    constraints: Constraints,
    max_iter: int,
    tol: float,
    accelerate: bool = True,
    single_pass: bool = False,
    tick: Tick = silent,
) -> Run:
    """Advance `run` by up to `max_iter` steps."""
    structure, floors = Structure(run.model, constraints), run_floors(run.model, record)
    start = with_floors(run.model, floors, 0.5)
    chain = Chain(start, record, single_pass=single_pass)
    step = partial(_step, chain=chain, structure=structure, floors=floors)
    iterations = accelerated(step, start, chain, structure, floors) if accelerate else _repeated(step, start)
    rule = StoppingRule(start, len(record), tol, chain.exact)

    run.stop_reason = ITERATION_LIMIT
    try:
        if not chain.exact:
            chain.sweep()  # EP's first messages
        for iteration in islice(iterations, max_iter):
            run.advance(iteration, tick)
            if reason := rule.reason_after(iteration):
                run.stop_reason = reason
                break
    except FAILURES:
        run.stop_reason = DEGENERATE

    if run.stop_reason in (FELL, DEGENERATE):
        run.model = rule.best
    if has_empty_mode(run.model, record):
        run.stop_reason = DEGENERATE
    return run


def run(
    model: Model,
    y: Any,
    max_iter: int = 1000,
    tol: float = 1e-6,
    *,
    u: Any = None,
    s_c: Any = None,
    s_a: Any = None,
    fixed: Iterable[str] | None = None,
    accelerate: bool = True,
) -> Result:
    """EM from one start, in the units given. It finds the optimum near that start; `ncs.fit` searches for the best.

    Args:
        model: the start. It sets the sizes, and its boundary priors are kept. So are the chances of a side with a
            gate, which `ncs.fit` estimates.
        y: outputs [T, n_y], NaN where missing.
        max_iter: the most iterations.
        tol: stop when an iteration gains less log-likelihood than this per sample. With 0, make them all.
        u: inputs [T, n_u], if the model has any.
        s_c: known causal modes [T], -1 where unknown.
        s_a: known anti-causal modes, likewise.
        fixed: the names of parameters to hold, such as "C" (both sides), "A_c", "pi_a", "Sigma_m" or "offset".
        accelerate: whether to extrapolate the steps. One that is rejected repeats the last value in the history.
    """
    record = array_record(model, y, u, s_c, s_a)
    return run_to_end(partial(_iterate, accelerate=accelerate), model, record, fixed_names(fixed), max_iter, tol)
