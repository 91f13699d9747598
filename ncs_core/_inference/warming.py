"""Compiling ahead of need."""

from functools import cache

from .._model.parameters import Model
from .._model.subsystem import Subsystem
from .particles import loglik
from .smoothing import smooth


@cache
def compile_kernels(paper: bool = False) -> None:
    """Compile the kernels, or load them from the cache; the paper's filter only if asked."""
    model = Model(Subsystem([[[0.5]], [[0.1]]], [[[1.0]]] * 2, [[[1.0]]] * 2), None, [[1.0]])
    loglik(model, [0.0, 1.0])
    if paper:
        smooth(model, [0.0, 1.0], "paper")
