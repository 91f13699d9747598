"""The curvature of the likelihood of one mode, from Whittle's approximation. It costs about as much as three gradients.

With G the response to the drive d = (1, u), and Φ and Φ_d the spectra of y's noise and of d, the Fisher information is
T times the mean over the frequencies of

    tr(dGᴴ Φ⁻¹ dG Φ_d) + ½ tr(Φ⁻¹ dΦ Φ⁻¹ dΦ).

Each equation is a matrix Θ times its regressors. A change dΘ moves y by (the equation's reach) dΘ (its regressors), so
each block of the information is a sum of Kronecker products.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.linalg import block_diag

from ncs_core._checks import Array
from ncs_core._model import OUTPUT, Stack
from ncs_core._record import Record

from ..._models.responses import around_poles
from ..._models.stacks import blocks, directions, of_drive, packed

_EVEN_CELLS, _CELLS_PER_POLE = 48, 12  # of the frequencies; a step needs the curvature only to some percent


class _Equation(NamedTuple):
    """At each frequency. The sources are the drive, and the white noise of each equation in turn."""

    reach: Array  # [frequencies, n_y, rows]: how its left side moves y
    regressors: Array  # [frequencies, columns, sources]


def _thetas(roots: Stack) -> dict[int, Array]:
    """[models, rows, columns]: each side's [A, drift, B, root of Σ], and then [each C, offset, D, root of Σ_m]."""
    found = {}
    for direction in directions(roots):
        B, D = of_drive(roots, direction)
        found[direction] = np.concatenate([roots["A", direction], B, roots["Sigma", direction]], axis=-1)[:, 0]
    readings = [roots["C", direction][:, 0] for direction in found]
    return found | {OUTPUT: np.concatenate([*readings, D, roots["Sigma", OUTPUT]], axis=-1)}


def _equations(thetas: dict[int, Array], n_d: int, frequencies: Array) -> list[_Equation]:
    sizes = [len(theta) for theta in thetas.values()]
    sources = np.tile(np.eye(n_d + sum(sizes)), (len(frequencies), 1, 1))
    driving = [np.hstack([sources[:, :n_d], sources[:, noise]]) for noise in blocks(n_d, *sizes)[1:]]
    found, states = [], []
    for direction, columns, drivers in zip(list(thetas)[:-1], blocks(*sizes), driving, strict=False):
        A, rest = np.hsplit(thetas[direction], [len(thetas[direction])])
        shift = np.exp(1j * frequencies if direction else -1j * frequencies)[:, None, None]
        resolvent = np.linalg.inv(np.eye(len(A)) - shift * A)
        states.append(resolvent @ rest @ drivers)
        found.append(_Equation(thetas[OUTPUT][:, columns] @ resolvent, np.hstack([shift * states[-1], drivers])))
    return [*found, _Equation(sources[:, : sizes[-1], : sizes[-1]], np.hstack([*states, driving[-1]]))]


def _summed(first: Array, second: Array) -> Array:
    """[i, j, k, l]: the real part of the sum over the frequencies of first[i, j] second[k, l]."""
    return np.tensordot(np.vstack([first.real, -first.imag]), np.vstack([second.real, second.imag]), (0, 0))


def _of_root(score: Array, columns: int) -> Array:
    """Σ = L Lᵀ gives each column of L the curvature -2 ∂/∂Σ, here made positive. A vanishing root has no other."""
    values, vectors = np.linalg.eigh(score)
    return np.kron(2 * vectors * np.abs(values) @ vectors.T, np.diag(np.arange(columns) >= columns - len(score)))


class Whittle:
    def __init__(self, record: Record) -> None:
        T = len(record)
        self._resolution, self._samples = 1 / T, np.isfinite(record.y).mean() * T
        transform = np.fft.rfft(record.drive, 2 * T, axis=0)
        periodogram = transform[:, :, None] * transform[:, None].conj() / T
        power = (np.cumsum(periodogram, axis=0) - periodogram / 2) * np.pi / T  # the trapezoid rule
        self._power_below = make_interp_spline(np.linspace(0, np.pi, T + 1), power, k=1)

    def _information(self, thetas: dict[int, Array]) -> Array:
        """In the entries of one model's `thetas`, end to end."""
        poles = [np.linalg.eigvals(theta[:, : len(theta)]) for theta in list(thetas.values())[:-1]]
        near_poles = around_poles(np.concatenate(poles), _CELLS_PER_POLE, self._resolution)
        edges = np.union1d(np.linspace(0, np.pi, _EVEN_CELLS + 1), near_poles)
        widths = np.diff(edges)[:, None, None]
        of_drive = np.diff(self._power_below(edges), axis=0) / widths
        n_d = of_drive.shape[1]
        equations = _equations(thetas, n_d, (edges[:-1] + edges[1:]) / 2)

        noise = thetas[OUTPUT] @ equations[-1].regressors  # y's response to the sources, of which the drive is no noise
        noise[..., :n_d] = 0
        precision = np.linalg.inv(noise @ noise.conj().mT)
        gain = noise.conj().mT @ precision  # from y's noise to the sources' best estimate
        spectrum = gain @ noise  # of that estimate
        spectrum[:, :n_d, :n_d] = of_drive
        weights = self._samples * widths / np.pi

        def block(a: _Equation, b: _Equation) -> Array:
            of_regressors = b.regressors @ spectrum @ a.regressors.conj().mT
            direct = _summed(weights * a.reach.conj().mT @ precision @ b.reach, of_regressors)
            crossed = _summed(weights * a.regressors @ (gain @ b.reach), b.regressors @ (gain @ a.reach))
            both = direct.transpose(0, 3, 1, 2) + crossed.transpose(3, 0, 1, 2)
            return both.reshape(both.shape[0] * both.shape[1], -1)

        return np.block([[block(a, b) for b in equations] for a in equations])

    def curvature(self, roots: Stack, score: Stack) -> Array:
        """At the first model of `roots`, whose `score` this is. The others are a unit step along each coordinate."""
        stepped = _thetas(roots)
        thetas = {equation: theta[0] for equation, theta in stepped.items()}
        entries = packed(list(stepped.values()))
        jacobian = entries[1:] - entries[0]  # exact, since the entries are linear in each coordinate
        of_roots = [
            _of_root(score["Sigma", equation].reshape(len(theta), -1), theta.shape[1])
            for equation, theta in thetas.items()
        ]
        return np.asarray(jacobian @ (self._information(thetas) + block_diag(*of_roots)) @ jacobian.T)
