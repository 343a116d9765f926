"""Writes the synthetic town as the files that a real study would have."""

from __future__ import annotations

import json
from importlib import resources
from typing import Any

import numpy as np
import shapely
from pyproj import CRS

from mtkde._types import FloatArray
from mtkde.demo.events import draw_events, similarity_table
from mtkde.demo.town import build_town
from mtkde.geo.crs import LONLAT, convert, transformer
from mtkde.io.output import OutputFolder

# The town lies in the open Atlantic, where no one can take it for a real one.
_CRS = CRS.from_epsg(32624)
_CENTRE = np.array([500_000.0, 3_900_000.0])


def write_study(output: OutputFolder, seed: int) -> None:
    """Write events, layers, an area, an expert table, `study.toml` and a note on what they are."""
    rng = np.random.default_rng(seed)
    town = build_town(rng)
    events = draw_events(town, rng)
    conversion = transformer(_CRS, LONLAT, "the town")

    def lonlat(xy: FloatArray) -> FloatArray:
        return convert(xy + _CENTRE, conversion).round(6)

    def write(name: str, text: str) -> None:
        output.path(name).write_text(text, encoding="utf-8", newline="\n")

    def geojson(shapes: Any) -> str:
        features = [
            {"type": "Feature", "properties": {}, "geometry": shapely.geometry.mapping(shape)}
            for shape in shapely.transform(shapes, lonlat)
        ]
        head = {"type": "FeatureCollection", "description": "Synthetic data from mtkde demo"}
        return json.dumps({**head, "features": features}) + "\n"

    events[["x", "y"]] = lonlat(events[["x", "y"]].to_numpy())
    events = events.rename(columns={"x": "lon", "y": "lat"}).assign(source="synthetic")
    write("events.csv", events.to_csv(index=False, lineterminator="\n"))
    write("similarity.csv", similarity_table().to_csv(lineterminator="\n"))
    write("area.geojson", geojson([town.outline]))
    for name, shapes in town.layers.items():
        write(f"layers/{name}.geojson", geojson(shapes))
    for name in ("study.toml", "README.txt"):
        write(name, resources.files("mtkde.demo").joinpath(name).read_text(encoding="utf-8"))
