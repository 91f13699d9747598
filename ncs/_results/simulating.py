"""New records from a fitted model, which begin as its data did."""

from dataclasses import replace
from typing import Any

import numpy as np

from ncs_core._checks import is_pandas, whole
from ncs_core._memory import fits_in_memory
from ncs_core._model import Model, Simulation, check_inputs, mode_chains, sides, symmetric, with_side
from ncs_core._mstep import with_probabilities

from .._data.records import LabelledRecord, Labels, by_name, held_over
from .._engines.gaussian_sum import as_covariances
from .._engines.smoothing import Posterior, side_of


def _begun_like(model: Model, record: LabelledRecord, posterior: Posterior) -> Model:
    """With the posterior of each side's boundary state as its prior: one step of the RTS smoother beyond the record."""
    for direction, side in sides(model).items():
        row = -1 if direction else 0
        mode, state, covariance = (side_of(posterior, direction, kind)[row] for kind in ("s", "x", "cov"))
        A = side.A[mode]
        mean, spread = A @ side.x0_mean + side.B[mode] @ record.u[row], A @ side.x0_cov @ A.T + side.Sigma[mode]
        if side.drift is not None:
            mean += side.drift[mode]
        if side.coupling is not None:
            mean += side.coupling[mode] @ side_of(posterior, 1 - direction, "x")[row]
        gain = side.x0_cov @ A.T @ np.linalg.pinv(spread, hermitian=True)
        x0_cov = as_covariances(symmetric(side.x0_cov + gain @ (covariance - spread) @ gain.T)[None])[0]
        model = with_side(model, direction, x0_mean=side.x0_mean + gain @ (state - mean), x0_cov=x0_cov)
    for direction, side in mode_chains(model).items():
        if side.transition is not None:
            model = with_probabilities(model, direction, pi=side_of(posterior, direction, "p")[-1 if direction else 0])
    return model


def _labels_for(model: Model, record: LabelledRecord, T: int, u: Any) -> Labels | None:
    """Those of `u`, or the record's own, cut or continued to `T` rows."""
    if (labels := record.labels[0]) is None:
        return None
    if is_pandas(u):
        return replace(labels, index=u.index, rows=None)
    rows = np.arange(len(record)) if labels.rows is None else labels.rows
    if len(rows) >= T:
        return replace(labels, index=labels.index[:T], rows=rows[:T])
    from .._data import frames

    future, later = frames.future_steps(labels.index, T - len(rows), model)
    if future is None:
        return None
    rows = np.r_[rows, len(record) + (np.arange(len(future)) if later is None else later)]
    return replace(labels, index=frames.as_times(labels.index).append(future), rows=rows)


def simulate_from(model: Model, record: LabelledRecord, posterior: Posterior, T: int, seed: int, u: Any) -> Simulation:
    """`record` is one trajectory, and `posterior` its own, unlabelled."""
    T, u = whole("T", T, 1), by_name("u", u, record.input_labels)
    fits_in_memory(f"Simulating T={T}", 10.0 * T)
    labels = _labels_for(model, record, T, u)
    rows = labels.rows if labels and labels.rows is not None else np.arange(T)
    if u is None and rows[-1] < len(record):
        inputs = record.given_u[: rows[-1] + 1]
    else:
        inputs = held_over(check_inputs("u", u, T, model.n_u), rows)
    drawn = _begun_like(model, record, posterior).simulate(len(inputs), seed, inputs)
    if labels is None:
        return drawn
    present = {name: values for name, values in vars(drawn).items() if values is not None}
    return Simulation(
        labels.outputs(present.pop("y")), **{name: labels.of_side(name, v) for name, v in present.items()}
    )
