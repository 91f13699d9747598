"""What fitting produces, and a saved file holds."""

from dataclasses import dataclass

from ncs_core._checks import Array
from ncs_core._model import Model
from ncs_core._mstep import Constraints

from .._data.records import LabelledRecord
from .._models.form import Bounds, Form, Params
from .._models.given import Given


@dataclass(frozen=True, eq=False)
class FormEstimate:
    """What the fit of a form adds."""

    form: Form | None  # None for a user's own form after loading
    name: str
    params: Params
    bounds: Bounds  # of the parameters that were estimated
    given: Given
    spreads: Array | None = None  # as `Uncertainty` has them, if they were saved


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """What fitting produces and a saved file holds. `Fit` describes the fields, and adds what follows from them."""

    model: Model
    history: Array
    stop_reason: str
    method: str
    starts: int
    starts_at_best: int
    warnings: tuple[str, ...]
    _record: LabelledRecord
    _constraints: Constraints
    _seed: int
    _form: FormEstimate | None = None

    @property
    def _given(self) -> Given:
        return self._form.given if self._form else Given()

    @property
    def _data(self) -> LabelledRecord:
        """All rows, where `_record` has those that the likelihood explains."""
        return self._record.as_given

    def _scored(self, record: LabelledRecord) -> Array:
        return self._given.scored(record.restarted())
