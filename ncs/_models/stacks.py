"""Taking the core's stacks of models apart, and putting them together."""

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import OUTPUT, Stack


def directions(stack: Stack) -> list[int]:
    return [direction for direction in (0, 1) if ("A", direction) in stack]


def or_zeros(stack: Stack, name: str, direction: int) -> Array:
    """A side's "level" or "drift", which is zero if it has none."""
    return stack.get((name, direction), np.zeros(stack["C" if name == "level" else "A", direction].shape[:3]))


def rows_of(stack: Stack, rows: Array | slice) -> Stack:
    return {key: values[rows] for key, values in stack.items()}


def joined(stacks: list[Stack]) -> Stack:
    return {key: np.concatenate([stack[key] for stack in stacks]) for key in stacks[0]}


def of_drive(stack: Stack, direction: int) -> tuple[Array, Array]:
    """How a record's `drive` enters a side, [drift, B], and the output, [offset, D]."""
    B = np.concatenate([or_zeros(stack, "drift", direction)[..., None], stack["B", direction]], axis=-1)
    return B, np.concatenate([stack["offset", OUTPUT][..., None], stack["D", OUTPUT]], axis=-1)
