"""What a model identifies, as named numbers that are comparable between nearby models."""

import re
from itertools import product

import numpy as np

from ncs_core._checks import Array, NumericalError
from ncs_core._model import SUFFIXES, Model, Subsystem, against_staying, decoupled, pair_shocks, sides
from ncs_core._mstep import SWITCHABLE

from .._models.transforms import in_bases, levels_gathered


def bounds_of(name: str) -> tuple[float, float]:
    """Of a quantity: a chance, a variance, or any number."""
    if name.startswith(("pi_", "transition_")):
        return 0, 1
    return 0 if re.fullmatch(r"Sigma_\w\[(\d+,)?(\d+),\2\]", name) else -np.inf, np.inf


def _observability(side: Subsystem) -> Array:
    return np.vstack([side.C[0] @ np.linalg.matrix_power(side.A[0], k) for k in range(side.n)])


def _entries(name: str, values: Array | None, lower_only: bool = False) -> dict[str, float]:
    if values is None:
        return {}
    cells = (cell for cell in product(*map(range, values.shape)) if not lower_only or cell[-1] <= cell[-2])
    return {f"{name}[{','.join(map(str, cell))}]": values[cell] for cell in cells}


def _gate_entries(name: str, gate: Array | None) -> dict[str, float]:
    """How each input moves the log-odds of going from mode i to j, against staying."""
    if gate is None:
        return {}
    slopes = against_staying(gate)
    return {f"{name}[{i},{j},{k}]": slopes.item(i, j, k) for i, j, k in np.ndindex(gate.shape) if i != j}


class Quantities:
    """Reads models near `reference`, pairing their eigenvalues with its.

    `entries` is "none", "as they are" (the basis is already fixed), or "observable": the basis in which
    the best-conditioned n rows of mode 0's [C; CA; …] are the identity.
    """

    def __init__(self, reference: Model, entries: str) -> None:
        from scipy.linalg import qr

        self.entries = entries
        self.eigenvalues = {direction: side.eigenvalues() for direction, side in sides(reference).items()}
        self.rows, shocks = {}, np.sqrt(pair_shocks(reference).mean(axis=0).diagonal() + 1e-200)
        for direction, side in sides(decoupled(reference)).items():
            stacked = _observability(side) / np.tile(shocks, side.n)[:, None]
            self.rows[direction] = np.sort(qr(stacked.T, pivoting=True)[2][: side.n])

    def __call__(self, model: Model) -> dict[str, float]:
        from scipy.optimize import linear_sum_assignment

        found: dict[str, float] = {}
        has_levels = any(side.level is not None for side in sides(model).values())
        model = levels_gathered(model, with_offset=True)
        fixed = model
        if self.entries == "observable":
            bases = {d: _observability(side)[self.rows[d]] for d, side in sides(decoupled(model)).items()}
            try:
                fixed = in_bases(model, bases)
            except np.linalg.LinAlgError:
                raise NumericalError("entries have no fixed basis: mode 0 does not show every state") from None
        for direction, side in sides(model).items():
            suffix = SUFFIXES[direction]
            for j, (own, wanted) in enumerate(zip(side.eigenvalues(), self.eigenvalues[direction], strict=True)):
                paired = own[linear_sum_assignment(np.abs(wanted[:, None] - own) ** 2)[1]]
                for i in np.flatnonzero(wanted.imag >= 0):
                    found[f"eig_{suffix}[{j},{i}].real"] = paired[i].real
                    if wanted[i].imag:
                        found[f"eig_{suffix}[{j},{i}].imag"] = paired[i].imag
            if side.m > 1 and side.gate is None:
                found |= _entries(f"pi_{suffix}", side.pi)
            for name in ("transition", "level"):
                found |= _entries(f"{name}_{suffix}", getattr(side, name))
            found |= _gate_entries(f"gate_{suffix}", side.gate)
            if self.entries != "none":
                for name in SWITCHABLE:
                    found |= _entries(f"{name}_{suffix}", getattr(sides(fixed)[direction], name), name == "Sigma")
        found |= _entries("Sigma_m", model.Sigma_m, True) | _entries("offset", None if has_levels else model.offset)
        return found | _entries("D", model.D)
