"""Where the search for regimes starts."""

from itertools import product

import numpy as np

from ncs.forms._segmenting import Regimes, Segmenter
from ncs.forms._shared import filled, least_noise, on_own_past, partial_correlations, regression
from ncs_core._checks import Array
from ncs_core._model import diagonals

Tables = dict[str, Array]  # each kind of parameter, as [regimes, ·]
_FAR_OUT, _BRIEF = 4.0, 0.4  # a rare regime's start: how many times as far out as a common one, and its chance to stay
_ENOUGH_WHOLE = 0.35  # the share of rows without a gap in reach, from which segmentations use only those
_HANDFUL = 10  # a regime needs so many samples, and twice as many as its own parameters can fit exactly


class RegimeStarts:
    """`constant` is "mean" or "intercept", and `u` holds the inputs that have slopes."""

    def __init__(self, count: int, lags: int, switching: set[str], constant: str, y: Array, u: Array) -> None:
        self.count, self.lags, self.switching, self.constant, self.u = count, lags, switching, constant, u
        columns, n_y = np.hsplit(y, y.shape[1]), y.shape[1]
        self.series = np.column_stack([filled(column, 2 * lags + 3) for column in columns])
        self.rounding = np.array([least_noise(column) for column in columns])
        self._has_gap = np.isnan(y).any(axis=1)
        self.centre, self.spread = self.series.mean(axis=0), self.series.var(axis=0)
        self._origin = self.centre
        if constant == "intercept" and "lags" in switching and constant not in switching:
            self._origin = np.zeros(n_y)  # measured from the centre, each regime's lags would imply its own intercept
        widths = {constant: 1, "lags": lags * n_y, "inputs": u.shape[1], "variance": n_y}
        # Only a covariance of its own lets a regime collapse. With one output, the floor of the variance is enough.
        can_collapse = n_y > 1 and "variance" in switching
        self.least_samples = max(2 * sum(widths[kind] for kind in switching), _HANDFUL) if can_collapse else 0
        if len(y) - lags < count * max(self.least_samples, 1):
            raise ValueError(
                f"y is too short for this form: each of {count} regimes needs {max(self.least_samples, 1)} samples, "
                f"and there are {len(y) - lags}. Take fewer regimes or lags, or let less switch"
            )

    def tables(self) -> list[Tables]:
        """Those that are always the same. Several outputs have only the fit without regimes, and `drawn` ones."""
        if self.series.shape[1] > 1:
            return self._tables_of(self._segmenter().alike())
        lag_shares = (1.0, 0.3) if self.lags else (1.0,)
        ways = (1, -1) if len(self.switching) > 1 else (1,)
        starts = [self._fanned(*choice) for choice in product((0.9, 0.7), lag_shares, ways)]
        return starts + [self._fanned(0.97, 1.0, 1, rare) for rare in (0, self.count - 1)]

    def _least_squares(self, lag_share: float) -> tuple[float, Array, Array, Array]:
        """For one output without regimes: the constant, the slopes of the lags and of the inputs, and the shocks."""
        series, lags, u = self.series[:, 0], self.lags, self.u
        if self.constant == "mean":
            slopes, z = regression(series, u)
            phi = lag_share * on_own_past(z, lags, u[:, :0])
            return z.mean(), phi, slopes, np.convolve(z, np.r_[1, -phi], "valid")
        phi = lag_share * on_own_past(series, lags, u)
        slopes, shocks = regression(np.convolve(series, np.r_[1, -phi], "valid"), u[lags:])
        return shocks.mean(), phi, slopes, shocks

    def _fanned(self, stay: float, lag_share: float, way: int, rare: int | None = None) -> Tables:
        """Regimes fanned out about least squares, whose lags may only be standing in for their persistence.

        `way` is 1 if the first lag and the variance rise with the constant, and -1 if they fall. A `rare` regime, the
        first or the last, is brief and far out, and leaves the middle to the others.
        """
        constant, phi, slopes, shocks = self._least_squares(lag_share)
        size, count = max(shocks.std(), 2 * self.rounding[0]), self.count
        shared = {self.constant: [constant], "variance": [0.7 * size**2], "noise": [0.1 * size**2], "correlation": []}
        tables = {kind: np.tile(values, (count, 1)) for kind, values in shared.items()}
        tables |= {"lags": np.tile(phi, (count, 1)), "inputs": np.tile(slopes, (count, 1))}
        fan, stays = np.linspace(-1, 1, count)[:, None], np.full((count, 1), stay)
        if rare is not None:
            fan, stays[rare] = np.where(np.arange(count)[:, None] == rare, _FAR_OUT * fan, fan / _FAR_OUT), _BRIEF
        if "lags" in self.switching:
            tables["lags"][:, :1] += 0.15 * way * fan
        if "inputs" in self.switching:
            tables["inputs"] *= 1 + 0.3 * fan
        if "variance" in self.switching:
            tables["variance"] *= 2.0 ** (way * fan)
        if self.constant in self.switching:
            tables[self.constant] += 0.7 * size * fan
        if "intercept" in self.switching:  # so that the fanned lags do not move the regimes' means
            tables["intercept"] -= self.centre * (tables["lags"] - phi).sum(axis=1, keepdims=True)
        return tables | {"transition": np.where(np.eye(count), stays, (1 - stays) / (count - 1))}

    def drawn(self, wanted: int, rng: np.random.Generator) -> list[Tables]:
        return self._tables_of(self._segmenter().drawn(wanted, rng))

    def _about_means(self) -> tuple[Array, Array]:
        """The inputs' slopes by least squares, [n_y, ·], and the outputs less their effect."""
        slopes, rest = zip(*(regression(column, self.u) for column in self.series.T), strict=True)
        return np.array(slopes), np.transpose(rest)

    def _segmenter(self) -> Segmenter:
        """A mean is sought as an intercept would be, once the inputs are taken off."""
        series, u = (self._about_means()[1], self.u[:, :0]) if self.constant == "mean" else (self.series, self.u)
        lags, (T, n_y), series = self.lags, series.shape, series - self._origin
        regressors = np.hstack(
            [np.ones((T - lags, 1)), *(series[lags - k : T - k] for k in range(1, lags + 1)), u[lags:]]
        )
        kinds = [self.constant, *["lags"] * (lags * n_y), *["inputs"] * u.shape[1], "variance"]
        switches = np.isin(kinds, list(self.switching))
        whole = np.convolve(self._has_gap, np.ones(lags + 1), "valid")[:, None] == 0
        usable = whole if whole.mean() > _ENOUGH_WHOLE else 1.0  # a bridged gap looks like a calm regime
        return Segmenter(usable * regressors, usable * series[lags:], switches, self.count, self.least_samples)

    def _tables_of(self, regimes: Regimes) -> list[Tables]:
        found, (slopes, z), past = [], self._about_means(), np.tile(self._origin, self.lags)
        for coefficients, covariances, transition, weights in zip(*regimes, strict=True):
            constants, phi, of_inputs = np.split(coefficients, [1, 1 + len(past)], axis=2)
            constants = constants[..., 0] + self._origin - phi @ past
            if self.constant == "mean":
                weights = weights + 1 / len(z) if "mean" in self.switching else np.ones(weights.shape)
                constants = weights @ z[self.lags :] / weights.sum(axis=1, keepdims=True)
                of_inputs = np.tile(slopes, (self.count, 1, 1))
            tables = {self.constant: constants, "lags": phi, "inputs": of_inputs, "transition": transition}
            tables |= {"variance": diagonals(covariances), "correlation": partial_correlations(covariances)}
            tables["noise"] = 0.1 * diagonals(covariances).min(axis=0, keepdims=True).repeat(self.count, axis=0)
            found.append({kind: table.reshape(self.count, -1) for kind, table in tables.items()})
        return found
