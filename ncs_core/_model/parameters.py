"""`Model`: two sides and the output that joins them, immutable and checked when built.

    y(t) = C_c(s_c(t)) x_c(t) + C_a(s_a(t)) x_a(t) + offset + D u(t) + N(0, Σ_m)

Below the class are the views of it that the algorithms take.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .._checks import Array, as_floats, covariance, shaped
from .inputs import Delay, check_delay
from .simulation import Simulation, simulate
from .stability import typical_covariance
from .subsystem import CHANCES, OPTIONAL, SIDE_NAMES, Subsystem, field_values, freeze, matrix_html

_P = TypeVar("_P", "Subsystem", "Model")
_BACKWARD = "backward"


def _same(one: Array | None, other: Array | None) -> bool:
    if one is None or other is None:
        return one is other
    return one.shape == other.shape and np.allclose(one, other, rtol=0, atol=1e-8)


def _check_tie(present: list[Subsystem]) -> None:
    if len(present) < 2 or present[0].m != present[1].m:
        raise ValueError("tied needs both sides, with the same number of modes")
    for name in CHANCES:
        if not _same(getattr(present[0], name), getattr(present[1], name)):
            raise ValueError(f"tied needs the same {name} on both sides")


def _check_coupling(present: list[Subsystem]) -> None:
    driven = [side for side in present if side.coupling is not None]
    if len(driven) > 1:
        raise ValueError("only one side may have a coupling: the other drives it")
    for side in driven:
        if len(present) == 1:
            raise ValueError("coupling needs another side to drive this one")
        shaped("coupling", side.coupling, (side.m, side.n, present[0].n + present[1].n - side.n))


def unchecked(base: _P, **changes: Any) -> _P:
    """`dataclasses.replace` without the checks, for the inner loop of EM."""
    copy = object.__new__(type(base))
    vars(copy).update(vars(base), **changes)
    return copy


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Model:
    """y(t) = C_c(s_c) x_c(t) + C_a(s_a) x_a(t) + offset + D u(t) + v_m, v_m ~ N(0, Sigma_m).

    Args:
        causal: the side that runs forward in time, or None.
        anticausal: the side that runs backward in time, or None.
        Sigma_m: measurement noise covariance, [n_y, n_y].
        tied: whether both sides are always in the same mode. Their `transition` then runs forward in time, unless
            this is "backward", as `reversed` makes it.
        offset: a constant added to the output, [n_y]; zero by default.
        D: the direct effect of the inputs, [n_y, n_u]; zero by default.
        delay: the steps by which the inputs act late, for all or for each: u(t - delay) then stands for u(t).
    """

    causal: Subsystem | None
    anticausal: Subsystem | None
    Sigma_m: Array
    tied: bool | str
    offset: Array
    D: Array
    delay: Delay = ()

    def __init__(
        self,
        causal: Subsystem | None = None,
        anticausal: Subsystem | None = None,
        Sigma_m: Any = None,
        tied: bool | str = False,
        offset: Any = None,
        D: Any = None,
        delay: Any = 0,
    ) -> None:
        given = dict(zip(SIDE_NAMES, (causal, anticausal), strict=True))
        for name, side in given.items():
            if side is not None and not isinstance(side, Subsystem):
                raise ValueError(f"{name} must be a Subsystem or None, got {type(side).__name__}")
        present = [side for side in given.values() if side is not None]
        if not present:
            raise ValueError("causal and anticausal are both None; a model needs at least one side")
        n_y = present[0].C.shape[1]
        if present[-1].C.shape[1] != n_y:
            raise ValueError(f"C has {n_y} outputs on the causal side and {present[-1].C.shape[1]} on the anticausal")
        if Sigma_m is None:
            raise ValueError("Sigma_m, the measurement noise covariance, is required")
        _check_coupling(present)
        if tied:
            _check_tie(present)
        D = np.zeros((n_y, 0)) if D is None else np.atleast_2d(as_floats("D", D))
        widths = {part.shape[-1] for side in present for part in (side.B, side.gate, D) if part is not None}
        if len(widths - {0}) > 1:
            raise ValueError(f"B, D and any gate disagree on the number of inputs: {sorted(widths - {0})}")
        n_u = max(widths)
        for name, side in given.items():
            if side is not None and side.B.shape[2] != n_u:
                side = Subsystem(**field_values(side) | {"B": np.zeros((side.m, side.n, n_u))})
            object.__setattr__(self, name, side)
        if tied != _BACKWARD or present[0].transition is None:  # only a Markov chain has a direction
            tied = bool(tied)
        object.__setattr__(self, "tied", tied)
        object.__setattr__(self, "delay", check_delay(delay, n_u))
        if np.isscalar(offset):
            offset = [offset] * n_y
        freeze(
            self,
            Sigma_m=covariance("Sigma_m", shaped("Sigma_m", Sigma_m, (n_y, n_y))),
            offset=np.zeros(n_y) if offset is None else shaped("offset", offset, (n_y,)),
            D=shaped("D", D, (n_y, n_u)) if D.size else np.zeros((n_y, n_u)),
        )

    @property
    def n_y(self) -> int:
        """The number of outputs."""
        return len(self.Sigma_m)

    @property
    def n_u(self) -> int:
        """The number of inputs."""
        return int(self.D.shape[1])

    def simulate(self, T: int, seed: int = 0, u: Any = None, *, strict: bool = True) -> Simulation:
        """Draw `T` samples from `seed`, driven by the inputs `u` [T, n_u] if the model has any.

        A record that grows until rounding replaces its noise is refused. With `strict=False` it is returned as
        float64 computes it, with infinities and NaN from where it overflows.
        """
        return simulate(
            sides(self), mode_chains(self), self.Sigma_m, self.offset, self.D, self.delay, T, seed, u, strict
        )

    def reversed(self) -> Model:
        """The model of the same series read backward in time: the sides swapped."""
        tied = self.tied
        if tied and is_persistent(self):
            tied = True if tied == _BACKWARD else _BACKWARD
        delay = tuple(-steps for steps in self.delay)
        return unchecked(self, causal=self.anticausal, anticausal=self.causal, tied=tied, delay=delay)

    def to_dict(self) -> dict[str, Any]:
        """The parameters as nested lists, ready for JSON."""

        def plain(value: Any) -> Any:
            if isinstance(value, Subsystem | Model):
                items = field_values(value).items()
                return {name: plain(item) for name, item in items if item is not None or name not in OPTIONAL}
            return value.tolist() if isinstance(value, np.ndarray) else value

        parameters = dict(plain(self), delay=list(self.delay))
        if not self.delay:
            del parameters["delay"]
        return parameters

    @classmethod
    def from_dict(cls, parameters: dict[str, Any]) -> Model:
        """The model that `parameters`, in the layout of `to_dict`, describes."""
        try:
            built = {name: Subsystem(**parameters[name]) for name in SIDE_NAMES if parameters.get(name) is not None}
            return cls(**{**parameters, **built})
        except (TypeError, AttributeError) as error:
            raise ValueError(f"parameters do not describe a model: {error}") from None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        delay = f", delay={self.delay}" if self.delay else ""
        return f"Model(causal={self.causal}, anticausal={self.anticausal}, tied={self.tied}{delay})"

    def _repr_html_(self) -> str:
        parts = [f"<b>{SIDE_NAMES[direction]} side</b>{side._repr_html_()}" for direction, side in sides(self).items()]
        names = ["Sigma_m", "offset", "D"] if self.n_u else ["Sigma_m", "offset"]
        if self.delay:
            names.append("delay")
        cells = "".join(f"<th>{name}</th><td>{matrix_html(getattr(self, name))}</td>" for name in names)
        note = "<p>modes tied</p>" if self.tied else ""
        return f"<div>{''.join(parts)}<table><tr>{cells}</tr></table>{note}</div>"


def require_model(name: str, value: Any) -> Model:
    if not isinstance(value, Model):
        hint = "; pass its .model" if hasattr(value, "model") else ""
        raise ValueError(f"{name} must be a Model, got {type(value).__name__}{hint}")
    return value


def sides(model: Model) -> dict[int, Subsystem]:
    """The sides that are present, keyed by their direction: 0 is causal and 1 anti-causal."""
    return {direction: side for direction, side in enumerate((model.causal, model.anticausal)) if side is not None}


def mode_chains(model: Model) -> dict[int, Subsystem]:
    """The sides that draw modes of their own, keyed by the direction in which they do. Tied sides count once."""
    if not model.tied:
        return sides(model)
    direction = 1 if model.tied == _BACKWARD else 0
    return {direction: sides(model)[direction]}


def chain_direction(model: Model, direction: int) -> int:
    """That in which a side's modes run: its own, unless they are tied."""
    return min(mode_chains(model)) if model.tied else direction


