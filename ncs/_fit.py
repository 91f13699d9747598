"""`fit`, and the reading of its arguments that `select` shares."""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from ncs_core._model import Model

from ._data.records import by_name
from ._fitting.arguments import read_form_request, read_request
from ._fitting.estimate import AnyRequest, estimate, request_to_continue
from ._fitting.forms.request import FormRequest
from ._fitting.settings import Settings
from ._models.form import Form
from ._results.result import Fit


def _inherited(start: Fit, arguments: dict[str, Any], settings: Settings) -> dict[str, Any]:
    """What a `Fit` as `init` stands for."""
    if start._form is None:
        if arguments.get("form") is not None:
            raise ValueError("init is not the fit of a form; give a dict of the form's parameters instead")
        found: dict[str, Any] = {"switching": start._constraints.switching or None, "fixed": start._constraints.fixed}
        found["prior"] = start._constraints.prior
        init: Any = start.model
    else:
        request: Any = request_to_continue(start, settings, arguments.get("form"))
        found, init = {"form": request.form, "fixed": list(request.fixed)}, request.init
    found["delay"] = start.model.delay
    lined_up = {"init": init, "u": by_name("u", arguments.get("u"), start._record.input_labels)}
    return {name: value for name, value in found.items() if arguments.get(name) is None} | lined_up


def request_from(y: Any, arguments: Mapping[str, Any]) -> AnyRequest:
    """Check `fit`'s `arguments`, given by name. A `Fit` as `init` passes on its constraints, or its form."""
    of_settings = {field.name for field in fields(Settings)}
    settings = Settings(**{name: value for name, value in arguments.items() if name in of_settings})
    rest = {name: value for name, value in arguments.items() if name not in of_settings}
    if unknown := sorted(set(rest) - _ARGUMENTS):
        raise ValueError(f"fit has no argument {unknown[0]}")
    if isinstance(start := rest.get("init"), Fit):
        rest |= _inherited(start, rest, settings)
    form = rest.pop("form", None)
    request = read_request(y, settings, **rest) if form is None else read_form_request(y, settings, form=form, **rest)
    if not isinstance(start, Fit):
        return request
    if (before := start._record.names) != (now := request.record.names) and set(before) == set(now):
        raise ValueError(f"y must have its columns in the order that init was fitted to: {', '.join(before)}")
    if isinstance(request, FormRequest):
        return request
    return replace(request, constraints=replace(request.constraints, boundary=start._constraints.boundary))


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
    init: Model | Fit | Mapping[str, float] | None = None,
    method: str = "ep",
    max_iter: int = 3000,
    tol: float = 1e-6,
    accelerate: bool = True,
    starts: int | None = None,
    seed: int = 0,
    n_jobs: int = 1,
    progress: bool | None = None,
    check: bool = True,
    persistent: bool | None = None,
    form: Form | None = None,
    delay: int | Sequence[int] | Mapping[str, int] | None = None,
    prior: bool | None = None,
) -> Fit:
    """Fit a model by maximum likelihood, searching for the best optimum. Ctrl-C keeps the best so far.

    Args:
        y: outputs [T, n_y] in any units, NaN where missing; or a list of such trajectories.
        n_c: causal states; 0, the default, leaves the side out.
        n_a: anti-causal states, likewise.
        m_c: causal modes; 1 by default.
        m_a: anti-causal modes; 1 by default.
        tied: whether both sides are always in the same mode.
        switching: which of "A", "B", "C" and "Sigma" differ between modes; all by default. Name "level" or "drift"
            too, to give each mode a mean of its own; those that `init` has switch by default, as does its "coupling".
        fixed: parameters to hold, such as "C" (both sides), "A_c", "pi_a", "transition", "gate", "Sigma_m", "offset"
            or "D": a list of names, held at `init`'s values, or a dict of names and values.
        u: inputs [T, n_u], which drive both sides' states and the output. A search estimates the inputs u₀ at which
            the states rest. A model with modes holds them as its drift, -B u₀, and one without as its `x0_mean`.
        s_c: known causal modes [T], -1 where unknown.
        s_a: known anti-causal modes, likewise.
        init: a `Model` or `Fit` to make one run from, in place of the search. A `Model` keeps its
            boundary priors; those of a search follow from the parameters. Any gate that it has is estimated too.
        method: "ep", or "paper" for the paper's algorithm with plain restarts.
        max_iter: the most steps of a run, EM's and quasi-Newton ones together.
        tol: stop when the gradient promises less log-likelihood than this per sample. With 0, a run from `init`
            makes `max_iter` steps of EM and no others.
        accelerate: whether a run from `init` extrapolates EM's steps and hands over early to quasi-Newton ones.
        starts: how many starts the search opens with: 9, 4 for one state and one mode, or those that a form lists.
            It adds more if they disagree. A search that races by BFGS makes several runs for each. By default, a
            plant with one mode needs only its subspace starts if they agree.
        seed: seeds the search. The result does not depend on `n_jobs`.
        n_jobs: joblib workers; -1 is one per core.
        progress: whether to show a progress bar; by default only in a terminal or notebook.
        check: whether to check the result by particles, for a warning if its smoother is coarse. It changes no
            estimate, so a Monte Carlo study that reads no warnings can save its time.
        persistent: whether each switching side's modes are a Markov chain, whose `transition` is estimated. Its first
            mode follows the stationary law, unless "pi" is fixed or several trajectories contradict that. By default
            only if `init` has a transition.
        form: a `Form` whose named parameters are estimated, in place of sizes and whole matrices. `fixed` then names
            those parameters, and `init` is a `Fit` of the form or a dict of values. Its search uses one worker.
        delay: u(t) first shows in y(t + delay): for all inputs, for each, or by name. By default 0, or that of `init`.
            A plant under feedback needs at least 1. The likelihood leaves out that many first values.
            If every input has one, a search holds D at zero, as for a strictly proper plant.
        prior: whether to maximise the likelihood times a weak prior, which holds modes alike unless the data insist,
            and keeps variances from collapsing. On a short record it predicts better. By default only if `init` is
            a `Fit` that had it.
    """
    arguments = dict(locals())  # all of the above, by name
    request = request_from(arguments.pop("y"), arguments)  # read the arguments
    return Fit._of(estimate(request))  # choose the engine, search, and wrap the result


_ARGUMENTS = set(inspect.signature(fit).parameters)
