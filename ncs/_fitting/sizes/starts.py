"""Starting models for standardised data. Their states have unit variance, so the prior N(0, I) suits them."""

from collections.abc import Callable, Container
from dataclasses import dataclass, replace

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import (
    OUTPUT,
    Model,
    Subsystem,
    has_modes,
    mode_chains,
    mode_counts,
    sides,
    state_count,
    state_sizes,
    unchecked,
    with_sides,
)
from ncs_core._mstep import Constraints, Coordinates, Structure, maximise, point_moments, with_probabilities
from ncs_core._record import UNKNOWN

from ..._data.records import LabelledRecord
from ..._models.markov import sticky
from ..tuning import (
    EVEN_SHARES,
    EVEN_SWITCHES,
    LOG_SWITCHING_RATES,
    MEANS_APART,
    NOISE_SHARE,
    OUTPUT_SLACK,
    ROWS_PER_PARAMETER,
    SAMPLE_ROWS,
    SLOWEST_START,
    STATE_SLACK,
    STATES_SHARE,
    WIDEST_WINDOW,
    WORTH_SAMPLING,
)

_GRID = 2.0**-26  # hides the last bits, in which a change of units would steer the search elsewhere


@dataclass(frozen=True)
class Problem:
    """What is searched for: `template` gives the sizes and the values of fixed parameters."""

    template: Model
    record: LabelledRecord
    constraints: Constraints

    def under(self, boundary: str) -> "Problem":
        return replace(self, constraints=replace(self.constraints, boundary=boundary))

    def without_prior(self) -> "Problem":
        return replace(self, constraints=replace(self.constraints, prior=False))


def sample_of(problem: Problem, least: int = SAMPLE_ROWS) -> Problem:
    """Four stretches of a long record, unless they are mostly gaps."""
    record = replace(problem.record, y=np.round(problem.record.y / _GRID) * _GRID)
    parameters = Coordinates(problem.template, problem.constraints).size
    size = max(least, ROWS_PER_PARAMETER * parameters)
    part = record.part(np.arange(len(record)) * 4 % len(record) < size)
    worthwhile = len(record) > WORTH_SAMPLING * size and np.isfinite(part.y).mean(axis=0).min() > 0.5
    return replace(problem, record=part if worthwhile else record)


def blank_model(n: tuple[int, int], m: tuple[int, int], tied: bool, n_y: int, n_u: int) -> Model:
    def side(size: int, modes: int) -> Subsystem | None:
        if not size:
            return None
        return Subsystem(np.zeros((modes, size, size)), np.zeros((modes, n_y, size)), [np.eye(size)] * modes)

    return Model(side(n[0], m[0]), side(n[1], m[1]), NOISE_SHARE * np.eye(n_y), tied, D=np.zeros((n_y, n_u)))


def rotation(n: int, rng: np.random.Generator) -> Array:
    Q, R = np.linalg.qr(rng.standard_normal((n, n)))
    return Q * np.sign(R.diagonal())


def whitening(second_moment: Array) -> Array:
    values, vectors = np.linalg.eigh(second_moment)
    return (vectors / np.sqrt(np.maximum(values, 0) + 1e-10 * values[-1] + 1e-30)) @ vectors.T


def whitened(states: Array) -> Array:
    return states @ whitening(states.T @ states / len(states)) if states.size else states


def random_side(problem: Problem, direction: int, rng: np.random.Generator) -> Subsystem:
    side, switching = sides(problem.template)[direction], problem.constraints.switching

    def per_mode(name: str, values: Array) -> Array:
        return values if name in switching else values[:1].repeat(side.m, axis=0)

    radius = rng.uniform(0.0, SLOWEST_START)
    A = np.array([radius * rotation(side.n, rng) for _ in range(side.m)])
    C = rng.standard_normal(side.C.shape) * np.sqrt(STATES_SHARE / state_count(problem.template))
    Sigma = (1 - radius**2) * np.exp(rng.normal(0, 0.3 if "C" in switching else 1, (side.m, 1, 1))) * side.Sigma
    means = {
        name: spread * rng.standard_normal(getattr(side, name).shape)
        for name, spread in (("level", MEANS_APART), ("drift", MEANS_APART * (1 - radius)))
        if getattr(side, name) is not None and name in switching
    }
    return unchecked(side, A=per_mode("A", A), C=per_mode("C", C), Sigma=per_mode("Sigma", Sigma), **means)


def with_random_persistence(
    problem: Problem, model: Model, rng: np.random.Generator, directions: Container[int] = (0, 1)
) -> Model:
    """Free transitions keep their shares, and their modes last from a few steps to some dozens."""
    for direction, side in mode_chains(model).items():
        if (
            direction in directions
            and side.transition is not None
            and problem.constraints.is_free("transition", direction)
        ):
            staying = 1 - 10 ** rng.uniform(*LOG_SWITCHING_RATES)
            model = with_probabilities(model, direction, transition=sticky(side.pi, staying))
    return model


def lasting(feature: Array, side: Subsystem, rng: np.random.Generator) -> Array:
    """A feature that sorts the samples into modes, averaged over its neighbours if those modes persist."""
    if side.transition is None:
        return feature
    width = min(int(rng.integers(2, WIDEST_WINDOW)), len(feature))
    return np.convolve(feature, np.ones(width) / width, "same")


def random_start(problem: Problem, rng: np.random.Generator) -> Model:
    drawn = {direction: random_side(problem, direction, rng) for direction in sides(problem.template)}
    return with_random_persistence(problem, with_sides(problem.template, drawn), rng)


