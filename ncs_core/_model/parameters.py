"""The model's parameters: immutable, and checked when built."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cache
from html import escape
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .._checks import Array, as_floats, covariance, shaped
from . import stability

if TYPE_CHECKING:
    from .simulation import Simulation

SUFFIXES = ("c", "a")
SIDE_NAMES = ("causal", "anticausal")
_P = TypeVar("_P", "Subsystem", "Model")


def _freeze(target: object, **arrays: Array) -> None:
    for name, array in arrays.items():
        array.setflags(write=False)
        object.__setattr__(target, name, array)


def _per_mode(name: str, value: Any, layout: str) -> Array:
    array = as_floats(name, value)
    if array.ndim != 3 or 0 in array.shape[:2]:
        raise ValueError(f"{name} must have shape {layout}, mode first, got {array.shape}")
    return array


def _values(parameters: Subsystem | Model) -> dict[str, Any]:
    return {field.name: getattr(parameters, field.name) for field in fields(parameters)}


def unchecked(base: _P, **changes: Any) -> _P:
    """`dataclasses.replace` without the checks, for the inner loop of EM."""
    copy = object.__new__(type(base))
    vars(copy).update(vars(base), **changes)
    return copy


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Subsystem:
    """One direction of time: x(t) = A(s) x(t∓1) + B(s) u(t) + v, v ~ N(0, Sigma(s)), seen as C(s) x(t).

    Args:
        A: dynamics, [m, n, n].
        C: output matrices, [m, n_y, n].
        Sigma: noise covariances, [m, n, n].
        pi: mode probabilities, [m]; equal by default.
        x0_mean: mean of the boundary state, x_c(0) or x_a(T+1), [n]; zero by default.
        x0_cov: its covariance, [n, n]; the identity by default.
        B: input matrices, [m, n, n_u]; no inputs by default.
    """

    A: Array
    C: Array
    Sigma: Array
    pi: Array
    x0_mean: Array
    x0_cov: Array
    B: Array

    def __init__(
        self, A: Any, C: Any, Sigma: Any, pi: Any = None, x0_mean: Any = None, x0_cov: Any = None, B: Any = None
    ) -> None:
        A = _per_mode("A", A, "(m, n, n)")
        m, n = A.shape[:2]
        A = shaped("A", A, (m, n, n))
        C = _per_mode("C", C, "(m, n_y, n)")
        C = shaped("C", C, (m, C.shape[1], n))
        B = np.zeros((m, n, 0)) if B is None else _per_mode("B", B, "(m, n, n_u)")
        B = shaped("B", B, (m, n, B.shape[2]))
        Sigma = np.array([covariance(f"Sigma[{j}]", S) for j, S in enumerate(shaped("Sigma", Sigma, (m, n, n)))])
        pi = np.full(m, 1 / m) if pi is None else shaped("pi", pi, (m,))
        if (pi < 0).any() or abs(pi.sum() - 1) > 1e-8:
            raise ValueError(f"pi must hold probabilities that sum to 1, got {pi.tolist()} (sum {pi.sum():.10g})")
        x0_mean = np.zeros(n) if x0_mean is None else shaped("x0_mean", x0_mean, (n,))
        x0_cov = np.eye(n) if x0_cov is None else covariance("x0_cov", shaped("x0_cov", x0_cov, (n, n)))
        _freeze(self, A=A, C=C, Sigma=Sigma, pi=pi, x0_mean=x0_mean, x0_cov=x0_cov, B=B)

    @property
    def m(self) -> int:
        """The number of modes."""
        return int(self.A.shape[0])

    @property
    def n(self) -> int:
        """The number of states."""
        return int(self.A.shape[1])

    def eigenvalues(self) -> Array:
        """Each mode's eigenvalues, [m, n], largest modulus first."""
        values = np.linalg.eigvals(self.A).astype(complex)
        return np.take_along_axis(values, np.lexsort((-values.imag, -np.abs(values).round(12))), axis=1)

    def mean_square_radius(self) -> float:
        """The growth of the state's variance per step; below 1 is mean-square stable."""
        return stability.mean_square_radius(self.A, self.pi)

    def lyapunov_exponent(self, steps: int = 20_000, seed: int = 0) -> float:
        """The growth of log|x| per step on a typical path of `steps` modes; below 0 is almost surely stable."""
        return stability.lyapunov_exponent(self.A, self.pi, steps, seed)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Subsystem) and all(
            np.array_equal(value, getattr(other, name)) for name, value in _values(self).items()
        )

    def __repr__(self) -> str:
        return f"Subsystem(n={self.n}, m={self.m}, n_y={self.C.shape[1]}, pi={self.pi.round(3).tolist()})"

    def _repr_html_(self) -> str:
        names = ["pi", "A", "C", "Sigma"] + ["B"] * bool(self.B.size)
        head = "".join(f"<th>{name}</th>" for name in ["mode", *names])
        rows = "".join(
            f"<tr><th>{j}</th>{''.join(f'<td>{_matrix_html(getattr(self, name)[j])}</td>' for name in names)}</tr>"
            for j in range(self.m)
        )
        return f"<table><tr>{head}</tr>{rows}</table><p>mean-square radius {self.mean_square_radius():.3f}</p>"


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Model:
    """y(t) = C_c(s_c) x_c(t) + C_a(s_a) x_a(t) + offset + D u(t) + v_m, v_m ~ N(0, Sigma_m).

    Args:
        causal: the side that runs forward in time, or None.
        anticausal: the side that runs backward in time, or None.
        Sigma_m: measurement noise covariance, [n_y, n_y].
        tied: whether both sides are always in the same mode.
        offset: a constant added to the output, [n_y]; zero by default.
        D: the direct effect of the inputs, [n_y, n_u]; zero by default.
    """

    causal: Subsystem | None
    anticausal: Subsystem | None
    Sigma_m: Array
    tied: bool
    offset: Array
    D: Array

    def __init__(
        self,
        causal: Subsystem | None = None,
        anticausal: Subsystem | None = None,
        Sigma_m: Any = None,
        tied: bool = False,
        offset: Any = None,
        D: Any = None,
    ) -> None:
        given = dict(zip(SIDE_NAMES, (causal, anticausal), strict=True))
        for name, side in given.items():
            if side is not None and not isinstance(side, Subsystem):
                raise ValueError(f"{name} must be a Subsystem or None, got {type(side).__name__}")
        present = [side for side in given.values() if side is not None]
        if not present:
            raise ValueError("causal and anticausal are both None; a model needs at least one side")
        n_y = present[0].C.shape[1]
        if present[-1].C.shape[1] != n_y:
            raise ValueError(f"C has {n_y} outputs on the causal side and {present[-1].C.shape[1]} on the anticausal")
        if Sigma_m is None:
            raise ValueError("Sigma_m, the measurement noise covariance, is required")
        if tied and (len(present) < 2 or present[0].m != present[1].m):
            raise ValueError("tied needs both sides, with the same number of modes")
        if tied and not np.allclose(present[0].pi, present[1].pi, rtol=0, atol=1e-8):
            raise ValueError("tied needs the same pi on both sides")
        D = np.zeros((n_y, 0)) if D is None else np.atleast_2d(as_floats("D", D))
        widths = {side.B.shape[2] for side in present} | {D.shape[-1]}
        if len(widths - {0}) > 1:
            raise ValueError(f"B and D disagree on the number of inputs: {sorted(widths - {0})}")
        n_u = max(widths)
        for name, side in given.items():
            if side is not None and side.B.shape[2] != n_u:
                side = Subsystem(**_values(side) | {"B": np.zeros((side.m, side.n, n_u))})
            object.__setattr__(self, name, side)
        object.__setattr__(self, "tied", bool(tied))
        _freeze(
            self,
            Sigma_m=covariance("Sigma_m", shaped("Sigma_m", Sigma_m, (n_y, n_y))),
            offset=np.zeros(n_y)
            if offset is None
            else shaped("offset", [offset] * n_y if np.isscalar(offset) else offset, (n_y,)),
            D=shaped("D", D, (n_y, n_u)) if D.size else np.zeros((n_y, n_u)),
        )

    @property
    def n_y(self) -> int:
        """The number of outputs."""
        return len(self.Sigma_m)

    @property
    def n_u(self) -> int:
        """The number of inputs."""
        return int(self.D.shape[1])

    def simulate(self, T: int, seed: int = 0, u: Any = None) -> Simulation:
        """Draw `T` samples from `seed`, driven by the inputs `u` [T, n_u] if the model has any."""
        from .simulation import simulate

        return simulate(self, T, seed, u)

    def reversed(self) -> Model:
        """The model of the same series read backward in time: the sides swapped."""
        return unchecked(self, causal=self.anticausal, anticausal=self.causal)

    def to_dict(self) -> dict[str, Any]:
        """The parameters as nested lists, ready for JSON."""

        def plain(value: Any) -> Any:
            if isinstance(value, Subsystem | Model):
                return {name: plain(item) for name, item in _values(value).items()}
            return value.tolist() if isinstance(value, np.ndarray) else value

        return dict(plain(self))

    @classmethod
    def from_dict(cls, parameters: dict[str, Any]) -> Model:
        """The model that `parameters`, in the layout of `to_dict`, describes."""
        try:
            built = {name: Subsystem(**parameters[name]) for name in SIDE_NAMES if parameters.get(name) is not None}
            return cls(**{**parameters, **built})
        except (TypeError, AttributeError) as error:
            raise ValueError(f"parameters do not describe a model: {error}") from None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        return f"Model(causal={self.causal}, anticausal={self.anticausal}, tied={self.tied})"

    def _repr_html_(self) -> str:
        parts = [f"<b>{SIDE_NAMES[s]} side</b>{side._repr_html_()}" for s, side in sides(self).items()]
        names = ["Sigma_m", "offset"] + ["D"] * bool(self.n_u)
        cells = "".join(f"<th>{name}</th><td>{_matrix_html(getattr(self, name))}</td>" for name in names)
        return f"<div>{''.join(parts)}<table><tr>{cells}</tr></table>{'<p>modes tied</p>' * self.tied}</div>"


