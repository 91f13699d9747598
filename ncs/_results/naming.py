"""A candidate's name: the arguments of `fit` that ask for it."""

from collections.abc import Mapping
from typing import Any

from ncs_core._model import SUFFIXES, sides

from .._models.form import Form
from .result import Fit


def _sizes_of(fit: Fit) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for direction, side in sides(fit.model).items():
        found[f"n_{SUFFIXES[direction]}"] = side.n
        if side.m > 1:
            found[f"m_{SUFFIXES[direction]}"] = side.m
    return found | ({"prior": True} if fit._constraints.prior else {})


def name_of(candidate: Any) -> str:
    """Of a form, a fit, a dict of arguments, or a list of those. Data and models among the arguments show by name."""
    if isinstance(candidate, Form):
        return candidate.name
    if isinstance(candidate, Fit):
        return candidate._form.name if candidate._form else name_of(_sizes_of(candidate))
    if not isinstance(candidate, Mapping):
        return f"the best of {name_of(candidate[0])} and {len(candidate) - 1} more"
    parts = []
    for key, value in candidate.items():
        if key == "form":
            parts.append(getattr(value, "name", str(value)))
        else:
            parts.append(key if key in ("u", "s_c", "s_a", "init", "fixed") else f"{key}={value!r}")
    return ", ".join(parts)
