"""Design matrices against the painting that they stand for."""

import numpy as np
import pytest
from rich_scenes import two_frames

from bayestars.kernels.design import star_columns, table_columns, table_gradient
from bayestars.kernels.likelihood import load
from bayestars.kernels.simd import LANES
from bayestars.kernels.state import new_state


def painted(packed, config):
    state = new_state(packed)
    load(packed, state, config)
    return state


@pytest.mark.parametrize("index", [0, 1])
def test_star_columns_are_slopes_in_the_frames_own_coordinates(index):
    scene, config, _ = two_frames()
    packed, placement = scene.packed, scene.frames[index].placement
    values, places, starts = np.zeros(4000), np.zeros(4000, np.int64), np.zeros(7, np.int64)
    radii = np.full(2, packed.geometry["half"][index])
    state = painted(packed, config)
    star_columns(packed, state, index, config.stars, radii, values, places, starts)
    for column in range(6):
        (star, axis), moved = divmod(column, 3), config.stars.copy()
        step = 1e-6 * np.eye(3)[axis]
        moved[star, :2] = placement.back(*(placement.onto(*moved[star, :2]) + step[:2]))
        moved[star, 2 + index] += step[2]
        slope = (painted(packed, config._replace(stars=moved)).expected - state.expected) / 1e-6
        own, span = slice(*starts[column : column + 2]), scene.span(index)
        ours = np.bincount(places[own], values[own], len(slope))
        np.testing.assert_allclose(ours[span], slope[span], atol=1e-4 * np.abs(ours).max())


@pytest.mark.parametrize(("index", "layer"), [(0, 0), (0, 1), (0, 4), (1, 0)])
def test_table_columns_are_the_change_from_a_table_and_its_gradient_their_adjoint(index, layer):
    (scene, config, _), rng = two_frames(varying=True), np.random.default_rng(0)
    packed, optics, span = scene.packed, scene.frames[index].optics, scene.span(index)
    image, geometry = rng.normal(0, 1e-3, (1, optics.side, optics.side)), packed.geometry[index]
    state, out = painted(packed, config), np.zeros((1, span.stop - span.start + LANES))
    table_columns(packed, state, index, config.stars, optics.folded(image), layer, out)
    column = out[0, :-LANES]

    tables, first = packed.tables.copy(), geometry["table_start"] + layer * geometry["table_size"]
    tables[first : first + image.size] += optics.folded(image)[0]
    change = painted(packed._replace(tables=tables), config).expected - state.expected
    assert np.abs(change).max() > 0.1
    np.testing.assert_allclose(column * packed.pixels.collecting[span], change[span], atol=1e-9)

    pull, gradient = rng.normal(size=len(column)), np.zeros((geometry["layers"], image.size))
    table_gradient(packed, state, index, np.pad(pull, (0, LANES)), gradient)
    assert gradient[layer] @ optics.folded(image)[0] == pytest.approx(pull @ column, rel=1e-9)