def _matrix_html(value: Any) -> str:
    lines = ("".join(f"{entry:>10.4g}" for entry in row) for row in np.atleast_2d(value))
    return f"<pre>{escape(chr(10).join(lines))}</pre>"


def require_model(name: str, value: Any) -> Model:
    if not isinstance(value, Model):
        hint = "; pass its .model" if hasattr(value, "model") else ""
        raise ValueError(f"{name} must be a Model, got {type(value).__name__}{hint}")
    return value


def sides(model: Model) -> dict[int, Subsystem]:
    """The sides that are present, keyed 0 (causal) and 1 (anti-causal)."""
    return {s: side for s, side in enumerate((model.causal, model.anticausal)) if side is not None}


def with_sides(model: Model, changed: dict[int, Subsystem], **changes: Any) -> Model:
    return unchecked(model, **{SIDE_NAMES[s]: side for s, side in changed.items()}, **changes)


def checked(model: Model) -> Model:
    """Check and freeze a model that was put together by `unchecked`."""
    both: dict[str, Any] = {SIDE_NAMES[s]: Subsystem(**_values(side)) for s, side in sides(model).items()}
    return Model(**_values(model) | both)


def state_sizes(model: Model) -> tuple[int, int]:
    return (model.causal.n if model.causal else 0, model.anticausal.n if model.anticausal else 0)


