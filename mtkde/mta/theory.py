"""The similarities that are best when the true means are known, and the risk of two tasks."""

import numpy as np
from numpy.typing import ArrayLike

from mtkde._types import FloatArray
from mtkde.errors import InputError
from mtkde.mta import checks


def optimal_similarity(difference: ArrayLike) -> FloatArray:
    """Return a* = 2/Δ², which minimises `two_task_risk` at any variances. Infinite at Δ = 0."""
    with np.errstate(divide="ignore", over="ignore"):
        return 2 / checks.finite("difference", difference) ** 2


def oracle_similarity(true_means: ArrayLike) -> FloatArray:
    """Return A_rs = 2/(μ_r − μ_s)², shape (..., T, T), from `true_means` of shape (..., T).

    The diagonal is 0. Tasks with equal means get, in place of an infinite similarity,
    10¹⁶ times that of the closest unequal pair, which merges them.
    """
    means = checks.finite("true_means", true_means)
    if means.ndim == 0 or means.shape[-1] == 0:
        raise InputError(f"true_means has shape {means.shape}. Give one mean a task.")
    similarity = optimal_similarity(means[..., :, None] - means[..., None, :])
    tied = np.isinf(similarity)
    closest = np.where(tied, 0.0, similarity).max(axis=(-2, -1), keepdims=True)
    merging = 1e16 * np.where(closest > 0, np.minimum(closest, 1e150), 1e50)
    return np.where(tied, merging, similarity) * (1 - np.eye(means.shape[-1]))


def two_task_risk(
    difference: ArrayLike, variance_1: ArrayLike, variance_2: ArrayLike, similarity: ArrayLike
) -> FloatArray:
    """Return the exact sum of the two mean squared errors of MTA at γ = 1.

    `difference` is that of the true means, the variances are those of the sample means, and
    `similarity` is a. All four broadcast. At a = 0 this is the risk of the plain means.
    """
    delta = checks.finite("difference", difference)
    first = checks.non_negative("variance_1", variance_1)
    second = checks.non_negative("variance_2", variance_2)
    # The optimal a of equal means is infinite, and has a risk like any other.
    a = np.asarray(similarity)
    a = checks.non_negative("similarity", np.minimum(a, 1e150) if a.dtype.kind == "f" else a)
    try:
        delta, first, second, a = np.broadcast_arrays(delta, first, second, a)
    except ValueError as error:
        raise InputError("The four arguments must have shapes that broadcast.") from error
    risk = np.zeros(delta.shape)
    for own, other in ((first, second), (second, first)):
        taken = a * own / (2 + a * (own + other))
        risk += (1 - taken) ** 2 * own + taken**2 * other + (taken * delta) ** 2
    return risk[()]
