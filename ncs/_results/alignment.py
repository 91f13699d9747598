"""The labels and bases that make an estimate comparable with a reference."""

from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any

import numpy as np

from ncs_core._checks import Array, is_pandas
from ncs_core._model import (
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

from .._engines.smoothing import Posterior, side_of
from .._models.transforms import in_bases, in_basis, relabelled

_MOST_MODES = 7  # every order of the modes is tried


def _like(original: Any, values: Array) -> Any:
    if not is_pandas(original):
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
        for direction, G in self._bases.items():
            x, cov, p, modes = (side_of(posterior, direction, kind) for kind in ("x", "cov", "p", "s"))
            moved = {
                "x": x @ G.T,
                "cov": G @ cov @ G.T,
                "p": p[:, self._orders[direction]],
                "s": self._orders[direction].argsort()[modes],
            }
            for kind, values in moved.items():
                name = f"{kind}_{SUFFIXES[direction]}"
                changes[name] = _like(getattr(posterior, name), values)
        return replace(posterior, **changes)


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
        # Bounded, since a noise can be many times off while the dynamics are right.
        (moved.Sigma - reference.Sigma) / (np.linalg.norm([moved.Sigma, reference.Sigma]) or 1.0),
    )
    misfit = sum(float(np.square(difference).sum()) for difference in differences)
    return (misfit if side.transition is None else 0.0) + _mode_misfit(moved, reference), G


def _echoes(side: Subsystem) -> Array:
    """The covariances of a shock's effect on the output now and a step later, in each mode."""
    return np.asarray(np.hstack([side.C, side.C @ side.A]) @ side.Sigma @ side.C.mT)


def _mode_misfit(side: Subsystem, reference: Subsystem) -> float:
    """In what needs no common basis. Only the switches tie lasting modes' bases together, and they may be few."""
    compared, misfit = [(side.level, reference.level), (side.drift, reference.drift)], 0.0
    if side.transition is not None:
        compared.append((_echoes(side), _echoes(reference)))
        misfit += (
            0.0 if reference.transition is None else float(np.square(side.transition - reference.transition).sum())
        )
    for own, wanted in compared:
        if own is not None and wanted is not None:  # what the modes have in common says nothing of their order
            own, wanted = own - own.mean(axis=0), wanted - wanted.mean(axis=0)
            misfit += float(np.square(own - wanted).sum() / (np.square(wanted).sum() + np.square(own).sum() or 1.0))
    return misfit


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
    for group in [list(own)] if model.tied else [[direction] for direction in own]:
        trials = {
            order: [_best_basis(relabelled(own[direction], np.array(order)), wanted[direction]) for direction in group]
            for order in permutations(range(own[group[0]].m))
        }
        best = min(trials, key=lambda order: sum(misfit for misfit, _ in trials[order]))
        for direction, (_, G) in zip(group, trials[best], strict=True):
            orders[direction], bases[direction] = np.array(best), G
    moved = in_bases(with_sides(model, {d: relabelled(side, orders[d]) for d, side in sides(model).items()}), bases)
    return Alignment(checked(moved), orders, bases)
