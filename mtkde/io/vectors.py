"""Every layer in a file, a container, a zip file or a folder."""

from __future__ import annotations

import json
import os
import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import shapely
from pyproj import CRS

from mtkde import limits
from mtkde.errors import InputError, LimitError
from mtkde.io import ogr
from mtkde.io.features import Features, bare_table
from mtkde.io.formats import (
    JSON_SUFFIXES,
    SHAPEFILE_PARTS,
    VECTOR_SUFFIXES,
    Format,
    identify,
)
from mtkde.io.geojson import NotGeoJSONError, json_crs, load_json, read_geojson
from mtkde.io.offline import check_self_contained
from mtkde.io.osm import Selection, read_osm
from mtkde.io.places import NoPlacesError, find_places, has_places, projection_file
from mtkde.io.sources import (
    RASTER_SUFFIXES,
    PathLike,
    is_litter,
    local_path,
    reading,
    shown,
    sidecar,
    unpack,
)
from mtkde.io.systems import mostly, on_globe
from mtkde.io.tables import TABLE_SUFFIXES, read_table
from mtkde.io.text import listed, printable, quoted

_SIDECARS = (
    *SHAPEFILE_PARTS, ".sbn", ".sbx", ".qix", ".qpj", ".qmd", ".qml", ".xml", ".xsd", ".gfs",
    ".sld", ".lyr", ".lyrx", ".cst", ".csvt", ".mid", ".map", ".dat", ".id", ".ind", ".atx",
    ".fix", ".lock", ".gpkg-wal", ".gpkg-shm", ".md", ".pdf", ".html", ".png", ".jpg", "",
)  # fmt: skip
_DEEPEST_ZIP = 3


def split_layer(path: PathLike) -> tuple[Path, str | None]:
    """Return the file and the layer that "city.gpkg:parks" names. Without a colon, no layer."""
    given = os.fspath(path)
    if not os.path.exists(given):
        for colon in re.finditer(r"(?<=\w\w):|\|layername=", given):
            if os.path.exists(given[: colon.start()]) and Path(given[: colon.start()]).suffix:
                return local_path(given[: colon.start()]), given[colon.end() :]
    found = local_path(path)
    if found.suffix.lower() in SHAPEFILE_PARTS[1:]:
        return sidecar(found, ".shp") or found, None
    return found, None


