"""The likelihood of an autoregression whose data fix every shock: no gaps, no noise, and its end values given.

    z = (y - offset) / C        ε = φ(L) ψ(L⁻¹) z - B u - drift        ε(t) ~ N(0, Σ of the mode at t)

Only the modes are then hidden, so Hamilton's filter on ε is exact. The others would repeat one Gaussian for each mode.
"""

from functools import cached_property

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import OUTPUT, Model, Stack, along, is_scale_mixture, sides, state_sizes
from ncs_core._record import UNKNOWN, Record

from .._models.given import Given
from .._models.stacks import directions, entries_of, of_drive
from .engines import Engine
from .hidden_chain import smoothed_modes
from .particles import Loglik


def fixes_its_shocks(model: Model, record: Record, given: Given) -> bool:
    """Whether the model is laid out as `forms.autoregression` does it, and the record leaves only its modes unknown."""
    if model.n_y > 1 or model.Sigma_m.any() or model.D.any() or not is_scale_mixture(model):
        return False
    if np.isnan(record.y).any() or (record.modes != UNKNOWN).any() or np.less(given.counts, state_sizes(model)).any():
        return False
    shocked, shown = min(sides(model)), max(sides(model))
    for direction, side in sides(model).items():
        drives = np.dstack([side.Sigma, of_drive(entries_of(model), direction)[0][0]])
        if direction == shocked:
            is_driven_so = not drives[:, 1:].any() and side.coupling is None and side.gate is None
        else:  # by the other side's first state alone
            coupling = np.asarray(side.coupling)
            is_driven_so = not drives.any() and coupling.flat[0] == np.count_nonzero(coupling) == 1
        is_companion = (side.A[:, 1:] == np.eye(side.n - 1, side.n)).all()
        if not (is_driven_so and is_companion and side.level is None) or side.C[..., int(direction == shown) :].any():
            return False
    return True


def _neighbours(series: Array, direction: int, count: int) -> Array:
    """[models, count, T]: the values that lie 1, …, `count` steps back in that direction. The ends wrap around."""
    return np.stack([np.roll(series, k * (1 - 2 * direction), axis=1) for k in range(1, count + 1)], axis=1)


def _filtered(series: Array, stack: Stack, those: list[int]) -> Array:
    """`series` [models, T] through φ(L) and ψ(L⁻¹), for `those` directions."""
    for direction in those:
        coefficients = stack["A", direction][:, 0, :1]
        series = series - (coefficients @ _neighbours(series, direction, coefficients.shape[2]))[:, 0]
    return series


class Residuals(Engine):
    """For a model and record of which `fixes_its_shocks` holds. What all modes share counts as the first one's."""

    @cached_property
    def _scored(self) -> Array:
        return self.given.scored(self.record)

    def _of_modes(self, stack: Stack, direction: int, log_densities: Array) -> tuple[Array, Array, Stack]:
        """The log-likelihoods; the modes' posterior, shaped like `log_densities` [T, models, m]; the chances' score."""
        from scipy.special import logsumexp

        pi, posterior = stack["pi", direction], np.zeros(log_densities.shape)
        if ("transition", direction) not in stack:
            logs = log_densities[self._scored] + np.log(pi + 1e-300)
            totals = logsumexp(logs, axis=2, keepdims=True)
            posterior[self._scored] = np.exp(logs - totals)
            return totals.sum(axis=(0, 2)), posterior, {("pi", direction): posterior.sum(axis=0) / (pi + 1e-300)}
        chances = np.hstack([stack["transition", direction], pi[:, None]])
        values, counts = np.zeros(len(pi)), np.zeros(chances.shape)
        for span in self.record.spans:
            if len(rows := (span.start + np.flatnonzero(self._scored[span]))[along(direction)]):
                chain = smoothed_modes(chances[None], log_densities[rows])
                posterior[rows] = chain.probabilities
                values += chain.loglik
                counts += np.hstack([chain.counts, chain.probabilities[0][:, None]])
        slopes = counts / (chances + 1e-300)
        return values, posterior, {("transition", direction): slopes[:, :-1], ("pi", direction): slopes[:, -1]}

    def score(self, stack: Stack) -> tuple[Array, Stack]:
        present, drive = directions(stack), self.record.drive
        shocked, shown = present[0], present[-1]
        C, variances = stack["C", shown][:, 0, 0, :1], stack["Sigma", shocked][..., 0, 0]
        z = (self.record.y.T - stack["offset", OUTPUT]) / C
        whitened = _filtered(z, stack, present)
        shocks = whitened - of_drive(stack, shocked)[0][:, 0, 0] @ drive.T
        squares = np.square(shocks.T[..., None]) / variances
        log_densities = -0.5 * (squares + np.log(2 * np.pi * C**2 * variances))
        values, posterior, of_chances = self._of_modes(stack, shocked, log_densities)

        gradient = {key: np.zeros(entries.shape) for key, entries in stack.items()} | of_chances
        gradient["Sigma", shocked][..., 0, 0] = (posterior * (squares - 1)).sum(axis=0) / (2 * variances)
        pull = shocks * (posterior / variances).sum(axis=2).T  # minus the gradient in each shock
        for direction in present:
            others = _filtered(z, stack, [each for each in present if each != direction])
            regressors = _neighbours(others, direction, stack["A", direction].shape[2])
            gradient["A", direction][:, 0, 0] = (regressors @ pull[..., None])[..., 0]
        gradient["B", shocked][:, 0, 0] = pull @ self.record.u
        if ("drift", shocked) in stack:
            gradient["drift", shocked][:, 0, 0] = pull.sum(axis=1)
        gradient["offset", OUTPUT][:, 0] = (pull * _filtered(1 / C + 0 * z, stack, present)).sum(axis=1)
        gradient["C", shown][:, 0, 0, 0] = ((pull * whitened).sum(axis=1) - self._scored.sum()) / C[:, 0]
        return values, gradient

    def checked(self, model: Model, rng: np.random.Generator, *effort: int) -> Loglik:
        return Loglik(self.score(entries_of(model))[0].item(), 0.0)
