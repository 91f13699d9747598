"""A run as the search keeps it."""

from dataclasses import dataclass, field

import numpy as np

from ncs_core._checks import Array
from ncs_core._mstep import GIVEN
from ncs_core._runs import Run

STALLED = "stalled"  # the gradient promises more, but no step delivers it
_ABSURD = 1e9  # nats denied: a filter's error can reach 1e19, and the difference would then round to zero


@dataclass(eq=False)
class SearchRun(Run):
    origin: int = 0  # the independent start that it descends from
    boundary: str = GIVEN  # the rule that the model's priors follow
    denied: float = 0.0  # nats of its log-likelihood that particles do not confirm
    penalty: float = 0.0  # nats that its boundary rule is charged
    spurious: bool = False  # a mode has collapsed, or explodes
    is_relabelled: bool = False  # the other orders of its modes have been tried
    noise_at_floor: bool = False  # Sigma_m is held up, to keep it from a spurious maximum
    vector: Array = field(default_factory=lambda: np.zeros(0))  # of a form's parameters

    @property
    def value(self) -> float:
        """What counts in the standings."""
        return self.loglik - self.denied - self.penalty if self.denied < _ABSURD else -np.inf

    @property
    def rank(self) -> tuple[bool, float]:
        return not self.spurious, self.value
