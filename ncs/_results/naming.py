"""A candidate as the arguments of `fit` that ask for it, and those as a name."""

from collections.abc import Mapping
from typing import Any

from ncs_core._model import SUFFIXES, sides

from .._fitting.outcome import Estimate
from .._models.form import Form
from .result import Fit


def arguments_of(fit: Estimate) -> dict[str, Any]:
    """Its form; or its sizes, and whether it has the prior."""
    if fit._form:
        return {"form": fit._form.form or fit._form.name}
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
        return name_of(arguments_of(candidate))
    if not isinstance(candidate, Mapping):
        return f"the best of {name_of(candidate[0])} and {len(candidate) - 1} more"
    parts = []
    for key, value in candidate.items():
        if key == "form":
            parts.append(getattr(value, "name", str(value)))
        else:
            parts.append(key if key in ("u", "s_c", "s_a", "init", "fixed") else f"{key}={value!r}")
    return ", ".join(parts)
