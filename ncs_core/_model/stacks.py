"""Several models of one shape as plain arrays, so that an optimiser can move them all at once.

A stack maps (name, equation) to an array whose first axis is the models. Covariances are held as roots.
A score is a stack too: the gradient in each entry, where those named "Sigma" and "x0_cov" refer to the covariances.
"""

from collections.abc import Callable, Iterable

import numpy as np

from .._checks import Array
from .covariances import covariance_root
from .parameters import Model, sides, unchecked, with_sides

OUTPUT = 2  # equations 0 and 1 are the sides' dynamics
Stack = dict[tuple[str, int], Array]
_ROOTS = ("Sigma", "x0_cov")


def stacked(
    model: Model, keys: Iterable[tuple[str, int]] | None = None, root: Callable[[Array], Array] | None = None
) -> Stack:
    """A stack of one model, or of its entries `keys`."""
    values = {("Sigma", OUTPUT): model.Sigma_m, ("offset", OUTPUT): model.offset, ("D", OUTPUT): model.D}
    for direction, side in sides(model).items():
        values |= {(name, direction): value for name, value in vars(side).items() if value is not None}
    root = root or covariance_root
    return {
        key: (root(values[key]) if key[0] in _ROOTS else values[key])[None]
        for key in (values if keys is None else keys)
    }


def unstacked(stack: Stack, row: int, base: Model) -> Model:
    """`base` with the values of one model of the stack."""
    changes: dict[int, dict[str, Array]] = {0: {}, 1: {}, OUTPUT: {}}
    for (name, equation), values in stack.items():
        value = values[row] @ values[row].mT if name in _ROOTS else values[row]
        changes[equation]["Sigma_m" if (name, equation) == ("Sigma", OUTPUT) else name] = value
    return with_sides(base, {d: unchecked(side, **changes[d]) for d, side in sides(base).items()}, **changes[OUTPUT])


def directions(stack: Stack) -> list[int]:
    return [direction for direction in (0, 1) if ("A", direction) in stack]


def or_zeros(stack: Stack, name: str, direction: int) -> Array:
    """A side's "level" or "drift", which is zero if it has none."""
    return stack.get((name, direction), np.zeros(stack["C" if name == "level" else "A", direction].shape[:3]))


def rows_of(stack: Stack, rows: Array | slice) -> Stack:
    return {key: values[rows] for key, values in stack.items()}


def joined(stacks: list[Stack]) -> Stack:
    return {key: np.concatenate([stack[key] for stack in stacks]) for key in stacks[0]}
