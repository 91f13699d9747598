"""Which parameters are free, shared between modes or held fixed.

Each equation's coefficients are one matrix Θ for each mode: [A, B] for a side, and [C_c, C_a, offset, D] for the
output. The M-step changes them by (free columns) × selectorᵀ, where a mode's selector of zeros and ones puts each free
column in its place. So a fixed column gets no change, and modes that share a column get the same one.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._checks import Array
from .._model import (
    CHANCES,
    OUTPUT,
    SUFFIXES,
    Model,
    Subsystem,
    first_law,
    in_mode,
    mode_chains,
    mode_counts,
    mode_pairs,
    pair_offsets,
    pair_outputs,
    sides,
    state_count,
    state_slice,
    unchecked,
    with_side,
    with_sides,
)

GIVEN = "given"  # the boundary priors are the model's own. EM knows no other rule; the toolbox's search does
MATRICES, MEANS = ("A", "B", "C", "Sigma"), ("level", "drift")  # the means switch only when named
EXTRAS = (*MEANS, "coupling")  # a side may lack them
SWITCHABLE = (*MATRICES, *EXTRAS)
SIDE_PARAMETERS = (*SWITCHABLE, *CHANCES)
OUTPUT_PARAMETERS = ("Sigma_m", "offset", "D")


@dataclass(frozen=True)
class Constraints:
    switching: frozenset[str] = frozenset(MATRICES)
    fixed: frozenset[str] = frozenset()  # full names: "A_c", "pi_a", "Sigma_m"
    boundary: str = GIVEN  # where the priors of the boundary states come from
    prior: bool = False  # whether the toolbox's prior on the parameters applies

    def switching_in(self, model: Model) -> list[str]:
        """The matrices of `model` that switch, in order; without inputs it has no B."""
        return [name for name in SWITCHABLE if name in self.switching and (name != "B" or model.n_u)]

    def is_fixed(self, name: str, direction: int) -> bool:
        return f"{name}_{SUFFIXES[direction]}" in self.fixed

    def is_free(self, name: str, equation: int) -> bool:
        """Whether an entry of a stack is estimated."""
        if name == "offset" and "level" in self.switching:  # the levels take it up
            return False
        if name in MEANS and name not in self.switching:
            return False
        if equation == OUTPUT:
            return ("Sigma_m" if name == "Sigma" else name) not in self.fixed
        return name in SIDE_PARAMETERS and not self.is_fixed(name, equation)


def full_names(name: str) -> list[str]:
    """The parameters that an entry of `fixed` stands for."""
    per_side = [f"{kind}_{suffix}" for kind in SIDE_PARAMETERS for suffix in SUFFIXES]
    if name in SIDE_PARAMETERS:
        return [f"{name}_{suffix}" for suffix in SUFFIXES]
    if name in per_side or name in OUTPUT_PARAMETERS:
        return [name]
    raise ValueError(
        f"fixed names {name!r}; the choices are {', '.join([*SIDE_PARAMETERS, *per_side, *OUTPUT_PARAMETERS])}"
    )


def name_list(names: Iterable[str] | None) -> list[str]:
    if names is None:
        return []
    return [names] if isinstance(names, str) else list(names)


def read_constraints(switching: Iterable[str] | None, fixed: Iterable[str] | None, tied: bool | str) -> Constraints:
    switching = MATRICES if switching is None else name_list(switching)
    if not switching or not set(switching) <= set(SWITCHABLE):
        raise ValueError(f"switching must name one or more of {', '.join(SWITCHABLE)}, got {list(switching)}")
    names = {full for name in name_list(fixed) for full in full_names(name)}
    for shared in map(full_names, CHANCES):
        if tied and names & {*shared}:
            names |= {*shared}
    return Constraints(frozenset(switching), frozenset(names))


def without_idle_extras(constraints: Constraints, model: Model) -> Constraints:
    """Means and a coupling switch only if some side has them free. The rest of the record's mean is the offset's."""
    idle = {
        name
        for name in EXTRAS
        if not any(getattr(side, name) is not None and constraints.is_free(name, d) for d, side in sides(model).items())
    }
    return replace(constraints, switching=constraints.switching - idle)


def with_fixed_values(model: Model, source: Model, constraints: Constraints) -> Model:
    """Fixed parameters exactly as in `source`, whatever floors or a change of units did to them."""
    for direction, side in sides(source).items():
        held = {name: getattr(side, name) for name in SIDE_PARAMETERS if constraints.is_fixed(name, direction)}
        model = with_side(model, direction, **held)
    return unchecked(model, **{name: getattr(source, name) for name in OUTPUT_PARAMETERS if name in constraints.fixed})


def coefficients(model: Model, equation: int) -> Array:
    """[A, B] and any drift and coupling for each mode of a side, or [C_c, C_a, offset and levels, D] for each pair."""
    if equation != OUTPUT:
        side = sides(model)[equation]
        return np.dstack([part for part in (side.A, side.B, side.drift, side.coupling) if part is not None])
    C = pair_outputs(model)
    return np.concatenate([C, pair_offsets(model)[..., None], np.tile(model.D, (len(C), 1, 1))], axis=2)


def split_dynamics(side: Subsystem, values: Array) -> dict[str, Array]:
    """By name, what is laid out as the side's `coefficients`."""
    column = side.n + side.B.shape[2]
    parts = {"A": values[..., : side.n], "B": values[..., side.n : column]}
    if side.drift is not None:
        parts["drift"] = values[..., column].copy()
        column += 1
    if side.coupling is not None:
        parts["coupling"] = values[..., column:]
    return parts


