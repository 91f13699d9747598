"""Descriptor systems, E x(t+1) = A x(t) + B u(t) + w(t), as two-sided models and back.

With x = Q₁ ξ₁ + Q₂ ξ₂, for the pencil's eigenvalues inside the unit circle and for the rest, and P = [E Q₁, A Q₂]⁻¹:

    ξ₁(t+1) = J ξ₁(t) + P₁ (B u(t) + w(t))         J = P₁ A Q₁
    ξ₂(t)   = N ξ₂(t+1) - P₂ (B u(t) + w(t))       N = P₂ E Q₂

The anti-causal state is ξ₂(t). The causal one is (ξ₁(t+1), C Q₁ ξ₁(t), P₂ w(t)), whose last part drives the other side.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np

from ncs_core._checks import Array, FitWarning, as_floats, covariance, shaped
from ncs_core._model import (
    Model,
    Subsystem,
    is_persistent,
    mode_chains,
    mode_pairs,
    pair_probabilities,
    require_model,
    sides,
    symmetric,
    unchecked,
    with_sides,
)

from .stacks import entries_of
from .transforms import operating_points, rests_at_one_point

_SINGULAR = 1e-12  # the least singular value of a balanced zE - A, relative to the largest


class Descriptor(NamedTuple):
    """The arguments of `from_descriptor`, in order. With modes, `E`, `A`, `B`, `C` and `Sigma` are mode first."""

    E: Array
    A: Array
    B: Array
    C: Array
    D: Array
    Sigma: Array
    Sigma_m: Array
    pi: Array
    transition: Array | None
    offset: Array


def _by_mode(matrices: dict[str, Any]) -> dict[str, Array]:
    arrays = {name: as_floats(name, value) for name, value in matrices.items() if value is not None}
    if absent := [name for name in "EAC" if name not in arrays]:
        raise ValueError(f"{absent[0]} must be a matrix, got None")
    if "B" in arrays and arrays["B"].ndim == 1:
        arrays["B"] = arrays["B"][:, None]
    arrays = {name: np.array(array, ndmin=3) for name, array in arrays.items()}
    m, n = max(map(len, arrays.values())), arrays["A"].shape[-1]
    arrays.setdefault("B", np.zeros((1, n, 0)))
    wanted = {"B": (n, arrays["B"].shape[-1]), "C": (arrays["C"].shape[1], n)}
    for name, array in arrays.items():
        if array.shape[1:] != (shape := wanted.get(name, (n, n))) or len(array) not in (1, m):
            raise ValueError(
                f"{name} must have shape {shape}, or {(m, *shape)} by mode, got {np.shape(matrices[name])}"
            )
    return {name: np.broadcast_to(array, (m, *array.shape[1:])) for name, array in arrays.items()}


def _balance(E: Array, A: Array) -> tuple[Array, Array]:
    """Scales for the equations and the variables that take out their units, by Sinkhorn's iteration."""
    sizes, columns = np.square(E).sum(axis=0) + np.square(A).sum(axis=0), np.ones(A.shape[-1])
    if not (sizes.any(axis=0).all() and sizes.any(axis=1).all()):
        raise ValueError("the pencil zE - A is singular: an equation is empty, or a variable appears in none")
    for _ in range(12):
        rows = 1 / (sizes @ columns)
        columns = 1 / (rows @ sizes)
    return np.sqrt(rows)[:, None], np.sqrt(columns)


def _is_singular(E: Array, A: Array, points: Array) -> Array:
    values = np.linalg.svd(points[:, None, None] * E - A, compute_uv=False)
    return values[:, -1] <= _SINGULAR * np.maximum(values[:, 0], 1)


def _pinned(basis: Array, units: Array) -> Array:
    """The basis of that subspace whose coordinates are some of the variables. Unlike QZ's, it moves smoothly."""
    from scipy.linalg import qr

    if not basis.size:
        return basis
    pivots = np.sort(qr(basis.T * 0.9871 ** np.arange(len(basis)), pivoting=True)[2][: basis.shape[1]])  # no ties
    return np.linalg.solve(basis[pivots].T, basis.T).T / units[pivots]


