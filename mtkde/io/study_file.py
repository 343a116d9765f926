"""`study.toml`: every option of a run, under the names of the flags."""

from __future__ import annotations

import codecs
import datetime
import difflib
import json
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from mtkde import _choices
from mtkde.errors import InputError
from mtkde.geo.units import parse_length
from mtkde.io.atomic import PathLike

FORMAT = 1
_MAX_BYTES = 16 * 2**20
_PATHS = ("events", "area", "like", "population", "similarity", "output")
_KEYWORDS = (
    "model",
    "estimator",
    "estimators",
    "variance",
    "similarity_scale",
    "values",
    "date_order",
)


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple | set) else [value]


def _text(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    return str(value) if type(value) is int else value


def _length(value: Any) -> Any:
    parse_length(value)
    return value


def _bandwidth(value: Any) -> Any:
    return value if value == "cv" else _length(value)


def _gamma(value: Any) -> Any:
    number = isinstance(value, int | float) and not isinstance(value, bool)
    if value != "cv" and not (number and 0 <= value < float("inf")):
        raise ValueError('Give a number of 0 or more, or "cv"')
    return value


def _split(value: str) -> str:
    value = value.lower()
    if value not in ("event", "location", "blocks"):
        try:
            return datetime.date.fromisoformat(re.sub("[/.]", "-", value)).isoformat()
        except ValueError:
            raise ValueError("Give event, location, blocks, or a date like 2024-03-31") from None
    return value


def _share(value: Any) -> Any:
    if isinstance(value, str):
        try:
            value = float(value[:-1]) / 100 if value.endswith("%") else float(value)
        except ValueError:
            value = 0
    if not (isinstance(value, int | float) and 0 < value < 1):
        raise ValueError("Give a share of the area between 0 and 1, such as 0.05 or 5%")
    return value


Text = Annotated[str, Field(min_length=1), BeforeValidator(_text)]
Texts = Annotated[list[Text], BeforeValidator(_listed, json_schema_input_type=Text | list[Text])]
Share = Annotated[float, BeforeValidator(_share, json_schema_input_type=float | str)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)


class LayerEntry(_Strict):
    """A file or folder of layers, with options of its own."""

    path: Text
    name: Text | None = None
    """Replaces the name that the file gives its layer, or goes before the names of several."""
    split_by: Text | None = None
    """Make a layer of each value in this column."""
    crs: Text | None = None
    """The coordinate system, for files that name none."""
    osm: dict[str, dict[str, Texts]] | None = None
    """For an OpenStreetMap extract: layer name, then tag, then the values to take."""


def _layer(value: Any) -> Any:
    return {"path": value} if isinstance(value, str | os.PathLike) else value


Layer = Annotated[LayerEntry, BeforeValidator(_layer, json_schema_input_type=str | LayerEntry)]


class StudyFile(_Strict):
    """The options of a run. Paths in a file are relative to that file."""

    format: Literal[1] = 1
    """The version of this format."""

    events: Text | None = None
    """A table or vector file of events."""
    group: Text | None = None
    """The column of the events' groups."""
    x: Text | None = None
    """The column of easting or longitude."""
    y: Text | None = None
    """The column of northing or latitude."""
    date: Text | None = None
    """The column of dates."""
    weight: Text | None = None
    """The column of weights."""
    crs: Text | None = None
    """The coordinate system of the events."""
    sheet: Text | None = None
    """The sheet of a workbook that holds the events."""
    encoding: Text | None = None
    """The encoding of a text table of events."""
    separator: Text | None = None
    """The column separator of a text table of events."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of a text table of events."""
    date_order: _choices.DateOrder | None = None
    """How to read a date like 03/04/2024."""

    layers: Annotated[
        list[Layer], BeforeValidator(_listed, json_schema_input_type=Layer | list[Layer])
    ] = []
    """Files or folders of distance layers."""
    layers_crs: Text | None = None
    """The coordinate system of layers that name none."""
    split_layers_by: Text | None = None
    """Make a layer of each value in this column."""
    rasters: Texts = []
    """Files or folders of raster covariates."""
    categorical: Texts = []
    """The names of rasters whose values are classes."""
    population: Text | None = None
    """A raster of people per pixel, to map risk per head."""
    similarity: Text | None = None
    """An expert's table of how alike the groups are."""

    area: Text | None = None
    """A vector file of the study area."""
    area_crs: Text | None = None
    """The coordinate system of an area that names none."""
    like: Text | None = None
    """A raster whose grid to take."""
    cell_size: Annotated[str, BeforeValidator(_length)] | None = None
    """A length with its unit, such as 100m."""
    grid_crs: Text | None = None
    """The coordinate system of the output."""

    model: _choices.Model = "auto"
    """auto tunes itself; classic is the paper's model."""
    estimator: _choices.Estimator | None = None
    """The estimator that `map` uses."""
    bandwidth: Annotated[str, BeforeValidator(_bandwidth)] | None = None
    """A length with its unit, or cv."""
    gamma: Annotated[float | Literal["cv"], BeforeValidator(_gamma)] | None = None
    """The strength of sharing, or cv."""
    variance: _choices.Variance = "total"
    """Which events a group's variance comes from."""
    similarity_scale: _choices.SimilarityScale = "adaptive"
    """Fit the expert's table to each cell, or use it as given."""
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    """The random seed."""

    values: _choices.Values = "density"
    """What the rasters hold."""
    estimators: Annotated[list[_choices.Estimator], BeforeValidator(_listed)] = []
    """The estimators that `evaluate` compares. By default, all that apply."""
    split: Annotated[Text, AfterValidator(_split)] = "event"
    """What `evaluate` holds out: event, location, blocks, or all from a date on."""
    shares: Annotated[list[Share], Field(min_length=1), BeforeValidator(_listed)] = [
        0.01,
        0.05,
        0.1,
    ]
    """The shares of the area at which `evaluate` counts hits."""

    report: bool = False
    """Also write report.html and its figures."""
    title: Text | None = None
    """The report's heading. By default, the name of the events' file."""
    show_events: bool = False
    """Put the events' exact locations in the report."""
    top_share: Share = 0.05
    """The share of the area that counts as its top, for hotspots and uncertainty."""
    hotspots: _choices.Hotspots | None = None
    """The format in which `map` writes the hotspots as polygons."""
    uncertainty: bool = False
    """Have `map` write each cell's chance of being in the top share."""

    output: Text | None = None
    """The folder that `map` writes."""
    overwrite: bool = False
    """Replace what mtkde wrote in that folder before."""
    threads: Annotated[int, Field(ge=1)] | None = None
    """By default, all cores."""
    scheduler: Text | None = None
    """The address of a Dask scheduler."""

    def override(self, changes: Mapping[str, Any], *, flags: bool = False) -> StudyFile:
        """Return these options with `changes` on top. Errors name flags if `flags` is set."""
        kept = self.model_dump(exclude_unset=True)
        # A raster's grid and a grid of one's own exclude each other, and the later choice wins.
        if changes.get("like"):
            kept |= {"cell_size": None, "grid_crs": None}
        elif changes.get("cell_size") or changes.get("grid_crs"):
            kept["like"] = None
        return check_options({**kept, **changes}, flags=flags)

    def with_paths(self, change: Callable[[str], str]) -> StudyFile:
        """Return these options with `change` applied to every path."""
        update: dict[str, Any] = {
            key: change(getattr(self, key)) for key in _PATHS if getattr(self, key)
        }
        update["rasters"] = [change(path) for path in self.rasters]
        update["layers"] = [
            layer.model_copy(update={"path": change(layer.path)}) for layer in self.layers
        ]
        return self.model_copy(update=update)


def is_study_file(path: PathLike) -> bool:
    """Say whether `path` names options, as opposed to events."""
    return Path(path).suffix.lower() == ".toml" or Path(path).name.lower() == "manifest.json"


def read_study_file(path: PathLike) -> StudyFile:
    """Read a `study.toml`, or the settings in a `manifest.json`."""
    path = Path(path)
    text = _read_text(path)
    content = _from_manifest(text, path) if path.suffix.lower() == ".json" else _toml(text, path)
    version = content.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{path} has format {version}, and this mtkde reads format {FORMAT}. Upgrade mtkde."
        )
    options = check_options(_plain_keys(content, path), source=path)
    base = path.parent
    # Through a link, ".." leads elsewhere than it seems to.
    if os.path.realpath(base) != os.path.abspath(base):
        base = base.resolve()
    # A study written on Windows should run elsewhere, so both kinds of slash separate folders.
    return options.with_paths(lambda name: str(base / os.path.expanduser(name.replace("\\", "/"))))


