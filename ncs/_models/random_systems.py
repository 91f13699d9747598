"""Random stable systems, for tests and for measuring the search."""

from dataclasses import replace

import numpy as np

from ncs_core._model import Model, Subsystem, mean_square_radius, sides, with_sides

from .markov import sticky


def random_model(
    rng: np.random.Generator, n: tuple[int, int], m: tuple[int, int], n_y: int, noise: float = 0.05, tied: bool = False
) -> Model:
    """Gaussian A scaled to a mean-square radius in 0.5–0.9, Gaussian C, Σ = I, Σ_m = noise × I, π ~ Dirichlet(8)."""
    built: list[Subsystem | None] = []
    for size, modes in zip(n, m, strict=True):
        if not size:
            built.append(None)
            continue
        pi = built[0].pi if tied and built and built[0] else rng.dirichlet(np.full(modes, 8.0))
        A = rng.standard_normal((modes, size, size))
        A *= np.sqrt(rng.uniform(0.5, 0.9) / mean_square_radius(A, pi))
        built.append(Subsystem(A, rng.standard_normal((modes, n_y, size)), [np.eye(size)] * modes, pi))
    return Model(built[0], built[1], noise * np.eye(n_y), tied)


def random_benchmark(seed: int) -> Model:
    """1–3 states and 2–3 modes a side, and 3–6 outputs."""
    rng = np.random.default_rng(seed)
    n_c, n_a, m_c, m_a, n_y = rng.integers([1, 1, 2, 2, 3], [4, 4, 4, 4, 7]).tolist()
    return random_model(rng, (n_c, n_a), (m_c, m_a), n_y)


def with_persistence(model: Model, keep: float) -> Model:
    """Each mode is kept with that chance, and otherwise drawn from pi as before."""
    return with_sides(model, {d: replace(side, transition=sticky(side.pi, keep)) for d, side in sides(model).items()})


def with_lasting_modes(model: Model) -> Model:
    """Modes that last about 20 samples, with A rescaled to keep its mean-square radius."""
    changed = {}
    for direction, side in sides(model).items():
        lasting = replace(side, transition=sticky(side.pi, 1 - 0.05 / (1 - side.pi @ side.pi)))
        changed[direction] = replace(
            lasting, A=side.A * np.sqrt(side.mean_square_radius() / lasting.mean_square_radius())
        )
    return with_sides(model, changed)
