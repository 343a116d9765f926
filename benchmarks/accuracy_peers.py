"""The five peers of the accuracy benchmark. They share no code with mtkde.

Each takes a data set, the indices of its training events and a seed, and returns one map a group,
shape (groups, cells), in any unit.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax
from sklearn.tree import DecisionTreeClassifier

from benchmarks.accuracy_protocol import log_score

BANDWIDTHS_IN_CELLS = np.geomspace(0.3, 100, 18)
RIDGES = np.geomspace(3000, 0.3, 9)
FOLDS = 5
BACKGROUND = 6000
TREES = 300
LEAVES = (1, 2, 5)


def _kde(data, train, labels):
    """Map each label's events with the bandwidth of the best leave-one-out likelihood."""
    squared = cdist(data.xy[train], data.cell_xy, "sqeuclidean")
    squared -= squared.min(axis=1, keepdims=True)
    member = labels == np.arange(labels.max() + 1)[:, None]
    others = member[labels] & ~np.eye(len(train), dtype=bool)
    scored = others.any(axis=1)
    best, maps = -np.inf, None
    for bandwidth in BANDWIDTHS_IN_CELLS * data.cell_size:
        kernels = np.exp(np.maximum(squared / (-2 * bandwidth**2), -600))
        kernels /= kernels.mean(axis=1, keepdims=True)
        held_out = (kernels[:, data.cell[train]].T * others).sum(axis=1)
        likelihood = log_score(held_out[scored] / others.sum(axis=1)[scored]).sum()
        if likelihood > best:
            best, maps = likelihood, member @ kernels
    return maps


def kde_pooled(data, train, seed):
    """One location-only KDE of all events."""
    return np.repeat(_kde(data, train, np.zeros(len(train), dtype=int)), data.n_groups, axis=0)


def kde_per_group(data, train, seed):
    """A location-only KDE of each group's events."""
    return _kde(data, train, data.group[train])


def _ridge_path(events, background):
    """Yield the coefficients at each ridge, from the strongest down."""
    total, beta = events.sum(axis=0), np.zeros(events.shape[1])

    def loss(beta, ridge):
        eta = background @ beta
        value = len(events) * logsumexp(eta) - total @ beta + ridge * beta @ beta / 2
        return value, len(events) * (softmax(eta) @ background) - total + ridge * beta

    for ridge in RIDGES:
        beta = minimize(loss, beta, (ridge,), "L-BFGS-B", jac=True, options={"ftol": 1e-7}).x
        yield beta


def _log_linear(data, train, labels, seed):
    """Fit each label's events, with the ridge of the best cross-validated likelihood."""
    rng = np.random.default_rng(seed)
    cells = np.log(data.cell_distances + data.cell_size)
    cells = (cells - cells.mean(axis=0)) / np.maximum(cells.std(axis=0), 1e-12)
    background = cells[rng.permutation(len(cells))[:BACKGROUND]]
    events = cells[data.cell[train]]
    fold = rng.permutation(len(train)) % FOLDS
    likelihood = np.zeros(len(RIDGES))
    for label in np.unique(labels):
        for k in np.unique(fold[labels == label]):
            seen, unseen = (labels == label) & (fold != k), (labels == label) & (fold == k)
            for r, beta in enumerate(_ridge_path(events[seen], background)):
                log_mean = logsumexp(background @ beta) - np.log(len(background))
                likelihood[r] += log_score(np.exp(events[unseen] @ beta - log_mean)).sum()
    paths = [list(_ridge_path(events[labels == label], background)) for label in np.unique(labels)]
    return np.array([softmax(cells @ path[likelihood.argmax()]) for path in paths])


def log_linear_pooled(data, train, seed):
    """One ridge log-linear model of all events, on standardised log distances."""
    pooled = _log_linear(data, train, np.zeros(len(train), dtype=int), seed)
    return np.repeat(pooled, data.n_groups, axis=0)


def log_linear_per_group(data, train, seed):
    """A ridge log-linear model of each group's events."""
    return _log_linear(data, train, data.group[train], seed)


def _forest(cells, events, leaf, rng):
    """Return the relative density at the cells, and at each event from the trees that lack it."""
    votes, unseen_votes, unseen = np.zeros(len(cells)), np.zeros(len(events)), np.zeros(len(events))
    is_event = np.arange(2 * len(events)) < len(events)
    for _ in range(TREES):
        drawn = rng.integers(len(events), size=len(events))
        rows = np.concatenate([events[drawn], rng.integers(len(cells), size=len(events))])
        tree = DecisionTreeClassifier(
            max_features="sqrt", min_samples_leaf=leaf, random_state=rng.integers(2**31)
        )
        vote = tree.fit(cells[rows], is_event).predict_proba(cells, check_input=False)[:, 1]
        out_of_bag = np.bincount(drawn, minlength=len(events)) == 0
        votes += vote
        unseen_votes += out_of_bag * vote[events]
        unseen += out_of_bag
    # With as many background cells as events, the odds estimate the relative density.
    odds = (votes + 1) / (TREES - votes + 1)
    prior = unseen / TREES + 1e-9
    return odds, (unseen_votes + prior) / (unseen - unseen_votes + prior) / odds.mean()


def forest(data, train, seed):
    """A balanced random forest of all events against background cells, on the distances, x and y.

    The size of its leaves is that of the best out-of-bag likelihood.
    """
    rng = np.random.default_rng(seed)
    xy = data.cell_xy - data.cell_xy.mean(axis=0)
    cells = np.ascontiguousarray(np.column_stack([data.cell_distances, xy]), dtype=np.float32)
    forests = [_forest(cells, data.cell[train], leaf, rng) for leaf in LEAVES]
    odds, _ = max(forests, key=lambda fitted: log_score(fitted[1]).sum())
    return np.tile(odds, (data.n_groups, 1))


PEERS = {
    "KDE, pooled": kde_pooled,
    "KDE, per group": kde_per_group,
    "log-linear, pooled": log_linear_pooled,
    "log-linear, per group": log_linear_per_group,
    "forest": forest,
}
