"""The toolbox for non-causal systems with switching modes, on top of `ncs_core`. `__all__` lists the public names."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ncs_core import FitWarning, Model, NumericalError, Simulation, Subsystem
from ncs_core import __version__ as __version__

from . import forms
from ._backtest import backtest
from ._data.examples import example_prices, example_series, example_system
from ._engines.particles import Loglik, loglik
from ._engines.smoothing import Posterior, smooth
from ._fit import fit
from ._models.descriptor import Descriptor, from_descriptor, to_descriptor
from ._models.form import Form
from ._models.responses import frequency_response, impulse_response
from ._results.alignment import Alignment, align
from ._results.exporting import to_control, to_scipy
from ._results.forecasting import fill_gaps, forecast
from ._results.measures import match_bound, match_rate, output_error, percent_fit, state_error
from ._results.prediction import Prediction
from ._results.regimes import Sides, filtered_probabilities, likeliest_path
from ._results.result import Fit, load
from ._results.scoring import Backtest
from ._results.summary import Summary
from ._results.validation import innovations, predict
from ._select import Selection, select

if TYPE_CHECKING:
    from ._data.fetching import fetch
    from ._data.files.reading import read_series
    from ._explorer import explore
    from ._plots import (
        plot_backtest,
        plot_components,
        plot_convergence,
        plot_fit,
        plot_forecast,
        plot_frequency_response,
        plot_gate,
        plot_impulse_response,
        plot_innovations,
        plot_modes,
        plot_residuals,
        plot_simulation,
        plot_states,
    )

__all__ = [
    "Alignment", "Backtest", "Descriptor", "Fit", "FitWarning", "Form", "Loglik", "Model", "NumericalError",
    "Posterior", "Prediction", "Selection", "Sides", "Simulation", "Subsystem", "Summary", "align", "backtest",
    "example_prices", "example_series", "example_system", "explore", "fetch", "fill_gaps", "filtered_probabilities",
    "fit", "forecast", "forms", "frequency_response", "from_descriptor", "impulse_response", "innovations",
    "likeliest_path", "load", "loglik", "match_bound", "match_rate", "output_error", "percent_fit", "plot_backtest",
    "plot_components", "plot_convergence", "plot_fit", "plot_forecast", "plot_frequency_response", "plot_gate",
    "plot_impulse_response", "plot_innovations", "plot_modes", "plot_residuals", "plot_simulation", "plot_states",
    "predict", "read_series", "select", "smooth", "state_error", "to_control", "to_descriptor", "to_scipy",
]  # fmt: skip

# These need pandas or matplotlib, whose import would double the time to a first result.
_LAZY = {"explore": "._explorer", "fetch": "._data.fetching", "read_series": "._data.files.reading"} | {
    name: "._plots" for name in __all__ if name.startswith("plot_")
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LAZY[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
