"""The general form (I + Γ L(A))⁻¹, and two familiar estimators as cases of it."""

import numbers

import numpy as np
from numpy.typing import ArrayLike

from mtkde._types import FloatArray
from mtkde.errors import InputError
from mtkde.mta import checks
from mtkde.mta.shrink import link_weights

_LARGEST_LINK = 1e200


def general_weights(strengths: ArrayLike, similarity: ArrayLike) -> FloatArray:
    """Return W = (I + Γ L(A))⁻¹, shape (..., T, T). The estimates are W ȳ.

    `strengths` is the diagonal of Γ, shape (..., T), or one number for all tasks. `similarity` is
    A, shape (..., T, T). It is not made symmetric: A_ts says how hard task s pulls on task t.
    """
    gamma = checks.non_negative("strengths", strengths)
    matrix = checks.non_negative("similarity", similarity)
    if matrix.ndim < 2 or not matrix.shape[-1] == matrix.shape[-2] > 0:
        raise InputError(f"The similarity has shape {matrix.shape}. Give a square matrix.")
    n_tasks = matrix.shape[-1]
    try:
        shape = np.broadcast_shapes((*gamma.shape, 1), matrix.shape)
    except ValueError:
        shape = ()
    if shape[-2:] != (n_tasks, n_tasks):
        raise InputError(
            f"strengths has shape {gamma.shape} and similarity has shape {matrix.shape}. "
            "Give one strength a task."
        )
    with np.errstate(over="ignore"):
        links = np.minimum(gamma[..., None] * matrix, _LARGEST_LINK) * (1 - np.eye(n_tasks))
    links = np.ascontiguousarray(links.reshape(-1, n_tasks, n_tasks).transpose(1, 2, 0))
    return link_weights(links, np.ones(n_tasks)).reshape(shape)


def toward_pooled_mean(sizes: ArrayLike, keep: float) -> tuple[FloatArray, FloatArray]:
    """Return the Γ and A for which `general_weights` gives λȳ + (1 − λ)·(the mean of all samples).

    `sizes` holds each task's number of samples, and `keep` is λ, in (0, 1].
    """
    counts = checks.positive("sizes", sizes)
    if counts.ndim != 1 or len(counts) == 0:
        raise InputError(f"sizes has shape {counts.shape}. Give one size a task.")
    if not (isinstance(keep, numbers.Real) and 0 < keep <= 1):
        raise InputError(f"keep is {keep!r}. Give a number above 0 and at most 1.")
    strength = (1 - keep) / (keep * counts.sum())
    return np.full(len(counts), strength), np.tile(counts, (len(counts), 1))


def toward_average_of_means(n_tasks: int, keep: float) -> tuple[FloatArray, FloatArray]:
    """Return the Γ and A for which `general_weights` gives λȳ + (1 − λ)·(the mean of ȳ)."""
    if not (isinstance(n_tasks, numbers.Integral) and n_tasks > 0):
        raise InputError(f"n_tasks is {n_tasks!r}. Give a whole number above 0.")
    return toward_pooled_mean(np.ones(n_tasks), keep)
