"""The M-step: the parameters that maximise Q(θ) = E[log p(y, x, s | θ)] under the E-step's posterior.

Q is a sum of three Gaussian regressions, one for each of the model's equations, and the cost of the modes.
regressions.py solves them, and score.py takes their gradient instead. structure.py says which parameters are free,
coordinates.py writes those as one vector, and floors.py keeps the covariances invertible.
"""

from .coordinates import Coordinates
from .floors import Floors, floors_for, noise_floors, run_floors, state_scales, with_floors
from .regressions import maximise, point_moments, successive
from .score import score
from .structure import (
    EXTRAS,
    GIVEN,
    MATRICES,
    MEANS,
    OUTPUT_PARAMETERS,
    SWITCHABLE,
    Constraints,
    Structure,
    covariances,
    full_names,
    name_list,
    read_constraints,
    with_covariances,
    with_fixed_values,
    with_probabilities,
    without_idle_extras,
)