def _subspaces(E: Array, A: Array, units: Array, which: str) -> tuple[Array, Array]:
    """Q₁ and Q₂ of one balanced pencil, by two ordered QZ decompositions."""
    from scipy.linalg import eigvals, ordqz

    if _is_singular(E, A, np.array([0.31 + 0.83j, -1.27 + 0.41j, 0.59 + 0.17j])).all():
        raise ValueError(f"the pencil zE - A{which} is singular for every z, so the equations do not determine x")
    alpha, beta = eigvals(A, E, homogeneous_eigvals=True)
    angles = np.angle(alpha * beta.conj())
    if (on_circle := _is_singular(E, A, np.exp(1j * angles))).any():
        raise ValueError(
            f"the pencil zE - A{which} has an eigenvalue on the unit circle, at the angle {angles[on_circle][0]:.4g}, "
            "so it is stable in neither direction of time. Add a little damping, or build that part as a Subsystem"
        )
    inside = int((np.abs(alpha) < np.abs(beta)).sum())
    first = ordqz(A, E, sort=lambda a, b: np.abs(a) < np.abs(b))[5][:, :inside]
    second = ordqz(A, E, sort=lambda a, b: np.abs(a) > np.abs(b))[5][:, : len(A) - inside]
    return _pinned(first, units), _pinned(second, units)


def _split(E: Array, A: Array) -> tuple[Array, Array, Array]:
    """Q₁, Q₂, and each mode's P."""
    rows, units = _balance(E, A)
    E, A = rows * E * units, rows * A * units
    (Q1, Q2), *others = (_subspaces(E[j], A[j], units, f" of mode {j}" if len(A) > 1 else "") for j in range(len(A)))
    for j, (own1, own2) in enumerate(others, start=1):
        if own1.shape != Q1.shape:
            raise ValueError(
                f"the modes split differently: mode 0 has {Q1.shape[1]} eigenvalue(s) inside the unit circle, "
                f"and mode {j} has {own1.shape[1]}"
            )
        for ours, theirs in ((Q1, own1), (Q2, own2)):
            if np.abs(np.linalg.qr(ours, "complete")[0][:, ours.shape[1] :].T @ np.linalg.qr(theirs)[0]).sum() > 1e-7:
                raise ValueError(
                    f"the modes split differently: the part of x that runs forward in time, or the part that runs "
                    f"backward, is not the same subspace in modes 0 and {j}"
                )
    P = np.linalg.inv(np.concatenate([E @ Q1, A @ Q2], axis=2)) * rows.T
    return units[:, None] * Q1, units[:, None] * Q2, P


def from_descriptor(
    E: Any,
    A: Any,
    B: Any,
    C: Any,
    D: Any = None,
    Sigma: Any = None,
    Sigma_m: Any = None,
    pi: Any = None,
    transition: Any = None,
    offset: Any = None,
    *,
    x0_cov: Any = None,
) -> Model:
    """The model of E x(t+1) = A x(t) + B u(t) + w(t), y(t) = C x(t) + D u(t) + offset + v(t).

    Eigenvalues of zE - A inside the unit circle go to the causal side; those outside or at infinity to the anti-causal.
    The causal side also gets states without memory, for the outputs and the noise. Modes must share that split.

    Args:
        E: [n, n], which may be singular. For modes, [m, n, n]; so too A, B, C and Sigma.
        A: [n, n].
        B: [n, n_u], or None without inputs.
        C: [n_y, n].
        D: [n_y, n_u]; zero by default.
        Sigma: the covariance of w, [n, n]; none by default.
        Sigma_m: the covariance of v, [n_y, n_y]; zero by default.
        pi: the modes' probabilities, as in `Subsystem`.
        transition: their Markov chain, forward in time.
        offset: [n_y]; zero by default.
        x0_cov: the covariance of x at the record's ends, [n, n], or a number times the identity; 1 by default.
    """
    given = _by_mode({"E": E, "A": A, "B": B, "C": C, "Sigma": Sigma})
    (m, n_y, n), (Q1, Q2, P) = given["C"].shape, _split(given["E"], given["A"])
    n1, n2, noisy = Q1.shape[1], Q2.shape[1], "Sigma" in given
    x0_cov = as_floats("x0_cov", 1.0 if x0_cov is None else x0_cov)
    x0_cov = covariance("x0_cov", shaped("x0_cov", x0_cov, (n, n)) if x0_cov.ndim else x0_cov * np.eye(n))
    to_parts = np.linalg.inv(np.hstack([Q1, Q2]))
    prior, drive = symmetric(to_parts @ x0_cov @ to_parts.T), P @ given["B"]
    noise = np.array([covariance("Sigma", each) for each in given.get("Sigma", np.zeros((m, n, n)))])
    noise = symmetric(P @ noise @ P.mT)
    causal = anticausal = coupling = None
    shared = {"pi": pi, "transition": transition}
    if n1:
        size = n1 + n_y + n2 * noisy
        dynamics, of_first = np.zeros((m, size, size)), np.eye(size, n1)
        dynamics[:, : n1 + n_y, :n1] = np.hstack([P[:, :n1] @ given["A"] @ Q1, given["C"] @ Q1])
        of_noise = np.hstack([of_first, np.eye(size, n2, -n1 - n_y)])
        causal = Subsystem(
            dynamics,
            [np.eye(n_y, size, n1)] * m,
            of_noise @ noise @ of_noise.T,
            x0_cov=of_first @ prior[:n1, :n1] @ of_first.T,
            B=of_first @ drive[:, :n1],
            **shared,
        )
        coupling = [-of_noise[:, n1:].T] * m if noisy else None
    if n2:
        own = {"x0_cov": prior[n1:, n1:], "B": -drive[:, n1:], "coupling": coupling}
        anticausal = Subsystem(
            P[:, n1:] @ given["E"] @ Q2, given["C"] @ Q2, noise[:, n1:, n1:] * (n1 == 0), **own | shared
        )
    if not n1 and transition is not None:  # an idle causal side carries the chain forward in time
        causal = Subsystem(np.zeros((m, 1, 1)), np.zeros((m, n_y, 1)), np.ones((m, 1, 1)), **shared)
    Sigma_m = np.zeros((n_y, n_y)) if Sigma_m is None else Sigma_m
    return Model(causal, anticausal, Sigma_m, bool(m > 1 and causal and anticausal), offset, D)


