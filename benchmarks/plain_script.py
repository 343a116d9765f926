"""What an analyst would write without mtkde: read, `sjoin_nearest`, `KernelDensity`, write.

Usage: plain_script.py DATA_FOLDER RASTER_WITH_THE_GRID OUTPUT_FOLDER
"""

import sys
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import shapely
from sklearn.neighbors import KernelDensity


def nearest_distances(points: gpd.GeoDataFrame, layers: list[gpd.GeoDataFrame]) -> np.ndarray:
    """Return the distance from each point to each layer."""
    joins = (gpd.sjoin_nearest(points, layer, distance_col="d").d for layer in layers)
    return np.column_stack([join[~join.index.duplicated()].sort_index() for join in joins])


def main(data: Path, like: Path, output: Path) -> None:
    with rasterio.open(like) as raster:
        profile = raster.profile
    crs, shape = profile["crs"], (profile["height"], profile["width"])
    table = pd.read_csv(data / "events.csv")
    events = gpd.GeoDataFrame(geometry=gpd.points_from_xy(table.lon, table.lat), crs=4326)
    paths = sorted((data / "layers").iterdir())
    layers = [gpd.read_file(path, columns=[]).to_crs(crs) for path in paths]
    area = gpd.read_file(data / "area.geojson").to_crs(crs).union_all()
    x, y = rasterio.transform.xy(profile["transform"], *np.indices(shape).reshape(2, -1))
    inside = shapely.contains_xy(area, x, y)
    cells = gpd.GeoDataFrame(geometry=gpd.points_from_xy(x[inside], y[inside]), crs=crs)
    at_events = nearest_distances(events.to_crs(crs), layers)
    at_cells = nearest_distances(cells, layers)
    output.mkdir(exist_ok=True)
    for t, group in enumerate(sorted(table.group.unique())):
        # One leaf for all events is the fastest exact setting in 76 dimensions.
        kde = KernelDensity(bandwidth=1000.0, algorithm="ball_tree", leaf_size=len(table))
        logs = kde.fit(at_events[table.group == group]).score_samples(at_cells)
        weights = np.exp(logs - logs.max())
        density = np.full(inside.shape, np.nan, dtype=np.float32)
        density[inside] = weights / weights.sum() / (profile["transform"].a / 1000) ** 2
        with rasterio.open(output / f"{t}.tif", "w", **profile) as raster:
            raster.write(density.reshape(shape), 1)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
