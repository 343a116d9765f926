"""The area and the layers as points and lines, few enough to draw."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely

from mtkde._types import FloatArray, IntArray
from mtkde.geo.grid import Grid
from mtkde.geo.region import EDGE_CELLS

MARGIN = EDGE_CELLS + 1
"""How many cells beyond the grid an overlay may reach."""


@dataclass(frozen=True, eq=False)
class Overlay:
    """Runs of vertices. A run of one vertex is a point."""

    xy: FloatArray
    runs: IntArray
    """The length of each run."""
    thinned: bool
    """Whether some objects were left out."""


def overlay(shapes: np.ndarray, grid: Grid, most: int) -> Overlay:
    """Clip geometries to the grid, and simplify or thin them to about `most` vertices."""
    parts = np.asarray(shapes, dtype=object)
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts = shapely.get_parts(parts)
    polygons = shapely.get_dimensions(parts) == 2
    parts = np.concatenate([parts[~polygons], shapely.get_parts(shapely.boundary(parts[polygons]))])
    box = np.array(grid.bounds) + MARGIN * grid.cell_size * np.array([-1, -1, 1, 1])
    parts = shapely.get_parts(shapely.clip_by_rect(parts, *box))
    parts = parts[~shapely.is_empty(parts)]
    extent = max(grid.shape) * grid.cell_size
    for detail in (16_000, 4_000, 1_000):
        parts = shapely.simplify(parts, extent / detail, preserve_topology=False)
        runs = shapely.get_num_coordinates(parts)
        if runs.sum() <= most:
            return Overlay(shapely.get_coordinates(parts), runs[runs > 0], False)
    # Long lines say most. Points, whose lengths all tie, are taken at random.
    order = np.lexsort((np.random.default_rng(0).random(len(parts)), -shapely.length(parts)))
    kept = order[: max(np.count_nonzero(np.cumsum(runs[order]) <= most), 1)]
    kept = kept[runs[kept] > 0]
    return Overlay(shapely.get_coordinates(parts[kept]), runs[kept], len(kept) < len(parts))


def events_overlay(xy: FloatArray, most: int) -> Overlay:
    """Return the distinct locations of some events, or `most` of them at random."""
    distinct = np.unique(xy, axis=0)
    kept = distinct[np.sort(np.random.default_rng(0).permutation(len(distinct))[:most])]
    return Overlay(kept, np.ones(len(kept), dtype=np.int64), len(kept) < len(distinct))
