"""`Subsystem`: one side of a model, immutable and checked when built. In mode s it is

x(t) = A(s) x(t∓1) + B(s) u(t) + N(0, Σ(s)),    seen in the output as C(s) x(t),    with P(s) = π(s).
"""

from dataclasses import dataclass, fields
from html import escape
from typing import Any

import numpy as np

from .._checks import Array, as_floats, covariance, probabilities, shaped
from . import stability
from .markov import first_law, mode_chances

SUFFIXES = ("c", "a")  # by direction
SIDE_NAMES = ("causal", "anticausal")
OPTIONAL = ("transition", "level", "drift", "coupling", "gate")  # None unless given
LAWS = ("pi", "transition")  # whose rows are probabilities
CHANCES = (*LAWS, "gate")  # what sets the law of the modes


def along(direction: int) -> slice:
    """The index that puts a series in a side's own order of time, and back again."""
    return slice(None, None, -1 if direction else 1)


def freeze(target: object, **arrays: Array | None) -> None:
    for name, array in arrays.items():
        if array is not None:
            array.setflags(write=False)
        object.__setattr__(target, name, array)


def _per_mode(name: str, value: Any, layout: str) -> Array:
    array = as_floats(name, value)
    if array.ndim != 3 or 0 in array.shape[:2]:
        raise ValueError(f"{name} must have shape {layout}, mode first, got {array.shape}")
    return array


def _vector_per_mode(name: str, value: Any, m: int, size: int) -> Array | None:
    if value is None:
        return None
    array = as_floats(name, value)
    return shaped(name, array[:, None] if size == 1 and array.shape == (m,) else array, (m, size))


def field_values(parameters: Any) -> dict[str, Any]:
    return {field.name: getattr(parameters, field.name) for field in fields(parameters)}


def matrix_html(value: Any) -> str:
    lines = ("".join(f"{entry:>10.4g}" for entry in row) for row in np.atleast_2d(value))
    return f"<pre>{escape(chr(10).join(lines))}</pre>"


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Subsystem:
    """One direction of time: x(t) = A(s) x(t∓1) + B(s) u(t) + drift(s) + coupling(s) x_other(t) + N(0, Sigma(s)).

    The output sees it as C(s) x(t) + level(s).

    Args:
        A: dynamics, [m, n, n].
        C: output matrices, [m, n_y, n].
        Sigma: noise covariances, [m, n, n].
        pi: mode probabilities, [m]; equal by default. With a `transition`, the law of the side's first mode: by
            default the stationary one, or equal chances if some mode would then never occur.
        x0_mean: mean of the boundary state, x_c(0) or x_a(T+1), [n]; zero by default.
        x0_cov: its covariance, [n, n]; the identity by default.
        B: input matrices, [m, n, n_u]; no inputs by default.
        transition: for modes that persist, P(next = j | now = i) at [i, j], in the side's own direction of time.
            By default the modes are independent.
        level: what each mode adds to the output, [m, n_y].
        drift: what each mode adds to the state at every step, [m, n].
        coupling: how the other side's state drives this one at the same time, [m, n, n_other]. One side may have it.
        gate: how the inputs move the odds, [m, m, n_u]: P(s(t) = j | i before) ∝ transition[i, j] exp(gate[i, j]·u(t)).
            By default the first mode then follows the stationary law of the first step's matrix. Without a
            `transition`, each of its rows is `pi`.
    """

    A: Array
    C: Array
    Sigma: Array
    pi: Array
    x0_mean: Array
    x0_cov: Array
    B: Array
    transition: Array | None
    level: Array | None
    drift: Array | None
    coupling: Array | None
    gate: Array | None = None

    def __init__(
        self,
        A: Any,
        C: Any,
        Sigma: Any,
        pi: Any = None,
        x0_mean: Any = None,
        x0_cov: Any = None,
        B: Any = None,
        transition: Any = None,
        level: Any = None,
        drift: Any = None,
        coupling: Any = None,
        gate: Any = None,
    ) -> None:
        A = _per_mode("A", A, "(m, n, n)")
        m, n = A.shape[:2]
        A = shaped("A", A, (m, n, n))
        C = _per_mode("C", C, "(m, n_y, n)")
        C = shaped("C", C, (m, C.shape[1], n))
        B = np.zeros((m, n, 0)) if B is None else _per_mode("B", B, "(m, n, n_u)")
        B = shaped("B", B, (m, n, B.shape[2]))
        Sigma = np.array([covariance(f"Sigma[{j}]", S) for j, S in enumerate(shaped("Sigma", Sigma, (m, n, n)))])
        transition = None if transition is None else probabilities("transition", transition, (m, m))
        if pi is None:
            pi = np.full(m, 1 / m) if transition is None else first_law(transition)
        pi = probabilities("pi", pi, (m,))
        if gate is not None:
            gate = _per_mode("gate", gate, "(m, m, n_u)")
            gate = shaped("gate", gate, (m, m, B.shape[2] or gate.shape[2] or 1))
            transition = np.tile(pi, (m, 1)) if transition is None else transition
        x0_mean = np.zeros(n) if x0_mean is None else shaped("x0_mean", x0_mean, (n,))
        x0_cov = np.eye(n) if x0_cov is None else covariance("x0_cov", shaped("x0_cov", x0_cov, (n, n)))
        freeze(self, A=A, C=C, Sigma=Sigma, pi=pi, x0_mean=x0_mean, x0_cov=x0_cov, B=B, transition=transition)
        if coupling is not None:
            coupling = _per_mode("coupling", coupling, "(m, n, n_other)")
            coupling = shaped("coupling", coupling, (m, n, coupling.shape[2]))
        level, drift = _vector_per_mode("level", level, m, C.shape[1]), _vector_per_mode("drift", drift, m, n)
        freeze(self, level=level, drift=drift, coupling=coupling, gate=gate)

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
        """The growth of the state's variance per step; below 1 is mean-square stable. A gate's inputs count as 0."""
        return stability.mean_square_radius(self.A, self.pi, self.transition)

    def lyapunov_exponent(self, steps: int = 20_000, seed: int = 0) -> float:
        """The growth of log|x| per step on a typical path of `steps` modes; below 0 is almost surely stable."""
        return stability.lyapunov_exponent(self.A, self.pi, self.transition, steps, seed)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Subsystem) and all(
            np.array_equal(value, getattr(other, name)) for name, value in field_values(self).items()
        )

    def __repr__(self) -> str:
        present = (name for name in CHANCES if getattr(self, name) is not None)
        chances = ", ".join(f"{name}={getattr(self, name).round(3).tolist()}" for name in present)
        return f"Subsystem(n={self.n}, m={self.m}, n_y={self.C.shape[1]}, {chances})"

    def _repr_html_(self) -> str:
        names = ["pi", "A", "C", "Sigma", "B"] if self.B.size else ["pi", "A", "C", "Sigma"]
        names += [name for name in OPTIONAL if getattr(self, name) is not None]
        head = "".join(f"<th>{name}</th>" for name in ["mode", *names])
        rows = "".join(
            f"<tr><th>{j}</th>{''.join(f'<td>{matrix_html(getattr(self, name)[j])}</td>' for name in names)}</tr>"
            for j in range(self.m)
        )
        return f"<table><tr>{head}</tr>{rows}</table><p>mean-square radius {self.mean_square_radius():.3f}</p>"


def chances_of(side: Subsystem, u: Array) -> Array:
    """Its `mode_chances` under the inputs `u`."""
    return mode_chances(side.pi, side.transition, side.gate, u)
