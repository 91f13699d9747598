"""Priors of the boundary states that follow from the model, so that no basis is favoured and nothing is tuned.

"stationary" is the covariance that the state settles to, and needs a stable side without inputs. "wide" lets the
boundary state move the first outputs by about the spread of the data, and suits any side. Data are in standard units.
Both treat the modes as independent.
Each function returns the prior's root, and a function that passes the score of its covariance on to the parameters.
"""

from collections.abc import Callable

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import Model, Stack, decoupled, sides, stacked, state_spread, symmetric

from ..._data.records import LabelledRecord
from ..._models.moments import propagated
from ..._models.transforms import in_bases

STATIONARY, WIDE = "stationary", "wide"
PriorPullback = Callable[[Array], dict[str, Array]]
_LONGEST_MEMORY = 1e9  # beyond it, rounding decides whether a side is stable
_RIDGE = 1e-6  # keeps the wide prior finite for a state that the outputs do not show


def stationary_prior(stack: Stack, direction: int) -> tuple[Array, PriorPullback]:
    """P = Σ_j π_j (A_j P A_jᵀ + Σ_j). The root is NaN for a side that is not stable in mean square."""
    A, roots, pi = (stack[name, direction] for name in ("A", "Sigma", "pi"))
    models, n, weights, Sigma = len(A), A.shape[-1], pi[..., None, None], roots @ roots.mT
    carry = np.einsum("bmij,bmkl->bikjl", weights * A, A).reshape(models, n * n, n * n)
    inverse = np.linalg.inv(np.eye(n * n) * (1 + 1e-15) - carry)
    sources = np.empty((models, 2, n, n))
    sources[:, 0], sources[:, 1] = (weights * Sigma).sum(axis=1), np.eye(n)
    solved = symmetric((sources.reshape(models, 2, -1) @ inverse.mT).reshape(sources.shape))
    values, vectors = np.linalg.eigh(solved)
    # With the identity as its noise, a side has a positive definite solution exactly if it is stable.
    stable = (values[:, 1, 0] > 0.5) & (values[:, 1, -1] < _LONGEST_MEMORY)
    root = vectors[:, 0] * np.where(stable[:, None], np.sqrt(np.maximum(values[:, 0], 0)), np.nan)[:, None]

    def pullback(score: Array) -> dict[str, Array]:
        adjoint, P = (score.reshape(models, 1, -1) @ inverse).reshape(models, 1, n, n), solved[:, :1]
        carried = adjoint @ A @ P
        of_pi = (carried * A + adjoint * Sigma).sum(axis=(2, 3))
        return {"A": 2 * weights * carried, "Sigma": weights * adjoint, "pi": of_pi}

    return root, pullback


def _gramian(stack: Stack, direction: int) -> tuple[Array, PriorPullback]:
    """The mean of E[(C A^k)ᵀ C A^k] over the first k. One mode gets more of them, to tell apart slow states."""
    A, C, pi = (stack[name, direction] for name in ("A", "C", "pi"))
    terms = max(2 * A.shape[-1], 12 if A.shape[1] == 1 else 0)
    total, back = propagated(A.mT, pi, 0 * A[:, 0], C.mT @ C, terms)

    def pullback(score: Array) -> dict[str, Array]:
        of_A, of_pi, _, of_seen = back(score / terms)
        return {"A": of_A.mT, "C": 2 * C @ of_seen, "pi": of_pi}

    return total / terms, pullback


def _spectrum(gramian: Array) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(gramian)
    return values + _RIDGE * values.mean(axis=-1, keepdims=True) + 1e-30, vectors


def wide_prior(stack: Stack, direction: int, variance: float) -> tuple[Array, PriorPullback]:
    """`variance` times the inverse of the observability Gramian."""
    gramian, back = _gramian(stack, direction)
    values, vectors = _spectrum(gramian)
    root = vectors * np.sqrt(variance / values)[:, None]

    def pullback(score: Array) -> dict[str, Array]:
        prior, n = root @ root.mT, root.shape[-1]
        of_gramian = -prior @ score @ prior / variance
        return back(of_gramian + _RIDGE / n * np.trace(of_gramian, axis1=1, axis2=2)[:, None, None] * np.eye(n))

    return root, pullback


def balanced_bases(model: Model) -> dict[int, Array]:
    """For each side, G such that the states G x are equally visible, uncorrelated, and largest first.

    Every basis of one model leads to the same one but for signs, and in it one step size suits all parameters.
    """
    model = decoupled(model)
    stack, bases = stacked(model, [(name, d) for name in ("A", "C", "pi") for d in sides(model)]), {}
    for direction, side in sides(model).items():
        gramian = _gramian(stack, direction)[0][0]
        scale = np.sqrt(np.maximum(gramian.diagonal(), 0))
        scale = np.where(scale > 0, scale, 1.0)  # the ridge must not depend on the states' units
        values, vectors = _spectrum(gramian / scale / scale[:, None])
        G = np.sqrt(np.maximum(values, 1e-12))[:, None] * vectors.T * scale
        spread = G @ state_spread(side) @ G.T
        bases[direction] = np.linalg.eigh(spread)[1][:, ::-1].T @ G
    return bases


def balanced(model: Model) -> Model:
    return in_bases(model, balanced_bases(model))


def is_stationary(model: Model) -> bool:
    present = sides(model).values()
    return not model.n_u and all(side.drift is None and side.mean_square_radius() < 1 - 1e-7 for side in present)


def boundary_penalty(boundary: str, record: LabelledRecord) -> float:
    """The wide prior must beat the stationary one by what BIC charges for a parameter."""
    return 0.5 * float(np.log(len(record))) if boundary == WIDE else 0.0
