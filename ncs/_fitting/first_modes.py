"""The law of a persistent chain's first mode, where several trajectories contradict the default one.

Trials that all begin alike would otherwise bend the transition, whose stationary law they are taken to follow.
"""

from dataclasses import replace

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import SUFFIXES, chances_of, first_law, in_mode, mode_chains, starts_stationary
from ncs_core._mstep import full_names, with_probabilities

from .._engines.choose import SMOOTHING, choose
from .diagnostics import SIDE_WORDS
from .outcome import Estimate

_EM_STEPS = 50
_PRIOR_TRIALS = 0.5  # shared among the modes, so that a new trajectory may begin in any


def estimated_first_laws(found: Estimate) -> dict[int, Array]:
    """By direction, those that gain more than BIC charges for them. A law that the user has stated stays."""
    model, record, laws = found.model, found._record, {}
    chains = {
        direction: side
        for direction, side in mode_chains(model).items()
        if side.transition is not None
        and found._constraints.is_free("pi", direction)
        and (np.allclose(side.pi, first_law(side.transition)) or starts_stationary(side.pi, side.transition))
    }
    if len(record.lengths) == 1 or not chains:
        return {}
    weights = choose(model, record, SMOOTHING, found._given).posterior(model).marginals.weights
    for direction, side in chains.items():
        rows = [span.stop - 1 if direction else span.start for span in record.spans]
        prior = chances_of(side, record.u[rows])[:, -1]
        evidence = weights[rows] @ in_mode(model, direction) / (prior + 1e-300)  # p(y | first mode) / p(y)
        law = np.full(side.m, 1 / side.m)
        for _ in range(_EM_STEPS):
            counts = law * (evidence.T @ (1 / (evidence @ law)))
            law = (counts + _PRIOR_TRIALS / side.m) / (len(rows) + _PRIOR_TRIALS)
        if np.log(evidence @ law).sum() > (side.m - 1) * np.log(len(record)) / 2:
            laws[direction] = law
    return laws


def holding_first_laws(found: Estimate, laws: dict[int, Array]) -> Estimate:
    """The estimate that holds them, and says so."""
    model, fixed, said = found.model, set(found._constraints.fixed), []
    for direction, law in laws.items():
        model = with_probabilities(model, direction, pi=law)
        fixed |= {*full_names("pi" if model.tied else f"pi_{SUFFIXES[direction]}")}
        said.append(
            f"The trajectories do not begin as the stationary law of the {SIDE_WORDS[direction]} modes would have "
            f"them. So the first mode's law was estimated, as {law.round(3)}, and then held."
        )
    constraints = replace(found._constraints, fixed=frozenset(fixed))
    return replace(found, model=model, _constraints=constraints, warnings=tuple(said))
