"""The commands on public data sets."""

import json

import numpy as np
import pandas as pd
import pytest
from rio_cogeo.cogeo import cog_validate

from mtkde import RiskModel
from tests.cli.running import run
from tests.risk.towns import assert_same, assert_valid, read_manifest, read_maps


def inputs(folder):
    return [folder / "events.csv", "--layers", folder / "layers", "--area", folder / "area.geojson"]


@pytest.mark.parametrize(
    ("name", "metres", "flags"),
    [
        ("dc_crime", 200, []),
        ("helsinki_crashes", 25, ["--crs", "EPSG:3879", "--model", "classic"]),
        ("car_conflict", 15_000, []),
        ("nb_fires", 5000, ["--crs", "EPSG:2953", "--model", "classic", "--bandwidth", "30km"]),
    ],
)
def test_every_event_and_layer_is_used_and_every_map_is_valid(
    data_dir, tmp_path, name, metres, flags
):
    folder = data_dir / name
    run("map", *inputs(folder), *flags, "--cell-size", f"{metres}m", "-o", tmp_path)
    manifest = read_manifest(tmp_path)
    counts = pd.read_csv(folder / "events.csv", keep_default_na=False)["group"].value_counts()
    assert {group["name"]: group["events"] for group in manifest["groups"]} == counts.to_dict()
    assert len(manifest["layers"]) == len(list((folder / "layers").iterdir()))
    assert manifest["grid"]["scale_error"] < 0.005
    assert_valid(read_maps(tmp_path), (metres / 1000) ** 2)
    assert cog_validate(tmp_path / manifest["groups"][0]["file"], strict=True)[0]


def test_crashes_are_ranked_far_better_than_by_a_flat_map(data_dir):
    flags = [
        "--crs",
        "EPSG:3879",
        "--cell-size",
        "40m",
        "--model",
        "classic",
        "--bandwidth",
        "100m",
    ]
    arguments = [
        *inputs(data_dir / "helsinki_crashes"),
        *flags,
        "--estimator",
        "constant",
        "--json",
    ]
    printed = json.loads(run("evaluate", *arguments).stdout)
    flat = np.min([row["mrr"] for row in printed["baselines"]])
    assert printed["results"][0]["mrr"] > 2 * flat


def test_row_order_plays_no_part_where_events_lie_metres_apart(data_dir):
    folder = data_dir / "car_conflict"
    events = pd.read_csv(folder / "events.csv")
    given, shuffled = (
        RiskModel(cell_size="10km").fit(rows, folder / "layers", folder / "area.geojson").predict()
        for rows in (events, events.sample(frac=1, random_state=0))
    )
    assert_same(given, shuffled, rtol=1e-9)
