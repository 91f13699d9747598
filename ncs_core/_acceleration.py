"""Anderson's acceleration of EM, which is a fixed-point iteration θ ← g(θ) in the `Coordinates`.

From the last few images g_i and residuals r_i = g_i - θ_i, it finds the mix of their differences that cancels r:

    γ = argmin |r - ΔR γ|² + ridge |r|² |γ|²        θ = g - ΔG γ

Nothing says that this point is better, so one that lowers the likelihood is rejected.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ._checks import FAILURES, Array
from ._estep import Chain
from ._model import Model, floored
from ._mstep import Coordinates, Floors, Structure, covariances, with_covariances
from ._runs import Iteration

_MEMORY = 8  # differences
_JITTER = 0.5  # nats by which EP's likelihood may fall at a point that is no worse


class _Anderson:
    def __init__(self, point: Array) -> None:
        self.point = point
        self.images: list[Array] = []
        self.residuals: list[Array] = []
        self.ridge = 1e-3

    def propose(self, image: Array) -> Array | None:
        """Where to go, given that the last point led to `image`; None means to `image` itself."""
        self.images = [*self.images[-_MEMORY:], image]
        self.residuals = [*self.residuals[-_MEMORY:], image - self.point]
        self.point = image
        if len(self.images) < 3:
            return None
        changes, residual = np.diff(self.residuals, axis=0), self.residuals[-1]
        gram = changes @ changes.T + (self.ridge * (residual @ residual) + 1e-300) * np.eye(len(changes))
        jump = -np.linalg.solve(gram, changes @ residual) @ np.diff(self.images, axis=0)
        if jump @ residual < 0:  # the fixed point lies behind, so it is a saddle: leave it
            jump = -jump
        self.point = image + jump / max(1.0, np.abs(jump).max(initial=0))
        return self.point

    def accept(self) -> None:
        self.ridge = max(self.ridge / 2, 1e-8)

    def reject(self) -> None:
        self.ridge = min(self.ridge * 20, 1.0)
        self.point = self.images[-1]


def accelerated(
    step: Callable[[Model], Iteration], start: Model, chain: Chain, structure: Structure, floors: Floors
) -> Iterator[Iteration]:
    """One iteration for each call of `step`. After a rejected point, that is the last good one again."""
    coordinates = Coordinates(start, structure.constraints, logarithmic=True)
    anderson, jitter = _Anderson(coordinates.vector(start)), 0.0 if chain.exact else _JITTER
    last = step(start)
    while True:
        yield last
        proposal = anderson.propose(coordinates.vector(last.updated))
        if proposal is not None:
            try:
                model = coordinates.model(proposal)
                for equation in structure.free_covariances:
                    model = with_covariances(model, equation, floored(covariances(model, equation), floors[equation]))
                trial = step(model)
                if trial.loglik >= last.loglik - jitter:
                    anderson.accept()
                    last = trial
                    continue
            except FAILURES:
                chain.restart(last.updated)  # the failure spoilt its messages
            anderson.reject()
            yield last
        last = step(last.updated)
