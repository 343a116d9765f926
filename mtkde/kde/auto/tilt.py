"""Tilts: log-linear fits of where events fall to the features there, each with a mean of 1."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mtkde._types import FloatArray, IntArray
from mtkde.kde.auto.basis import Basis
from mtkde.kde.auto.lattice import Lattice, keys
from mtkde.kde.auto.loglinear import Background, Problems, choose_spread, fit
from mtkde.kde.auto.sampling import FOLDS, Scored, effective_weights
from mtkde.kde.parts import Domain

SPREADS = np.array([0.0, 0.25, 0.5, 1.0, 2.0, 4.0])
"""Prior standard deviations of a log tilt over the cells."""
COMMON_PRIOR = np.log([0.15, 0.05, 0.15, 0.4, 0.2, 0.05])
GROUP_PRIOR = np.log([0.1, 0.15, 0.35, 0.3, 0.08, 0.02])
FLOOR = 0.01
"""Mixed into every tilt, so that dividing by its local mean is safe."""
X = dict(rep=0.5, k=1.0, kg=1.0)


@dataclass(frozen=True, eq=False)
class Tilts:
    """Some tilts on one basis."""

    basis: Basis
    coefficients: FloatArray
    """Shape (m, p)."""
    ceiling: FloatArray
    """The highest log value among the sampled cells, which no other cell may pass."""
    mean: FloatArray

    def at(self, features: FloatArray) -> FloatArray:
        """Return the tilts at places with these features, shape (m, n)."""
        return _level(self.basis.combine(features, self.coefficients), self.ceiling, self.mean)


@dataclass(frozen=True, eq=False)
class FittedTilts:
    """The tilts of all the scored events, and those of each fold's complement."""

    common: Tilts
    own: Tilts
    """The common tilt, then one for each group."""
    common_spread: float
    group_spread: float
    on_sample: FloatArray
    """The common tilt at the sampled cells, shape (n,)."""
    folds_on_sample: FloatArray
    """The common tilt without each fold, shape (folds, n)."""
    held_out: FloatArray
    """At each scored event, the common tilt without its fold, shape (E,)."""
    held_out_own: FloatArray
    """The same for every group's tilt, shape (T, E)."""


def fit_tilts(scored: Scored, domain: Domain, rng: np.random.Generator) -> FittedTilts | None:
    """Fit a common tilt and each group's departure from it. Return None if no feature varies."""
    events, sample = scored.events, domain.sample.features
    drawn = rng.permutation(len(sample))[: 3000 + len(events)]
    basis = Basis(domain, drawn[:3000])
    if not basis.varies:
        return None
    features, cell, background = _background(scored, domain, basis, drawn)

    # Repeats of a location are left mostly to the narrow kernels, which explain them better.
    _, site, repeats = np.unique(events.xy, axis=0, return_inverse=True, return_counts=True)
    weight = effective_weights(events.weight) * repeats[site] ** -X["rep"]
    terms = background.terms[cell] * weight[:, None]
    # The last row holds all events.
    seen = 1.0 * (scored.fold != np.arange(FOLDS + 1)[:, None])
    size = terms.shape[1]

    everyone = Problems(seen @ terms, seen @ weight, np.zeros((FOLDS + 1, size)))
    common_spread, common = _fit_folds(background, everyone, COMMON_PRIOR, X["k"])

    groups = np.unique(events.group)
    own = np.repeat(common[:, None], events.n_groups, axis=1)
    group_spread = 0.0
    if len(groups) > 1:
        members = [events.group == t for t in groups]
        each = Problems(
            np.stack([seen[:, m] @ terms[m] for m in members], axis=1).reshape(-1, size),
            np.stack([seen[:, m] @ weight[m] for m in members], axis=1).ravel(),
            own[:, groups].reshape(-1, size),
        )
        group_spread, fits = _fit_folds(background, each, GROUP_PRIOR, X["kg"])
        own[:, groups] = fits.reshape(FOLDS + 1, len(groups), size)

    coefficients = np.concatenate([common[:, None], own], axis=1)
    ceiling, mean, on_sample = _normalise(basis, sample, coefficients)
    held_out = np.empty((1 + events.n_groups, len(events)))
    for k in range(FOLDS):
        inside = scored.fold == k
        tilts = Tilts(basis, coefficients[k], ceiling[k], mean[k])
        held_out[:, inside] = tilts.at(features[cell[inside]])
    return FittedTilts(
        Tilts(basis, coefficients[-1, :1], ceiling[-1, :1], mean[-1, :1]),
        Tilts(basis, coefficients[-1], ceiling[-1], mean[-1]),
        common_spread,
        group_spread,
        on_sample[-1],
        on_sample[:-1],
        held_out[0],
        held_out[1:],
    )


