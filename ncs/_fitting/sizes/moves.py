"""Moves that take a fit out of known traps, by editing its estimated states or the labels of its modes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import islice, permutations
from typing import NamedTuple

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import SUFFIXES, Model, mode_chains, mode_counts, sides, state_sizes, unchecked, with_sides
from ncs_core._mstep import OUTPUT_PARAMETERS, Constraints, successive
from ncs_core._record import UNKNOWN, Record

from ..._engines.smoothing import rough_posterior
from ..._models.markov import drawn
from ..._models.transforms import in_basis, relabelled
from ..runs import SearchRun
from ..search import Proposal
from .starts import Problem, from_estimates, rotation, whitened, whitening

Move = Callable[[Problem, Model, np.random.Generator], Model]


class _Estimates(NamedTuple):
    """Each by direction; an absent side has no states."""

    states: list[Array]  # whitened
    modes: list[Array]  # drawn from their posterior
    model: Model  # in the basis of those states


def _estimates(problem: Problem, model: Model, rng: np.random.Generator) -> _Estimates:
    fields, T = rough_posterior(model, problem.record), len(problem.record)
    states, modes, rebased = [np.zeros((T, 0))] * 2, [np.zeros(T, dtype=np.int64)] * 2, {}
    for direction, side in sides(model).items():
        x, p, covariances = (fields[f"{kind}_{SUFFIXES[direction]}"] for kind in ("x", "p", "cov"))
        G = whitening(x.T @ x / T + covariances.mean(axis=0))
        states[direction], modes[direction] = x @ G, drawn(p, rng)
        rebased[direction] = unchecked(in_basis(side, G), x0_mean=np.zeros(side.n), x0_cov=np.eye(side.n))
    return _Estimates(states, modes, with_sides(model, rebased))


def _aligned(x: Array, modes: Array, m: int, record: Record, direction: int) -> Array:
    """Every mode's states in the commonest mode's basis.

    If mode k's states are off by G_k, regressing x(t) in mode j on the far state in mode k gives
    M_jk = M_j0 G_k. The rotation nearest to the least-squares G_k undoes it, and EM does the rest.
    """
    x, counts, (now, far) = x.copy(), np.bincount(modes, minlength=m), successive(record, direction)
    for k in range(m):
        x[modes == k] = whitened(x[modes == k])

    def cross(j: int, k: int) -> Array:
        rows = (modes[now] == j) & (modes[far] == k)
        return x[now[rows]].T @ x[far[rows]]

    anchor, aligned = int(counts.argmax()), x.copy()
    for k in range(m):
        U, _, Vt = np.linalg.svd(sum(cross(j, anchor).T @ cross(j, k) / (1 + counts[j]) for j in range(m)))
        aligned[modes == k] = x[modes == k] @ (U @ Vt).T
    return aligned


def _refitted(problem: Problem, states: list[Array], modes: list[Array]) -> Model:
    for direction, side in sides(problem.template).items():
        if side.m > 1 and "C" in problem.constraints.switching:
            states[direction] = _aligned(states[direction], modes[direction], side.m, problem.record, direction)
    return from_estimates(problem, states, modes)


def resume(problem: Problem, model: Model, rng: np.random.Generator) -> Model:
    """The same model, with states of unit variance, which is what EM's boundary prior assumes."""
    return _estimates(problem, model, rng).model


def realign(problem: Problem, model: Model, rng: np.random.Generator) -> Model:
    """For modes that have each found a basis of their own."""
    return _refitted(problem, *_estimates(problem, model, rng)[:2])


def swap_sides(problem: Problem, model: Model, rng: np.random.Generator) -> Model:
    """Each side takes over the other's job. Spare states cross over, and modes are merged or split at random to fit."""
    states, modes, _ = _estimates(problem, model, rng)
    mixed, shared = [x @ rotation(x.shape[1], rng) for x in states], min(state_sizes(model))
    swapped = [np.hstack([mixed[1 - own][:, :shared], mixed[own][:, shared:]]) for own in (0, 1)]
    counts, labels = mode_counts(model), []
    for own, m in enumerate(counts):
        taken = rng.permutation(counts[1 - own])[modes[1 - own]] % m
        for new in range(counts[1 - own], m):
            is_split = (taken == np.bincount(taken).argmax()) & (rng.random(len(taken)) < 0.5)
            taken[is_split] = new
        labels.append(taken)
    return _refitted(problem, swapped, labels)


def reflect(problem: Problem, model: Model, rng: np.random.Generator) -> Model:
    """Mirror one mode's states in a random plane, which no small step can do."""
    states, modes, _ = _estimates(problem, model, rng)
    direction = rng.choice([direction for direction, side in sides(model).items() if side.m > 1])
    x, normal = states[direction], rotation(states[direction].shape[1], rng)[0]
    rows = modes[direction] == rng.choice(modes[direction])
    x[rows] -= 2 * np.outer(x[rows] @ normal, normal)
    return from_estimates(problem, states, modes)


def opposite(problem: Problem) -> Problem:
    """The sides run the other way. Of the fixed values, only the output's still apply."""
    record, fixed = problem.record, problem.constraints.fixed & {*OUTPUT_PARAMETERS}
    constraints = Constraints(problem.constraints.switching, frozenset(fixed), prior=problem.constraints.prior)
    return Problem(problem.template.reversed(), replace(record, modes=record.modes[:, ::-1]), constraints)


def mirrored(problem: Problem, model: Model, rng: np.random.Generator) -> Model:
    """The same states and modes, explained by a model whose sides run the other way."""
    states, modes, model = _estimates(problem, model, rng)
    return from_estimates(opposite(replace(problem, template=model)), states[::-1], modes[::-1])


def standard_moves(problem: Problem) -> list[Move]:
    """Those that are tried on every new optimum."""
    return [realign, swap_sides] if len(sides(problem.template)) == 2 else [realign]


_MOST_ORDERS = 23  # all that four modes have


def orders_to_try(model: Model, record: Record, direction: int, rng: np.random.Generator) -> list[Array]:
    """Other orders of a side's modes, if some are known and some are not."""
    known, m = record.modes[:, direction] != UNKNOWN, mode_counts(model)[direction]
    if known.all() or not known.any():
        return []
    if m > 4:
        return [rng.permutation(m) for _ in range(_MOST_ORDERS)]
    return [np.array(order) for order in islice(permutations(range(m)), 1, None)]


def _in_order(model: Model, direction: int, order: Array, _: np.random.Generator) -> Model:
    moved = {d: relabelled(side, order) for d, side in sides(model).items() if d == direction or model.tied}
    return with_sides(model, moved)


def relabellings(problem: Problem, leader: SearchRun, rng: np.random.Generator) -> list[Proposal]:
    """With a few modes known, a fit may find the right modes under the wrong labels. A leader tries the others once."""
    if leader.is_relabelled:
        return []
    model, rules, leader.is_relabelled = leader.model, problem.constraints, True
    free = [d for d in mode_chains(model) if not (rules.is_fixed("pi", d) or rules.is_fixed("transition", d))]
    return [
        Proposal(leader.origin, partial(_in_order, model, direction, order))
        for direction in free
        for order in orders_to_try(model, problem.record, direction, rng)
    ]
