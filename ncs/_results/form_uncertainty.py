"""Standard errors and intervals of a form's parameters."""

import warnings
from dataclasses import replace
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from ncs_core._checks import Array, FitWarning
from ncs_core._model import Model

from .._data.records import LabelledRecord
from .._estimation.estimate import estimate
from .._estimation.form_request import FormRequest, request_to_continue
from .._estimation.outcome import FormEstimate
from .._parallel import one_thread
from .._search.forms.folding import Folds
from .._search.forms.objective import FormObjective
from .._search.forms.search import unfolded_spreads
from .._search.settings import Settings
from .uncertainty import bootstrap_table, simulate_like

_REFITTING = Settings(max_iter=300, tol=1e-5, progress=False, check=False)


def _refit(request: FormRequest, model: Model, seed: int) -> Array | None:
    try:
        record = simulate_like(model, request.record, np.random.default_rng(seed))
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            found = estimate(replace(request, record=record))._form
    except ValueError:
        return None
    assert found is not None
    return np.array([found.params[name] for name in request.problem.bounds])


class FormUncertainty:
    """Offers what `Uncertainty` does. A form's `entries` are its parameters, so that argument changes nothing."""

    def __init__(self, found: FormEstimate, model: Model, record: LabelledRecord) -> None:
        self.found, self.model, self.record, self.n_parameters = found, model, record, len(found.bounds)
        self.estimates, self.folds = {name: found.params[name] for name in found.bounds}, Folds(found.bounds)

    @cached_property
    def spreads(self) -> Array:
        """The standard errors of the unfolded parameters; infinite for those that the data do not fix."""
        if self.found.spreads is not None:
            return self.found.spreads
        with one_thread(), np.errstate(all="ignore"):
            objective = FormObjective(request_to_continue(self.found, self.record, _REFITTING).problem)
            return unfolded_spreads(objective, objective.vector(self.found.params))

    def by_information(self, level: float, entries: bool) -> Any:
        """On the unfolded scale, so that an interval keeps within the bounds and can start at one."""
        import pandas as pd

        values, reach = np.array(list(self.estimates.values())), NormalDist().inv_cdf(0.5 + level / 2) * self.spreads
        with np.errstate(invalid="ignore"):
            columns = {"estimate": values, "se": self.folds.standard_errors(values, self.spreads)}
            columns |= {"lower": self.folds.shifted(values, -reach), "upper": self.folds.shifted(values, reach)}
        return pd.DataFrame(columns, index=pd.Index(list(self.estimates), dtype=str))

    def by_bootstrap(self, level: float, entries: bool, draws: int, seed: int, n_jobs: int) -> Any:
        request = request_to_continue(self.found, self.record, _REFITTING)
        request = replace(request, form=request.problem.form)  # with the starts and priors of the real record
        return bootstrap_table(self.estimates, _refit, (request, self.model), level, draws, seed, n_jobs)

    def warnings(self) -> list[str]:
        names, found = np.array(list(self.estimates), dtype=str), []
        if (vague := np.isinf(self.spreads)).any():
            found.append(
                f"The data do not fix {', '.join(names[vague])}: the likelihood is flat there, or some change of the "
                "parameters leaves the model as it is. Hold a parameter, or use a smaller form."
            )
        room = self.folds.room(self.folds.unfolded(np.array(list(self.estimates.values()))))
        if (resting := ~vague & (room < 0.1 * self.spreads)).any():
            found.append(f"On a bound: {', '.join(names[resting])}. The data ask for that limit, or more.")
        return found
