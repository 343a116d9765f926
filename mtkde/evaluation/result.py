"""The result of an evaluation, which is also the format of `mtkde evaluate --json`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

from pydantic import BaseModel, Field, PrivateAttr

if TYPE_CHECKING:
    import pandas as pd

Interval = tuple[float, float]


class Difference(BaseModel):
    """A score less that of `single` on the same events."""

    difference: float
    interval: Interval | None = Field(description="Paired bootstrap, 95%; null if too few events.")


class TopShare(BaseModel):
    """How many events fell in the top cells."""

    share: float = Field(description="The share of the area that was asked for.")
    hit_rate: float = Field(description="The share of the events in the top cells.")
    pai: float = Field(description="The hit rate over the share of the area that the cells cover.")
    pei: float = Field(description="PEI*: the hits over the most that as many cells could hold.")
    versus_single: Difference | None = Field(description="Of the hit rate; null for single.")


class Scores(BaseModel):
    """Means over held-out events, each of which counts once."""

    events: int
    mrr: float = Field(description="Mean reciprocal rank of an event's cell in its group's map.")
    log_score: float = Field(description="Nats per event over a flat map.")
    auc: float
    top: list[TopShare]
    intervals: dict[str, Interval | None] = Field(
        description="Bootstrap, 95%, of mrr, log_score and auc; null if too few events."
    )
    versus_single: dict[str, Difference] = Field(
        description="For mrr, log_score and auc; empty for single."
    )


class _Group(BaseModel):
    name: str


class GroupScores(Scores, _Group):
    """The scores of one group's events."""


class _Estimator(BaseModel):
    estimator: str


class Result(Scores, _Estimator):
    """One estimator or baseline, overall and for each group that had held-out events."""

    groups: list[GroupScores]


class Evaluation(BaseModel):
    """The estimators and baselines, scored on the same held-out events."""

    format: Literal[1] = 1
    model: str
    split: str = Field(description="event, location, blocks, or the first date that was held out.")
    method: str = Field(description="What was held out and how the model was tuned, in words.")
    seed: int
    events: int = Field(description="How many events were scored.")
    cells: int = Field(description="How many study cells there are.")
    results: list[Result]
    baselines: list[Result] = Field(
        description="location-kde and flat, and single if it is not among the results."
    )
    best: str | None = Field(description="By log score; null if no map clearly beats a flat one.")
    verdict: str
    notes: list[str] = []

    _ranks: dict[str, Any] = PrivateAttr(default_factory=dict)
    _labels: Any = PrivateAttr(default=None)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Evaluation) and self.model_dump() == other.model_dump()

    def to_frame(self, by_group: bool = False) -> pd.DataFrame:
        """Return the scores with one row an estimator or baseline, or one for each group too."""
        import pandas as pd

        rows = []
        for result in (*self.results, *self.baselines):
            for scores in result.groups if by_group else [result]:
                row: dict[str, Any] = {"estimator": result.estimator}
                if isinstance(scores, GroupScores):
                    row["group"] = scores.name
                row |= {key: getattr(scores, key) for key in ("events", "mrr", "log_score", "auc")}
                for top in scores.top:
                    for key in ("hit_rate", "pai", "pei"):
                        row[f"{key}_{top.share:g}"] = getattr(top, key)
                rows.append(row)
        return pd.DataFrame(rows).set_index(["estimator", "group"] if by_group else "estimator")

    def _hit_rates(
        self, estimator: str, shares: Sequence[float], group: str | None = None
    ) -> list[float]:
        """Return the hit rate at any shares of the area. A result read from JSON cannot."""
        events = slice(None) if group is None else self._labels == group
        return [float(self._ranks[estimator].hit(share)[events].mean()) for share in shares]