@dataclass(eq=False)
class VectorReader:
    """Reads one path, and keeps count of what its archives unpack to."""

    notes: list[str]
    attributes: bool = False
    encoding: str | None = None
    osm: Selection | None = None
    crs: CRS | None = None
    """What the user named; it chooses among the coordinate columns of a table."""
    _unpacked: int = 0
    _depth: int = 0

    def read(
        self, path: Path, only: str | None = None, source: str | None = None
    ) -> list[Features]:
        """Return the layers at `path`, or `only` the one of that name."""
        source = source or shown(path)
        kind = identify(path, source)
        if kind is Format.FOLDER:
            layers = self._folder(path, source, "")
        elif kind is Format.ZIP:
            layers = self._zip(path, source)
        elif kind is Format.JSON:
            layers = self._json(path, source)
        elif kind is Format.TABLE:
            return [self._table(path, source, only)]
        elif kind is Format.GEOPARQUET:
            layers = [self._geoparquet(path, source)]
        elif kind is Format.OSM:
            layers = read_osm(path, source, self.notes, self.osm)
        else:
            return ogr.read_layers(
                path, kind, source, self.notes, self.attributes, self.encoding, only
            )
        if only is not None:
            name = ogr.pick_layer([layer.name for layer in layers], only, source)
            layers = [layer for layer in layers if layer.name == name]
        return layers

    def _folder(self, folder: Path, source: str, prefix: str) -> list[Features]:
        with reading(source):
            files = list(_walk(folder, set()))
        sure = [file for file in files if _suffix(file) in (*VECTOR_SUFFIXES, ".gdb")]
        limits.check(len(sure), limits.MAX_LAYERS, source, "vector files", "Give fewer of them.")
        layers: list[Features] = []
        passed: list[str] = []
        for file in files:
            name = file.relative_to(folder).as_posix()
            suffix = _suffix(file)
            if suffix in (".dbf", ".shx") and not sidecar(file, ".shp"):
                passed.append(name)
            elif file in sure or suffix in (*TABLE_SUFFIXES, *JSON_SUFFIXES):
                found = self._member(file, prefix + printable(name))
                passed += [name] if found is None else []
                layers += [_within(layer, file, folder) for layer in found or []]
                limits.check(
                    len(layers), limits.MAX_LAYERS, source, "layers or more", "Give fewer."
                )
            elif suffix not in _SIDECARS:
                passed.append(name)
        if passed:
            rasters = any(name.lower().endswith(RASTER_SUFFIXES) for name in passed)
            self.notes.append(
                f"{source}: found no vector data in {listed(passed, 8)}."
                + (" Rasters go with --rasters." if rasters else "")
            )
        return layers

    def _member(self, file: Path, source: str) -> list[Features] | None:
        """Read a file of a folder. Return None for a table, a text or JSON that has no places."""
        noted = len(self.notes)
        try:
            return self.read(file, source=source)
        except InputError as error:
            suffix = _suffix(file)
            unplaced = isinstance(error, NoPlacesError) or (
                isinstance(error, NotGeoJSONError) and suffix not in VECTOR_SUFFIXES
            )
            if isinstance(error, LimitError) or not (unplaced or suffix == ".txt"):
                raise
        del self.notes[noted:]
        return None

    def _zip(self, path: Path, source: str) -> list[Features]:
        limits.check(self._depth + 1, _DEEPEST_ZIP, source, "levels of zip files", "Unpack it.")
        with tempfile.TemporaryDirectory(prefix="mtkde-") as scratch:
            folder = Path(scratch, "unpacked")
            folder.mkdir()
            self._unpacked = unpack(path, folder, source, self._unpacked)
            self._depth += 1
            if any(folder.glob("*.gdbtable")):
                layers = self.read(folder.rename(folder.with_suffix(".gdb")), source=source)
            else:
                layers = self._folder(folder, source, f"{source}/")
            self._depth -= 1
        stem = _stem(path)
        if len(layers) == 1 and re.fullmatch(r"doc|geo_export.*", layers[0].name):
            return [replace(layers[0], name=stem)]
        return [replace(layer, container=stem) for layer in layers]

    def _json(self, path: Path, source: str) -> list[Features]:
        document = load_json(path, source, self.notes, self.encoding)
        if isinstance(document, dict) and document.get("type") == "Topology":
            return self._topojson(document, path, source)
        return [read_geojson(document, _stem(path), source, self.attributes)]

    def _topojson(self, document: dict[str, Any], path: Path, source: str) -> list[Features]:
        # GDAL gets the shapes alone: no member that could name a CRS for it to fetch.
        kept = {
            key: document[key]
            for key in ("type", "transform", "arcs", "objects")
            if key in document
        }
        with tempfile.TemporaryDirectory(prefix="mtkde-") as scratch:
            copy = Path(scratch, f"{_stem(path)}.topojson")
            data = json.dumps(kept).replace('"crs"', '"crs_"').encode()
            check_self_contained(data[: 1 << 16], source)
            copy.write_bytes(data)
            layers = ogr.read_layers(copy, Format.JSON, source, self.notes, self.attributes)
        return [replace(layer, crs=json_crs(document)) for layer in layers]

    def _table(self, path: Path, source: str, sheet: str | None) -> Features:
        table = read_table(path, self.notes, sheet=sheet, encoding=self.encoding, expect=has_places)
        table = replace(table, source=source)
        crs = projection_file(path)
        try:
            places = find_places(table, self.notes, crs=crs or self.crs)
        except InputError as error:
            # The options that the message names are those of the events.
            reason = re.split(r"(?<=\.) (?:Name|Choose|Check|Rename) ", str(error))[0]
            raise type(error)(f"{reason} Keep one pair, headed lon and lat, or x and y.") from None
        geometry = places.geometry
        if places.xy is not None:
            geometry = shapely.points(np.nan_to_num(places.xy))
            geometry[np.isnan(places.xy[:, 0])] = None
        assert geometry is not None
        crs = places.crs or crs
        if crs is None and mostly(on_globe(shapely.get_coordinates(geometry))):
            if places.degrees:
                crs = CRS.from_epsg(4326)
            elif places.geometry is not None and self.crs is None:
                crs = CRS.from_epsg(4326)
                self.notes.append(
                    f"{source} names no coordinate system, and was read as longitude and latitude."
                )
        kept = table if self.attributes else bare_table(source, len(table))
        return Features(sheet or _stem(path), geometry, crs, kept)

    def _geoparquet(self, path: Path, source: str) -> Features:
        import geopandas

        try:
            with path.open("rb") as file:
                frame = geopandas.read_parquet(file)
        except (
            pa.ArrowException,
            shapely.errors.ShapelyError,
            OSError,
            ValueError,
            RuntimeError,
            LookupError,
            TypeError,
        ) as error:
            raise InputError(
                f"{source} cannot be read as GeoParquet ({quoted(str(error))}). Export it again."
            ) from error
        return Features.from_frame(frame, _stem(path), source, self.attributes)


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Yield the files and geodatabases under a folder, in the order of their names."""
    seen.add(folder.resolve())
    for path in sorted(folder.iterdir(), key=lambda path: path.name):
        if is_litter(path.name):
            continue
        if not path.is_dir() or path.suffix.lower() == ".gdb":
            yield path
        elif path.resolve() not in seen:
            yield from _walk(path, seen)


def _within(layer: Features, file: Path, folder: Path) -> Features:
    """Give a layer that is named after its file the folder as its container."""
    if layer.container in ("", layer.name) and file.parent != folder:
        return replace(layer, container=file.parent.name)
    return layer


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _stem(path: Path) -> str:
    return (
        re.sub(
            r"(\.(shp|gdb|gpkg|csv|tsv|geojson|json|geo|osm))+$", "", path.stem, flags=re.IGNORECASE
        )
        or path.stem
    )
