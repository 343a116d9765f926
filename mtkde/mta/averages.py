"""The averages of labelled groups, with what each group borrowed."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mtkde._types import FloatArray
from mtkde.mta.tasks import Tasks


@dataclass(frozen=True, eq=False)
class Averages:
    """The result of `average_samples` and its kin. Arrays have shape (T,)."""

    groups: np.ndarray
    n: np.ndarray
    """The samples of each group. NaN from `average_means` without `sizes`."""
    mean: FloatArray
    """The plain means. NaN for a group whose values are all missing."""
    standard_error: FloatArray
    """Of the plain means: the square root of Σ_tt."""
    estimate: FloatArray
    borrowed: FloatArray
    """1 − W_tt: the weight of the other groups' means in each estimate."""
    estimator: str
    gamma: float | None
    """As given or as cross-validated. None for an estimator that has no γ."""
    missing: int
    """The samples left out for want of a value or a group."""
    _tasks: Tasks = field(repr=False)

    def to_frame(self) -> pd.DataFrame:
        """Return one row a group, with columns group, n, mean, estimate and borrowed."""
        columns = {name: getattr(self, name) for name in ("n", "mean", "estimate", "borrowed")}
        return pd.DataFrame({"group": self.groups, **columns})

    def weights(self) -> pd.DataFrame:
        """Return W, whose row for a group holds its share of every mean. It takes O(T²) memory."""
        return pd.DataFrame(self._tasks.weights()[0], index=self.groups, columns=self.groups)