def _background(
    scored: Scored, domain: Domain, basis: Basis, drawn: IntArray
) -> tuple[FloatArray, IntArray, Background]:
    """Return the features of the events' distinct cells, each event's row, and the background.

    The background begins with those cells. Without them, a fit could raise a rare kind of place
    at no cost.
    """
    lattice = Lattice.of(domain)
    sampled = keys(lattice.cells(domain.sample.xy))
    centres = scored.events.cell_xy
    own, first, cell = np.unique(keys(lattice.cells(centres)), True, True)
    order = np.argsort(sampled)
    found = order[np.minimum(np.searchsorted(sampled, own, sorter=order), len(order) - 1)]
    if (sampled[found] == own).all():
        features = domain.sample.features[found]
    else:
        features = domain.features_at(centres[first])
    others = drawn[~np.isin(sampled[drawn], own)]
    stands_for = max(domain.n_cells - len(own), 1) / max(len(others), 1)
    share = np.concatenate([np.ones(len(own)), np.full(len(others), stands_for)])
    terms = basis.terms(np.vstack([features, domain.sample.features[others]]))
    return features, cell, Background(terms, np.log(share / share.sum()))


def _fit_folds(
    background: Background, problems: Problems, log_prior: FloatArray, k: float
) -> tuple[float, FloatArray]:
    """Choose the spread on the last of the `FOLDS` + 1 equal runs of problems, and fit them all."""
    last = slice(-len(problems.counts) // (FOLDS + 1), None)
    whole = Problems(problems.sums[last], problems.counts[last], problems.centres[last])
    spread, near = choose_spread(background, whole, SPREADS, log_prior)
    spread = max(spread * k, 1e-3)
    start = problems.centres + np.tile(near - whole.centres, (FOLDS + 1, 1))
    curvature = background.curvature(whole.counts @ near / whole.counts.sum())
    return spread, fit(background, problems, spread, start, curvature)[0]


def _normalise(
    basis: Basis, sample: FloatArray, coefficients: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the ceilings and means of tilts (folds, m, p), and each fold's first on `sample`."""
    folds, m, size = coefficients.shape
    ceiling, total = np.full(folds * m, -np.inf), np.zeros(folds * m)
    first = np.empty((folds, len(sample)))
    for start in range(0, len(sample), 2048):
        logs = basis.combine(sample[start : start + 2048], coefficients.reshape(-1, size))
        first[:, start : start + 2048] = logs[::m]
        raised = np.maximum(ceiling, logs.max(axis=1))
        total = total * np.exp(ceiling - raised) + np.exp(logs - raised[:, None]).sum(axis=1)
        ceiling = raised
    mean = total / len(sample)
    return ceiling.reshape(folds, m), mean.reshape(folds, m), _level(first, ceiling[::m], mean[::m])


def _level(logs: FloatArray, ceiling: FloatArray, mean: FloatArray) -> FloatArray:
    values = np.exp(np.clip(logs - ceiling[:, None], -100, 0))
    return values * ((1 - FLOOR) / mean[:, None]) + FLOOR