def check_options(
    content: Mapping[str, Any], *, source: Path | None = None, flags: bool = False
) -> StudyFile:
    """Check options, and explain what is wrong with them."""
    try:
        return StudyFile.model_validate(content)
    except ValidationError as error:
        problems = [_explain(problem, flags) for problem in error.errors()[:5]]
        where = f"{source}: " if source else ""
        raise InputError("\n".join(where + problem for problem in problems)) from None


def flag(key: str) -> str:
    """Return the flag that sets the option `key`."""
    return "--" + {"estimators": "estimator", "shares": "share"}.get(key, key).replace("_", "-")


def _explain(problem: Mapping[str, Any], flags: bool) -> str:
    path = [str(part) for part in problem["loc"] if isinstance(part, str)]
    if problem["type"] == "extra_forbidden":
        known = list((LayerEntry if len(path) > 1 else StudyFile).model_fields)
        close = difflib.get_close_matches(path[-1].lower(), known, n=1)
        if len(path) > 1 and not close and path[-1] in StudyFile.model_fields:
            fix = "Move it above the first [[layers]], since all below belongs to a layer."
        else:
            fix = f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(known)}."
        return f"Unknown option {'.'.join(path)!r}. {fix}"
    name = flag(path[0]) if flags else ".".join(path)
    if problem["type"] == "missing":
        return f"{name} is missing."
    reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "It should")
    return f"{name} cannot be {problem['input']!r:.60}. {reason.rstrip('.')}."


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path} is far too large to be a study file. Check the path.")
    utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if utf16 else "utf-8-sig", errors="replace")
    lines = re.split(r"\r+\n?|\n", text)
    for number, line in enumerate(lines, start=1):
        # A comment in another encoding does no harm.
        if "\ufffd" in re.sub(r"""^\s*#.*|#[^"']*$""", "", line):
            raise InputError(f"{path}, line {number}, is not UTF-8 text. Save it as UTF-8.")
    return "\n".join(lines)


