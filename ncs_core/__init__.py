"""The model of Zhang, Yu and Fabiani (arXiv:2409.03370) and its EM algorithm, on arrays.

    x_c(t) = A_c(s_c(t)) x_c(t-1) + v_c(t)                          runs forward in time
    x_a(t) = A_a(s_a(t)) x_a(t+1) + v_a(t)                          runs backward
    y(t)   = C_c(s_c(t)) x_c(t) + C_a(s_a(t)) x_a(t) + v_m(t)       is all that is seen

The noises are Gaussian, and the modes s_c and s_a switch at random. With a `Model`,

    y = model.simulate(1000).y
    ours, papers = ncs_core.em.run(model, y), ncs_core.paper.run(model, y)

Read in this order: _model/, paper.py, em.py, _estep/, _mstep/, _kernels/.
Searching from a cold start, intervals, forecasts, files and plots are in the toolbox, `ncs`.
"""

from typing import TYPE_CHECKING

from . import _toolbox
from . import em as em
from . import paper as paper
from ._checks import FitWarning as FitWarning
from ._checks import NumericalError as NumericalError
from ._model.parameters import Model as Model
from ._model.simulation import Simulation as Simulation
from ._model.subsystem import Subsystem as Subsystem

__version__ = "0.6.0"

if TYPE_CHECKING:
    from ._toolbox import *  # noqa: F403
else:
    __all__, __getattr__ = _toolbox.RELEASED, _toolbox.forwarded


def __dir__() -> list[str]:
    return [*_toolbox.RELEASED, "em", "paper"]
