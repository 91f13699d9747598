"""Which parameters are free, shared between modes or held fixed; and the free ones as one vector."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np

from .._checks import Array
from .._model.parameters import Model, mode_pairs, pair_outputs, sides, state_sizes, state_slice, unchecked, with_sides
from .._model.subsystem import SUFFIXES

SWITCHABLE = ("A", "B", "C", "Sigma")
SIDE_PARAMETERS = (*SWITCHABLE, "pi")
OUTPUT_PARAMETERS = ("Sigma_m", "offset", "D")
OUTPUT = 2  # equations 0 and 1 are the sides' dynamics


@dataclass(frozen=True)
class Constraints:
    switching: frozenset[str] = frozenset(SWITCHABLE)
    fixed: frozenset[str] = frozenset()  # full names: "A_c", "pi_a", "Sigma_m"

    def switching_in(self, model: Model) -> list[str]:
        """The matrices of `model` that switch, in order; without inputs it has no B."""
        return [name for name in SWITCHABLE if name in self.switching and (name != "B" or model.n_u)]

    def is_fixed(self, name: str, direction: int) -> bool:
        return f"{name}_{SUFFIXES[direction]}" in self.fixed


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


def read_constraints(switching: Iterable[str] | None, fixed: Iterable[str] | None, tied: bool) -> Constraints:
    switching = SWITCHABLE if switching is None else [switching] if isinstance(switching, str) else list(switching)
    if not switching or not set(switching) <= set(SWITCHABLE):
        raise ValueError(f"switching must name one or more of {', '.join(SWITCHABLE)}, got {list(switching)}")
    names = {full for name in ([fixed] if isinstance(fixed, str) else fixed or ()) for full in full_names(name)}
    if tied and names & {"pi_c", "pi_a"}:
        names |= {"pi_c", "pi_a"}
    return Constraints(frozenset(switching), frozenset(names))


def coefficients(model: Model, equation: int) -> Array:
    """[A, B] for each mode of a side, or [C_c, C_a, offset, D] for each pair."""
    if equation != OUTPUT:
        side = sides(model)[equation]
        return np.concatenate([side.A, side.B], axis=2)
    C = pair_outputs(model)
    return np.concatenate([C, np.tile(np.column_stack([model.offset, model.D]), (len(C), 1, 1))], axis=2)


def with_coefficients(model: Model, equation: int, values: Array) -> Model:
    if equation != OUTPUT:
        side = sides(model)[equation]
        return with_sides(model, {equation: unchecked(side, A=values[..., : side.n], B=values[..., side.n :])})
    n, changed = sum(state_sizes(model)), {}
    for direction, side in sides(model).items():
        C = np.empty_like(side.C)
        C[mode_pairs(model)[:, direction]] = values[..., state_slice(model, direction)]
        changed[direction] = unchecked(side, C=C)
    return with_sides(model, changed, offset=values[0, :, n], D=values[0, :, n + 1 :])


def covariances(model: Model, equation: int) -> Array:
    return model.Sigma_m[None] if equation == OUTPUT else sides(model)[equation].Sigma


def with_covariances(model: Model, equation: int, values: Array) -> Model:
    """One matrix in `values` serves every mode."""
    if equation == OUTPUT:
        return unchecked(model, Sigma_m=values[0])
    side = sides(model)[equation]
    return with_sides(model, {equation: unchecked(side, Sigma=values.repeat(side.m // len(values), axis=0))})


def with_probabilities(model: Model, direction: int, pi: Array) -> Model:
    return with_sides(
        model, {i: unchecked(side, pi=pi) for i, side in sides(model).items() if i == direction or model.tied}
    )


def _selector(blocks: list[tuple[int, Array, bool]]) -> Array:
    """[rows, columns, free columns], from blocks of (width, which copy each row uses, whether it is fixed)."""
    width = sum(block[0] for block in blocks)
    parts, start = [np.zeros((len(blocks[0][1]), width, 0))], 0
    for size, copy, is_fixed in blocks:
        if not is_fixed:
            uses = np.eye(copy.max() + 1)[copy]
            parts.append(np.einsum("rc,ij->ricj", uses, np.eye(width, size, -start)).reshape(len(copy), width, -1))
        start += size
    return np.concatenate(parts, axis=2)


@cache
def _triangle(size: int) -> tuple[Array, Array, Array]:
    rows, columns = np.tril_indices(size)
    return rows, columns, rows == columns


class Structure:
    """The free parameters of models shaped like `model`.

    The vector holds each equation's free coefficients and the Cholesky factors of its free covariances
    (diagonals as logarithms), then log(π_j / π_0) for each side.
    """

    def __init__(self, model: Model, constraints: Constraints) -> None:
        self.constraints = constraints
        self.selectors: dict[int, Array] = {}  # coefficients = fixed ones + free columns @ selectorᵀ
        self.free_covariances: dict[int, int] = {}  # how many distinct ones each equation has
        pairs, output_blocks = mode_pairs(model), []
        for direction, side in sides(model).items():
            blocks = {
                "A": (side.n, np.arange(side.m)),
                "B": (model.n_u, np.arange(side.m)),
                "C": (side.n, pairs[:, direction]),
            }
            *dynamics, output = (
                (size, copy * (name in constraints.switching), constraints.is_fixed(name, direction))
                for name, (size, copy) in blocks.items()
            )
            self.selectors[direction] = _selector(dynamics)
            output_blocks.append(output)
            distinct = side.m if "Sigma" in constraints.switching else 1
            self.free_covariances[direction] = 0 if constraints.is_fixed("Sigma", direction) else distinct
        for name, size in (("offset", 1), ("D", model.n_u)):
            output_blocks.append((size, 0 * pairs[:, 0], name in constraints.fixed))
        self.selectors[OUTPUT] = _selector(output_blocks)
        self.free_covariances[OUTPUT] = int("Sigma_m" not in constraints.fixed)
        self.free_probabilities = [
            direction
            for direction, side in sides(model).items()
            if side.m > 1 and not constraints.is_fixed("pi", direction) and not (direction and model.tied)
        ]
        self._readers = {e: S / np.maximum(S.sum(axis=(0, 1)), 1) for e, S in self.selectors.items()}

    def vector(self, model: Model) -> Array:
        parts = []
        for equation, reader in self._readers.items():
            rows, columns, diagonal = _triangle(covariances(model, equation).shape[1])
            roots = np.linalg.cholesky(covariances(model, equation)[: self.free_covariances[equation]])[
                :, rows, columns
            ]
            roots[:, diagonal] = np.log(roots[:, diagonal])
            parts += [(coefficients(model, equation) @ reader).sum(axis=0).ravel(), roots.ravel()]
        for direction in self.free_probabilities:
            log_pi = np.log(np.maximum(sides(model)[direction].pi, 1e-300))
            parts.append(log_pi[1:] - log_pi[0])
        return np.concatenate(parts)

    def model(self, vector: Array, base: Model) -> Model:
        """`base` with its free parameters taken from `vector`."""
        model, position = base, 0

        def take(*shape: int) -> Array:
            nonlocal position
            size = shape[0] * shape[1]
            position += size
            return vector[position - size : position].reshape(shape).copy()

        for equation, selector in self.selectors.items():
            values = coefficients(base, equation) * (1 - selector.sum(axis=2))[:, None]
            size, count = values.shape[1], self.free_covariances[equation]
            model = with_coefficients(model, equation, values + take(size, selector.shape[2]) @ selector.mT)
            if count:
                rows, columns, diagonal = _triangle(size)
                entries, roots = take(count, len(rows)), np.zeros((count, size, size))
                entries[:, diagonal] = np.exp(entries[:, diagonal])
                roots[:, rows, columns] = entries
                model = with_covariances(model, equation, roots @ roots.mT)
        for direction in self.free_probabilities:
            log_pi = np.r_[0.0, take(1, sides(base)[direction].m - 1)[0]]
            pi = np.exp(log_pi - log_pi.max())
            model = with_probabilities(model, direction, pi / pi.sum())
        return model

    @staticmethod
    def root_gradient(Sigma: Array, gradient: Array) -> Array:
        """A gradient with respect to the covariances `Sigma`, in the vector's coordinates."""
        rows, columns, diagonal = _triangle(Sigma.shape[1])
        roots = np.linalg.cholesky(Sigma)
        return ((2 * gradient @ roots)[:, rows, columns] * np.where(diagonal, roots[:, rows, columns], 1)).ravel()
