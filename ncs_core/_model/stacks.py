"""Several models of one shape as plain arrays, so that an optimiser can move them all at once.

A stack maps (name, equation) to an array whose first axis is the models. Covariances are held as roots.
A score is a stack too: the gradient in each entry, where those named "Sigma" and "x0_cov" refer to the covariances.
"""

from collections.abc import Callable, Iterable

from .._checks import Array
from .covariances import covariance_root
from .parameters import Model, sides, unchecked, with_sides

OUTPUT = 2  # equations 0 and 1 are the sides' dynamics
Stack = dict[tuple[str, int], Array]
_ROOTS = ("Sigma", "x0_cov")


def stacked(
    model: Model, keys: Iterable[tuple[str, int]] | None = None, root: Callable[[Array], Array] = covariance_root
) -> Stack:
    """A stack of one model, or of its entries `keys`."""
    values = {("Sigma", OUTPUT): model.Sigma_m, ("offset", OUTPUT): model.offset, ("D", OUTPUT): model.D}
    for direction, side in sides(model).items():
        values |= {(name, direction): value for name, value in vars(side).items() if value is not None}
    return {
        key: (root(values[key]) if key[0] in _ROOTS else values[key])[None]
        for key in (values if keys is None else keys)
    }


def unstacked(stack: Stack, row: int, base: Model, roots: tuple[str, ...] = _ROOTS) -> Model:
    """`base` with the values of one model of the stack, whose `roots` are squared."""
    changes: dict[int, dict[str, Array]] = {0: {}, 1: {}, OUTPUT: {}}
    for (name, equation), values in stack.items():
        value = values[row] @ values[row].mT if name in roots else values[row]
        changes[equation]["Sigma_m" if (name, equation) == ("Sigma", OUTPUT) else name] = value
    return with_sides(base, {d: unchecked(side, **changes[d]) for d, side in sides(base).items()}, **changes[OUTPUT])
