"""A run as the search keeps it."""

from dataclasses import dataclass, field

import numpy as np

from ncs_core._checks import Array
from ncs_core._mstep import GIVEN
from ncs_core._runs import Run

from .tuning import BENEFIT_OF_DOUBT

STALLED = "stalled"  # the gradient promises more, but no step delivers it
_BROKEN = 1e9  # nats of error, from which the filter has broken down and no further step can follow it


@dataclass(eq=False)
class SearchRun(Run):
    origin: int = 0  # the independent start that it descends from
    boundary: str = GIVEN  # the rule that the model's priors follow
    checked: float = np.nan  # its log-likelihood by particles, if they were asked
    penalty: float = 0.0  # nats that its boundary rule is charged
    spurious: bool = False  # a mode has collapsed, or explodes
    is_relabelled: bool = False  # the other orders of its modes have been tried
    noise_at_floor: bool = False  # Sigma_m is held up, to keep it from a spurious maximum
    vector: Array = field(default_factory=lambda: np.zeros(0))  # of a form's parameters

    @property
    def confirmed(self) -> float:
        """Its log-likelihood, as far as particles do not deny it."""
        return min(self.loglik, self.checked + BENEFIT_OF_DOUBT)  # the first, if the second is NaN

    @property
    def value(self) -> float:
        """What counts in the standings."""
        return -np.inf if self.loglik - self.checked > _BROKEN else self.confirmed - self.penalty

    @property
    def rank(self) -> tuple[bool, float]:
        return not self.spurious, self.value