def _in_modes(model: Model, directions: list[int]) -> Array:
    """[K, modes]: `in_mode` for those sides, side by side."""
    return np.hstack([in_mode(model, direction) for direction in directions])


def with_coefficients(model: Model, equation: int, values: Array, free_levels: list[int]) -> Model:
    if equation != OUTPUT:
        return with_side(model, equation, **split_dynamics(sides(model)[equation], values))
    n, changed, offset = state_count(model), {}, model.offset
    if free_levels:  # the change in each pair's constant is shared out among the modes' levels
        of_levels = np.linalg.lstsq(_in_modes(model, free_levels), values[..., n] - pair_offsets(model))[0]
    else:
        offset = values[0, :, n] - (pair_offsets(model)[0] - model.offset)
    for direction, side in sides(model).items():
        C, level = np.empty_like(side.C), side.level
        C[mode_pairs(model)[:, direction]] = values[..., state_slice(model, direction)]
        if direction in free_levels:
            level, of_levels = level + of_levels[: side.m], of_levels[side.m :]
        changed[direction] = unchecked(side, C=C, level=level)
    return with_sides(model, changed, offset=offset, D=values[0, :, n + 1 :])


def covariances(model: Model, equation: int) -> Array:
    return model.Sigma_m[None] if equation == OUTPUT else sides(model)[equation].Sigma


def with_covariances(model: Model, equation: int, values: Array) -> Model:
    """One matrix in `values` serves every mode."""
    if equation == OUTPUT:
        return unchecked(model, Sigma_m=values[0])
    return with_side(model, equation, Sigma=values.repeat(mode_counts(model)[equation] // len(values), axis=0))


def with_probabilities(model: Model, direction: int, **chances: Array | None) -> Model:
    """A side's `pi`, `transition` and `gate`, which a tied side shares."""
    return with_sides(
        model, {i: unchecked(side, **chances) for i, side in sides(model).items() if i == direction or model.tied}
    )


def with_transition(model: Model, direction: int, transition: Array, constraints: Constraints) -> Model:
    """The first mode follows the stationary law, unless pi is fixed."""
    first = {} if constraints.is_fixed("pi", direction) else {"pi": first_law(transition)}
    return with_probabilities(model, direction, transition=transition, **first)


def _selector(blocks: list[tuple[int, Array | None]], modes: int) -> Array:
    """[modes, columns, free columns]. A block is its width, and the copy of it that each mode uses; None if fixed."""
    width = sum(size for size, _ in blocks)
    parts, start = [np.zeros((modes, width, 0))], 0
    for size, copies in blocks:
        if copies is not None:
            uses = np.eye(copies.max() + 1)[copies]
            parts.append(np.einsum("rc,ij->ricj", uses, np.eye(width, size, -start)).reshape(modes, width, -1))
        start += size
    return np.concatenate(parts, axis=2)


class Structure:
    """The constraints as the M-step needs them, for models shaped like `model`."""

    def __init__(self, model: Model, constraints: Constraints) -> None:
        self.constraints = constraints
        self.selectors: dict[int, Array] = {}  # by equation
        self.free_covariances: dict[int, int] = {}  # how many distinct ones an equation has, if they are free
        self.free_levels: list[int] = []  # directions
        pairs, of_output = mode_pairs(model), []
        for direction, side in sides(model).items():
            widths = {"A": side.n, "B": model.n_u}
            if side.drift is not None:
                widths["drift"] = 1
            if side.coupling is not None:
                widths["coupling"] = side.coupling.shape[2]
            blocks = [(width, self._copies(name, direction, np.arange(side.m))) for name, width in widths.items()]
            self.selectors[direction] = _selector(blocks, side.m)
            of_output.append((side.n, self._copies("C", direction, pairs[:, direction])))
            if constraints.is_free("Sigma", direction):
                self.free_covariances[direction] = side.m if "Sigma" in constraints.switching else 1
            if side.level is not None and constraints.is_free("level", direction):
                self.free_levels.append(direction)

        for name, width in (("offset", 1), ("D", model.n_u)):
            of_output.append((width, self._copies(name, OUTPUT, pairs[:, 0])))
        selector = _selector(of_output, len(pairs))
        if self.free_levels:  # a mode's level adds to the constant of every pair that it is in
            constant = np.eye(selector.shape[1])[state_count(model)]
            selector = np.dstack([selector, constant[:, None] * _in_modes(model, self.free_levels)[:, None]])
        self.selectors[OUTPUT] = selector
        if constraints.is_free("Sigma", OUTPUT):
            self.free_covariances[OUTPUT] = 1

        self.free_probabilities = [  # with a gate they have no closed form, and are left to quasi-Newton steps
            direction
            for direction, side in mode_chains(model).items()
            if side.m > 1
            and side.gate is None
            and constraints.is_free("pi" if side.transition is None else "transition", direction)
        ]

    def _copies(self, name: str, equation: int, modes: Array) -> Array | None:
        """Which copy of a parameter is used in each of the `modes`; None if it is fixed."""
        if not self.constraints.is_free(name, equation):
            return None
        return modes if name in self.constraints.switching else np.zeros_like(modes)
