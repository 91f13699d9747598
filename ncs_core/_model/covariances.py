"""Covariance matrices that may be singular: their roots, Σ = L Lᵀ, and floors under them, Σ ⪰ diag(floor)."""

import numpy as np

from .._checks import Array


def diagonals(matrices: Array) -> Array:
    return matrices.diagonal(axis1=-2, axis2=-1)


def symmetric(matrices: Array) -> Array:
    return (matrices + matrices.mT) / 2


def covariance_root(Sigma: Array) -> Array:
    """Lower triangular L with L Lᵀ = Sigma. Variance that is only the rounding of a singular matrix is dropped."""
    variances = np.maximum(diagonals(Sigma), 0)
    if Sigma.shape[-1] == 1:
        return np.sqrt(variances)[..., None]
    scale = np.sqrt(np.where(variances > 0, variances, 1.0))[..., None]
    values, vectors = np.linalg.eigh(Sigma / scale / scale.mT)
    real = values > 4 * Sigma.shape[-1] * np.finfo(float).eps
    if real.all():
        return np.linalg.cholesky(Sigma)
    root = np.sqrt(variances)[..., None] * vectors * np.sqrt(values * real)[..., None, :]
    return np.asarray(np.linalg.qr(root.mT, mode="r")).mT


def floor_margin(Sigma: Array, floor: Array) -> Array:
    """For each covariance, how many times diag(floor) it is in its narrowest direction."""
    return np.linalg.eigvalsh(Sigma / np.outer(np.sqrt(floor), np.sqrt(floor)))[..., 0]


def floored(Sigma: Array, floor: Array) -> Array:
    """The likeliest covariances that are at least diag(floor)."""
    scale = np.outer(np.sqrt(floor), np.sqrt(floor))
    values, vectors = np.linalg.eigh(Sigma / scale)
    if values.min() >= 1:
        return Sigma
    return Sigma + symmetric((vectors * np.maximum(1 - values, 0)[..., None, :]) @ vectors.mT) * scale
