"""The parts' shares of each group's map, as posterior means under Dirichlet priors."""

import numpy as np
from scipy.sparse import csr_array
from scipy.special import softmax

from mtkde._types import FloatArray, IntArray

STRENGTHS = np.array([2.0, 8.0, 32.0, 128.0])
"""How many events the prior on the common shares may be worth."""
STRENGTH_PRIOR = np.log([0.1, 0.3, 0.3, 0.3])
GROUP_STRENGTH = 12.0
"""How many events the common shares are worth as the prior on a group's."""
ROUNDS = 50
X = dict(temp=0.5)


def common_shares(values: FloatArray, weight: FloatArray, prior: FloatArray) -> FloatArray:
    """Return shares for all groups, shape (parts,), from held-out `values`, (events, parts).

    The prior's strength is averaged over, by how well each predicts the events.
    """
    group = np.zeros(len(values), dtype=np.int64)
    fits = [_posterior(values, weight, group, 1, strength * prior) for strength in STRENGTHS]
    # Held-out values come in pairs, each event being the other's neighbour, so evidence is halved.
    odds = softmax(STRENGTH_PRIOR + X["temp"] * np.array([score for _, score in fits]))
    return odds @ np.array([shares[0] for shares, _ in fits])


def group_shares(
    values: FloatArray, weight: FloatArray, group: IntArray, n_groups: int, common: FloatArray
) -> FloatArray:
    """Return each group's shares, shape (T, parts). A group with no events gets `common`."""
    return _posterior(values, weight, group, n_groups, GROUP_STRENGTH * common)[0]


def _posterior(
    values: FloatArray, weight: FloatArray, group: IntArray, n_groups: int, prior: FloatArray
) -> tuple[FloatArray, float]:
    """Return the shares and the log score of each event under shares fitted without it.

    This is EM in which no event counts toward its own responsibilities (collapsed variational
    Bayes of order zero), so that one lucky event cannot keep a part alive.
    """
    add_up = csr_array(
        (np.ones(len(group)), (group, np.arange(len(group)))), (n_groups, len(group))
    )
    claims = np.zeros_like(values)
    counts = np.tile(prior, (n_groups, 1))
    for _ in range(ROUNDS):
        claims = (counts if n_groups == 1 else counts[group]) - claims
        np.maximum(claims, prior, out=claims)
        claims *= values
        predicted = claims @ np.ones(len(prior))
        claims *= (weight / predicted)[:, None]
        counts = prior + add_up @ claims
    total = counts.sum(axis=1)
    return counts / total[:, None], float(weight @ np.log(predicted / (total[group] - weight)))
