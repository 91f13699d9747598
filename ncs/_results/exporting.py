"""A plant for SciPy and python-control, which do the rest: zeros, damping, continuous time and design."""

from typing import Any, NamedTuple

from ncs_core._checks import Array
from ncs_core._model import Model, require_model

from .._models.form import number
from .result import Fit


class Signals(NamedTuple):
    """A model, with what a fit's data say of its signals."""

    model: Model
    outputs: list[str]
    inputs: list[str]
    dt: float | None  # the sample time
    clock: str = ""  # the name of the index that gave `dt` as a bare number, of unknown unit

    @classmethod
    def of(cls, source: Fit | Model, dt: Any = None) -> "Signals":
        if dt is not None and not (dt := number("dt", dt)) > 0:
            raise ValueError(f"dt must be a positive sample time, got {dt:g}")
        if not isinstance(source, Fit):
            model = require_model("model", source)
            return cls(model, [f"y{i}" for i in range(model.n_y)], [f"u{j}" for j in range(model.n_u)], dt)
        data, clock = source._data, ""
        if dt is None and all(data.labels):
            from .._data.steps import sample_time

            indexes = [labels.index for labels in data.labels if labels]
            dt = sample_time(indexes)
            if dt and indexes[0].dtype.kind in "iuf":
                clock = str(indexes[0].name or "the index")
        return cls(source.model, data.names, data.input_names, dt, clock)


def _matrices(signals: Signals, s_c: Any, s_a: Any) -> tuple[Array, ...]:
    from .._models.plant import state_space

    return state_space(signals.model, signals.inputs, s_c, s_a)


def to_scipy(
    fit_or_model: Fit | Model, dt: float | None = None, *, s_c: int | None = None, s_a: int | None = None
) -> Any:
    """The plant from u to y as a discrete `scipy.signal.StateSpace`, with its delays and without its offset or noise.

    An anti-causal side becomes poles outside the unit circle. The frequency response is then the same, but a simulation
    forward in time explodes; `predict` runs that side backward.

    Args:
        fit_or_model: a `Fit`, or a `Model` with inputs.
        dt: the sample time. By default it is the step of a fit's index, in seconds for times; or else unspecified.
        s_c: the causal mode to hold, if the plant switches.
        s_a: the anti-causal mode, likewise.
    """
    from scipy.signal import StateSpace

    signals = Signals.of(fit_or_model, dt)
    return StateSpace(*_matrices(signals, s_c, s_a), dt=signals.dt or True)


def to_control(
    fit_or_model: Fit | Model, dt: float | None = None, *, s_c: int | None = None, s_a: int | None = None
) -> Any:
    """The plant as python-control's `StateSpace`, with the signals' names.

    `fit_or_model`, `dt`, `s_c` and `s_a` are as in `to_scipy`. A dot in a name becomes an underscore, since
    python-control keeps dots for its subsystems.
    """
    try:
        import control
    except ImportError:
        raise ImportError("to_control needs python-control: pip install control, or use to_scipy") from None

    signals = Signals.of(fit_or_model, dt)
    inputs, outputs = ([name.replace(".", "_") for name in names] for names in (signals.inputs, signals.outputs))
    return control.ss(*_matrices(signals, s_c, s_a), dt=signals.dt or True, inputs=inputs, outputs=outputs)
