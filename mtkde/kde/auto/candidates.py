"""The parts that tuning may choose from, and the prior on their shares."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from mtkde.kde.auto.kernels import Kernel
from mtkde.kde.parts import Domain
from mtkde.mta.rule import Rule

FLAT = Kernel(math.inf)
SINGLE, POOLED = Rule("single"), Rule("pooled")
WIDTH_RATIO = 2.5
GAMMA = 2.0
STRONG_GAMMA = 64.0
X = dict(loc=0.12, flat=0.02, grp=0.4, nl=0.5, g0=0.25, g1=0.5, spike=1.0, pw=0.0, un=0.3)


@dataclass(frozen=True, eq=False)
class Candidate:
    """One kernel shrunk by one rule."""

    kernel: Kernel
    rule: Rule
    prior: float


def kernel_priors(domain: Domain, tilted: bool, bandwidth: float | None) -> dict[Kernel, float]:
    """Return the kernels, the flat one first, and the share that each is expected to get."""
    widths = _widths(domain) if bandwidth is None else [bandwidth / domain.cell_size]
    if tilted:
        located = X["loc"]
        rest = 1 - located - X["flat"]
        priors = {
            FLAT: X["flat"],
            Kernel(math.inf, "common"): rest * (1 - X["grp"]),
            Kernel(math.inf, "group"): rest * X["grp"],
        }
    else:
        located = X["nl"]
        priors = {FLAT: 1 - located}
    # A kernel must span enough sampled cells for the tilt's mean under it to be known.
    narrowest = 2 * domain.stride if domain.stride > 1 else 0.25
    u = (1.0 + np.arange(len(widths))) ** X["pw"]
    for width, v in zip(widths, u / u.sum()):
        tilt = tilted and width > narrowest
        if tilt and X["un"]:
            priors[Kernel(width)] = located * v * X["un"]
            v *= 1 - X["un"]
        priors[Kernel(width, "common" if tilt else "none")] = located * v
    return priors


def _widths(domain: Domain) -> list[float]:
    radius = math.sqrt(domain.sample.xy.var(axis=0).sum()) / domain.cell_size
    steps = int(math.log(max(1.5 * radius, 1.0), WIDTH_RATIO))
    return [0.0, *(WIDTH_RATIO**step for step in range(steps + 1))]


def candidates(priors: dict[Kernel, float], rule: Rule, tune_gamma: bool) -> list[Candidate]:
    """Pair each kernel with each amount of shrinkage that `rule` allows."""
    tuned = tune_gamma and rule.estimator in ("constant", "minimax", "expert")
    found = []
    for kernel, prior in priors.items():
        if kernel.tilt == "group" and rule.estimator == "pooled":
            continue
        if not tuned:
            options = {rule: 1.0}
        elif kernel.located:
            options = {
                SINGLE: X["g0"],
                replace(rule, gamma=GAMMA): X["g1"],
                _strongest(rule): 1 - X["g0"] - X["g1"],
            }
        elif kernel.tilt == "group":
            options = {replace(rule, gamma=GAMMA): 1.0}
        else:
            # Every event has the same kernel, so there is nothing to shrink.
            options = {POOLED: 1.0}
        found += [Candidate(kernel, option, prior * share) for option, share in options.items()]
    return found


def _strongest(rule: Rule) -> Rule:
    """Return the limit of a large γ, unless a table keeps some groups apart."""
    if rule.estimator == "expert" and rule.similarity is not None:
        islands, _ = connected_components(rule.similarity > 0)
        if islands > 1:
            return replace(rule, gamma=STRONG_GAMMA)
    return POOLED
