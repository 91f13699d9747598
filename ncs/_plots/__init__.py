"""Plots. Each draws on the axes it is given, or on new ones, and returns them."""

from .axes import COLOURS
from .checks import plot_backtest, plot_convergence, plot_innovations, plot_residuals
from .gates import plot_gate
from .hidden import plot_modes, plot_states
from .outputs import plot_components, plot_fit, plot_forecast, plot_simulation
from .responses import plot_frequency_response, plot_impulse_response

__all__ = [
    "COLOURS", "plot_backtest", "plot_components", "plot_convergence", "plot_fit", "plot_forecast",
    "plot_frequency_response", "plot_gate", "plot_impulse_response", "plot_innovations", "plot_modes",
    "plot_residuals", "plot_simulation", "plot_states",
]  # fmt: skip
