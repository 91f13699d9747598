"""Starts for one mode, by subspace identification: the state is what the recent past says of the near future."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ncs_core._checks import Array
from ncs_core._model import Model, along, sides, state_count, state_sizes, unchecked, with_sides

from ..._data.records import LabelledRecord
from ..search import Build
from .boundary import balanced
from .starts import Problem, bridged, modal_blocks


class Recipe(NamedTuple):
    lags: int
    canonical: bool = True  # weigh the future by correlation, as CVA does, or by covariance, as N4SID does
    holds_output: bool = False  # the state includes y(t), as that of an ARX model does
    from_outputs: bool = True  # or from the inputs alone


def _regression(targets: Array, regressors: Array) -> tuple[Array, Array]:
    """The coefficients [targets, regressors] and the residuals. A step input makes regressors collinear."""
    coefficients = np.linalg.lstsq(regressors, targets, rcond=1e-9)[0]
    return coefficients.T, targets - regressors @ coefficients


def _orthonormal(columns: Array) -> tuple[Array, Array]:
    """columns @ G with orthonormal columns, and G. Squaring first would lose the faint states of a clean record."""
    _, values, Vt = np.linalg.svd(np.linalg.qr(columns, mode="r"))
    values = np.r_[values, np.zeros(len(Vt) - len(values))]
    G = Vt.T / np.where(values > 1e-9 * values[0], values, np.inf)
    return columns @ G, G


def _level(A: Array, C: Array, drift: Array) -> Array:
    """The output that a constant drift leads to, for the offset to take. An integrator's would be far off, or none."""
    level = C @ np.linalg.lstsq(np.eye(len(A)) - A, drift, rcond=1e-9)[0]
    return level * (np.abs(level).max() < 30)


def with_some_noise(model: Model, variance: float) -> Model:
    """A root of zero has no gradient, so noise that starts there would stay there."""
    return with_sides(
        model, {d: unchecked(side, Sigma=side.Sigma + variance * np.eye(side.n)) for d, side in sides(model).items()}
    )


class Windows:
    """The stretches of `lags` steps on both sides of each time that lie within one trajectory."""

    def __init__(self, record: LabelledRecord, lags: int) -> None:
        self.lags, self.n_y, self.input_mean = lags, record.y.shape[1], record.u.mean(axis=0)
        values = np.hstack([bridged(record.y), record.u - self.input_mean])
        whole = [values[span] for span in record.spans if span.stop - span.start > 2 * lags + 2]
        if sum(map(len, whole)) < len(values) / 2:  # too short to cut: accept the seams
            whole = [np.pad(values, ((lags + 1, lags + 1), (0, 0)), mode="edge")]
        self.values = np.concatenate([sliding_window_view(part, 2 * lags + 3, axis=0) for part in whole])
        self.now = lags + 1  # values is [times, y and u, 2 lags + 3]

    def at(self, shift: int) -> tuple[Array, Array]:
        return self.values[:, : self.n_y, self.now + shift], self.values[:, self.n_y :, self.now + shift]

    def states(self, n: int, direction: int, recipe: Recipe) -> Array:
        """[3, times, n]: the states at t - 1, t and t + 1 of a side that runs in `direction`."""
        values, lags, times = self.values[..., along(direction)], self.lags, len(self.values)
        known = values if recipe.from_outputs else values[:, self.n_y :]
        recent = [known[..., 1 + shift : 1 + shift + lags].reshape(times, -1) for shift in range(3)]
        start = self.now if recipe.holds_output else self.now + 1
        coming_y, coming_u = (
            values[:, : self.n_y, start : start + lags],
            values[:, self.n_y :, self.now + 1 : start + lags],
        )
        others = np.column_stack([np.ones(times), coming_u.reshape(times, -1)])
        both = _regression(np.hstack([recent[1], coming_y.reshape(times, -1)]), others)[1]
        past, future = np.split(both, [recent[1].shape[1]], axis=1)
        (of_past, to_white), of_future = _orthonormal(past), _orthonormal(future)[0] if recipe.canonical else future
        reading = to_white @ np.linalg.svd(of_future.T @ of_past)[2][:n].T * np.sqrt(times)
        return (np.array(recent) @ reading - recent[1].mean(axis=0) @ reading)[along(direction)]


