"""The protocol of the paper's sales experiment, on public data that statsmodels ships.

    python -m benchmarks.applications [--draws N] [--seed N]

Each draw estimates the groups' means from a random half of their samples, and scores the
estimates against the means of all samples. Figures are percent changes in risk against `single`.
"""

import argparse
from collections.abc import Sequence

import numpy as np
import pandas as pd
from statsmodels import datasets

from benchmarks.simulations import SHRINKERS, percent_change
from mtkde.mta import average_samples
from mtkde.mta.samples import Samples

CASES = {
    "anes96": ("age", "TVnews"),
    "randhie": ("disea", "mdvis"),
    "grunfeld": ("firm", "invest"),
}
"""A data set's columns of groups and of values."""
ESTIMATORS = {
    **{name: {"estimator": name} for name in ("single", "pooled", *SHRINKERS)},
    **{f"{name} cv": {"estimator": name, "gamma": "cv"} for name in SHRINKERS},
}


def load(name: str) -> Samples:
    """Return a data set's groups of two samples or more, since one sample has no half."""
    group, value = CASES[name]
    frame = getattr(datasets, name).load_pandas().data
    frame = frame[frame.groupby(group)[value].transform("size") > 1]
    task, labels = pd.factorize(frame[group], sort=True)
    return Samples(frame[value].to_numpy(float), task, len(labels))


def half_sample_risks(samples: Samples, variance: str, n_draws: int, seed: int) -> pd.DataFrame:
    """Return each estimator's change in risk and its Monte Carlo standard error."""
    rng = np.random.default_rng(seed)
    truth = samples.moments(variance)[0][:, 0]
    losses = {name: np.empty(n_draws) for name in ESTIMATORS}
    for draw in range(n_draws):
        half = samples.half(rng)
        for name, options in ESTIMATORS.items():
            result = average_samples(
                half.values, half.task, variance=variance, seed=draw, **options
            )
            losses[name][draw] = ((result.estimate - truth) ** 2).sum()
    changes = {name: percent_change(loss, losses["single"]) for name, loss in losses.items()}
    return pd.DataFrame(changes, index=["change", "error"]).T


def main(arguments: Sequence[str] | None = None) -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    columns = {}
    for name, (group, value) in CASES.items():
        samples = load(name)
        sizes = samples.totals.number
        print(f"{name}: {value} by {group}, {len(sizes)} groups of", end=" ")
        print(f"{sizes.min():.0f} to {sizes.max():.0f} samples", flush=True)
        for variance in ("group", "within"):
            risks = half_sample_risks(samples, variance, options.draws, options.seed).drop("single")
            columns[name, variance] = risks.apply("{0.change:+.1f} ({0.error:.1f})".format, axis=1)
    print("\nPercent change in risk against single (standard error), by data set and variance")
    print(pd.DataFrame(columns).to_string())


if __name__ == "__main__":
    main()
