"""The map depends on the events and the place, and not on how they are written down."""

import functools

import numpy as np
import pytest

from mtkde import RiskModel
from tests.risk.towns import SIZES, as_table, assert_same, town

pytestmark = [
    pytest.mark.parametrize("model", ["classic", "auto"]),
    pytest.mark.parametrize("seed", [0, 1]),
]

SYSTEMS = [4326, 3857, 3035, 25832, "+proj=tmerc +lon_0=14 +datum=WGS84 +units=us-ft"]


def maps(model, *inputs):
    bandwidth = "300m" if model == "classic" else None
    return RiskModel(model=model, cell_size="100m", bandwidth=bandwidth).fit(*inputs).predict()


@functools.cache
def reference(model, seed):
    return maps(model, *town(seed))


def test_row_order(model, seed):
    events, layers, area = town(seed)
    shuffled = {name: layer.sample(frac=1, random_state=seed) for name, layer in layers.items()}
    found = maps(model, events.sample(frac=1, random_state=seed), shuffled, area)
    assert_same(reference(model, seed), found)


def test_group_names(model, seed):
    events, layers, area = town(seed)
    names = dict(zip(SIZES, np.roll(["zebra", "Öl", "007"], seed), strict=True))
    found = maps(model, events.assign(group=events["group"].map(names)), layers, area)
    assert_same(reference(model, seed), {old: found[new] for old, new in names.items()})


def test_layer_order_and_names(model, seed):
    events, layers, area = town(seed)
    renamed = dict(zip("xyz", np.roll(list(layers), seed + 1), strict=True))
    found = maps(model, events, {new: layers[old] for new, old in renamed.items()}, area)
    assert_same(reference(model, seed), found)


def test_each_input_in_another_crs(model, seed):
    events, layers, area = town(seed)
    systems = iter(SYSTEMS[at] for at in np.random.default_rng(seed).permutation(len(SYSTEMS)))
    moved = {name: layer.to_crs(next(systems)) for name, layer in layers.items()}
    found = maps(model, events.to_crs(next(systems)), moved, area.to_crs(next(systems)))
    assert_same(reference(model, seed), found, rtol=1e-4)


def test_input_crs_when_the_events_set_the_grid(model, seed):
    events = town(seed)[0]
    assert_same(maps(model, events), maps(model, events.to_crs(SYSTEMS[seed])), rtol=1e-4)


@pytest.mark.parametrize(
    ("table", "vector"),
    [("csv", "shp"), ("xlsx", "gpkg"), ("parquet", "fgb"), ("geojson", "geojson")],
)
def test_file_format(model, seed, table, vector, tmp_path):
    events, layers, area = town(seed)
    path = tmp_path / f"events.{table}"
    if table == "geojson":
        events.to_file(path)
    else:
        getattr(as_table(events), {"xlsx": "to_excel"}.get(table, f"to_{table}"))(path, index=False)
    for name, frame in {**layers, "area": area}.items():
        frame.to_file(tmp_path / f"{name}.{vector}")
    files = [tmp_path / f"{name}.{vector}" for name in layers]
    assert_same(reference(model, seed), maps(model, path, files, tmp_path / f"area.{vector}"), 1e-4)
