"""Bounds as folds, so that each is an ordinary point: θ = end ± z² with one, and lower + width × sin² z with two."""

import numpy as np

from ncs_core._checks import Array

from .._models.form import Bounds


class Folds:
    def __init__(self, bounds: Bounds) -> None:
        self.lower, self.upper = np.reshape(list(bounds.values()), (-1, 2)).T
        below, above = np.isfinite(self.lower), np.isfinite(self.upper)
        self.bounded, self._both = below | above, below & above
        self._end = np.where(below, self.lower, np.where(above, self.upper, 0.0))
        self._width = np.where(self._both, self.upper - self._end, np.where(below, 1.0, -1.0))

    def values(self, z: Array) -> Array:
        folded = self._end + self._width * np.square(np.where(self._both, np.sin(z), z))
        return np.where(self.bounded, np.minimum(np.maximum(folded, self.lower), self.upper), z)

    def slopes(self, z: Array) -> Array:
        """dθ / dz."""
        return np.where(self.bounded, self._width * np.where(self._both, np.sin(2 * z), 2 * z), 1.0)

    def unfolded(self, values: Array) -> Array:
        root = np.sqrt(np.maximum((values - self._end) / self._width, 0))
        return np.where(self._both, np.arcsin(np.minimum(root, 1)), np.where(self.bounded, root, values))

    def room(self, z: Array) -> Array:
        """How far each unfolded value is from its nearest fold."""
        return np.where(self._both, np.minimum(z, np.pi / 2 - z), np.where(self.bounded, z, np.inf))

    def shifted(self, values: Array, steps: Array) -> Array:
        """`values` moved by `steps` of z in the direction that raises them, and stopped at the bounds."""
        z = self.unfolded(values) + steps * np.where(self.bounded, np.sign(self._width), 1)
        return self.values(np.clip(z, np.where(self.bounded, 0, -np.inf), np.where(self._both, np.pi / 2, np.inf)))

    def standard_errors(self, values: Array, spreads: Array) -> Array:
        """By the delta method, to second order so that it is not zero at a bound."""
        z = self.unfolded(values)
        bend = self._width * np.where(self._both, np.cos(2 * z), 1.0)
        folded = spreads * np.sqrt(self.slopes(z) ** 2 + 2 * (bend * spreads) ** 2)
        return np.where(self.bounded, np.minimum(folded, self.upper - self.lower), spreads)
