"""What the data say of the direction of time. `select` and the summary put it to the same test."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ncs_core import em
from ncs_core._checks import FAILURES, Array
from ncs_core._model import Model, driven_side, has_modes, is_persistent, mode_counts, sides, state_sizes, unchecked
from ncs_core._mstep import SWITCHABLE, noise_floors, with_floors
from ncs_core._runs import Tick

from .._data.records import LabelledRecord
from .._engines.particles import Loglik, particle_loglik
from .._fitting.diagnostics import SIDE_WORDS, is_gaussian
from .._fitting.progress import progress_bar
from .._fitting.runs import SearchRun
from .._fitting.settings import Settings
from .._fitting.sizes.moves import mirrored, opposite
from .._fitting.sizes.operating_point import has_operating_point, with_operating_point
from .._fitting.sizes.single_run import settle_boundary
from .._fitting.sizes.starts import Problem, blank_model, with_mode_structure
from .._fitting.sizes.strategy import search_for
from .._fitting.tuning import ROUGH_TOL, STARTS
from .._models.gates import gated_chains

_BLOCKS = 20


class Contender(NamedTuple):
    loglik: Loglik
    record: LabelledRecord
    loglik_of: Callable[[LabelledRecord], Loglik]

    @classmethod
    def roughly(cls, model: Model, record: LabelledRecord, loglik: Loglik) -> "Contender":
        rng = np.random.default_rng(0)
        return cls(loglik, record, lambda part: particle_loglik(model, part, rng, 16, 2))

    def by_block(self, given: tuple[int, int]) -> Array:
        """The log-likelihoods of equal blocks of the observed rows. Each is widened by the `given` ones."""
        seen, rows = np.flatnonzero(np.isfinite(self.record.y).any(axis=1)), np.arange(len(self.record))
        scored = np.arange(given[0], len(seen) - given[1])
        ends = [seen[[b[0] - given[0], b[-1] + given[1]]] for b in np.array_split(scored, min(_BLOCKS, len(scored)))]
        return np.array([self.loglik_of(self.record.part((rows >= a) & (rows <= b))).value for a, b in ends])


def lead_error(first: Contender, second: Contender, given: tuple[int, int] = (0, 0)) -> float:
    """The error of one's lead in log-likelihood: Monte Carlo error, and sampling error from blocks (Vuong's test)."""
    leads = first.by_block(given) - second.by_block(given)
    return float(np.sqrt(len(leads) * leads.var(ddof=1) + first.loglik.se**2 + second.loglik.se**2))


def is_decisive(lead: float, error: float) -> bool:
    return abs(lead) > max(3, 2 * error)


def _reversed_fit(problem: Problem, seed: int, tick: Tick) -> tuple[Model, LabelledRecord]:
    """For one side, what `fit` finds in the other direction. With two it would find this fit, which is mirrored."""
    model, rival = problem.template, opposite(problem)
    if len(sides(model)) == 2:
        smoothable = with_floors(model, noise_floors(model, problem.record))
        start = mirrored(problem, smoothable, np.random.default_rng(seed))
        run = em._iterate(SearchRun(start), rival.record, rival.constraints, 100, 1e-5, tick=tick)
        if rival.constraints.prior:  # which EM does not know, and without which the rival would have the advantage
            run = settle_boundary(run.model, rival, 100, ROUGH_TOL, tick)
        return run.model, rival.record
    blank = blank_model(state_sizes(rival.template), mode_counts(rival.template), False, model.n_y, model.n_u)
    blank = with_mode_structure(blank, is_persistent(model), rival.constraints.switching)
    blank = with_operating_point(blank, rival.constraints) if has_operating_point(model, problem.constraints) else blank
    template = unchecked(blank, **{name: getattr(model, name) for name in rival.constraints.fixed})
    return search_for(replace(rival, template=template), Settings(seed=seed), tick).run(STARTS).model, rival.record


def gaussian_direction_warnings(model: Model) -> list[str]:
    if model.anticausal and is_gaussian(model, 1) and not model.n_u:
        return [
            "The direction of time cannot be identified for the anti-causal side: with one mode a side is Gaussian, "
            "and looks the same run backward."
        ]
    return []


def direction_warnings(problem: Problem, seed: int, progress: bool | None) -> list[str]:
    model, record = problem.template, problem.record
    if found := gaussian_direction_warnings(model):
        return found
    if not has_modes(model):  # either nothing is claimed of the direction, or the inputs show it
        return []
    held = any(problem.constraints.is_fixed(name, direction) for name in SWITCHABLE for direction in sides(model))
    if held or driven_side(model) is not None or gated_chains(model):
        return []  # fixed values, a coupling and a gate belong to this direction, so no rival would be fair
    try:
        with np.errstate(all="ignore"), progress_bar(progress, "steps", doing="fitting in reverse") as tick:
            pairs, rng = ((model, record), _reversed_fit(problem, seed, tick)), np.random.default_rng(seed)
            ours, theirs = (Contender.roughly(*pair, particle_loglik(*pair, rng, 16, 3)) for pair in pairs)
            lead, error = ours.loglik.value - theirs.loglik.value, lead_error(ours, theirs)
    except FAILURES:
        return ["The direction of time could not be checked: the fit with the sides reversed failed."]
    if lead > 0 and is_decisive(lead, error):
        return []
    other = "with its sides swapped" if len(sides(model)) == 2 else f"made {SIDE_WORDS[model.anticausal is None]}"
    gap = f"{abs(lead):.1f} ± {error:.1f} {'lower' if lead > 0 else 'higher'}"
    evidence = f"the model {other} is {gap} in log-likelihood"
    if is_decisive(lead, error):
        return [f"The opposite direction of time fits better: {evidence}. Fit that one, or compare both with select()."]
    fewer = ', or switching=["Sigma"],' if "A" in problem.constraints.switching else ""
    return [f"The direction of time is uncertain: {evidence}. A longer record{fewer} may settle it."]
