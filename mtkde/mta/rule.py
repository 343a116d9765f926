"""An estimator and its settings as one checked value."""

from __future__ import annotations

import numbers
from dataclasses import dataclass

import numpy as np

from mtkde._types import BoolArray, FloatArray
from mtkde.errors import InputError

ESTIMATORS = ("single", "pooled", "james-stein", "constant", "minimax", "expert")
VARIANCES = ("total", "within", "group")
SIMILARITY_SCALES = ("adaptive", "literal")


def check_choice(what: str, value: object, choices: tuple[str, ...]) -> None:
    """Refuse a `value` that is not one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {what} {value!r}. Choose one of: {', '.join(choices)}.")


@dataclass(frozen=True, eq=False)
class Rule:
    """How the means of T groups are shrunk toward each other."""

    estimator: str = "constant"
    gamma: float = 1.0
    """The strength of `constant`, `minimax` and `expert`. The others ignore it."""
    variance: str = "total"
    similarity: FloatArray | None = None
    """For `expert`, shape (T, T). It is made symmetric, and its diagonal plays no part."""
    similarity_scale: str = "adaptive"

    def __post_init__(self) -> None:
        check_choice("estimator", self.estimator, ESTIMATORS)
        check_choice("variance", self.variance, VARIANCES)
        check_choice("similarity scale", self.similarity_scale, SIMILARITY_SCALES)
        if not (isinstance(self.gamma, numbers.Real) and self.gamma >= 0):
            raise InputError(f"gamma is {self.gamma!r}. Give a number of 0 or more.")
        if self.similarity is not None:
            object.__setattr__(self, "similarity", _symmetric(self.similarity))
        elif self.estimator == "expert":
            raise InputError(
                "The expert estimator needs a similarity table. Give one with --similarity, "
                "or similarity= in Python."
            )

    @property
    def shares(self) -> bool:
        """Whether any group can borrow from another."""
        if self.estimator in ("constant", "minimax", "expert"):
            return self.gamma > 0
        return self.estimator != "single"

    def informed(self, present: BoolArray) -> BoolArray:
        """Say which groups get an estimate when only those in `present` have samples."""
        if not self.shares or present.all():
            return present
        if self.estimator != "expert" or self.similarity is None:
            return np.full(len(present), present.any())
        while True:
            reached = present | (self.similarity[:, present] > 0).any(axis=1)
            if (reached == present).all():
                return reached
            present = reached


def _symmetric(similarity: FloatArray) -> FloatArray:
    try:
        matrix = np.array(similarity, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError("The similarity must be a square matrix of numbers.") from error
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"The similarity has shape {matrix.shape}. Give a square matrix.")
    np.fill_diagonal(matrix, 0.0)
    bad = np.argwhere(~(np.isfinite(matrix) & (matrix >= 0)))
    if len(bad):
        row, col = bad[0]
        raise InputError(
            f"The similarity holds {matrix[row, col]} in row {row}, column {col}. "
            "Give finite numbers of 0 or more."
        )
    return np.ascontiguousarray((matrix + matrix.T) / 2)
