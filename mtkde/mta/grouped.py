"""Every estimator for labelled groups: from raw samples, a DataFrame, or means and variances."""

import numbers
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mtkde._types import FloatArray, IntArray
from mtkde.errors import InputError
from mtkde.mta import checks
from mtkde.mta.averages import Averages
from mtkde.mta.cross_validation import FOLDS, choose_gamma, tunable, with_gamma
from mtkde.mta.rule import Rule
from mtkde.mta.samples import Samples
from mtkde.mta.tasks import Scale, Tasks

_WITH_GAMMA = ("constant", "minimax", "expert")


def average_samples(
    samples: ArrayLike | Iterable[ArrayLike] | Mapping[Any, ArrayLike],
    groups: ArrayLike | None = None,
    *,
    estimator: str | None = None,
    gamma: float | str = 1.0,
    variance: str = "group",
    similarity: ArrayLike | None = None,
    similarity_scale: str = "adaptive",
    seed: int = 0,
) -> Averages:
    """Estimate the mean of each group from raw samples.

    `samples` is a list or a dict with one array a group. Or it is one array, and `groups` labels
    its entries, which gives the groups in sorted order. NaN and None are left out and counted.

    `estimator` is "single", "pooled", "james-stein", "constant", "minimax" or "expert": by default
    "constant", or "expert" when there is a `similarity`. `gamma` is the strength of the last
    three, or "cv" to choose it, for "james-stein" too, from random halves drawn with `seed`.

    `variance` is each "group"'s own, pooled "within" the groups, or the "total" of all samples.
    The total also stands in wherever another is undefined, as for a group of one sample.

    `similarity` is a (T, T) matrix, or a DataFrame that is matched to the groups by label. With
    `similarity_scale` "adaptive" only its ratios matter; "literal" uses it as given.

    >>> average_samples({"a": [1, 2, 3], "b": [4, 6], "c": [9]}).estimate.round(2)
    array([2.07, 4.98, 7.27])
    """
    values, task, labels = _per_group(samples) if groups is None else _labelled(samples, groups)
    used = ~np.isnan(values) & (task >= 0)
    if not used.any():
        raise InputError("There is nothing to average. Give at least one number with a group.")
    tuned = isinstance(gamma, str) and gamma == "cv"
    rule = _rule(estimator, 1.0 if tuned else gamma, variance, similarity, similarity_scale, labels)
    scale = Scale.of(values[used])
    pool = Samples(scale.apply(values[used]), task[used], len(labels))
    sizes, exponent = pool.totals.number, int(scale.exponent)
    means, variances = pool.moments(variance)
    tasks = Tasks.of(means, variances, sizes, rule, exponent)
    strength = float(rule.gamma) if rule.estimator in _WITH_GAMMA else None
    if tuned and rule.shares and rule.estimator != "pooled":
        strength = _cross_validate(pool, means, rule, exponent, seed)
        tasks = with_gamma(tunable(tasks), strength)
    return Averages(
        groups=labels,
        n=sizes.astype(np.int64),
        mean=np.where(sizes > 0, scale.undo(means[:, 0]), np.nan),
        standard_error=np.where(sizes > 0, np.ldexp(variances[:, 0] ** 0.5, exponent), np.nan),
        estimate=scale.undo(tasks.estimates()[:, 0]),
        borrowed=tasks.borrowed()[:, 0],
        estimator=rule.estimator,
        gamma=strength,
        missing=int(np.count_nonzero(~used)),
        _tasks=tasks,
    )


