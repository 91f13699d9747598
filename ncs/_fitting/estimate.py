"""Carrying out a request, whether for whole matrices or for a form."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ncs_core._checks import FitWarning
from ncs_core._model import mode_chains, unchecked
from ncs_core._runs import CONVERGED, INTERRUPTED, Tick

from .._models.form import Form
from .._parallel import one_thread
from .feedback import feedback_warnings
from .first_modes import estimated_first_laws, holding_first_laws
from .forms.request import FormRequest
from .outcome import Estimate
from .progress import progress_bar
from .runs import STALLED
from .settings import Settings
from .sizes.request import Request

AnyRequest = Request | FormRequest


def request_to_continue(found: Estimate, settings: Settings, form: Form | None = None) -> AnyRequest:
    """One run from an estimate, with the same parameters held. A loaded fit of a user's `form` needs it again."""
    record, of_form = found._record, found._form
    if of_form is None:
        if form is not None:
            raise ValueError("form was given, but this is not the fit of a form")
        return Request(record, found.model, found._constraints, settings, cold_start=False)
    form = form or of_form.form
    if form is None:
        raise ValueError(
            f"this fit was made with your own form, {of_form.name}, which a saved file cannot hold. Give it again, as "
            "in load(path, form=…) or resume(form=…)"
        )
    if not isinstance(form, Form):
        raise ValueError(f"form must be a Form, got {type(form).__name__}")
    if set(names := form._for_data(record).start) != set(of_form.params):
        raise ValueError(f"form has the parameters {', '.join(names)}, but the fit has {', '.join(of_form.params)}")
    held = dict.fromkeys(of_form.params.keys() - of_form.bounds.keys())
    laws = {d: side.pi for d, side in mode_chains(found.model).items() if found._constraints.is_fixed("pi", d)}
    return FormRequest(record, form, settings, of_form.params, held, laws)


def continued(found: Estimate, more: Estimate) -> Estimate:
    """`more`, with the history and the starts of the estimate that it went on from."""
    history = np.r_[found.history, more.history]
    return replace(more, history=history, starts=found.starts, starts_at_best=found.starts_at_best)


def _searched(request: AnyRequest, tick: Tick) -> Estimate:
    search: Any = request.search(lambda loglik: tick(loglik + request.shift))
    try:
        winner = search.run(request.starts)
    except KeyboardInterrupt:
        if search.best is None:
            raise
        winner = replace(search.best, stop_reason=INTERRUPTED)
    return request.wrap(search, winner)


def estimate(request: AnyRequest) -> Estimate:
    """Search, and wrap the result. Ctrl-C keeps the best run so far."""
    settings = request.settings
    with one_thread(), np.errstate(all="ignore"), progress_bar(settings.progress, *request.extent) as tick:
        found = _searched(request, tick)
        if found.stop_reason in (CONVERGED, STALLED) and (laws := estimated_first_laws(found)):
            held = holding_first_laws(found, laws)
            more = _searched(request_to_continue(held, settings), tick)
            found = replace(continued(found, more), warnings=held.warnings + more.warnings)
        model = unchecked(found.model, delay=request.record.as_given.delay)
        feedback = feedback_warnings(model, request.record.as_given) if settings.check else []
    found = replace(found, model=model, warnings=(*found.warnings, *feedback))
    for text in found.warnings:
        warnings.warn(text, FitWarning, stacklevel=3)
    return found
