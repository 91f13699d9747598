"""What the ready-made forms have in common."""

import functools
import inspect
import json
from collections.abc import Callable
from typing import ParamSpec

import numpy as np

from ncs_core._checks import Array

from .._fitting.sizes.floors import rounding_floor
from .._fitting.sizes.starts import bridged
from .._models.form import Form, Params

_Arguments = ParamSpec("_Arguments")


def _is_idle(value: object, argument: inspect.Parameter) -> bool:
    return value is argument.default and isinstance(value, bool | None)


def ready_made(function: Callable[_Arguments, Form]) -> Callable[_Arguments, Form]:
    """Names the form after its call. A saved fit can then make it again, unless the function is a user's copy."""

    @functools.wraps(function)
    def named(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> Form:
        form, signature = function(*arguments, **options), inspect.signature(function)
        call = signature.bind(*arguments, **options)
        call.apply_defaults()
        plain = json.loads(json.dumps(call.arguments, default=lambda v: v.tolist() if hasattr(v, "tolist") else [*v]))
        shown = [
            f"{name}={value!r}" for name, value in plain.items() if not _is_idle(value, signature.parameters[name])
        ]
        form.name = f"{function.__name__}({', '.join(shown)})"
        if function.__module__.startswith(f"{__package__}."):
            form._recipe = {"function": function.__name__, "arguments": plain}
        return form

    return named


def flag(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}")


def filled(y: Array, least: int) -> Array:
    """The one output with its gaps bridged by lines, which is good enough for starts."""
    if y.shape[1] > 1:
        raise ValueError(f"this form takes one output, but y has {y.shape[1]}; choose a column, or use forms.regimes")
    seen = np.flatnonzero(np.isfinite(y[:, 0]))
    if len(seen) <= least:
        raise ValueError(f"y is too short for this form: it has {len(seen)} observed values, and needs over {least}")
    return bridged(y)[:, 0]


def least_noise(y: Array) -> float:
    """A standard deviation that no fit should go below: that of rounding, where values repeat."""
    return float(max(np.sqrt(rounding_floor(y)[0]), 1e-5 * np.nanstd(y)))


def regression(target: Array, regressors: Array) -> tuple[Array, Array]:
    """Least squares with a constant, in any units. Returns the slopes, and `target` less their effect."""
    centred, sizes = regressors - regressors.mean(axis=0), np.ptp(regressors, axis=0)
    sizes = np.where(sizes > 0, sizes, np.inf)
    slopes = np.linalg.lstsq(centred / sizes, target - target.mean())[0] / sizes
    return slopes, target - regressors @ slopes


def on_own_past(series: Array, lags: int, u: Array) -> Array:
    """The slopes of a series' lags, in its `regression` on them and the inputs."""
    past = [series[lags - k : len(series) - k] for k in range(1, lags + 1)]
    return regression(series[lags:], np.column_stack([*past, u[lags:]]))[0][:lags]


def companion(coefficients: Array) -> Array:
    """A for the state (z(t), z(t-1), …) of an autoregression. Without coefficients, z is white."""
    A = np.eye(max(len(coefficients), 1), k=-1)
    A[0, : len(coefficients)] = coefficients
    return A


def numbered(name: str, values: Array, first: int = 0) -> Params:
    return {f"{name}{i}": float(value) for i, value in enumerate(values, first)}


def listed(params: Params, name: str, count: int, first: int = 0) -> Array:
    return np.array([params[f"{name}{i}"] for i in range(first, first + count)])


def correlation_root(partials: Array, size: int) -> Array:
    """The Cholesky factor whose `partials`, any numbers in (-1, 1), are the correlations of i and j given all before j.

    They run along the rows of the lower triangle.
    """
    root = np.tile(np.eye(size), (*partials.shape[:-1], 1, 1))
    root[(..., *np.tril_indices(size, -1))] = partials
    root[..., 1:] *= np.sqrt(1 - np.square(root[..., :-1])).cumprod(axis=-1)
    return root


def partial_correlations(covariances: Array) -> Array:
    """The inverse of `correlation_root`."""
    root = np.linalg.cholesky(covariances)
    left = np.sqrt(np.square(root)[..., ::-1].cumsum(axis=-1)[..., ::-1])
    rows, columns = np.tril_indices(root.shape[-1], -1)
    return np.asarray(root[..., rows, columns] / left[..., rows, columns])
