"""How near the maps come to the densities that synthetic events were drawn from."""

from dataclasses import replace

import numpy as np
import pytest

from mtkde.mta.rule import Rule
from tests.kde.auto.synthetic import divergence, draw, hotspots, maps, square, with_features

PLAIN = square(50)


def loss(domain, densities, size, estimator="constant", draws=4):
    samples = [draw(domain, densities, [size] * len(densities), seed) for seed in range(draws)]
    return np.mean([divergence(densities, maps(s, domain, Rule(estimator))) for s in samples])


def test_groups_that_are_alike_gain_from_sharing():
    densities = [hotspots(PLAIN, [(10, 12), (35, 38), (22, 40)], 3)] * 6
    assert loss(PLAIN, densities, 6) < loss(PLAIN, densities, 6, "single") - 0.3


@pytest.mark.parametrize("size", [8, 50])
def test_groups_in_separate_territories_lose_next_to_nothing(size):
    densities = [hotspots(PLAIN, [(x, y)], 3) for x in (12, 38) for y in (12, 38)]
    assert loss(PLAIN, densities, size) < loss(PLAIN, densities, size, "single") + 0.02


@pytest.mark.parametrize("layers", [0, 8])
@pytest.mark.parametrize(("size", "most"), [(10, 0.05), (100, 0.01)])
def test_events_at_random_get_a_nearly_flat_map(layers, size, most):
    assert loss(square(40, layers), [np.ones(1600)] * 3, size, draws=3) < most


def test_the_one_layer_that_matters_is_found_among_twenty():
    domain = square(40, layers=20)
    densities = [np.exp(-domain.sample.features[:, 7] / 100)] * 2
    flat = divergence(densities, np.ones((2, 1600)))
    assert loss(domain, densities, 50, draws=2) < 0.25 * flat


def test_each_group_can_follow_a_layer_of_its_own():
    domain = square(40, layers=3)
    densities = np.exp(-domain.sample.features.T / 100)
    assert loss(domain, densities, 40, draws=1) < 0.4 * loss(domain, densities, 40, "pooled", 1)


@pytest.mark.parametrize("kind", ["continuous", "categorical"])
def test_a_raster_with_gaps_is_learned(kind):
    rng = np.random.default_rng(0)
    if kind == "continuous":
        values = 1e9 * rng.lognormal(0, 3, 2500)
        density = values**0.4
    else:
        values = rng.choice([11.0, 42.0, 90.0, 95.0], 2500)
        density = np.where(values == 42, 20.0, 1.0)
    values[:300], density[:300] = np.nan, density.min()
    domain = with_features(PLAIN, values[:, None], [kind])
    assert loss(domain, [density], 150, draws=2) < 0.15 * divergence([density], np.ones((1, 2500)))


def test_repeats_are_mapped_without_losing_the_rest():
    density = hotspots(PLAIN, [(25, 25)], 6)
    events = draw(PLAIN, [density], [200])
    events = events[np.r_[np.zeros(100, dtype=int), 100:200]]
    (share,) = maps(events, PLAIN) / 2500
    site = (PLAIN.sample.xy == events.cell_xy[0]).all(axis=1)
    assert share[site].item() == pytest.approx(0.5, abs=0.25)
    assert divergence([density[~site]], share[None, ~site]) < 0.5


def test_a_heavy_event_is_not_taken_for_a_repeat():
    density = hotspots(PLAIN, [(25, 25)], 6)
    events = draw(PLAIN, [density], [200])
    events = replace(events, weight=np.random.default_rng(0).choice([1.0, 5.0], 200))
    assert divergence([density], maps(events, PLAIN)) < 0.15


def test_weights_set_the_mass_of_each_hotspot():
    events = draw(PLAIN, [hotspots(PLAIN, [(10, 25), (40, 25)], 2)], [300])
    west = events.xy[:, 0] < 2500
    events = replace(events, weight=np.where(west, 3.0, 1.0))
    share = maps(events, PLAIN)[0, PLAIN.sample.xy[:, 0] < 2500].sum() / 2500
    assert share == pytest.approx(events.weight[west].sum() / events.weight.sum(), abs=0.02)
