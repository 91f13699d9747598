"""Checking a model against a record: predictions all along it, and their standardised errors."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ncs_core._checks import Array, FitWarning, fraction, is_pandas, whole
from ncs_core._model import Model, require_model, state_count

from .._data.records import LabelledRecord, Labels, holds_trajectories, labelled, record_for
from .._engines.predictor.laws import Predictor
from .._engines.predictor.output_law import OutputLaw
from .._models.given import without_rows
from .._types import Values
from .prediction import Prediction, packaged

_WORTH_A_WARM_UP = 5  # points of percent fit


def unobserved(model: Model, u: Any, like: Labels | None = None) -> Any:
    """A y with nothing in it, as long as `u` and on its index."""
    if holds_trajectories(u, require_model("model", model).n_u):
        return [unobserved(model, each, like) for each in u]
    if not np.ndim(u := labelled(u)):
        raise ValueError("y may be None only if u is given, which then sets the length")
    y = np.full((len(u), model.n_y), np.nan)
    if not is_pandas(u):
        return y
    import pandas as pd

    return replace(like, index=u.index, rows=None).outputs(y) if like else pd.DataFrame(y, u.index).add_prefix("y")


def _simulated(model: Model, record: LabelledRecord, seen: Array, scored: Array | None = None) -> OutputLaw:
    """From the inputs, and the outputs of the first rows, which are `seen`."""
    return Predictor(model, without_rows(record, ~seen), scored, bounded=True).law(1)


def first_rows(record: LabelledRecord, count: int) -> Array:
    return np.concatenate([np.arange(length) < count for length in record.lengths])


def _warn_of_unrest(model: Model, record: LabelledRecord, mean: Array) -> None:
    """If the simulation `mean` would be far better from the state that the first few outputs show."""
    warm_up = max((0, *model.delay)) + max(10, 2 * state_count(model))
    seen = first_rows(record, warm_up)
    later = record.y[~seen]
    if not model.n_u or np.isfinite(later).sum(axis=0).min() < warm_up:
        return
    spread = np.nanstd(later, axis=0) + 1e-300
    cold, warm = (
        100 * (1 - np.sqrt(np.nanmean(np.square(later - each[~seen]), axis=0)) / spread)
        for each in (mean, _simulated(model, record, seen).mean)
    )
    worst = np.argmax(warm - cold)
    if warm[worst] > max(cold[worst] + _WORTH_A_WARM_UP, 0):
        warnings.warn(
            f"The plant does not start at rest, as this simulation assumes: it fits {cold[worst]:.0f}%, and one "
            f"from the state after the first {warm_up} values {warm[worst]:.0f}%. Use "
            f"fit.predict(None, warm_up={warm_up}).",
            FitWarning,
            stacklevel=4,
        )


def predict_record(
    model: Model,
    record: LabelledRecord,
    steps: int | None,
    level: float,
    scored: Array | None = None,
    warm_up: Array | None = None,
) -> list[Prediction]:
    """`predict` for each trajectory. A simulation sees the outputs of the `warm_up` rows."""
    steps, level = None if steps is None else whole("steps", steps, 1), fraction("level", level)
    if steps is None:
        seen = first_rows(record, 0) if warm_up is None else warm_up
        law = _simulated(model, record, seen, scored)
        if not seen.any():
            _warn_of_unrest(model, record, law.mean)
    else:
        law = Predictor(model, record, scored).law(steps)
    return [packaged(law.at(span), labels, level) for span, labels in zip(record.spans, record.labels, strict=True)]


class OneStep(NamedTuple):
    """[T, n_y] each. NaN for the rows that are not scored, and those that answer to inputs from outside the record."""

    mean: Array
    normal_scores: Array

    @classmethod
    def of(cls, model: Model, record: LabelledRecord, scored: Array | None = None) -> "OneStep":
        law = Predictor(model, record, scored).law(1)
        is_left_out = record.unexplained if scored is None else record.unexplained | ~scored
        return cls(*(np.where(is_left_out[:, None], np.nan, each) for each in (law.mean, law.normal_scores(record.y))))


def predict(
    model: Model, y: Any, steps: int | None = 1, level: float = 0.9, *, u: Any = None, s_c: Any = None, s_a: Any = None
) -> Prediction | Any:  # Any stands for the list, so that `.mean` passes a type checker
    """A `Prediction` of each y(t) from the outputs up to t - steps; a list of them for a list of trajectories.

    Each row is the law that `forecast` would have given then: no later output enters it, nor where the record ends.

    Args:
        model: the model.
        y: outputs [T, n_y] with NaN for missing values. To simulate on from some time, set the later ones to NaN.
        steps: how far ahead. None uses no outputs, and so simulates from the inputs alone; y may then be None.
        level: the intervals' coverage.
        u: inputs [T, n_u], if the model has any. All of them count as known, later ones too.
        s_c: known causal modes [T], -1 where unknown. They too count as known throughout.
        s_a: known anti-causal modes, likewise.
    """
    record = record_for(model, unobserved(model, u) if y is None and steps is None else y, u, s_c, s_a)
    found = predict_record(model, record, steps, level)
    return found if record.several else found[0]


def innovations(model: Model, y: Any, *, u: Any = None, s_c: Any = None, s_a: Any = None) -> Values | Any:
    """The standardised one-step errors [T, n_y], NaN where y is missing. Under the model each column is white N(0, 1).

    With one mode they are (y - mean) / sd. With hidden modes they are the normal scores of y in its predicted law.
    `model`, `y`, `u`, `s_c` and `s_a` are as in `predict`.
    """
    record = record_for(model, y, u, s_c, s_a)
    return record.labelled_outputs(OneStep.of(model, record).normal_scores)
