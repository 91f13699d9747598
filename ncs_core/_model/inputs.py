"""Inputs, and the delay with which each acts."""

from typing import Any

import numpy as np

from .._checks import Array, as_floats, whole

Delay = tuple[int, ...]  # for each input; empty if none has one


def check_inputs(name: str, u: Any, length: int, n_u: int | None) -> Array:
    """`u` as [length, n_u]; `n_u` is None when any number of inputs will do."""
    if u is None:
        if n_u:
            raise ValueError(f"{name} is required: the model has {n_u} input(s)")
        return np.zeros((length, 0))
    inputs = as_floats(name, u)
    if inputs.ndim == 1:
        inputs = inputs[:, None]
    if inputs.ndim != 2 or len(inputs) != length or n_u not in (None, inputs.shape[1]):
        raise ValueError(f"{name} must have shape ({length}, {'n_u' if n_u is None else n_u}), got {inputs.shape}")
    return inputs


def check_delay(delay: Any, n_u: int) -> Delay:
    steps = np.asarray(delay, dtype=object)
    are_whole = all(isinstance(each, int | np.integer) and not isinstance(each, bool) for each in steps.flat)
    if not are_whole or steps.shape not in ((), (0,), (n_u,)):
        raise ValueError(f"delay must be a whole number of steps, or one for each of the {n_u} inputs, got {delay!r}")
    if not steps.any():
        return ()
    if not n_u:
        raise ValueError("delay is that of the inputs, and there are none")
    whole("delay", max(map(abs, steps.flat)), 0, 10**9)
    return tuple(int(each) for each in np.broadcast_to(steps, n_u))


def acting_inputs(u: Array, delay: Delay) -> Array:
    """u(t - delay). Beyond its ends, each input is taken to hold its nearest value."""
    if not delay:
        return u
    sources = np.arange(len(u))[:, None] - np.array(delay)
    return np.take_along_axis(u, sources.clip(0, len(u) - 1), axis=0)


def has_own_inputs(length: int, delay: Delay) -> Array:
    """[length]: the times at which every input that acts lies within the record."""
    times = np.arange(length)
    return (times >= max((0, *delay))) & (times < length + min((0, *delay)))
