"""What keeps GDAL from following a local file's references onto the network.

The checks refuse such files before GDAL sees them. The settings are a second line behind those.
"""

from __future__ import annotations

import re
import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import quote

from mtkde.errors import InputError
from mtkde.io.text import quoted

OFFLINE = {
    # No remote file has this name, and curl gives up on this proxy before it opens a socket.
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "GDAL_HTTP_PROXY": "offline://none",
    "GDAL_HTTPS_PROXY": "offline://none",
    "GML_DOWNLOAD_SCHEMA": "NO",
    "GML_DOWNLOAD_WFS_SCHEMA": "NO",
    "GML_SKIP_RESOLVE_ELEMS": "ALL",
    "LIBKML_RESOLVE_STYLE": "NO",
    "LIBKML_EXTERNAL_STYLE": "NO",
}

# Drivers that read from elsewhere claim a file for one of these words anywhere near its start.
_ELSEWHERE = re.compile(
    rb"OGRVRTDataSource|OGRWFSDataSource|WFS_Capabilities|VRTDataset|gdal_streamed_alg|"
    rb"GDALTileIndexDataset|GDAL_WMS|GDAL_WMTS|WCS_GDAL|PDS_VERSION_ID|ODL_VERSION_ID|"
    rb"pds\.nasa\.gov/pds4|LBLSIZE",
    re.IGNORECASE,
)
_SAFE_MODULES = re.compile(
    r"\busing\s+(rtree|fts\d|VirtualSpatialIndex|VirtualElementary|VirtualKNN2?)\s*\([^()]*\)\s*$",
    re.IGNORECASE,
)


def check_self_contained(head: bytes, source: str) -> None:
    """Refuse a file whose first bytes would hand it to a driver that reads from elsewhere."""
    if _ELSEWHERE.search(head.partition(b"\0")[0]):
        raise refers_elsewhere(source)


def check_sqlite(path: Path, source: str) -> None:
    """Refuse virtual tables and SQL functions through which GDAL would open other sources."""
    # Without a log of pending changes to read, `immutable` spares a read-only folder any lock.
    mode = "mode=ro" if path.with_name(f"{path.name}-wal").exists() else "immutable=1"
    address = f"file://{'/' * (not path.as_posix().startswith('/'))}{quote(path.as_posix())}?{mode}"
    try:
        with closing(sqlite3.connect(address, uri=True)) as database:
            database.text_factory = lambda data: data.decode(errors="replace")
            schema = database.execute("SELECT type, sql FROM sqlite_master").fetchall()
    except (sqlite3.Error, UnicodeError) as error:
        raise InputError(
            f"{source} is a damaged or incomplete database ({quoted(str(error))}). Export it again."
        ) from error
    for kind, statement in schema:
        sql = str(statement or "")
        virtual = re.search(r"\bvirtual\b.*\btable\b.*\busing\b", sql, re.IGNORECASE | re.DOTALL)
        plain = _SAFE_MODULES.search(sql) and not re.search(r"--|/\*", sql)
        calls = re.search(r"\b(ogr_(geocode|datasource)|gdal_get_pixel)", sql, re.IGNORECASE)
        if (virtual and not plain) or (calls and kind != "trigger"):
            raise refers_elsewhere(source)


def refers_elsewhere(source: str, plain: str = "GeoPackage") -> InputError:
    """Return the refusal of a file that names its data and does not hold it."""
    return InputError(
        f"{source} refers to data kept elsewhere, and mtkde does not follow such references. "
        f"Save the data itself, such as to a {plain}, and give that."
    )
