"""Small synthetic studies, as frames and as files."""

import json

import geopandas as gpd
import numpy as np
import rasterio
import shapely

CRS = "EPSG:32633"
WEST, SOUTH = 500_000.0, 5_500_000.0
SIZES = {"a": 24, "b": 9, "c": 1}


def points(xy, crs=CRS, **columns):
    xy = np.asarray(xy, dtype=float)
    return gpd.GeoDataFrame(columns, geometry=shapely.points(xy), crs=crs)


def in_town(offsets, **columns):
    return points(np.asarray(offsets) + np.array([WEST, SOUTH]), **columns)


def town(seed=0):
    """Return events, layers and an area, within a square of 2 km."""
    rng = np.random.default_rng(seed)
    labels = np.repeat(list(SIZES), list(SIZES.values()))
    bars = rng.uniform(400, 1600, (4, 2))
    offsets = bars[rng.integers(4, size=len(labels))] + rng.normal(0, 90, (len(labels), 2))
    days = np.datetime64("2024-01-01") + rng.permutation(len(labels)) * 10
    events = in_town(offsets, group=labels, date=days.astype(str))

    def shape(geometry):
        moved = shapely.transform(geometry, lambda xy: xy + np.array([WEST, SOUTH]))
        return gpd.GeoDataFrame(geometry=[moved], crs=CRS)

    layers = {
        "bars": in_town(bars),
        "road": shape(shapely.LineString([(-300, 211), (913, 807), (2300, 1703)])),
        "park": shape(shapely.box(1303, 207, 1711, 613)),
    }
    area = shape(shapely.Polygon([(0, 0), (2000, 0), (2000, 2000), (303, 2000), (0, 1711)]))
    return events, layers, area


def save_town(folder, seed=0):
    """Write a town, and return the arguments that name its files."""
    events, layers, area = town(seed)
    (folder / "layers").mkdir(parents=True)
    save_csv(events, folder / "events.csv")
    for name, layer in layers.items():
        layer.to_crs(4326).to_file(folder / "layers" / f"{name}.geojson")
    area.to_file(folder / "area.gpkg")
    return [folder / "events.csv", "--layers", folder / "layers", "--area", folder / "area.gpkg"]


def as_table(events):
    lonlat = events.to_crs(4326).geometry
    return events.drop(columns="geometry").assign(lon=lonlat.x, lat=lonlat.y)


def save_csv(events, path):
    as_table(events).to_csv(path, index=False, encoding="utf-8")
    return path


def save_raster(path, values, transform, crs=CRS):
    height, width = values.shape
    with rasterio.open(
        path, "w", "GTiff", width, height, 1, crs=crs, transform=transform, dtype=values.dtype
    ) as raster:
        raster.write(values, 1)
    return path


def read_manifest(folder):
    return json.loads((folder / "manifest.json").read_text(encoding="utf-8"))


def read_maps(folder):
    maps = {}
    for group in read_manifest(folder)["groups"]:
        with rasterio.open(folder / group["file"]) as raster:
            maps[group["name"]] = raster.read(1)
    return maps


def assert_valid(maps, cell_km2):
    assert maps
    for values in maps.values():
        inside = values[~np.isnan(values)].astype(float)
        assert inside.min() >= 0
        np.testing.assert_allclose(inside.sum() * cell_km2, 1, rtol=1e-5)


def assert_same(first, second, rtol=1e-6):
    assert first.keys() == second.keys()
    for name, values in first.items():
        np.testing.assert_allclose(second[name], values, rtol=rtol, atol=rtol * np.nanmean(values))
