"""The method written out literally, with dense solves and refits, as a twin for the fast paths.

Kernels are rescaled per cell and held as long doubles, whose range is wider on most machines.
"""

import numpy as np
from scipy.spatial.distance import cdist


def _variance(values, weights):
    """The unbiased weighted variance, or None where it is undefined."""
    if len(values) < 2:
        return None
    if (values == values[0]).all():
        return 0.0
    mean = values @ weights / weights.sum()
    return (weights * (values - mean) ** 2).sum() / _freedom(weights)


def _freedom(weights):
    return weights.sum() - (weights**2).sum() / weights.sum()


def moments(values, group, weights, n_groups, variance):
    """Return each group's mean and the variance of that mean; NaN for a group with no samples."""
    members = [group == t for t in range(n_groups)]
    own = [_variance(values[m], weights[m]) for m in members]
    total = _variance(values, weights) or 0.0
    defined = [
        (v, _freedom(weights[m])) for v, m in zip(own, members, strict=True) if v is not None
    ]
    within = sum(v * f for v, f in defined) / sum(f for _, f in defined) if defined else total
    means, variances = np.full((2, n_groups), np.nan, dtype=values.dtype)
    for t, m in enumerate(members):
        if m.any():
            chosen = {
                "total": total,
                "within": within,
                "group": total if own[t] is None else own[t],
            }
            means[t] = values[m] @ weights[m] / weights[m].sum()
            variances[t] = chosen[variance] * (weights[m] ** 2).sum() / weights[m].sum() ** 2
    return means, variances


def _solve(system, right):
    """Gaussian elimination in the arrays' own precision, which LAPACK does not offer."""
    table = np.column_stack([system, right])
    for p in range(len(table)):
        table[p] /= table[p, p]
        others = np.arange(len(table)) != p
        table[others] -= np.outer(table[others, p], table[p])
    return table[:, -1]


def estimate(means, variances, sizes, rule, unit=1.0):
    """Return y* for one problem, with NaN for a group that has nothing to go on."""
    has, n_groups = ~np.isnan(means), len(means)
    y, sigma = means[has], variances[has]
    if rule.estimator == "single" or not has.any():
        return means
    if rule.estimator == "pooled":
        return np.full(n_groups, np.average(y, weights=sizes[has]))
    if rule.estimator == "james-stein":
        centre = y.mean()
        with np.errstate(divide="ignore", invalid="ignore"):
            distance = np.nansum((y - centre) ** 2 / sigma)
            pull = min((len(y) - 3) / distance, 1) if len(y) > 3 else 0
        return np.where(has, (1 - pull) * means + pull * centre, centre)
    if rule.gamma == 0:
        return means
    if np.ptp(y) == 0:
        return np.full(n_groups, y[0])
    a = 2 / np.ptp(y) ** 2 if rule.estimator == "minimax" else 1 / y.var(ddof=1)
    table = a * (1 - np.eye(n_groups))
    if rule.estimator == "expert":
        off_diagonal = rule.similarity[~np.eye(n_groups, dtype=bool)].mean()
        literal = rule.similarity_scale == "literal"
        table = rule.similarity * (unit**2 if literal else a / off_diagonal)
    laplacian = np.diag(table.sum(axis=1)) - table
    system = np.eye(n_groups) + rule.gamma / n_groups * variances[:, None] * laplacian
    system[~has] = laplacian[~has]
    return _solve(system, np.where(has, means, 0))


def log_maps(cells, events, group, weights, n_groups, bandwidth, rules):
    """Return each rule's log y*, shape (T, cells); 0 throughout for a group with no estimate."""
    out = {name: np.zeros((n_groups, len(cells))) for name in rules}
    (variance,) = {rule.variance for rule in rules.values()}
    sizes = np.bincount(group, weights, n_groups)
    for j, logs in enumerate(-cdist(cells, events, "sqeuclidean") / (2 * bandwidth**2)):
        logs = logs.astype(np.longdouble)
        pair = moments(np.exp(logs - logs.max()), group, weights, n_groups, variance)
        for name, rule in rules.items():
            shrunk = estimate(*pair, sizes, rule, np.exp(logs.max()))
            out[name][:, j] = np.where(np.isnan(shrunk), 0.0, np.log(shrunk) + logs.max())
    return out


def reciprocal_rank(scores, cell):
    tied = np.abs(scores - scores[cell]) < 1e-10
    above = np.count_nonzero((scores > scores[cell]) & ~tied)
    return np.mean(1 / np.arange(above + 1, above + tied.sum() + 1))
