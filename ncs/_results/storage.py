"""Fits as versioned JSON. docs/reference.md describes the format."""

import json
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ncs_core._checks import one_of, shaped, whole
from ncs_core._model import Model, sides
from ncs_core._mstep import GIVEN, read_constraints
from ncs_core._record import UNKNOWN

from .. import forms
from .._data.atomic import write_text
from .._data.records import LabelledRecord, Labels, record_for
from .._engines.particles import Loglik
from .._fitting.outcome import Estimate, FormEstimate
from .._fitting.sizes.boundary import STATIONARY, WIDE
from .._models.form import Form, number

FORMAT, VERSION = "ncs-core fit", 6
_PLAIN = ("stop_reason", "method", "starts", "starts_at_best")


def _encode_labels(labels: Labels) -> dict[str, Any]:
    from .saved_labels import encode_index  # imports pandas

    saved = {"index": encode_index(labels.index), "columns": encode_index(labels.columns), "series": labels.is_series}
    return saved if labels.rows is None else saved | {"rows": labels.rows.tolist()}


def _encode_trajectory(part: LabelledRecord) -> dict[str, Any]:
    labels = part.labels[0]
    return {
        "y": _finite(part.y),
        "u": part.given_u.tolist() if part.u.size else None,
        "modes": part.modes.tolist() if (part.modes != UNKNOWN).any() else None,
        "labels": labels and _encode_labels(labels),
    }


def _decode_labels(saved: dict[str, Any], shape: tuple[int, ...]) -> Labels:
    """`shape` is that of the outputs which they label."""
    from .saved_labels import decode_index

    rows = np.array(saved["rows"], dtype=np.int64) if "rows" in saved else None
    labels = Labels(decode_index(saved["index"]), decode_index(saved["columns"]), saved["series"], rows)
    if labels.given(np.empty(shape)).shape != (len(labels.index), len(labels.columns)):
        raise ValueError("its labels do not fit its data")
    return labels


def _decode_search(document: dict[str, Any]) -> dict[str, Any]:
    """How the fit was found, as fields of `Estimate`."""
    history, warnings = document["history"], document["warnings"]
    if not (isinstance(history, list) and isinstance(warnings, list)):
        raise ValueError("history and warnings must be lists")
    if not all(isinstance(text, str) for text in [*warnings, document["stop_reason"]]):
        raise ValueError("warnings and stop_reason must be text")
    return {
        "history": shaped("history", history, (len(history),)),
        "warnings": tuple(warnings),
        "stop_reason": document["stop_reason"],
        "method": one_of("method", document["method"], ("ep", "paper")),
        "starts": whole("starts", document["starts"], 0),
        "starts_at_best": whole("starts_at_best", document["starts_at_best"], 0),
        "_seed": whole("seed", document["seed"], 0),
    }


def _decode_record(model: Model, document: dict[str, Any]) -> LabelledRecord:
    parts, labels = [], []
    for entry in document["trajectories"]:
        modes = entry["modes"] and np.array(entry["modes"]).T
        known = [modes[direction] if modes is not None and direction in sides(model) else None for direction in (0, 1)]
        parts.append(record_for(model, np.array(entry["y"], dtype=float), entry["u"], *known))
        labels.append(None if entry["labels"] is None else _decode_labels(entry["labels"], parts[-1].y.shape))
    y, u, modes = (np.concatenate([getattr(part, name) for part in parts]) for name in ("y", "given_u", "modes"))
    names = tuple(map(str, document.get("inputs", ())))
    if len(names) not in (0, model.n_u):
        raise ValueError(f"it names {len(names)} inputs, and the model has {model.n_u}")
    record = LabelledRecord(y, u, modes, tuple(map(len, parts)), tuple(labels), document["several"], names)
    return record.with_delay(model.delay).explained()


def _finite(values: Any) -> Any:
    """JSON has no NaN or infinity."""
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def _encode_form(found: FormEstimate) -> dict[str, Any]:
    return {
        "name": found.name,
        "ready_made": found.form and found.form._recipe,
        "params": found.params,
        "bounds": {name: _finite(ends) for name, ends in found.bounds.items()},
        "given": found.given.counts,
        "diffuse": bool(found.given.diffuse),
        "spreads": None if found.spreads is None else _finite(found.spreads),
    }


def _decode_form(saved: dict[str, Any], side: Any) -> FormEstimate:
    form, params = None, {name: number(name, value) for name, value in saved["params"].items()}
    if recipe := saved["ready_made"]:
        form = getattr(forms, one_of("ready_made", recipe["function"], forms.__all__))(**recipe["arguments"])
        form.name = saved["name"]
    checked = Form(dict, params, saved["bounds"], given=saved["given"])  # type: ignore[arg-type]
    bounds, spreads = {name: checked.bounds[name] for name in saved["bounds"]}, saved["spreads"]
    if spreads is not None:
        spreads = np.array([np.inf if value is None else value for value in spreads], dtype=float).reshape(len(bounds))
    if saved.get("diffuse"):
        checked._diffuse = side.A[0], side.C[0]
    return FormEstimate(form, str(saved["name"]), params, bounds, checked._given, spreads)


def write_fit(path: str | PathLike[str], fit: Estimate, likelihood: Loglik | None) -> None:
    document = {
        "format": FORMAT,
        "version": VERSION,
        "model": fit.model.to_dict(),
        **{name: getattr(fit, name) for name in _PLAIN},
        "history": fit.history.tolist(),
        "warnings": fit.warnings,
        "loglik": likelihood and [likelihood.value, likelihood.se],
        "seed": fit._seed,
        "switching": sorted(fit._constraints.switching),
        "fixed": sorted(fit._constraints.fixed),
        "boundary": fit._constraints.boundary,
        "prior": fit._constraints.prior,
        "form": fit._form and _encode_form(fit._form),
        "several": fit._record.several,
        "inputs": fit._record.input_labels,
        "trajectories": [_encode_trajectory(part) for part in fit._record.as_given.trajectories()],
    }
    write_text(path, json.dumps(document, allow_nan=False) + "\n")


def read_fit(path: str | PathLike[str]) -> tuple[Estimate, Loglik | None]:
    try:
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not a saved fit: it is not complete JSON ({error})") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{path} is not a saved fit: it lacks the mark {FORMAT!r}")
    if document.get("version") not in range(1, VERSION + 1):  # each only adds to the one before
        raise ValueError(
            f"{path} has format version {document.get('version')}; this release reads up to {VERSION}. Upgrade ncs-core"
        )
    try:
        model = Model.from_dict(document["model"])
        boundary = one_of("boundary", document.get("boundary", GIVEN), (GIVEN, STATIONARY, WIDE))
        if not isinstance(prior := document.get("prior", False), bool):
            raise ValueError("prior must be true or false")
        constraints = read_constraints(document["switching"] or None, document["fixed"], model.tied)
        fit = Estimate(
            model=model,
            _record=_decode_record(model, document),
            _constraints=replace(constraints, boundary=boundary, prior=prior),
            _form=_decode_form(document["form"], model.causal) if document.get("form") else None,
            **_decode_search(document),
        )
        return fit, Loglik(*map(float, document["loglik"])) if document["loglik"] else None
    except (KeyError, TypeError, IndexError, AttributeError, ValueError, ArithmeticError) as error:
        fault = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is a damaged fit: {fault}") from None
