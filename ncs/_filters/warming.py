"""Compiling ahead of need."""

from dataclasses import replace
from functools import cache

from ncs_core._model import Model, Subsystem, stacked

from .._data.records import record_for
from .._models.random_systems import with_persistence
from .ep import on_any_path
from .exact import ExactPosterior
from .gaussian_sum import GaussianSum
from .particles import loglik
from .smoothing import smooth


@cache
def compile_kernels(paper: bool = False, persistent: bool = False) -> None:
    """Compile the kernels, or load them from the cache; the paper's filter and those of persistence only if asked."""
    model = Model(Subsystem([[[0.5]], [[0.1]]], [[[1.0]]] * 2, [[[1.0]]] * 2), None, [[1.0]])
    record = record_for(model, [0.0, 1.0])
    for each in (model, replace(model, anticausal=model.causal)):
        loglik(each, record.y)
    ExactPosterior(model, on_any_path(model, record)).sweep()
    GaussianSum(model, record, 1).score(stacked(model), {})
    if persistent:
        lasting = with_persistence(model, 0.5)
        on_any_path(lasting, record)
        smooth(lasting, record.y)
        smooth(lasting, record.y, "gibbs", sweeps=1)
    if paper:
        smooth(model, [0.0, 1.0], "paper")
