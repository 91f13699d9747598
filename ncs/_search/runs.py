"""A run as the search keeps it."""

import math
from dataclasses import dataclass

from ncs_core._checks import Array
from ncs_core._mstep import GIVEN
from ncs_core._runs import Run

STALLED = "stalled"  # the gradient promises more, but no step delivers it
_ABSURD = 1e9  # nats of handicap: a filter can be gamed by 1e19, and the difference would then round to zero


@dataclass(eq=False)
class SearchRun(Run):
    origin: int = 0  # the independent start that it descends from
    boundary: str = GIVEN  # the rule that the model's priors follow
    handicap: float = 0.0  # nats that do not count in the standings, such as those which particles deny
    spurious: bool = False  # a mode fits some samples exactly, or holds only a handful, or explodes
    explored: bool = False  # the moves that every optimum gets have been tried on it
    noise_at_floor: bool = False  # Sigma_m is held up, to keep it from a spike of the likelihood
    vector: Array | None = None  # of a form's parameters

    @property
    def score(self) -> float:
        return self.loglik - self.handicap if self.handicap < _ABSURD else -math.inf

    @property
    def rank(self) -> tuple[bool, float]:
        return not self.spurious, self.score
