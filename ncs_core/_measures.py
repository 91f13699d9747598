"""The paper's measures of accuracy, and the alignment that makes an estimate comparable with a reference."""

from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any

import numpy as np

from ._checks import Array, as_floats
from ._inference.smoothing import Posterior, side_of
from ._model.parameters import (
    SUFFIXES,
    Model,
    Subsystem,
    checked,
    mode_counts,
    require_model,
    sides,
    state_sizes,
    with_sides,
)
from ._model.simulation import Simulation
from ._model.transforms import in_basis, relabelled

_MOST_MODES = 7  # every order of the modes is tried


def _pair(truth: Any, estimate: Any, missing: bool = False) -> tuple[Array, Array]:
    a, b = as_floats("truth", truth, missing=missing), as_floats("estimate", estimate, missing=missing)
    if a.squeeze().shape != b.squeeze().shape or not a.size:
        raise ValueError(f"truth and estimate must have the same shape and not be empty, got {a.shape} and {b.shape}")
    return a.ravel(), b.ravel()


def _relative_squares(truth: Array, estimate: Array) -> float:
    if not truth.any() or np.isnan(estimate).any():
        raise ValueError("truth is all zero or missing, or estimate is missing where truth is not")
    return float(np.square(truth - estimate).sum() / np.square(truth).sum())


def match_rate(truth: Any, estimate: Any) -> float:
    """The share of times at which the modes `truth` and `estimate` agree."""
    return float(np.equal(*_pair(truth, estimate)).mean())


def state_error(truth: Any, estimate: Any) -> float:
    """The paper's δ_c or δ_a, ‖truth - estimate‖² / ‖truth‖²."""
    return _relative_squares(*_pair(truth, estimate))


def output_error(truth: Any, estimate: Any) -> float:
    """The paper's δ, ‖truth - estimate‖ / ‖truth‖, over the values of `truth` that are not missing."""
    a, b = _pair(truth, estimate, missing=True)
    return _relative_squares(a[~np.isnan(a)], b[~np.isnan(a)]) ** 0.5


def _like(original: Any, values: Array) -> Any:
    if not hasattr(original, "iloc"):
        return values
    copy = original.copy()
    copy[:] = values
    return copy


@dataclass(frozen=True, eq=False)
class Alignment:
    """An estimate in a reference's labels and bases: `model`, with `apply` for its posteriors."""

    model: Model
    _orders: dict[int, Array]
    _bases: dict[int, Array]

    def apply(self, posterior: Posterior) -> Posterior:
        """`posterior`, computed under the unaligned estimate, in the reference's labels and bases."""
        changes = {}
        for s, G in self._bases.items():
            x, cov, p, modes = (side_of(posterior, s, kind) for kind in ("x", "cov", "p", "s"))
            moved = {
                "x": x @ G.T,
                "cov": G @ cov @ G.T,
                "p": p[:, self._orders[s]],
                "s": self._orders[s].argsort()[modes],
            }
            for kind, values in moved.items():
                name = f"{kind}_{SUFFIXES[s]}"
                changes[name] = _like(getattr(posterior, name), values)
        return replace(posterior, **changes)


def _alignment(model: Model, orders: dict[int, Array], bases: dict[int, Array]) -> Alignment:
    moved = {s: in_basis(relabelled(side, orders[s]), bases[s]) for s, side in sides(model).items()}
    return Alignment(checked(with_sides(model, moved)), orders, bases)


def _invertible(G: Array) -> Array:
    """A poor estimate can make the best G singular."""
    U, values, Vt = np.linalg.svd(G)
    return (U * np.maximum(values, 1e-4 * values[0] or 1.0)) @ Vt


def _best_basis(side: Subsystem, reference: Subsystem) -> tuple[float, Array]:
    """The G nearest to A_ref G = G A and C_ref G = C in every mode, and the misfit of the side in that basis."""
    eye, size = np.eye(side.n), np.linalg.norm(reference.C) / np.sqrt(side.m) or 1.0
    rows = [np.kron(A_ref, eye) - np.kron(eye, A.T) for A, A_ref in zip(side.A, reference.A, strict=True)]
    rows += [np.kron(C / size, eye) for C in reference.C]
    targets = np.r_[np.zeros(side.A.size), side.C.ravel() / size]
    G = _invertible(np.linalg.lstsq(np.vstack(rows), targets)[0].reshape(side.n, side.n))
    moved = in_basis(side, G)
    differences = (
        moved.A - reference.A,
        (moved.C - reference.C) / size,
        moved.pi - reference.pi,
        (moved.Sigma - reference.Sigma) / np.linalg.norm(reference.Sigma),
    )
    return sum(float(np.square(difference).sum()) for difference in differences), G


def align(model: Model, reference: Model) -> Alignment:
    """Relabel `model`'s modes and change each side's basis to bring it nearest to `reference`."""
    sizes = [
        (state_sizes(m), mode_counts(m), m.n_y)
        for m in (require_model("model", model), require_model("reference", reference))
    ]
    if sizes[0] != sizes[1]:
        raise ValueError(
            f"model and reference must have the same states, modes and outputs, got {sizes[0]} and {sizes[1]}"
        )
    if max(mode_counts(model)) > _MOST_MODES:
        raise ValueError(f"model has more than {_MOST_MODES} modes on a side, too many to align")
    own, wanted, orders, bases = sides(model), sides(reference), {}, {}
    for group in [list(own)] if model.tied else [[s] for s in own]:
        trials = {
            order: [_best_basis(relabelled(own[s], np.array(order)), wanted[s]) for s in group]
            for order in permutations(range(own[group[0]].m))
        }
        best = min(trials, key=lambda order: sum(misfit for misfit, _ in trials[order]))
        for s, (_, G) in zip(group, trials[best], strict=True):
            orders[s], bases[s] = np.array(best), G
    return _alignment(model, orders, bases)


def align_to_paths(model: Model, posterior: Posterior, truth: Simulation) -> Alignment:
    """The labels that match the most true modes, and the bases that best fit the true states. Modes are not tied."""
    orders, bases = {}, {}
    for s, side in sides(model).items():
        true, found = side_of(truth, s, "s"), side_of(posterior, s, "s")
        orders[s] = max(map(np.array, permutations(range(side.m))), key=lambda order: (order[true] == found).sum())
        bases[s] = _invertible(np.linalg.lstsq(side_of(posterior, s, "x"), side_of(truth, s, "x"))[0].T)
    return _alignment(model, orders, bases)