def from_estimates(problem: Problem, states: list[Array], modes: list[Array]) -> Model:
    """Switching least squares on each side's guessed states and modes, its noise widened so that EM can move."""
    template, record = problem.template, problem.record
    path = np.column_stack([modes[0], modes[0]] if template.tied else modes)
    path = np.where(record.modes == UNKNOWN, path, record.modes)
    moments = point_moments(template, record, np.hstack([whitened(x) for x in states]), path)
    floors = {direction: np.full(side.n, 1e-6) for direction, side in sides(template).items()} | {
        OUTPUT: np.full(template.n_y, 1e-6)
    }
    model = maximise(template, moments, Structure(template, problem.constraints), floors)
    roughness = min(1.0, float(np.square(np.diff(bridged(record.y), axis=0)).mean()))
    widened = {}
    for direction, side in sides(model).items():
        pi = side.pi
        if not problem.constraints.is_fixed("pi", direction):
            pi = (1 - EVEN_SHARES) * pi + EVEN_SHARES / side.m
        widened[direction] = unchecked(side, Sigma=side.Sigma + STATE_SLACK * roughness * np.eye(side.n), pi=pi)
        if side.transition is not None and problem.constraints.is_free("transition", direction):
            transition = (1 - EVEN_SWITCHES) * side.transition + EVEN_SWITCHES * pi
            widened[direction] = unchecked(widened[direction], transition=transition)
    return with_output_noise(problem, with_sides(model, widened), OUTPUT_SLACK * roughness * np.eye(model.n_y))


def bridged(y: Array) -> Array:
    if not np.isnan(y).any():
        return y
    times = np.arange(len(y))
    return np.column_stack([np.interp(times, times[~np.isnan(c)], c[~np.isnan(c)]) for c in y.T])


def modal_blocks(A: Array) -> list[tuple[float, list[Array]]]:
    """For each real eigenvalue or complex pair, its modulus and the real vectors that span its eigenspace."""
    values, vectors = np.linalg.eig(A)
    return [
        (abs(value), [vector.real, vector.imag] if value.imag else [vector.real])
        for value, vector in zip(values, vectors.T, strict=True)
        if value.imag >= 0
    ]


def subspace_start(problem: Problem, rng: np.random.Generator) -> Model:
    """States from the Hankel matrix of the outputs, split into modal blocks and dealt out to the sides."""
    y, (n_c, n_a) = bridged(problem.record.y), state_sizes(problem.template)
    (T, n_y), n = y.shape, n_c + n_a
    lags = -(-n // n_y) + int(rng.choice([0, 1, 3, 12 if T > 100 else 2]))
    padded = np.pad(y, ((lags, lags), (0, 0)), mode="edge")
    recent = np.hstack([padded[lags - k : lags - k + T] for k in range(lags)])
    coming = np.hstack([padded[lags + k : lags + k + T] for k in range(1, lags + 1)])
    if rng.random() < 0.5:
        recent = whitened(recent)  # canonical correlations rather than covariances
    states = whitened(recent @ np.linalg.svd(whitened(coming).T @ recent)[2][:n].T)
    blocks = modal_blocks(np.linalg.lstsq(states[:-1], states[1:])[0])
    states = states @ np.array([vector for i in rng.permutation(len(blocks)) for vector in blocks[i][1]]).T
    parts, modes = [states[:, :n_c], states[:, n_c:]], []
    for direction, (x, m) in enumerate(zip(parts, mode_counts(problem.template), strict=True)):
        far = np.roll(x, 1 - 2 * direction, axis=0)
        shocks = x - far @ np.linalg.lstsq(far, x)[0]
        axis = rng.standard_normal(x.shape[1])
        feature = np.square(shocks).sum(axis=1) if rng.random() < 0.5 else (shocks @ axis) * far.sum(axis=1)
        if side := sides(problem.template).get(direction):
            by_mean = (side.level is not None or side.drift is not None) and rng.random() < 0.7
            feature = lasting(y @ rng.standard_normal(n_y) if by_mean else feature, side, rng)
        modes.append(feature.argsort().argsort() * m // T)
    return from_estimates(problem, parts, modes)


def start_recipe(problem: Problem, number: int) -> Callable[[Problem, np.random.Generator], Model]:
    """With several outputs, EM finds modes from random matrices; with few, the dynamics must come from the data."""
    return random_start if number % (2 if problem.template.n_y < 3 else 3) else subspace_start


def with_mode_structure(model: Model, persistent: bool, switching: frozenset[str]) -> Model:
    """Each switching side gains what it lacks of a transition and of the means in `switching`, to no effect yet."""
    changed = {}
    for direction, side in sides(model).items():
        neutral = {"level": np.zeros((side.m, model.n_y)), "drift": np.zeros((side.m, side.n))}
        wanted = {name: values for name, values in neutral.items() if name in switching}
        if model.tied and direction:  # one side's levels serve both
            wanted.pop("level", None)
        if persistent:
            wanted["transition"] = np.tile(side.pi, (side.m, 1))
        if side.m == 1:  # it needs a drift only to take up the inputs' mean, as the other side's does
            wanted = {
                name: values for name, values in wanted.items() if name == "drift" and model.n_u and has_modes(model)
            }
        lacking = {name: values for name, values in wanted.items() if getattr(side, name) is None}
        changed[direction] = unchecked(side, **lacking)
    return with_sides(model, changed)


def with_output_noise(problem: Problem, model: Model, extra: Array) -> Model:
    """Sigma_m plus `extra`, unless it is fixed."""
    return model if "Sigma_m" in problem.constraints.fixed else unchecked(model, Sigma_m=model.Sigma_m + extra)