def _toml(text: str, path: Path) -> dict[str, Any]:
    try:
        content = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
        fix = 'Write each option as name = "value", with straight quotes.'
        if "\u00a0" in line:
            fix = "That line has a no-break space. Type it again with plain spaces."
        elif "\\" in line:
            fix = "Write paths with forward slashes, or in 'single quotes'."
        raise InputError(f"{path} is not valid TOML: {error}. {line[:80]}\n{fix}") from None
    # In double quotes, the \n of "data\new.csv" is a line break.
    for key, value in content.items():
        if key != "separator" and re.search(
            r"(?<!\\)(\\\\)*\\[btnfr]", json.dumps(value, default=str)
        ):
            raise InputError(
                f"{path}: a backslash in {key} was read as a special character. "
                "Write paths with forward slashes, or in 'single quotes'."
            )
    return content


def _from_manifest(text: str, path: Path) -> dict[str, Any]:
    try:
        manifest = json.loads(text)
        settings, in_memory = dict(manifest["settings"]), list(manifest["in_memory"])
    except (ValueError, TypeError, KeyError, RecursionError):
        raise InputError(f"{path} is not a manifest that mtkde wrote. Check the path.") from None
    if in_memory:
        raise InputError(
            f"The run in {path} took its {', '.join(map(str, in_memory))} from Python, not from "
            "files, so only that Python code can repeat it."
        )
    return settings


def _lower(value: Any) -> Any:
    if isinstance(value, list):
        return [_lower(item) for item in value]
    return value.strip().lower() if isinstance(value, str) else value


def _plain_keys(content: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """Allow what the flags allow: `cell-size` for `cell_size`, and keywords in any case."""
    plain: dict[str, Any] = {}
    for key, value in content.items():
        name = key.replace("-", "_")
        # The repeatable flags of `evaluate` are singular.
        if name == "share" or (name == "estimator" and isinstance(value, list)):
            name += "s"
        if name in plain:
            raise InputError(f"{path} sets {name} twice. Remove one.")
        if name == "layers" and isinstance(value, list):
            value = [_plain_keys(item, path) if isinstance(item, dict) else item for item in value]
        plain[name] = _lower(value) if name in _KEYWORDS else value
    return plain
