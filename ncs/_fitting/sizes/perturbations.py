"""Random changes to the parameters of a switching model, as starts and moves."""

import numpy as np

from ncs_core._model import Model, diagonals, mode_chains, shock_variances, sides, state_spread, with_side, with_sides
from ncs_core._mstep import with_probabilities

from ..._models.transforms import relabelled
from ..tuning import A_SIZES, ADDED_NOISE, C_SIZES, MEANS_APART, REDRAW, SHAKE, SPLIT
from .boundary import balanced
from .starts import Problem, with_output_noise, with_random_persistence


def _perturbed_side(
    problem: Problem, model: Model, direction: int, modes: list[int], size: float, rng: np.random.Generator
) -> Model:
    """Each change is worth about `size` of the model's shocks. How far it reaches is drawn too."""
    side, switching = sides(model)[direction], problem.constraints.switching
    shock = np.sqrt(max(shock_variances(model).mean(axis=0).min(), diagonals(side.Sigma).mean()))
    per_state = size * shock / np.sqrt(side.n * np.maximum(np.minimum(state_spread(side).diagonal(), 3), shock**2))
    changed = {name: np.array(getattr(side, name)) for name in sorted(switching) if getattr(side, name) is not None}
    for j in modes:
        scales = {"A": per_state * rng.choice(A_SIZES), "C": per_state * rng.choice(C_SIZES)}
        scales["level"] = size * rng.choice([shock, MEANS_APART])
        for name, values in changed.items():
            if name == "Sigma":
                G = np.exp(rng.normal(0, 0.7 * size)) * (np.eye(side.n) + rng.normal(0, 0.3 * size, values[j].shape))
                values[j] = G @ values[j] @ G.T
            else:
                values[j] += scales.get(name, size * shock) * rng.standard_normal(values[j].shape)
    changed["Sigma"] = changed.get("Sigma", side.Sigma) + ADDED_NOISE * size * shock**2 * np.eye(side.n)
    return with_side(model, direction, **changed)


def perturbed(
    problem: Problem, model: Model, modes: dict[int, list[int]], size: float, rng: np.random.Generator
) -> Model:
    """Changes to those `modes` of each direction, and to their chances."""
    model = balanced(model)
    least = 2.5 * ADDED_NOISE * size * shock_variances(model).mean(axis=0)
    for direction, own in modes.items():
        model = _perturbed_side(problem, model, direction, own, size, rng)
    for direction, side in mode_chains(model).items():
        if direction in modes and not problem.constraints.is_fixed("pi", direction):
            drawn = 0.8 * rng.dirichlet(np.full(side.m, 1.5)) + 0.2 / side.m
            model = with_probabilities(model, direction, pi=side.pi + min(size, 1) * (drawn - side.pi))
    if size >= 1:
        model = with_random_persistence(problem, model, rng, modes)
    return with_output_noise(problem, model, np.diag(least))


def all_modes(model: Model) -> dict[int, list[int]]:
    return {direction: list(range(side.m)) for direction, side in sides(model).items()}


def _any_mode(model: Model, rng: np.random.Generator) -> tuple[int, int]:
    direction = int(rng.choice([direction for direction, side in sides(model).items() if side.m > 1]))
    return direction, int(rng.integers(sides(model)[direction].m))


def split(problem: Problem, model: Model, rng: np.random.Generator) -> Model:
    return perturbed(problem, model, all_modes(model), SPLIT, rng)


def shake(problem: Problem, model: Model, rng: np.random.Generator) -> Model:
    return perturbed(problem, model, all_modes(model), SHAKE, rng)


def redraw_mode(problem: Problem, model: Model, rng: np.random.Generator) -> Model:
    direction, mode = _any_mode(model, rng)
    return perturbed(problem, model, {direction: [mode]}, REDRAW, rng)


def restart_mode(problem: Problem, model: Model, rng: np.random.Generator) -> Model:
    """One mode starts again, as a copy of another."""
    direction, mode = _any_mode(model, rng)
    side = sides(model)[direction]
    order = np.arange(side.m)
    order[mode] = rng.choice(np.delete(order, mode))
    model = with_sides(model, {direction: relabelled(side, order)})
    model = with_side(model, direction, pi=side.pi, transition=side.transition)
    return perturbed(problem, model, {direction: [mode]}, SPLIT, rng)