def _about_operating_point(model: Model) -> Model:
    """Without its drifts, if measuring the inputs from some point removes them."""
    if not rests_at_one_point(model):
        return model
    point = operating_points(entries_of(model))[0]
    text = f"A descriptor system has no drift, so its inputs are measured from the operating point {point}."
    warnings.warn(text, FitWarning, stacklevel=3)
    without_drifts = {direction: unchecked(side, drift=None) for direction, side in sides(model).items()}
    return with_sides(model, without_drifts, offset=model.offset + model.D @ point)


def to_descriptor(model: Model) -> Descriptor:
    """`model` as E x(t+1) = A x(t) + B u(t) + w(t), with a mode for each pair of its modes.

    x(t) stacks x_c(t-1), what enters x_c at t, and x_a(t). The boundary priors are not carried over. The inputs
    of a switching plant that was fitted are measured from its operating point, which a warning gives.
    """
    model = _about_operating_point(require_model("model", model))
    present, pairs = sides(model), mode_pairs(model)
    if any(side.level is not None or side.drift is not None for side in present.values()):
        raise ValueError("a descriptor system has no level or drift; give their effect as an input")
    if any(side.gate is not None for side in present.values()):
        raise ValueError("a descriptor system has no gate: its modes do not follow the inputs")
    if model.delay:
        raise ValueError("a descriptor system has no delay; pass dataclasses.replace(model, delay=0), and shift u")
    lasting = [d for d, side in mode_chains(model).items() if side.transition is not None and side.m > 1]
    if 1 in lasting:
        raise ValueError("a descriptor system's modes run forward in time, and this model's persist backward")
    n_c = present[0].n if 0 in present else 0
    n = 2 * n_c + (present[1].n if 1 in present else 0)
    past, entering, own = slice(n_c), slice(n_c, 2 * n_c), slice(2 * n_c, n)
    E, A, Sigma = np.zeros((3, len(pairs), n, n))
    B, C = np.zeros((len(pairs), n, model.n_u)), np.zeros((len(pairs), model.n_y, n))
    states = [np.tile(np.eye(n)[part], (len(pairs), 1, 1)) for part in (entering, own)]  # x_c(t) and x_a(t), from x(t)
    if 0 in present:
        states[0][..., past] = present[0].A[pairs[:, 0]]
        E[:, past, past], A[:, past] = np.eye(n_c), states[0]
    if 1 in present:
        E[:, own, own] = -present[1].A[pairs[:, 1]]
    for direction, side in present.items():
        rows, modes = own if direction else entering, pairs[:, direction]
        A[:, rows] = -np.eye(n)[rows] + (0 if side.coupling is None else side.coupling[modes] @ states[1 - direction])
        B[:, rows], Sigma[:, rows, rows] = side.B[modes], side.Sigma[modes]
        C += side.C[modes] @ states[direction]
    pi, transition = pair_probabilities(model), None
    if is_persistent(model):
        chain = np.asarray(present[0].transition)[pairs[:, 0]][:, pairs[:, 0]]
        transition = chain if model.tied or 1 not in present else chain * present[1].pi[pairs[:, 1]]
    if len(pairs) == 1:
        E, A, B, C, Sigma = E[0], A[0], B[0], C[0], Sigma[0]
    return Descriptor(E, A, B, C, model.D, Sigma, model.Sigma_m, pi, transition, model.offset)
