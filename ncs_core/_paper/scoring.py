"""What the simulated experiments share: systems, quiet fits, scores and the bound."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import Array
from .._examples import example_system
from .._fitting.diagnostics import FitWarning
from .._fitting.fitting import fit_record, prepared
from .._fitting.result import Fit
from .._inference.records import record_for
from .._inference.smoothing import side_of
from .._learning.em import noise_floors
from .._learning.mstep import maximise, point_moments
from .._learning.structure import Constraints, Structure
from .._measures import match_rate
from .._model.parameters import SUFFIXES, Model, checked, sides
from .._model.simulation import Simulation

METHODS = {"paper": "paper's method", "ep": "our method"}
CHANGED_SYSTEMS = ("stabilised", "separated")
ZERO_NOISE = 1e-10  # stands for Σ = 0, which is not a covariance


def with_noise(name: str, noise: float, even: bool = True) -> Model:
    """A benchmark system with Σ_c = Σ_a = noise × I; if `even`, every π is 0.5, as in Table 2."""
    model = example_system(name)
    causal, anticausal = (
        replace(side, Sigma=max(noise, ZERO_NOISE) * side.Sigma, pi=np.full(2, 0.5) if even else side.pi)
        for side in sides(model).values()
    )
    return replace(model, causal=causal, anticausal=anticausal)


def quiet_fit(y: Any, **arguments: Any) -> Fit:
    """The tables report how each run ended, so its warnings need not be printed."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        return fit_record(*prepared(y, arguments | {"progress": False, "_check_ep": False}))


def least_squares(truth: Model, sim: Simulation) -> Model:
    """Switching least squares on the true states and modes."""
    record = record_for(truth, sim.y)
    states, modes = (np.column_stack([side_of(sim, s, kind) for s in (0, 1)]) for kind in "xs")
    structure = Structure(truth, Constraints(fixed=frozenset({"offset"})))
    return checked(maximise(truth, point_moments(truth, record, states, modes), structure, noise_floors(truth, record)))


def residuals(truth: Model, sim: Simulation, s: int, modes: Array) -> Array:
    """x(t) - A(modes(t)) x(t∓1) with the true states; zero at the boundary, where the far state is not recorded."""
    x = side_of(sim, s, "x")
    noise = x - np.einsum("tij,tj->ti", sides(truth)[s].A[modes], np.roll(x, 1 - 2 * s, axis=0))
    noise[-s] = 0
    return noise


def output_residuals(truth: Model, sim: Simulation, modes: list[Array]) -> Array:
    return sim.y - sum(
        np.einsum("tij,tj->ti", side.C[modes[s]], side_of(sim, s, "x")) for s, side in sides(truth).items()
    )


def _log_density(noise: Array, covariance: Array) -> Array:
    return -0.5 * ((noise @ np.linalg.inv(covariance) * noise).sum(axis=1) + np.linalg.slogdet(covariance)[1])


def bound(truth: Model, sim: Simulation) -> dict[str, float]:
    """The match rates, in percent, of the Bayes classifier told the parameters, all states and the other side's modes.

    No method that sees only y can beat them, except by chance.
    """
    rates = {}
    for s, side in sides(truth).items():
        scores = []
        for j in range(side.m):
            modes = [np.full(len(sim.y), j) if i == s else side_of(sim, i, "s") for i in (0, 1)]
            dynamics = _log_density(residuals(truth, sim, s, modes[s]), side.Sigma[j])
            scores.append(
                np.log(side.pi[j]) + dynamics + _log_density(output_residuals(truth, sim, modes), truth.Sigma_m)
            )
        rates[f"match_{SUFFIXES[s]}"] = 100 * match_rate(side_of(sim, s, "s"), np.argmax(scores, axis=0))
    return rates


def commonest(sim: Simulation) -> dict[str, float]:
    """The match rates of always guessing each side's commonest mode."""
    return {f"match_{SUFFIXES[s]}": 100 * float(np.bincount(side_of(sim, s, "s")).max()) / len(sim.y) for s in (0, 1)}


def match_rates(sim: Simulation, estimate: Any) -> dict[str, float]:
    return {f"match_{SUFFIXES[s]}": 100 * match_rate(side_of(sim, s, "s"), side_of(estimate, s, "s")) for s in (0, 1)}


def parameters(model: Model) -> dict[str, Array]:
    names = ("A", "C", "Sigma", "pi")
    per_side = {f"{name}_{SUFFIXES[s]}": getattr(side, name) for s, side in sides(model).items() for name in names}
    return per_side | {"Sigma_m": model.Sigma_m}


def largest_error(estimate: dict[str, Any], truth: dict[str, Any], kind: str = "") -> float:
    """The largest error of any entry of the parameters whose names start with `kind`."""
    return max(float(np.abs(np.subtract(estimate[name], truth[name])).max()) for name in truth if name.startswith(kind))
