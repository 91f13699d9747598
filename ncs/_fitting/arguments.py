"""Reading the arguments of `fit` into a checked request."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ncs_core._checks import one_of, whole
from ncs_core._estep import require_papers_form
from ncs_core._model import (
    CHANCES,
    SIDE_NAMES,
    SUFFIXES,
    Model,
    check_delay,
    driven_side,
    given_mode_counts,
    is_persistent,
    mode_counts,
    require_model,
    sides,
    state_sizes,
    unchecked,
)
from ncs_core._mstep import (
    EXTRAS,
    MATRICES,
    OUTPUT_PARAMETERS,
    SWITCHABLE,
    Constraints,
    full_names,
    name_list,
    read_constraints,
    without_idle_extras,
)
from ncs_core._record import check_limits
from ncs_core._runs import check_data, check_resolution

from .._data.records import LabelledRecord, read_record, record_for
from .._models.form import Form, built
from .._models.transforms import rests_at_one_point
from .forms.request import FormRequest, read_values
from .settings import Settings
from .sizes.operating_point import with_operating_point
from .sizes.request import Request
from .sizes.starts import blank_model, with_mode_structure


def _with_values(model: Model, values: Mapping[str, Any]) -> Model:
    for key, value in values.items():
        changes: dict[str, Any] = {key: value} if key in OUTPUT_PARAMETERS else {}
        for direction, side in sides(model).items():
            kind = key.removesuffix("_c").removesuffix("_a")
            if f"{kind}_{SUFFIXES[direction]}" in full_names(key) or (kind in CHANCES and model.tied):
                own = {kind: value}
                if kind == "transition" and not any(name.startswith("pi") for name in values):
                    own["pi"] = None  # the stationary law
                changes[SIDE_NAMES[direction]] = replace(side, **own)
        if not changes:
            raise ValueError(f"fixed names {key}, but the model has no such side")
        model = replace(model, **changes)
    return model


def _check_start(record: LabelledRecord, model: Model, constraints: Constraints) -> None:
    for direction, side in sides(model).items():
        for name in set(SWITCHABLE) - constraints.switching:
            values = getattr(side, name)
            if (
                values is None
                or constraints.is_fixed(name, direction)
                or (name == "drift" and rests_at_one_point(model))
            ):
                continue
            if not np.allclose(values, values[0], rtol=1e-9, atol=0):
                raise ValueError(
                    f"init has a different {name}_{SUFFIXES[direction]} in each mode, but switching leaves {name} out"
                )
    check_resolution("init", model, record.y - np.nanmean(record.y, axis=0))


def _check_prior(model: Model, settings: Settings) -> None:
    if settings.method == "paper" or not settings.tol:
        raise ValueError('prior=True needs quasi-Newton steps, so it cannot go with method="paper" or tol=0')
    if driven_side(model) is not None:
        raise ValueError("prior=True cannot go with a coupling: it measures each side by its own effect on y")


def _with_delay(record: LabelledRecord, delay: Any) -> LabelledRecord:
    """The part of a record that is fitted."""
    if isinstance(delay, Mapping):
        named = {one_of("delay", str(name), record.input_names): steps for name, steps in delay.items()}
        delay = [named.get(name, 0) for name in record.input_names]
    steps = check_delay(delay, record.u.shape[1])
    if min(steps, default=0) < 0:
        raise ValueError(f"delay must be at least 0, got {delay!r}; an anti-causal side answers before the input")
    return record.with_delay(steps).explained()


def read_request(
    y: Any,
    settings: Settings,
    *,
    n_c: int | None = None,
    n_a: int | None = None,
    m_c: int | None = None,
    m_a: int | None = None,
    tied: bool | None = None,
    persistent: bool | None = None,
    prior: bool | None = None,
    init: Model | None = None,
    switching: Iterable[str] | None = None,
    fixed: Iterable[str] | Mapping[str, Any] | None = None,
    u: Any = None,
    s_c: Any = None,
    s_a: Any = None,
    delay: Any = None,
) -> Request:
    asked = {"n_c": n_c, "n_a": n_a, "m_c": m_c, "m_a": m_a, "tied": tied}
    if init is not None:
        model = require_model("init", init)
        for (name, value), actual in zip(
            asked.items(), (*state_sizes(model), *mode_counts(model), bool(model.tied)), strict=True
        ):
            if value is not None and value != actual:
                raise ValueError(f"{name}={value} contradicts init, which has {name}={actual}")
        if persistent is not None and not persistent and is_persistent(model):
            raise ValueError("persistent=False contradicts init, which has a transition")
        if switching is None:
            own = [name for name in EXTRAS if any(getattr(side, name) is not None for side in sides(model).values())]
            switching = [*MATRICES, *own]
        delay, model = model.delay if delay is None else delay, unchecked(model, delay=())
        record = record_for(model, y, u, s_c, s_a)
    else:
        n = (whole("n_c", 0 if n_c is None else n_c, 0), whole("n_a", 0 if n_a is None else n_a, 0))
        if not sum(n):
            raise ValueError("give n_c or n_a, the number of causal or anti-causal states, or a starting model as init")
        counts = [
            whole(name, 1 if asked[name] is None else asked[name], min(n[direction], 1))
            for direction, name in enumerate(("m_c", "m_a"))
        ]
        m = (counts[0] if n[0] else 1, counts[1] if n[1] else 1)
        record = read_record(y, u, (s_c, s_a), given_mode_counts(n, m), bool(tied))
        check_limits(n, m, bool(tied), record.y.shape[1], record.u.shape[1])
        model = blank_model(n, m, bool(tied), record.y.shape[1], record.u.shape[1])
    record = _with_delay(record, 0 if delay is None else delay)
    constraints = read_constraints(switching, fixed, model.tied)
    for name, value in (("persistent", persistent), ("prior", prior)):
        if value not in (None, True, False):
            raise ValueError(f"{name} must be True or False, got {value!r}")
    if prior:
        _check_prior(model, settings)
        constraints = replace(constraints, prior=True)
    model = with_mode_structure(model, bool(persistent), constraints.switching)
    values = fixed if isinstance(fixed, Mapping) else {}
    if (
        init is None
        and constraints.fixed
        and (
            not values or not constraints.fixed <= {*OUTPUT_PARAMETERS, "pi_c", "pi_a", "transition_c", "transition_a"}
        )
    ):
        raise ValueError(
            "fixed needs init to take its values from; without init it must be a dict of values for "
            "Sigma_m, offset, D, pi or transition, which do not depend on the basis"
        )
    model = _with_values(model, values)
    if init is None and min(record.as_given.delay, default=0) > 0:  # B already acts at the delay; D would add a zero
        constraints = replace(constraints, fixed=constraints.fixed | {"D"})
    constraints = without_idle_extras(constraints, model)
    if settings.method == "paper":
        require_papers_form(model)
    elif init is None:
        model = with_operating_point(model, constraints)
    check_data(record, model, constraints)
    if init is not None:
        _check_start(record, model, constraints)
    return Request(record, model, constraints, settings, cold_start=init is None)


def read_form_request(
    y: Any,
    settings: Settings,
    *,
    form: Any,
    init: Any = None,
    fixed: Iterable[str] | Mapping[str, Any] | None = None,
    u: Any = None,
    s_c: Any = None,
    s_a: Any = None,
    delay: Any = None,
    prior: Any = None,
    **sizes: Any,
) -> FormRequest:
    if not isinstance(form, Form):
        hint = "; call it, as in forms.structural(), or wrap your own function in Form" if callable(form) else ""
        raise ValueError(f"form must be a Form, got {type(form).__name__}{hint}")
    if clashing := [name for name, value in sizes.items() if value is not None]:
        raise ValueError(f"{clashing[0]} cannot go with form, which sets the model's sizes and structure itself")
    if prior:
        raise ValueError("prior cannot go with form: it is a prior on whole matrices. Give bounds, or fix parameters")
    if settings.method != "ep":
        raise ValueError('method="paper" cannot fit a form: it estimates whole matrices')
    if init is not None and not isinstance(init, Mapping):
        raise ValueError(
            f"with a form, init must be a Fit of it or a dict of its parameters, got {type(init).__name__}"
        )
    held = read_values("fixed", fixed) if isinstance(fixed, Mapping) else dict.fromkeys(name_list(fixed))
    with warnings.catch_warnings(action="ignore"):  # the second reading, which knows the model, gives them
        first = _with_delay(read_record(y, u, (None, None), (0, 0), False), 0 if delay is None else delay)
    request = FormRequest(first, form, settings, read_values("init", init or {}), held)
    model = built(request.problem.form, request.problem.centre)
    for what, has, given in (("output", model.n_y, first.y.shape[1]), ("input", model.n_u, first.u.shape[1])):
        if has != given:
            raise ValueError(f"the form's model has {has} {what}(s), but the data have {given}")
    delay = model.delay if delay is None else first.as_given.delay
    record = record_for(unchecked(model, delay=delay), y, u, s_c, s_a).explained()
    if (record.lengths, delay) == (first.lengths, first.as_given.delay) and s_c is None and s_a is None:
        return request  # whose problem is made already
    return replace(request, record=record)
