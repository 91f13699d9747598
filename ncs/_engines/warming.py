"""Compiling ahead of need."""

from functools import cache

import numpy as np

from ncs_core._model import Model, Subsystem

from .._data.records import record_for
from .._models.random_systems import with_persistence
from .ep import on_any_path
from .gaussian_sum import GaussianSumFilter
from .kalman import ExactPosterior
from .particles import loglik, rough_loglik
from .predictor.laws import Predictor
from .smoothing import smooth


@cache
def compile_kernels(paper: bool = False, persistent: bool = False, predictor: bool = False) -> None:
    """Compile the kernels, or load them from the cache; those that a plain fit does not need only if asked."""
    model = Model(Subsystem([[[0.5]], [[0.1]]], [[[1.0]]] * 2, [[[1.0]]] * 2), None, [[1.0]])
    record = record_for(model, [0.0, 1.0])
    loglik(model, record.y)
    rough_loglik(model, record, np.random.default_rng(0))
    ExactPosterior(model, on_any_path(model, record)).sweep()
    GaussianSumFilter(model, record, 1).loglik(model)
    if predictor:
        Predictor(model, record).law(1).quantile(0.1)
    if persistent:
        lasting = with_persistence(model, 0.5)
        on_any_path(lasting, record)
        rough_loglik(lasting, record, np.random.default_rng(0))
        smooth(lasting, record.y, "gibbs", sweeps=1)
    if paper:
        smooth(model, [0.0, 1.0], "paper")
