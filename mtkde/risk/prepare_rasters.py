"""How much of the study a raster covers."""

from __future__ import annotations

import numpy as np

from mtkde.geo.covariate import Covariate
from mtkde.geo.region import Region
from mtkde.io.text import quoted
from mtkde.risk.study import Study

_NOTED_GAP = 0.005
_TILE, _MOST_TILES = 128, 64


def coverage(raster: Covariate, region: Region) -> float:
    """Return the share of the study cells with data. On a large grid, a sample gives it."""
    tiles = list(region.grid.tiles(_TILE))
    covered = cells = seen = 0
    for index in np.random.default_rng(0).permutation(len(tiles)):
        mask = region.mask(tiles[index])
        if mask.any():
            covered += int(np.isfinite(raster.read(tiles[index])[mask]).sum())
            cells, seen = cells + int(mask.sum()), seen + 1
        if seen == _MOST_TILES:
            break
    return covered / cells


def note_gaps(study: Study, notes: list[str]) -> None:
    """Note each raster that lacks data on a part of the area."""
    rasters = [(raster, "It tells the model nothing there.") for raster in study.covariates]
    if study.population is not None:
        rasters.append((study.population, "No one is taken to live there."))
    for raster, effect in rasters:
        gap = 1 - coverage(raster, study.region)
        if gap >= _NOTED_GAP:
            notes.append(
                f"The raster {quoted(raster.name)} has no data on {gap:.1%} of the area. {effect}"
            )
