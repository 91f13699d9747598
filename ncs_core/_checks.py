"""Argument checks. Every error is a ValueError that names the argument."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
_TRUSTED = ContextVar("trusted", default=False)


class NumericalError(ValueError):
    """A computation left the range in which float64 gives a meaningful answer."""


FAILURES = (NumericalError, np.linalg.LinAlgError)  # what a step may raise for one model, and not for another


class FitWarning(UserWarning):
    """A result that should not be trusted as it stands."""


@contextmanager
def trusting() -> Iterator[None]:
    """Skip the checks of values, which are most of a model's cost, for near copies of one that has passed them."""
    token = _TRUSTED.set(True)
    try:
        yield
    finally:
        _TRUSTED.reset(token)


def is_pandas(value: Any) -> bool:
    """Without importing pandas."""
    return hasattr(value, "iloc")


def as_floats(name: str, value: Any, *, missing: bool = False) -> Array:
    """A float64 copy of `value`; NaN is allowed only if `missing`."""
    if _TRUSTED.get() and isinstance(value, np.ndarray | list | float):
        return np.array(value, dtype=float, order="C")
    try:
        if columns := table_columns(value):
            value = np.column_stack(list(columns.values()))
        if is_pandas(value):
            dtypes = value.dtypes if hasattr(value, "columns") else [value.dtype]
            if any(dtype.kind in "Mmc" for dtype in dtypes):
                raise TypeError("it holds dates or complex numbers")
            value = value.to_numpy(dtype=float, na_value=np.nan)
        if np.asarray(value).dtype.kind in "Mmc":
            raise TypeError("it holds dates or complex numbers")
        if np.ma.isMaskedArray(value):
            value = np.ma.filled(value.astype(float), np.nan)
        array = np.array(value, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers: {error}") from None
    bad = np.isinf(array) if missing else ~np.isfinite(array)
    if bad.any():
        where = tuple(int(i) for i in np.argwhere(bad)[0]) if array.ndim else ()
        kind = "an infinite value" if np.isinf(array[where]) else "a missing value (NaN)"
        raise ValueError(f"{name} holds {kind} at position {where}")
    return array


def table_columns(value: Any) -> dict[str, Array]:
    """The columns of an Arrow or polars table, by name. Anything else has none."""
    if is_pandas(value):
        return {}
    names = getattr(value, "column_names", None) or getattr(value, "columns", None)
    if isinstance(names, list) and all(isinstance(name, str) for name in names):
        return {name: np.asarray(value[name]) for name in names}
    return {}


def shaped(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    array = as_floats(name, value)
    if array.size == 1 == math.prod(shape):
        return array.reshape(shape)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got {array.shape}")
    return array


def covariance(name: str, matrix: Array) -> Array:
    """`matrix` made exactly symmetric, if it is symmetric and positive semi-definite in its own units."""
    if _TRUSTED.get():
        return matrix
    variances = np.diag(matrix)
    if (variances < 0).any():
        raise ValueError(f"{name} must be positive semi-definite, but its diagonal holds {variances.min():g}")
    scale = np.sqrt(np.where(variances > 0, variances, 1e-15 * variances.max() or 1e-300))
    correlation = matrix / scale / scale[:, None]
    if np.abs(correlation - correlation.T).max() > 1e-8:
        raise ValueError(f"{name} must be symmetric")
    if np.linalg.eigvalsh(correlation)[0] < -1e-10:
        raise ValueError(f"{name} must be positive semi-definite, but it has a negative eigenvalue")
    return (matrix + matrix.T) / 2


def probabilities(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    array = shaped(name, value, shape)
    if _TRUSTED.get():
        return array
    for i, row in enumerate(np.atleast_2d(array)):
        if (row < 0).any() or abs(row.sum() - 1) > 1e-8:
            what = name if array.ndim == 1 else f"row {i} of {name}"
            raise ValueError(f"{what} must hold probabilities that sum to 1, got {row.tolist()} (sum {row.sum():.10g})")
    return array


def dependent_columns(matrix: Array) -> Array:
    """Which of the centred and scaled columns take part in an exact linear relation."""
    _, values, Vt = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray((np.abs(Vt[values < 1e-9 * values[0]]) > 1e-6).any(axis=0))


def whole(name: str, value: Any, least: int, most: float = np.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}")
    if int(value) > most:
        raise ValueError(f"{name} is {value}; the limit is {most}")
    return int(value)


def fraction(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, got {value!r}")
    return float(value)


def check_tol(tol: Any) -> float:
    if not isinstance(tol, Real) or not 0 <= float(tol) < np.inf:
        raise ValueError(f"tol must be a number of at least 0, got {tol!r}")
    return float(tol)


def one_of(name: str, value: Any, options: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}")
    return value


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(f"seed must be a whole number of at least 0, got {seed!r}") from None
