"""What a self-tuning model hands to the code that maps and evaluates it.

A group's map is a weighted sum of parts. Each part is one kernel's per-group averages, shrunk by
one rule. Kernels are scaled so that each event's kernel has a mean of about 1 over the study
cells, so a flat map is 1 everywhere. Lengths are in metres.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol

import numpy as np

from mtkde._types import BoolArray, FloatArray, IntArray
from mtkde.mta.rule import Rule

FeatureKind = Literal["distance", "continuous", "categorical"]


@dataclass(frozen=True, eq=False)
class Places:
    """Points and what describes them."""

    xy: FloatArray
    """Shape (n, 2)."""
    features: FloatArray
    """Shape (n, d): distances, then raster values with NaN where there is no data."""

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, index: slice | IntArray | BoolArray) -> Places:
        return Places(self.xy[index], self.features[index])


@dataclass(frozen=True, eq=False)
class Events:
    """Events in an order that does not depend on the rows or the labels of their file."""

    xy: FloatArray
    """Shape (N, 2)."""
    cell_xy: FloatArray
    """The centre of the study cell at which each event is scored, shape (N, 2)."""
    group: IntArray
    """From 0 to `n_groups` - 1. In a training fold, a group may have no events."""
    weight: FloatArray
    """Above zero, and all 1 where the events carry no weights."""
    n_groups: int

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, index: IntArray | BoolArray) -> Events:
        return Events(
            self.xy[index],
            self.cell_xy[index],
            self.group[index],
            self.weight[index],
            self.n_groups,
        )

    @property
    def counts(self) -> IntArray:
        """Events per group."""
        return np.bincount(self.group, minlength=self.n_groups)

    def merged(self, unit: IntArray) -> tuple[Events, IntArray]:
        """Join the events of one `unit` and group, adding their weights. Say where each went."""
        keys = unit * self.n_groups + self.group
        _, first, entry = np.unique(keys, return_index=True, return_inverse=True)
        return replace(self[first], weight=np.bincount(entry, self.weight).astype(float)), entry

    def places(self) -> IntArray:
        """Number the distinct locations in the order in which they first occur, shape (N,)."""
        _, first, place = np.unique(self.xy @ [1, 1j], return_index=True, return_inverse=True)
        return np.argsort(np.argsort(first))[place]


@dataclass(frozen=True, eq=False)
class Domain:
    """The study cells as tuning sees them, at a size that does not grow with the grid."""

    sample: Places
    """Every study cell, or on a large grid those of every `stride`-th row and column."""
    stride: int
    cell_size: float
    n_cells: int
    names: tuple[str, ...]
    kinds: tuple[FeatureKind, ...]
    features_at: Callable[[FloatArray], FloatArray]
    """Return the features of any points, shape (n, d)."""


@dataclass(frozen=True, eq=False)
class Part:
    """One term of the maps."""

    kernel: int
    rule: Rule
    weights: FloatArray
    """The part's share of each group's map, shape (T,)."""


class KernelsAt(Protocol):
    """The kernels of a set of events at some cells."""

    def sums(self, kernel: int) -> tuple[FloatArray, FloatArray]:
        """Return Σ w·K and Σ w·K² over each group's events, both of shape (T, cells)."""

    def values(self, kernel: int, events: IntArray, cells: slice) -> FloatArray:
        """Return the K that `sums` adds up for `events`, shape (events, cells)."""


class Kernels(Protocol):
    """Kernels centred on a set of events. Can be pickled, and shared by threads."""

    def at(self, cells: Places) -> KernelsAt:
        """Prepare for the centres of any study cells: a tile, or a scattered sample."""


class Tuning(Protocol):
    """Everything that was chosen from the events."""

    @property
    def parts(self) -> Mapping[str, Sequence[Part]]:
        """The parts of each estimator's maps, by its name."""

    def bind(self, events: Events, domain: Domain) -> Kernels:
        """Centre the kernels on `events`, which need not be those that tuned them."""

    def describe(self, estimator: str, groups: Sequence[str]) -> dict[str, Any]:
        """Return the choices as JSON values, for the manifest."""