def average_frame(
    frame: pd.DataFrame, group: Hashable, value: Hashable, **options: Any
) -> Averages:
    """Estimate the mean of column `value` for each label in column `group`.

    The `options` are those of `average_samples`.
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"frame is a {type(frame).__name__}. Give a pandas DataFrame.")
    columns = list(frame.columns)
    for name in (group, value):
        if columns.count(name) != 1:
            fault = "more than one column" if name in columns else "no column"
            listed = ", ".join(map(repr, columns))
            raise InputError(f"The frame has {fault} {name!r}. Its columns are {listed}.")
    return average_samples(frame[value], frame[group], **options)


def average_means(
    means: ArrayLike,
    variances: ArrayLike,
    sizes: ArrayLike | None = None,
    *,
    estimator: str | None = None,
    gamma: float = 1.0,
    similarity: ArrayLike | None = None,
    similarity_scale: str = "adaptive",
) -> Averages:
    """Apply any estimator to `means` and the `variances` of those means, shape (T,).

    Only "pooled" needs `sizes`, the groups' numbers of samples. The index of a Series of means
    labels the groups. The options are those of `average_samples`, less cross-validation.
    """
    mean, variance = checks.means_and_variances(means, variances)
    if mean.ndim != 1:
        raise InputError(
            f"The means and variances have shape {mean.shape}. Give one of each a group, "
            "or use multi_task_average for many problems at once."
        )
    labels = checks.labels_of(means)
    rule = _rule(estimator, gamma, "group", similarity, similarity_scale, labels)
    if sizes is None and rule.estimator == "pooled":
        raise InputError("The pooled mean needs each group's number of samples. Give sizes=.")
    counts = np.ones(len(mean)) if sizes is None else checks.positive("sizes", sizes)
    if counts.shape != mean.shape:
        raise InputError(f"sizes has shape {counts.shape}. Give one a group: shape {mean.shape}.")
    checks.same_order(means, sizes, "means and sizes")
    tasks = Tasks.of(mean[:, None], variance[:, None], counts / counts.max(), rule)
    return Averages(
        groups=np.arange(len(mean)) if labels is None else labels.to_numpy(),
        n=np.full(len(mean), np.nan) if sizes is None else np.array(sizes),
        mean=mean.copy(),
        standard_error=np.sqrt(variance),
        estimate=tasks.estimates()[:, 0],
        borrowed=tasks.borrowed()[:, 0],
        estimator=rule.estimator,
        gamma=float(gamma) if rule.estimator in _WITH_GAMMA else None,
        missing=0,
        _tasks=tasks,
    )


def _rule(
    estimator: str | None, gamma: Any, variance: str, similarity: Any, scale: str, labels: Any
) -> Rule:
    if isinstance(similarity, str):
        raise InputError(
            f"similarity is {similarity!r}. Give a matrix, or name a method with estimator=."
        )
    if estimator is None:
        estimator = "constant" if similarity is None else "expert"
    rule = Rule(estimator, gamma, variance, checks.matched(similarity, labels), scale)
    if similarity is not None and estimator != "expert":
        raise InputError(
            f"The {estimator} estimator takes no similarity table. Leave out one or the other."
        )
    return rule


def _cross_validate(
    pool: Samples, means: FloatArray, rule: Rule, exponent: int, seed: int
) -> float:
    if not (isinstance(seed, numbers.Integral) and seed >= 0):
        raise InputError(f"seed is {seed!r}. Give a whole number of 0 or more.")
    # Half of one sample is that sample, whose perfect score would argue against any sharing.
    scored = pool.totals.number > 1
    if not scored.any():
        raise InputError(
            "Cross-validation needs a group with two samples or more. Give gamma as a number."
        )
    # The halves must not depend on the order in which the samples came.
    order = np.lexsort((pool.values, pool.task))
    pool = Samples(pool.values[order], pool.task[order], pool.n_tasks)
    rng = np.random.default_rng(seed)
    halves = (pool.half(rng) for _ in range(FOLDS))
    folds = (
        Tasks.of(*half.moments(rule.variance), half.totals.number, rule, exponent)
        for half in halves
    )
    return float(choose_gamma(folds, means, scored)[0])


def _per_group(samples: Any) -> tuple[FloatArray, IntArray, np.ndarray]:
    if isinstance(samples, Mapping | pd.DataFrame | pd.Series):
        named = list(samples.items())
    else:
        named = list(enumerate(samples if isinstance(samples, Iterable) else [samples]))
    if not named or not all(pd.api.types.is_list_like(values) for _, values in named):
        raise InputError(
            "Give one array of samples a group, or one array and its labels as groups."
        )
    arrays = [_numbers(values, f"Group {label!r}") for label, values in named]
    task = np.repeat(np.arange(len(arrays)), [len(array) for array in arrays])
    labels = pd.Index([label for label, _ in named], tupleize_cols=False)
    return np.concatenate(arrays), task, labels.to_numpy()


def _labelled(samples: Any, groups: Any) -> tuple[FloatArray, IntArray, np.ndarray]:
    column = getattr(samples, "name", None)
    values = _numbers(samples, "samples" if column is None else f"Column {column!r}")
    try:
        task, labels = pd.factorize(_series(groups, "groups"), sort=True)
    except TypeError as error:
        raise InputError("The groups cannot be sorted. Give text or numbers as labels.") from error
    if len(task) != len(values):
        raise InputError(
            f"There are {len(values)} samples and {len(task)} labels. Give one label a sample."
        )
    checks.same_order(samples, groups, "samples and groups")
    return values, task, np.asarray(labels)


def _series(values: Any, name: str) -> pd.Series:
    if not pd.api.types.is_list_like(values) or getattr(values, "ndim", 1) != 1:
        raise InputError(f"{name} must be a list or an array of one dimension.")
    return pd.Series(list(values) if isinstance(values, set | frozenset) else values)


def _numbers(values: Any, name: str) -> FloatArray:
    """Return `values` as floats, with NaN for a gap."""
    plain = type(values) is np.ndarray and values.ndim == 1 and values.dtype.kind in "biuf"
    if plain and not np.isinf(values).any():
        return np.asarray(values, dtype=np.float64)
    series = _series(values, name)
    if series.dtype.kind not in "biuf":
        series = series.astype(object)
    parsed = pd.to_numeric(series, errors="coerce")
    if parsed.dtype.kind == "c":
        raise InputError(f"{name} holds complex numbers. Give real ones.")
    floats = np.asarray(parsed.to_numpy(np.float64, na_value=np.nan))
    bad = ~np.isfinite(floats) & series.notna().to_numpy()
    if bad.any():
        row, cell = next(iter(series[bad].items()))
        raise InputError(
            f"{name} holds {cell!r} in row {row}. Give a finite number, or NaN for a missing one."
        )
    return floats