def driven_side(model: Model) -> int | None:
    """The direction of the side that has a coupling."""
    return next((direction for direction, side in sides(model).items() if side.coupling is not None), None)


def is_persistent(model: Model) -> bool:
    return any(side.transition is not None and side.m > 1 for side in sides(model).values())


def with_sides(model: Model, changed: dict[int, Subsystem], **changes: Any) -> Model:
    return unchecked(model, **{SIDE_NAMES[direction]: side for direction, side in changed.items()}, **changes)


def with_side(model: Model, direction: int, **changes: Any) -> Model:
    return with_sides(model, {direction: unchecked(sides(model)[direction], **changes)})


def checked(model: Model) -> Model:
    """Check and freeze a model that was put together by `unchecked`."""
    both: dict[str, Any] = {
        SIDE_NAMES[direction]: Subsystem(**field_values(side)) for direction, side in sides(model).items()
    }
    return Model(**field_values(model) | both)


def state_sizes(model: Model) -> tuple[int, int]:
    return (model.causal.n if model.causal else 0, model.anticausal.n if model.anticausal else 0)


def state_count(model: Model) -> int:
    """n = n_c + n_a."""
    return sum(state_sizes(model))


def given_mode_counts(n: tuple[int, int], m: tuple[int, int]) -> tuple[int, int]:
    """The numbers of modes as users count them: an absent side has none."""
    return (m[0] if n[0] else 0, m[1] if n[1] else 0)


