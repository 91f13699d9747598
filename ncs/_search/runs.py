"""A run as the searches keep it."""

from dataclasses import dataclass

from ncs_core._mstep import GIVEN
from ncs_core._runs import Run

STALLED = "stalled"  # the gradient promises more, but no step delivers it


@dataclass
class SearchRun(Run):
    boundary: str = GIVEN  # the rule that the model's priors follow
    noise_at_floor: bool = False  # Sigma_m is held up, to keep it from a spike of the likelihood
    by_gibbs: bool = False  # EP misled the run in `history`, so `model` comes from the Gibbs E-step


def count_near(runs: list[SearchRun], best: SearchRun | None, gap: float) -> int:
    """How many of the `runs` ended within `gap` nats of the `best`."""
    return len([run for run in runs if best and abs(run.loglik - best.loglik) < gap])
