"""Carrying out a request, whether for whole matrices or for a form."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ncs_core._checks import FitWarning
from ncs_core._model import unchecked
from ncs_core._runs import INTERRUPTED

from .._parallel import one_thread
from .feedback import feedback_warnings
from .form_request import FormRequest
from .outcome import Estimate
from .progress import progress_bar
from .request import Request


def estimate(request: Request | FormRequest) -> Estimate:
    """Choose the filter, search, and wrap the result. Ctrl-C keeps the best run so far."""
    with one_thread(), np.errstate(all="ignore"), progress_bar(request.settings.progress, *request.extent) as tick:
        search: Any = request.choose_search(tick)
        try:
            winner = search.run(request.starts)
        except KeyboardInterrupt:
            if search.best is None:
                raise
            winner = replace(search.best, stop_reason=INTERRUPTED)
        found = request.wrap(search, winner)
        model = unchecked(found.model, delay=request.record.as_given.delay)
        feedback = feedback_warnings(model, request.record.as_given) if request.settings.check else []
    found = replace(found, model=model, warnings=(*found.warnings, *feedback))
    for text in found.warnings:
        warnings.warn(text, FitWarning, stacklevel=3)
    return found
