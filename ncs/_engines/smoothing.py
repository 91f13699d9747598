"""`smooth`: the posterior of the states and modes, by any of the methods."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ncs_core._checks import Array, generator, one_of, whole
from ncs_core._estep import Chain, Marginals, PaperFilter, known_modes_loglik
from ncs_core._model import SUFFIXES, Model, in_mode, pair_offsets, pair_outputs, sides, state_slice
from ncs_core._record import Record, modes_are_known

from .._data.records import LabelledRecord, Labels, record_for
from .._types import Values
from .choose import BY_EP, SMOOTHING, choose
from .engines import Engine
from .ep import settled_chain
from .gibbs import Sampler


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """What the data say of the states and modes. An absent side's entries are None.

    Attributes:
        y_hat: the mean of the noise-free output, [T, n_y], missing times included.
        loglik: log p(y | given modes): exact, the Gaussian-sum filter's or EP's approximation, the particle estimate
            (Gibbs), or the sum of the chosen pairs' scores (the paper's filter).
        method: "exact", "forward", "ep", "gibbs" or "paper".
        converged: False if EP's messages were still moving when it stopped.
        x_c, x_a: state means, [T, n].
        cov_c, cov_a: state covariances, [T, n, n], always NumPy arrays.
        p_c, p_a: mode probabilities, [T, m].
        s_c, s_a: the most probable modes, [T].
    """

    y_hat: Values
    loglik: float
    method: str
    converged: bool
    x_c: Values | None = None
    x_a: Values | None = None
    cov_c: Array | None = None
    cov_a: Array | None = None
    p_c: Values | None = None
    p_a: Values | None = None
    s_c: Values | None = None
    s_a: Values | None = None

    def __repr__(self) -> str:
        return f"Posterior(T={len(self.y_hat)}, method={self.method!r}, loglik={self.loglik:.2f})"


def side_of(result: Any, direction: int, kind: str) -> Array:
    """For example side_of(posterior, 0, "x") is posterior.x_c as an array."""
    return np.asarray(getattr(result, f"{kind}_{SUFFIXES[direction]}"))


def _side_fields(direction: int, states: Array, covariances: Array, probabilities: Array) -> dict[str, Any]:
    values = {"x": states, "cov": covariances, "p": probabilities, "s": probabilities.argmax(axis=1)}
    return {f"{kind}_{SUFFIXES[direction]}": np.ascontiguousarray(value) for kind, value in values.items()}


def marginal_fields(model: Model, u: Array, marginals: Marginals, reference: Array | None) -> dict[str, Any]:
    weighted = marginals.weighted_means
    if reference is not None:
        weighted = weighted + marginals.weights[:, :, None] * reference[:, None]
    signal = sum(weighted[:, k] @ C.T for k, C in enumerate(pair_outputs(model)))
    fields: dict[str, Any] = {
        "y_hat": signal + marginals.weights @ (pair_offsets(model) - model.offset) + model.offset + u @ model.D.T
    }
    mean, covariance = weighted.sum(axis=1), marginals.covariance
    for direction in sides(model):
        own = state_slice(model, direction)
        probabilities = np.minimum(marginals.weights @ in_mode(model, direction), 1.0)
        fields |= _side_fields(direction, mean[:, own], covariance[:, own, own], probabilities)
    return fields


def _by_paper_filter(model: Model, record: LabelledRecord, sweeps: int | None) -> Posterior:
    kalman = PaperFilter(model, record, sweeps)
    score = kalman.run(model) - known_modes_loglik(model, record)
    y_hat = model.offset + record.u @ model.D.T
    fields: dict[str, Any] = {}
    for direction, side in sides(model).items():
        states, modes = kalman.states(direction), kalman.modes[:, direction]
        y_hat += np.einsum("tij,tj->ti", side.C[modes], states)
        fields |= _side_fields(direction, states, kalman.covariances(direction), np.eye(side.m)[modes])
    return Posterior(y_hat, score, "paper", True, **fields)


def _by_engine(engine: Engine, method: str, sweeps: int | None, rng: np.random.Generator) -> Posterior:
    model, record = engine.model, engine.record
    if method == "gibbs" and not engine.is_exact:
        chain = settled_chain(model, record)[0]
        assert isinstance(chain, Chain)
        marginals = Sampler(chain, rng).marginals(sweeps or int(np.clip(100_000 // len(record), 20, 3000)))
        fields = marginal_fields(model, record.u, marginals, chain.reference)
        return Posterior(loglik=engine.checked(model, rng).value, method=method, converged=True, **fields)
    found = engine.posterior(model)
    fields = marginal_fields(model, record.u, found.marginals, found.reference)
    loglik = found.loglik - known_modes_loglik(model, record)
    return Posterior(loglik=loglik, method=found.method, converged=found.converged, **fields)


def rough_posterior(model: Model, record: Record) -> dict[str, Any]:
    """The fields of a `Posterior` after two sweeps of EP, which is enough to make a start from."""
    chain = Chain(model, record)
    chain.sweep()
    return marginal_fields(model, record.u, chain.marginals()[1], None)


def labelled_posterior(posterior: Posterior, labels: Labels | None, model: Model) -> Posterior:
    if labels is None:
        return posterior
    changes = {"y_hat": labels.outputs(posterior.y_hat)}
    for direction in sides(model):
        changes[f"cov_{SUFFIXES[direction]}"] = labels.given(side_of(posterior, direction, "cov"))
        for kind in "xps":
            name = f"{kind}_{SUFFIXES[direction]}"
            changes[name] = labels.of_side(name, getattr(posterior, name))
    return replace(posterior, **changes)


def smooth_record(
    engine: Engine, record: LabelledRecord, method: str, sweeps: int | None = None, seed: int = 0
) -> list[Posterior]:
    """Each trajectory's posterior under the engine's model."""
    model, rng, posteriors = engine.model, generator(seed), []

    def smoothed(part: LabelledRecord) -> Posterior:
        if method == "paper":
            return _by_paper_filter(model, part, sweeps)
        is_exact = engine.is_exact or modes_are_known(model, part)
        return _by_engine(replace(engine, record=part, is_exact=is_exact), method, sweeps, rng)

    for part in record.trajectories():
        found = smoothed(part.restarted())
        if part.delay:  # as in every likelihood, the rows that answer to unknown inputs do not count
            found = replace(found, loglik=found.loglik - smoothed(part.part(part.unexplained)).loglik)
        posteriors.append(labelled_posterior(found, part.labels[0], model))
    return posteriors


def smooth(
    model: Model,
    y: Any,
    method: str = "auto",
    *,
    u: Any = None,
    s_c: Any = None,
    s_a: Any = None,
    sweeps: int | None = None,
    seed: int = 0,
) -> Posterior | Any:  # Any stands for the list, so that `.x_c` passes a type checker
    """The `Posterior` of the states and modes given all of y; a list of them for a list of trajectories.

    Args:
        model: the model.
        y: outputs [T, n_y] with NaN for missing values. pandas in gives pandas out.
        method: "auto" (the Gaussian-sum filter, or EP where that is as good and far cheaper), "ep"
            (expectation propagation), "gibbs" (slower, exact in the limit) or "paper" (the modified Kalman filter).
            All but the last are exact when there is one mode or the modes are given. Particles check the first two,
            and a `FitWarning` says if they contradict them.
        u: inputs [T, n_u], if the model has any.
        s_c: known causal modes [T], -1 where unknown.
        s_a: known anti-causal modes, likewise.
        sweeps: Gibbs sweeps of each of 16 chains; by default from 3000 for short records to 20 for long ones.
            For "paper", how many passes the filter makes each way; 3 by default.
        seed: seeds Gibbs sampling.
    """
    one_of("method", method, ("auto", "ep", "gibbs", "paper"))
    record = record_for(model, y, u, s_c, s_a)
    sweeps = None if sweeps is None else whole("sweeps", sweeps, 1)
    engine = choose(model, record.restarted(), SMOOTHING if method == "auto" else BY_EP)
    posteriors = smooth_record(engine, record, method, sweeps, seed)
    if method in ("auto", "ep"):
        engine.warn()
    return posteriors if record.several else posteriors[0]