def mode_counts(model: Model) -> tuple[int, int]:
    """An absent side counts as one mode."""
    return (model.causal.m if model.causal else 1, model.anticausal.m if model.anticausal else 1)


def has_modes(model: Model) -> bool:
    """Whether some side has more than one."""
    return max(mode_counts(model)) > 1


def state_slice(model: Model, direction: int) -> slice:
    """Where a side lies in the stacked state (x_c, x_a)."""
    n_c, n_a = state_sizes(model)
    return slice(n_c, n_c + n_a) if direction else slice(0, n_c)


def state_spread(side: Subsystem) -> Array:
    """The state's `typical_covariance`, under inputs that are white and of unit variance."""
    return typical_covariance(side.A, side.Sigma + side.B @ side.B.mT, side.pi)


def decoupled(model: Model) -> Model:
    """A stand-in for judging sizes: the driver is seen directly, and the driven side gets its push as noise."""
    for direction, side in sides(model).items():
        if side.coupling is not None:
            driver = sides(model)[1 - direction]
            spread = typical_covariance(driver.A, driver.Sigma, driver.pi)  # not its inputs, whose units are unknown
            driven = unchecked(side, Sigma=side.Sigma + side.coupling @ spread @ side.coupling.mT, coupling=None)
            seen = unchecked(driver, C=driver.C + np.tensordot(side.pi, side.C @ side.coupling, 1))
            return with_sides(model, {direction: driven, 1 - direction: seen})
    return model
