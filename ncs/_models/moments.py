"""Second moments carried through a switching side, for a stack of models, with the way back for their scores."""

from collections.abc import Callable

import numpy as np

from ncs_core._checks import Array


def propagated(
    A: Array, pi: Array, start: Array, noise: Array, steps: int
) -> tuple[Array, Callable[[Array], tuple[Array, Array, Array, Array]]]:
    """V after some steps of V ← Σ_j π_j (A_j V A_jᵀ + noise_j), with A and the noise as [models, m, n, n].

    Also returns a function from the score of V to those of A, pi, the start and the noise.
    """
    weights, moments = pi[..., None, None], [start[:, None]]
    weighted, added = weights * A, (weights * noise).sum(axis=1, keepdims=True)
    for _ in range(steps):
        moments.append((weighted @ moments[-1] @ A.mT).sum(axis=1, keepdims=True) + added)

    def pullback(score: Array) -> tuple[Array, Array, Array, Array]:
        adjoints = [score[:, None]]  # of the last moment first
        for _ in range(steps):
            adjoints.append((weighted.mT @ adjoints[-1] @ A).sum(axis=1, keepdims=True))
        later, earlier = np.array(adjoints[:-1]), np.array(moments[-2::-1])
        carried, of_added = (later @ A @ earlier).sum(axis=0), later.sum(axis=0)
        of_pi = (carried * A + of_added * noise).sum(axis=(2, 3))
        return 2 * weights * carried, of_pi, adjoints[-1][:, 0], weights * of_added

    return moments[-1][:, 0], pullback
