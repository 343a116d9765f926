"""The settings of a model, checked once."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass

from mtkde._types import FloatArray
from mtkde.errors import InputError
from mtkde.mta.rule import ESTIMATORS, SIMILARITY_SCALES, VARIANCES, Rule, check_choice

MODELS = ("auto", "classic")
CLASSIC_BANDWIDTH = 1000.0


@dataclass(frozen=True)
class Settings:
    """None leaves a choice to the model. `auto` takes "cv" to mean the same."""

    model: str = "auto"
    estimator: str | None = None
    bandwidth: float | str | None = None
    """In metres, or "cv"."""
    gamma: float | str | None = None
    variance: str = "total"
    similarity_scale: str = "adaptive"
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice("model", self.model, MODELS)
        if self.estimator is not None:
            check_choice("estimator", self.estimator, ESTIMATORS)
        check_choice("variance", self.variance, VARIANCES)
        check_choice("similarity scale", self.similarity_scale, SIMILARITY_SCALES)
        bandwidth, gamma = self.bandwidth, self.gamma
        if bandwidth not in (None, "cv") and not 0 < _number(bandwidth) < math.inf:
            raise InputError(f"The bandwidth is {bandwidth!r}. Give a length above 0, or cv.")
        if gamma not in (None, "cv") and not _number(gamma) >= 0:
            raise InputError(f"gamma is {gamma!r}. Give a number of 0 or more, or cv.")
        if not isinstance(self.seed, numbers.Integral) or self.seed < 0:
            raise InputError(f"The seed is {self.seed!r}. Give a whole number of 0 or more.")

    @property
    def fixed_bandwidth(self) -> float | None:
        """The bandwidth in metres, or None if it is to be chosen from the events."""
        if self.bandwidth is None and self.model == "classic":
            return CLASSIC_BANDWIDTH
        return None if self.bandwidth in (None, "cv") else _number(self.bandwidth)

    @property
    def tunes_gamma(self) -> bool:
        """Whether γ is to be chosen from the events."""
        return self.gamma == "cv" or (self.gamma is None and self.model == "auto")

    @property
    def tunes(self) -> bool:
        """Whether anything is chosen from the events."""
        return self.model == "auto" or self.tunes_gamma or self.fixed_bandwidth is None

    def rules(self, estimators: Sequence[str], similarity: FloatArray | None) -> dict[str, Rule]:
        """Return the rule of each estimator, with γ = 1 where it is yet to be chosen."""
        gamma = 1.0 if self.gamma in (None, "cv") else _number(self.gamma)
        return {
            name: Rule(
                name,
                gamma,
                self.variance,
                similarity if name == "expert" else None,
                self.similarity_scale,
            )
            for name in estimators
        }


def _number(value: object) -> float:
    return float(value) if isinstance(value, numbers.Real) else math.nan