def _shared_out(windows: Windows, states: Array, n_c: int, rng: np.random.Generator) -> dict[int, Array]:
    """Modal blocks for two sides. Inputs show those that run backward as unstable; without inputs, chance decides."""
    u = windows.at(0)[1]
    A = _regression(states[1], np.hstack([states[0], u]))[0][:, : states.shape[2]]
    blocks = modal_blocks(A)
    order = np.argsort([modulus for modulus, _ in blocks]) if u.size else rng.permutation(len(blocks))
    states = states @ np.linalg.pinv(np.array([vector for i in order for vector in blocks[i][1]]))
    # An unstable x(t) = A x(t-1) + B u(t) is x_a(t) = A⁻¹ x_a(t+1) - A⁻¹ B u(t) for x_a(t) = x(t-1).
    return {0: states[..., :n_c], 1: states[[0, 0, 1] if u.size else [0, 1, 2], :, n_c:]}


def subspace_model(problem: Problem, recipe: Recipe, rng: np.random.Generator) -> Model:
    """Least squares on the states of `Windows.states`, with some of every noise so that none starts at zero."""
    template, windows = problem.template, Windows(problem.record, recipe.lags)
    present, n = sides(template), state_sizes(template)
    if len(present) == 2 and recipe.from_outputs:
        states = _shared_out(windows, windows.states(sum(n), 0, recipe), n[0], rng)
    else:
        states = {direction: windows.states(n[direction], direction, recipe) for direction in present}
    (y, u), now = windows.at(0), np.hstack([x[1] for x in states.values()])
    outputs, unexplained = _regression(y, np.column_stack([now, u, np.ones(len(y))]))
    D = template.D if "D" in problem.constraints.fixed else outputs[:, sum(n) : -1]
    offset, fitted, shocks = outputs[:, -1] - D @ windows.input_mean, {}, unexplained
    for (direction, x), C in zip(
        states.items(), np.split(outputs[:, : sum(n)], [n[0]] * (len(states) - 1), 1), strict=True
    ):
        dynamics, noise = _regression(x[1], np.column_stack([x[2 * direction], u, np.ones(len(u))]))
        (A, B, drift), Sigma = np.split(dynamics, [n[direction], -1], axis=1), noise.T @ noise / len(noise)
        fitted[direction] = unchecked(present[direction], A=A[None], B=B[None], C=C[None], Sigma=Sigma[None])
        drift = drift[:, 0] - B @ windows.input_mean
        if present[direction].drift is None:
            offset += _level(A, C, drift)
        else:
            fitted[direction] = unchecked(fitted[direction], drift=drift[None])
        shocks = shocks + noise @ C.T
    # For filtered states, the residual is Σ_m S⁻¹ times the innovation, whose variance is S.
    left, surprise = np.square(unexplained).mean(axis=0), np.square(shocks).mean(axis=0)
    found = {"Sigma_m": np.diag(np.sqrt(left * surprise) + 0.02 * surprise + 1e-16), "offset": offset, "D": D}
    model = with_sides(template, fitted, **{k: v for k, v in found.items() if k not in problem.constraints.fixed})
    return with_some_noise(balanced(model), 0.01 * surprise.min() + 1e-16)


def innovation_variances(model: Model, record: LabelledRecord) -> Array:
    """What a linear regression on the recent past leaves unexplained, looking twice as far back as `model` needs."""
    lags = max(1, min(-(-2 * state_count(model) // model.n_y), len(record) // (8 * (model.n_y + model.n_u))))
    windows = Windows(record, lags)
    past = windows.values[..., 1 : windows.now].reshape(len(windows.values), -1)
    y, u = windows.at(0)
    errors = _regression(y, np.column_stack([past, u, np.ones(len(y))]))[1]
    return np.square(errors).mean(axis=0) + 1e-14


def data_starts(problem: Problem, rng: np.random.Generator) -> list[Build]:
    """Starts from least squares, the most useful first."""
    template, record = problem.template, problem.record
    n, two_sided = state_count(template), len(sides(template)) == 2
    least = -(-n // template.n_y)
    longest = max(least, min(least + 24, len(record) // (6 * (template.n_y + template.n_u))))
    recipes = [
        Recipe(min(2 * least + 1, longest)),
        Recipe(min(least + 13, longest), canonical=False, holds_output=True),
    ]
    recipes += [
        Recipe(int(rng.integers(least, longest + 1)), bool(rng.random() < 0.5)),
        Recipe(least, holds_output=True),
    ]
    if template.n_u:
        recipes[1:1] = [
            Recipe(lags, False, from_outputs=False) for lags in (longest, (longest + least) // 2)[: 1 + two_sided]
        ]
    return [partial(subspace_model, problem, recipe) for recipe in recipes]
