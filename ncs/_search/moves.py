"""Moves that take a fit out of EM's known traps. Each edits the estimated states or modes and refits."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ncs_core._checks import Array
from ncs_core._estep import Chain
from ncs_core._model import SUFFIXES, Model, mode_counts, sides, state_sizes, unchecked, with_sides
from ncs_core._mstep import OUTPUT_PARAMETERS, Constraints, successive

from .._filters.smoothing import marginal_fields
from .._models.transforms import in_basis
from .starts import Problem, from_estimates, lasting, random_side, rotation, whitened, whitening, with_output_noise


class Estimates:
    """A fit's states (each side whitened) and modes, and the means to rebuild a model from them."""

    def __init__(self, problem: Problem, model: Model, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        record, chain = problem.record, Chain(model, problem.record)
        chain.sweep()
        fields = marginal_fields(model, record.u, chain.marginals()[1], None)
        self.residuals = np.nan_to_num(record.y - fields["y_hat"])
        self.states = [np.zeros((len(record), 0))] * 2
        self.modes = [np.zeros(len(record), dtype=np.int64)] * 2
        rebased = {}
        for direction, side in sides(model).items():
            x, p = fields[f"x_{SUFFIXES[direction]}"], fields[f"p_{SUFFIXES[direction]}"]
            G = whitening(x.T @ x / len(x) + fields[f"cov_{SUFFIXES[direction]}"].mean(axis=0))
            rebased[direction] = unchecked(in_basis(side, G), x0_mean=np.zeros(side.n), x0_cov=np.eye(side.n))
            self.states[direction] = x @ G
            self.modes[direction] = (rng.random((len(x), 1)) > p.cumsum(axis=1)[:, :-1]).sum(axis=1)
        self.model = with_sides(model, rebased)

    def any_side(self, switching: bool = False) -> int:
        return int(self.rng.choice([direction for direction, side in sides(self.model).items() if side.m > switching]))

    def align(self, direction: int) -> None:
        """Put every mode's states in the commonest mode's basis.

        If mode k's states are off by G_k, regressing x(t) in mode j on the far state in mode k gives
        M_jk = M_j0 G_k. The rotation nearest to the least-squares G_k undoes it, and EM does the rest.
        """
        x, modes, m = self.states[direction].copy(), self.modes[direction], mode_counts(self.model)[direction]
        if m == 1 or "C" not in self.problem.constraints.switching:
            return
        for k in range(m):
            x[modes == k] = whitened(x[modes == k])
        now, far = successive(self.problem.record, direction)

        def cross(j: int, k: int) -> Array:
            rows = (modes[now] == j) & (modes[far] == k)
            return x[now[rows]].T @ x[far[rows]]

        counts = np.bincount(modes, minlength=m)
        anchor, aligned = int(counts.argmax()), x.copy()
        for k in range(m):
            U, _, Vt = np.linalg.svd(sum(cross(j, anchor).T @ cross(j, k) / (1 + counts[j]) for j in range(m)))
            aligned[modes == k] = x[modes == k] @ (U @ Vt).T
        self.states[direction] = aligned

    def split(self, direction: int, mode: int, into: int) -> None:
        """Give half of a mode's samples to `into`, along the direction in which they disagree most."""
        rows = self.modes[direction] == mode
        if rows.sum() < 4:
            return
        x, far = self.states[direction][rows], np.roll(self.states[direction], 1 - 2 * direction, axis=0)[rows]
        shocks = x - far @ np.linalg.lstsq(far, x)[0]
        products = {"C": (self.residuals[rows], x), "A": (shocks, far), "Sigma": (shocks, shocks)}
        choices = [name for name in products if name in self.problem.constraints.switching] or ["Sigma"]
        left, right = products[self.rng.choice(choices)]
        features = np.einsum("ti,tj->tij", whitened(left), whitened(right)).reshape(len(x), -1)
        leading = features @ np.linalg.eigh(features.T @ features)[1][:, -1]
        leading = lasting(leading, sides(self.model)[direction], self.rng)
        self.modes[direction] = self.modes[direction].copy()
        self.modes[direction][rows] = np.where(leading > np.median(leading), into, mode)

    def merge(self, direction: int, mode: int, others: list[int]) -> None:
        """Hand a mode's samples to the one of `others` that goes with the most similar outputs."""
        y = np.nan_to_num(self.problem.record.y)
        spreads = {
            j: y[self.modes[direction] == j].T
            @ y[self.modes[direction] == j]
            / (1 + (self.modes[direction] == j).sum())
            for j in [mode, *others]
        }
        nearest = min(others, key=lambda j: np.abs(spreads[j] - spreads[mode]).sum())
        self.modes[direction] = np.where(self.modes[direction] == mode, nearest, self.modes[direction])

    def rebuilt(self) -> Model:
        for direction in sides(self.model):
            self.align(direction)
        return from_estimates(self.problem, self.states, self.modes)


def resume(fit: Estimates) -> Model:
    return fit.model


def realign(fit: Estimates) -> Model:
    return fit.rebuilt()


def swap_sides(fit: Estimates) -> Model:
    """Each side takes over the other's job; spare states cross over, and modes are merged or split to fit."""
    n, m = state_sizes(fit.model), mode_counts(fit.model)
    mixed = [x @ rotation(x.shape[1], fit.rng) for x in fit.states]
    shared = min(n)
    fit.states = [np.hstack([mixed[1 - direction][:, :shared], mixed[direction][:, shared:]]) for direction in (0, 1)]
    fit.modes = fit.modes[::-1]
    for direction in (0, 1):
        fit.modes[direction] = fit.rng.permutation(m[1 - direction])[fit.modes[direction]]
        for mode in range(m[direction], m[1 - direction]):
            fit.merge(direction, mode, list(range(m[direction])))
        for mode in range(m[1 - direction], m[direction]):
            fit.split(direction, int(np.bincount(fit.modes[direction]).argmax()), mode)
    return fit.rebuilt()


def opposite(problem: Problem) -> Problem:
    """The sides run the other way. Of the fixed values, only the output's still apply."""
    record, fixed = problem.record, problem.constraints.fixed & {*OUTPUT_PARAMETERS}
    constraints = Constraints(problem.constraints.switching, frozenset(fixed))
    return Problem(problem.template.reversed(), replace(record, modes=record.modes[:, ::-1]), constraints)


def mirrored(fit: Estimates) -> Model:
    """The same states and modes, explained by a model whose sides run the other way."""
    return from_estimates(opposite(replace(fit.problem, template=fit.model)), fit.states[::-1], fit.modes[::-1])


def trade_state(fit: Estimates) -> Model:
    """The sides exchange one direction of their states."""
    causal, anticausal = (x @ rotation(x.shape[1], fit.rng) for x in fit.states)
    causal[:, 0], anticausal[:, 0] = anticausal[:, 0].copy(), causal[:, 0].copy()
    fit.states = [causal, anticausal]
    return fit.rebuilt()


def split_and_merge(fit: Estimates) -> Model:
    """Dissolve a mode, rare ones by preference, and split another to take its place."""
    direction = 0 if fit.model.tied else fit.any_side(switching=True)
    pi = sides(fit.model)[direction].pi + 1e-6
    freed = int(fit.rng.choice(len(pi), p=pi**-2 / (pi**-2).sum()))
    fit.merge(direction, freed, [j for j in range(len(pi)) if j != freed])
    fit.split(direction, int(fit.rng.choice(fit.modes[direction])), freed)
    return fit.rebuilt()


def reflect(fit: Estimates) -> Model:
    """Mirror one mode's states in a random plane."""
    direction = fit.any_side(switching=True)
    rows, normal = (
        fit.modes[direction] == fit.rng.integers(mode_counts(fit.model)[direction]),
        rotation(fit.states[direction].shape[1], fit.rng)[0],
    )
    fit.states[direction][rows] -= 2 * np.outer(fit.states[direction][rows] @ normal, normal)
    return from_estimates(fit.problem, fit.states, fit.modes)


def redraw_side(fit: Estimates) -> Model:
    """Keep one side and start the other afresh."""
    direction = fit.any_side()
    side = random_side(fit.problem, direction, fit.rng)
    old = sides(fit.model)[direction]
    if fit.model.tied or old.transition is not None:
        side = unchecked(side, pi=old.pi, transition=old.transition)
    return with_output_noise(fit.problem, with_sides(fit.model, {direction: side}), 0.1 * np.eye(fit.model.n_y))


Move = Callable[[Estimates], Model]


def moved(move: Move, problem: Problem, model: Model, rng: np.random.Generator) -> Model:
    return move(Estimates(problem, model, rng))


def moves_for(problem: Problem) -> tuple[list[Move], list[Move]]:
    """The moves to try on every new optimum, and the ones to draw from at random."""
    always: list[Move] = [realign]
    at_random: list[Move] = [split_and_merge, split_and_merge, reflect]
    if len(sides(problem.template)) == 2:
        always += [swap_sides]
        at_random += [redraw_side, trade_state]
    return always, at_random + always
