"""Taking the core's stacks of models apart, and putting them together."""

from itertools import accumulate, pairwise
from math import prod

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import OUTPUT, Model, Stack, covariance_root, stacked

COVARIANCES = ("Sigma", "x0_cov")


def entries_of(model: Model) -> Stack:
    """A stack of one model, with its covariances as they are, and not as roots."""
    return stacked(model, root=np.asarray)


def with_roots(entries: Stack) -> Stack:
    return entries | {key: covariance_root(values) for key, values in entries.items() if key[0] in COVARIANCES}


def with_squares(roots: Stack) -> Stack:
    return roots | {key: root @ root.mT for key, root in roots.items() if key[0] in COVARIANCES}


def directions(stack: Stack) -> list[int]:
    return [direction for direction in (0, 1) if ("A", direction) in stack]


def or_zeros(stack: Stack, name: str, direction: int) -> Array:
    """A side's "level" or "drift", which is zero if it has none."""
    if (name, direction) in stack:
        return stack[name, direction]
    return np.zeros(stack["C" if name == "level" else "A", direction].shape[:3])


def joined(stacks: list[Stack]) -> Stack:
    return {key: np.concatenate([stack[key] for stack in stacks]) for key in stacks[0]}


def of_drive(stack: Stack, direction: int) -> tuple[Array, Array]:
    """How a record's `drive` enters a side, [drift, B], and the output, [offset, D]."""
    B = np.concatenate([or_zeros(stack, "drift", direction)[..., None], stack["B", direction]], axis=-1)
    return B, np.concatenate([stack["offset", OUTPUT][..., None], stack["D", OUTPUT]], axis=-1)


def blocks(*sizes: int) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


class Packing:
    """Arrays of these shapes, end to end along the last axis of one."""

    def __init__(self, shapes: list[tuple[int, ...]]) -> None:
        self._parts = list(zip(blocks(*map(prod, shapes)), shapes, strict=True))
        self.size = sum(map(prod, shapes))

    def split(self, flat: Array) -> list[Array]:
        return [flat[..., span].reshape(flat.shape[:-1] + shape) for span, shape in self._parts]


def packed(parts: list[Array]) -> Array:
    return np.concatenate([part.reshape(len(part), -1) for part in parts], axis=1)
