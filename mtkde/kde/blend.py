"""The values of one part of a blended map, from its kernel's sums. A flat map is 1."""

import numpy as np

from mtkde._types import FloatArray, IntArray
from mtkde.mta.rule import Rule
from mtkde.mta.shrink import shrink
from mtkde.mta.variance import Totals, mean_variances


def shrunk(s1: FloatArray, s2: FloatArray, totals: Totals, rule: Rule) -> FloatArray:
    """Return each group's shrunk mean, shape (T, n), or 1 where it has nothing to go on."""
    out = shrink(*mean_variances(s1, s2, totals, rule.variance), totals.weight, rule)
    out[~rule.informed(totals.present)] = 1.0
    return out


def leave_out_each(
    s1: FloatArray,
    s2: FloatArray,
    own_kernel: FloatArray,
    group: IntArray,
    weight: FloatArray,
    totals: Totals,
    rule: Rule,
) -> FloatArray:
    """Return each event's value in its own group's map without it, shape (E,).

    Column e of `s1` and `s2`, shape (T, E), holds the sums at event e's cell, and `own_kernel[e]`
    is its own K there.
    """
    out = np.empty(len(group))
    # Events of one group and one weight leave the same totals, so they are shrunk together.
    order = np.lexsort((weight, group))
    changes = (np.diff(group[order]) != 0) | (np.diff(weight[order]) != 0)
    for events in np.split(order, np.flatnonzero(changes) + 1) if len(order) else ():
        t, w, kernel = group[events[0]], weight[events[0]], own_kernel[events]
        left1, left2, left = s1[:, events], s2[:, events], np.array(totals)
        left1[t] = np.maximum(left1[t] - w * kernel, 0.0)
        left2[t] = np.maximum(left2[t] - w * kernel**2, 0.0)
        left[:, t] = np.maximum(left[:, t] - (1, w, w * w), 0.0) if left[0, t] > 1 else 0.0
        out[events] = shrunk(left1, left2, Totals(*left), rule)[t]
    return out
