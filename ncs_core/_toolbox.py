"""The one place where the core knows of the toolbox. Up to 0.4.0 this package held both, and those names still work."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # so that editors and type checkers see them
    from ncs import *  # noqa: F403

RELEASED = [
    "Alignment", "Descriptor", "Fit", "FitWarning", "Form", "Loglik", "Model", "NumericalError", "Posterior",
    "Prediction", "Selection", "Sides", "Simulation", "Subsystem", "Summary", "align", "example_prices",
    "example_series", "example_system", "explore", "fetch", "fill_gaps", "filtered_probabilities", "fit", "forecast",
    "forms", "frequency_response", "from_descriptor", "impulse_response", "innovations", "likeliest_path", "load",
    "loglik", "match_bound", "match_rate", "output_error", "percent_fit", "plot_convergence", "plot_fit",
    "plot_forecast", "plot_frequency_response", "plot_impulse_response", "plot_modes", "plot_residuals", "plot_states",
    "predict", "read_series", "select", "smooth", "state_error", "to_descriptor",
]  # fmt: skip


def forwarded(name: str) -> Any:
    """The toolbox is imported only when one of its names is asked for."""
    if name not in RELEASED:
        raise AttributeError(f"module 'ncs_core' has no attribute {name!r}")
    import ncs

    return getattr(ncs, name)


def command() -> int:
    from ncs._commands.main import main

    return main()
