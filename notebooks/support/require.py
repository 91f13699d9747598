"""Checks of a notebook's parameters, so that a bad one is named before anything runs."""

from collections.abc import Callable
from math import isfinite
from numbers import Integral, Real
from typing import Any


def _check(parameters: dict[str, Any], is_good: Callable[[Any], bool], wanted: str) -> None:
    for name, value in parameters.items():
        if not is_good(value):
            raise ValueError(f"the parameter {name} must be {wanted}, got {value!r}")


def _is_number(value: Any, least: float, kind: Any = Real) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool) and isfinite(value) and value >= least


def whole(least: int, /, **parameters: Any) -> None:
    _check(parameters, lambda value: _is_number(value, least, Integral), f"a whole number of at least {least}")


def positive(**parameters: Any) -> None:
    _check(parameters, lambda value: _is_number(value, 0) and value > 0, "a positive number")


def _is_rising(values: Any, count: int, is_good: Callable[[Any], bool]) -> bool:
    is_list = isinstance(values, list | tuple) and len(values) >= count
    return is_list and all(map(is_good, values)) and list(values) == sorted(set(values))


def lengths(least: int, count: int, /, **parameters: Any) -> None:
    def is_length(value: Any) -> bool:
        return _is_number(value, least, Integral)

    wanted = f"a rising list of {count} or more whole numbers, each at least {least}"
    _check(parameters, lambda values: _is_rising(values, count, is_length), wanted)


def variances(*, may_be_zero: bool, **parameters: Any) -> None:
    def is_variance(value: Any) -> bool:
        return _is_number(value, 0) and (may_be_zero or value > 0)

    wanted = f"a rising list of variances, each {'at least' if may_be_zero else 'above'} 0"
    _check(parameters, lambda values: _is_rising(values, 1, is_variance), wanted)


def arguments(**parameters: Any) -> None:
    _check(parameters, lambda value: isinstance(value, dict), "a dict of arguments")


def dicts(**parameters: Any) -> None:
    def are_dicts(values: Any) -> bool:
        return isinstance(values, list | tuple) and all(isinstance(value, dict) for value in values)

    _check(parameters, are_dicts, "a list of dicts of arguments")
