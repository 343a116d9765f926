"""Multi-task averaging as functions from arrays to arrays."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtkde._types import FloatArray
from mtkde.errors import InputError
from mtkde.mta import checks
from mtkde.mta.rule import Rule, check_choice
from mtkde.mta.tasks import Scale, Tasks


def multi_task_average(
    means: ArrayLike,
    variances: ArrayLike,
    similarity: str | ArrayLike = "constant",
    gamma: float = 1.0,
) -> FloatArray:
    """Return y* = (I + (γ/T) Σ L)⁻¹ ȳ: each task's mean, moved toward the others.

    `means` has shape (..., T): tasks lie on the last axis, and leading axes are separate problems.
    `variances` are those of the means, σ²/N, and broadcast against them. `similarity` is
    "constant" or "minimax", which take O(T) time and memory, or a (T, T) matrix A, used as given
    once it is made symmetric.

    >>> multi_task_average([1, 2, 6, 3, 4], [0.5, 1, 2, 0.25, 1]).round(2)
    array([1.24, 2.22, 4.96, 3.  , 3.8 ])
    """
    tasks, shape = _tasks(means, variances, similarity, gamma)
    return tasks.estimates().T.reshape(shape)


def weight_matrix(
    means: ArrayLike,
    variances: ArrayLike,
    similarity: str | ArrayLike = "constant",
    gamma: float = 1.0,
) -> FloatArray:
    """Return the W, shape (..., T, T), for which `multi_task_average` gives W ȳ.

    Row t holds the shares that task t takes of every mean. They are non-negative and sum to 1.
    """
    tasks, shape = _tasks(means, variances, similarity, gamma)
    return tasks.weights().reshape(*shape, shape[-1])


def vector_average(
    means: ArrayLike,
    variances: ArrayLike,
    similarity: str | ArrayLike = "constant",
    gamma: float = 1.0,
) -> FloatArray:
    """Shrink T mean vectors, shape (T, d), with one similarity for all d components.

    `variances` has shape (T, d), or (T,) where a task's components share one. The constant a is
    one over the components' mean variance across tasks, and the minimax a is two over their mean
    squared range. So the components should have one unit. With d = 1 this is `multi_task_average`.
    """
    mean, variance = checks.finite("means", means), checks.non_negative("variances", variances)
    if mean.ndim != 2 or mean.size == 0:
        raise InputError(f"means has shape {mean.shape}. Give one row a task: shape (T, d).")
    if variance.shape not in ((), mean.shape[:1], (len(mean), 1), mean.shape):
        raise InputError(
            f"variances has shape {variance.shape}. Give shape {mean.shape} or {mean.shape[:1]}."
        )
    variance = np.broadcast_to(variance.T, mean.T.shape).T
    rule = _rule(similarity, gamma, checks.labels_of(means, axis=0))
    tasks = Tasks.of(mean, variance, np.ones(len(mean)), rule)
    if rule.estimator == "expert":
        return tasks.estimates()
    # Only a·Σ matters, so a component takes the common a by a change of its Σ.
    shares = _relative_spreads(tasks.means, tasks.scale, rule)
    return replace(tasks, variances=tasks.variances * shares).estimates()


def _relative_spreads(means: FloatArray, scale: Scale, rule: Rule) -> FloatArray:
    spreads = means.var(axis=0) if rule.estimator == "constant" else np.ptp(means, axis=0) ** 2
    if not spreads.any():
        return spreads
    spreads = np.ldexp(spreads, 2 * (scale.exponent - scale.exponent[spreads > 0].max()))
    return np.asarray(spreads / spreads.mean())


def _rule(similarity: Any, gamma: float, labels: Any) -> Rule:
    if similarity is None or isinstance(similarity, str):
        check_choice("similarity", similarity, ("constant", "minimax"))
        return Rule(str(similarity), gamma)
    matrix = checks.matched(similarity, labels)
    return Rule("expert", gamma, similarity=matrix, similarity_scale="literal")


def _tasks(
    means: ArrayLike, variances: ArrayLike, similarity: Any, gamma: float
) -> tuple[Tasks, tuple[int, ...]]:
    mean, variance = checks.means_and_variances(means, variances)
    rule = _rule(similarity, gamma, checks.labels_of(means))
    n_tasks = mean.shape[-1]
    by_task = (np.ascontiguousarray(array.reshape(-1, n_tasks).T) for array in (mean, variance))
    task_means, task_variances = by_task
    return Tasks.of(task_means, task_variances, np.ones(n_tasks), rule), mean.shape