def mode_counts(model: Model) -> tuple[int, int]:
    """An absent side counts as one mode."""
    return (model.causal.m if model.causal else 1, model.anticausal.m if model.anticausal else 1)


def state_slice(model: Model, s: int) -> slice:
    """Where side `s` lies in the stacked state (x_c, x_a)."""
    n_c, n_a = state_sizes(model)
    return slice(n_c, n_c + n_a) if s else slice(0, n_c)


def mode_pairs(model: Model) -> Array:
    """The K pairs (s_c, s_a) that can occur, [K, 2]."""
    return _pairs(*mode_counts(model), model.tied)


@cache
def _pairs(m_c: int, m_a: int, tied: bool) -> Array:
    return np.array([(c, a) for c in range(m_c) for a in range(m_a) if c == a or not tied], dtype=np.int64)


def pair_probabilities(model: Model) -> Array:
    pairs = mode_pairs(model)
    factors = [side.pi[pairs[:, s]] for s, side in sides(model).items()]
    return factors[0] if model.tied else np.prod(factors, axis=0)


def pair_outputs(model: Model) -> Array:
    """[C_c(j), C_a(l)] for each pair, [K, n_y, n]."""
    pairs = mode_pairs(model)
    return np.concatenate([side.C[pairs[:, s]] for s, side in sides(model).items()], axis=2)


def pair_shocks(model: Model) -> Array:
    """The covariance of y(t) given both far states, for each pair, [K, n_y, n_y]."""
    pairs = mode_pairs(model)
    return model.Sigma_m + sum((side.C @ side.Sigma @ side.C.mT)[pairs[:, s]] for s, side in sides(model).items())
