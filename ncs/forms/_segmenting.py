"""Starts for regimes in several outputs, where fanning out about least squares leaves too many ways to choose from.

Without gaps, such a model is a regression in each regime of a hidden chain, and a step of EM costs little:

    targets(t) = coefficients(s) regressors(t) + N(0, covariance(s))

Many random segmentations take some steps, and the best go on. Those then try merging two regimes and splitting one.
"""

from typing import NamedTuple

import numpy as np

from ncs._engines.hidden_chain import smoothed_modes
from ncs_core._checks import Array
from ncs_core._memory import fits_in_memory

_TRIES, _MOVES = 12, 7  # for each start that is wanted: random segmentations, and changed copies of it
_ROUNDS, _FIRST_STEPS, _LATER_STEPS = 3, 8, 12  # of moves; and of EM
_BEST_SHARE = 0.25  # of the random ones, over which those that go on are spread: the very best are much alike
_PRIOR_SAMPLES = 1.0  # that each regime borrows from the whole record, which keeps it from collapsing
_MOST_CELLS = 5e6  # of segmentations × regimes × samples; a longer record gets fewer of them
_SHORTEST = 6  # samples in the mean stretch of a random segmentation


class Regimes(NamedTuple):
    """Each has the segmentations as its first axis."""

    coefficients: Array  # [·, count, n_y, regressors]
    covariances: Array  # [·, count, n_y, n_y]
    transitions: Array  # [·, count, count]
    weights: Array  # [·, count, T]: what they were fitted to


def _random_weights(count: int, length: int, rng: np.random.Generator) -> Array:
    """[count, length]. The stretches are as likely to be short as to be so long that each regime has only one."""
    pieces = int(count * max(length / _SHORTEST / count, 1) ** rng.random())
    cuts = np.sort(rng.choice(length - 1, pieces - 1, replace=False))
    regimes = rng.permutation(np.arange(pieces) % count)[np.searchsorted(cuts, np.arange(length))]
    return np.eye(count)[:, regimes]


def _merged_and_split(weights: Array, rng: np.random.Generator) -> Array:
    moved, (freed, *others) = weights.copy(), rng.permutation(len(weights))
    merged, split = rng.choice(others, 2)
    moved[merged] += moved[freed]
    moved[[freed, split]] = moved[split] * _random_weights(2, weights.shape[1], rng)
    return moved


class Segmenter:
    """`switches` says for each regressor, and last for the covariance, whether it differs between the regimes.

    The first regressor is the constant, and a row of zeros counts for nothing. A segmentation in which a regime
    has fewer than `least_samples` ranks lowest.
    """

    def __init__(self, regressors: Array, targets: Array, switches: Array, count: int, least_samples: int) -> None:
        self._width, self._count, self._least_samples = regressors.shape[1], count, least_samples
        rows = np.hstack([regressors, targets])
        fits_in_memory(f"Seeking regimes in T={len(rows)} samples", 2.0 * rows.size * rows.shape[1])
        self._sizes = np.sqrt(np.square(rows).sum(axis=0) / rows[:, 0].sum()) + 1e-100
        self._rows, self._noise_switches = rows / self._sizes, switches[-1]
        # [count, regressors, free coefficients]: a shared coefficient has one place, and another one for each regime
        shared, own = np.eye(self._width)[:, ~switches[:-1]], np.eye(self._width)[:, switches[:-1]]
        self._places = np.array([np.hstack([shared, np.kron(unit, own)]) for unit in np.eye(count)])

    def _fitted(self, weights: Array, counts: Array, products: Array) -> tuple[Regimes, Array]:
        """The M-step; and the matrices that turn a row into its shocks. `products` [T, ·] has each row times itself."""
        k, places, size = self._width, self._places, len(self._sizes)
        weighted = weights.reshape(-1, len(products)) @ products + _PRIOR_SAMPLES * products.mean(axis=0)
        moments = weighted.reshape(-1, self._count, size, size)
        curvature = (places.mT @ moments[..., :k, :k] @ places).sum(axis=1) + 1e-10 * np.eye(places.shape[2])
        coefficients = (places @ np.linalg.solve(curvature, (places.mT @ moments[..., :k, k:]).sum(axis=1))[:, None]).mT
        to_shocks = np.eye(size)[k:] - coefficients @ np.eye(k, size)
        scatter, samples = to_shocks @ moments @ to_shocks.mT, moments[..., :1, :1]
        if not self._noise_switches:
            scatter, samples = (each.sum(axis=1, keepdims=True).repeat(self._count, 1) for each in (scatter, samples))
        transitions = (counts + 0.1) / (counts + 0.1).sum(axis=2, keepdims=True)
        return Regimes(coefficients, scatter / samples + 1e-12 * np.eye(size - k), transitions, weights), to_shocks

    def _after_em(self, weights: Array, steps: int) -> tuple[Regimes, Array]:
        """With the order of their ranks."""
        products = (self._rows[:, :, None] * self._rows[:, None]).reshape(len(self._rows), -1)
        regimes, to_shocks = self._fitted(weights, weights[..., :-1] @ weights[..., 1:].mT, products)
        logliks = np.zeros(len(weights))
        for _ in range(steps):
            forms = to_shocks.mT @ np.linalg.solve(regimes.covariances, to_shocks)
            forms[..., 0, 0] += np.linalg.slogdet(regimes.covariances)[1]
            costs = (products @ forms.reshape(-1, products.shape[1]).T).reshape(len(products), -1, self._count)
            chances = np.hstack([regimes.transitions, regimes.weights.mean(axis=2)[:, None]])
            probabilities, counts, logliks = smoothed_modes(chances[None], -0.5 * costs)
            regimes, to_shocks = self._fitted(probabilities.transpose(1, 2, 0), counts, products)
        return regimes, np.lexsort((-logliks, (regimes.weights @ products[:, 0]).min(axis=1) < self._least_samples))

    def _in_units(self, found: Regimes, kept: Array) -> Regimes:
        found = Regimes(*(part[kept] for part in found))
        of_regressors, of_targets = np.split(self._sizes, [self._width])
        return found._replace(
            coefficients=found.coefficients * of_targets[:, None] / of_regressors,
            covariances=found.covariances * np.outer(of_targets, of_targets),
        )

    def alike(self) -> Regimes:
        """One, whose regimes are all the fit without regimes."""
        return self._in_units(*self._after_em(np.full((1, self._count, len(self._rows)), 1 / self._count), 0))

    def drawn(self, wanted: int, rng: np.random.Generator) -> Regimes:
        """Each descends from a random segmentation of its own, so they are independent evidence for an optimum."""
        affordable = max(int(_MOST_CELLS / (wanted * self._count * len(self._rows))), 1)
        tries = [_random_weights(self._count, len(self._rows), rng) for _ in range(wanted * min(_TRIES, affordable))]
        found, order = self._after_em(np.array(tries), _FIRST_STEPS)
        kept, moves = order[np.linspace(0, len(order) * _BEST_SHARE, wanted).astype(int)], min(_MOVES, affordable - 1)
        for _ in range(_ROUNDS):
            best = found.weights[kept]
            moved = [_merged_and_split(weights, rng) for _ in range(moves) for weights in best]
            found, order = self._after_em(np.array([*best, *moved]), _LATER_STEPS)
            kept = order[np.unique(order % wanted, return_index=True)[1]]  # the best of each one's family
        return self._in_units(found, kept)
