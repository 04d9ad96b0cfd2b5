"""Pixel lists and photon lists."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bayestars.observations import limits
from bayestars.observations.cutouts import crop
from bayestars.observations.layouts import Grid, Scattered
from bayestars.readers.read import read


def hexagons(side=10):
    row, column = np.indices((side, side)).reshape(2, -1)
    return {"x": column + row % 2 / 2, "y": row * np.sqrt(3) / 2, "counts": row + column}


def test_shuffled_lattice_with_gaps_becomes_a_masked_grid(image, rng):
    row, column = np.indices(image.shape).reshape(2, -1)
    listed = rng.permutation(np.flatnonzero(column != 6))
    row, column = row[listed], column[listed]
    table = {"x": np.round(10 + column / 3, 3), "y": np.round(row / 3 - 2, 3)}
    observation = read(table | {"counts": image[row, column]}, background=column + 1.0)
    grid = observation.layout
    assert isinstance(grid, Grid) and grid.origin == (10, -2)
    assert grid.step == pytest.approx(1 / 3, rel=1e-4)
    assert_array_equal(observation.mask, np.indices(image.shape)[1] == 6)
    assert_array_equal(observation.counts[row, column], image[row, column])
    assert_array_equal(observation.background[row, column], column + 1)


def test_small_pixels_on_a_lattice_keep_their_areas():
    y, x = np.indices((5, 5)).reshape(2, -1)
    layout = read({"x": x, "y": y, "counts": x, "area": np.full(25, 0.6)}).layout
    assert isinstance(layout, Scattered)
    assert_allclose(layout.area, 0.6)


def test_hexagon_areas_are_inferred_at_edges_and_gaps():
    table = {name: np.delete(column, [34, 35, 66]) for name, column in hexagons().items()}
    assert_allclose(read(table).layout.area, np.sqrt(3) / 2)


def test_staggered_squares_are_not_a_grid_of_smaller_pixels():
    table = hexagons() | {"y": np.repeat(np.arange(10), 10)}
    assert_allclose(read(table).layout.area, 1)


def test_irregular_areas_cover_the_field(rng):
    x, y = np.indices((20, 20)).reshape(2, -1) + rng.uniform(-0.2, 0.2, (2, 400))
    area = read({"x": x, "y": y, "counts": np.ones(400)}).layout.area
    assert area.sum() == pytest.approx(400, rel=0.02)


def test_bad_pixel_lists_are_refused(monkeypatch, refused):
    table = hexagons()
    with refused("more than once"):
        read({name: np.append(column, column[0]) for name, column in table.items()})
    with refused("non-positive areas"):
        read(table | {"area": np.zeros(100)})
    with refused("looks like a pixel list"):
        read({"x": table["x"], "y": table["y"], "brightness": table["counts"]})
    with refused("too few"):
        read({"x": [0, 1.3], "y": [0, 0.4], "counts": [1, 2]})
    monkeypatch.setattr(limits, "MAX_SCATTERED_PIXELS", 99)
    with refused("100 scattered pixels"):
        read(table)


@pytest.mark.parametrize("strays", [[1e9], [-9999] * 40, [400, 1e5, 1e30], [200]])
def test_stray_photons_are_dropped(strays, rng):
    x, y = rng.uniform(0, 50, (2, 1000))
    observation = read({"x": np.append(x, strays), "y": np.append(y, np.full(len(strays), 25))})
    assert_array_equal(observation.layout.x, x)
    assert_allclose(observation.layout.bounds, (0, 50, 0, 50), atol=0.3)
    assert f"{len(strays)} stray" in observation.warnings[0]


def test_wings_and_sparse_background_are_kept(rng):
    for _ in range(20):
        wings = rng.standard_normal((2, 3000)) / np.sqrt(rng.chisquare(3, 3000))  # Moffat, beta 2.5
        background = np.hstack([rng.normal(50, 1, (2, 3000)), rng.uniform(0, 100, (2, 6))])
        for x, y in (wings, background):
            assert len(read({"x": x, "y": y}).counts) == len(x)


@pytest.mark.parametrize("quantum", [0, 1, 0.25, 0.492])
def test_rounding_is_recognised(quantum, rng):
    x, y = rng.uniform(0, 30, (2, 2000))
    if quantum:
        x, y = (np.round(axis / quantum) * quantum + 0.1 for axis in (x, y))
    assert read({"x": x, "y": y}).layout.quantum == pytest.approx(quantum)


def test_tiles_share_out_every_count(image, rng):
    x, y = rng.integers(0, 12, (2, 500))
    sources = [image, hexagons(), {"x": x, "y": y}, rng.uniform(0, 12, (500, 2))]
    for observation in map(read, sources):
        tiles = [crop(observation, (*ends, -np.inf, np.inf)) for ends in ((-1, 4), (4, 99))]
        assert sum(tile.counts.sum() for tile in tiles) == observation.counts.sum()
        assert tiles[0].layout.x.max() < 4 <= tiles[1].layout.x.min()
    assert crop(read(sources[2]), (2, 5, -9, 3.2)).layout.bounds == (1.5, 4.5, -0.5, 3.5)
