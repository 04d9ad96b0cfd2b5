"""Tiles that disagree, joined into one frame and one list of notes."""

import numpy as np

import bayestars
from bayestars.inference.checks.parts import in_frame, pooled
from bayestars.inference.options.request import Shot
from bayestars.inference.partition.mosaic import mosaic
from bayestars.inference.results.record import FrameFit
from bayestars.model.frame import Frame
from bayestars.observations.cutouts import crop
from bayestars.support.notes import note


def test_the_tiles_counts_are_added_frame_by_frame():
    def said(frame, sources):
        return in_frame(frame, note("extended", sources=sources))

    tiles = [[said("r", 2), said("i", 1)], [said("r", 3)]]
    assert pooled(tiles) == (said("r", 5), said("i", 1))


def test_a_poisson_tile_beside_a_gaussian_one_keeps_its_variance():
    whole, psf = bayestars.read(np.full((10, 20), 25)), bayestars.Gaussian(2)

    def tile(left, **noise):
        core = (left, left + 10, -0.5, 9.5)
        plain = {"name": "", "psf": psf, "flexible": False, "fwhm": 2.0, "noise_floor": 0.0}
        expected = np.full((10, 10), 25.0)
        return core, FrameFit(observation=crop(whole, core), expected=expected, **plain, **noise)

    tiles = [tile(-0.5), tile(9.5, weight=np.full((10, 10), 1 / 100), gaussian=True)]
    joined = mosaic(Shot("", whole, psf), Frame.of(whole, psf), tiles, [])
    assert joined.gaussian
    np.testing.assert_allclose(1 / joined.weight, np.tile(np.repeat([25, 100], 10), (10, 1)), 1e-6)


def test_one_tile_does_not_overlap():
    assert note("tiles", tiles=1) == "The image was fitted in 1 tile."
