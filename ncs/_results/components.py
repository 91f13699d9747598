"""A record as a sum of parts. What a group of states stands for shows in its eigenvalues."""

from collections.abc import Iterator, Sequence

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import SUFFIXES, Model, Subsystem, along, sides

from .._data.records import LabelledRecord
from .._engines.smoothing import Posterior, side_of
from .._models.transforms import rests_at_one_point
from .._types import DataFrame

_EXACTLY = 1e-6  # how near the unit circle a pole must be, for a form to have put it there


def _blocks(side: Subsystem) -> Iterator[Array]:
    """The groups of states that do not feed each other."""
    from scipy.sparse.csgraph import connected_components

    count, groups = connected_components(side.A.any(axis=0), directed=False)
    return (np.flatnonzero(groups == group) for group in range(count))


def _kind(A: Array, seasons: Sequence[float]) -> str:
    poles = np.linalg.eigvals(A)
    if np.abs(poles - 1).max() < _EXACTLY:
        return "level"
    if np.abs(np.abs(poles) - 1).max() > _EXACTLY:
        return "cycle"
    turns = np.angle(poles) / (2 * np.pi)
    own = [period for period in seasons if np.abs(turns * period - np.round(turns * period)).max() < _EXACTLY]
    return f"season{own[0]:g}" if own and len(seasons) > 1 else "season"


def _responses(model: Model, modes: dict[int, Array], drives: dict[int, Array]) -> dict[int, Array]:
    """Each side's states [T, n] under its `drives` alone, from rest. An unstable side's would swamp all else."""
    found: dict[int, Array] = {}
    for direction, side in sorted(sides(model).items(), key=lambda item: item[1].coupling is not None):
        found[direction] = states = drives[direction].copy()
        if side.coupling is not None:
            states += np.einsum("tij,tj->ti", side.coupling[modes[direction]], found[1 - direction])
        if not states.any() or side.mean_square_radius() > 1 + _EXACTLY:
            states[:] = 0
            continue
        path, rows = modes[direction][along(direction)], states[along(direction)]
        state = np.linalg.pinv(np.eye(side.n) - side.A[path[0]], rcond=_EXACTLY) @ rows[0]
        for mode, row in zip(path, rows, strict=True):
            row += side.A[mode] @ state
            state = row
    return found


def _parts(model: Model, record: LabelledRecord, posterior: Posterior, seasons: Sequence[float]) -> dict[str, Array]:
    """Each is [T, n_y]."""
    present = sides(model)
    modes = {d: side_of(posterior, d, "s") for d in present}
    of_inputs = {d: np.einsum("tij,tj->ti", side.B[modes[d]], record.u) for d, side in present.items()}
    of_drifts = {d: 0 * of_inputs[d] if side.drift is None else side.drift[modes[d]] for d, side in present.items()}
    if model.n_u and rests_at_one_point(model):  # the drift only measures the inputs from their operating point
        of_inputs, of_drifts = {d: of_inputs[d] + of_drifts[d] for d in present}, {d: 0 * of_drifts[d] for d in present}
    driven = {"level": _responses(model, modes, of_drifts), "inputs": _responses(model, modes, of_inputs)}

    parts = {"level": np.tile(model.offset, (len(record), 1)), "inputs": record.u @ model.D.T}
    seen, last = [direction for direction, side in present.items() if side.C.any()], "level"
    for direction, side in present.items():
        chances, free = side_of(posterior, direction, "p"), side_of(posterior, direction, "x")
        C = np.einsum("tj,jik->tik", chances, side.C)
        if side.level is not None:
            parts["level"] += chances @ side.level
        for name, states in driven.items():
            parts[name] += np.einsum("tik,tk->ti", C, states[direction])
            free = free - states[direction]
        for block in _blocks(side) if direction in seen else ():
            name = _kind(side.A[:, block][:, :, block], seasons)
            if name == "cycle":
                last = name = f"cycle_{SUFFIXES[direction]}" if len(seen) > 1 else name
            parts[name] = parts.get(name, 0.0) + np.einsum("tik,tk->ti", C[..., block], free[:, block])
    signal = np.where(np.isnan(record.y) | model.Sigma_m.diagonal().astype(bool), posterior.y_hat, record.y)
    parts[last] += signal - sum(parts.values())  # what a switching C owes to its covariance with the state

    inputs = parts.pop("inputs")
    return parts | ({"inputs": inputs} if model.n_u else {}) | {"noise": record.y - signal}


def components(model: Model, record: LabelledRecord, posterior: Posterior, seasons: Sequence[float]) -> DataFrame:
    """Of one trajectory, from its unlabelled `posterior`. With several outputs, each has its own set of columns."""
    import pandas as pd

    parts, labels = _parts(model, record, posterior, seasons), record.labels[0]
    values = np.stack(list(parts.values()), axis=2).reshape(len(record), -1)
    outputs = record.names if labels is None else labels.columns
    columns = list(parts) if model.n_y == 1 else pd.MultiIndex.from_product([list(outputs), list(parts)])
    return labels.frame(values, columns) if labels else pd.DataFrame(values, columns=columns)
