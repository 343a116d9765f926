"""`MultiTaskKDE(bandwidth="auto")` on the species of `awt_species`, against fixed bandwidths.

Run `python -m benchmarks.species` with MTKDE_DATA naming the folder of data sets.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from mtkde import MultiTaskKDE

FOLDS = 4
FACTORS = (0.1, 0.14, 0.2, 0.28, 0.4, 0.56, 0.8, 1.1)


def held_out(folder: Path, kde: MultiTaskKDE, fold: int, standardise: bool) -> tuple[float, float]:
    """Fit on a quarter of the survey sites; return the others' mean log density and mean AUC."""
    events = pd.read_csv(folder / "events.csv")
    features = pd.read_csv(folder / "event_features.csv").drop(columns=["x", "y"])
    background = pd.read_csv(folder / "background.csv")[features.columns]
    train = events.groupby(["x", "y"]).ngroup() % FOLDS == fold
    test = ~train & events.group.isin(events.group[train])
    scale = features[train].std(ddof=0) if standardise else pd.Series(1.0, features.columns)
    kde.fit(features[train] / scale, events.group[train])
    at_events, elsewhere = (kde.log_density(rows / scale) for rows in (features[test], background))
    areas = []
    for t, name in enumerate(kde.classes_):
        own = at_events[events.group[test] == name, t]
        truth = np.arange(len(own) + len(elsewhere)) < len(own)
        areas.append(roc_auc_score(truth, np.r_[own, elsewhere[:, t]]))
    total = kde.score(features[test] / scale, events.group[test])
    return total / test.sum() - np.log(scale).sum(), float(np.mean(areas))


def main() -> None:
    folder = Path(os.environ["MTKDE_DATA"]) / "awt_species"
    rows = [
        (f"auto, {name}", MultiTaskKDE("auto", name), False)
        for name in ("constant", "single", "pooled")
    ]
    rows.append(("1 in the features' own units", MultiTaskKDE(1.0), False))
    rows += [(f"{factor} standard deviations", MultiTaskKDE(factor), True) for factor in FACTORS]
    print("| Bandwidth | Log density per event | AUC |\n| --- | --- | --- |")
    for label, kde, standardise in rows:
        log, auc = np.mean([held_out(folder, kde, k, standardise) for k in range(FOLDS)], axis=0)
        print(f"| {label} | {log:.2f} | {auc:.3f} |", flush=True)


if __name__ == "__main__":
    main()
