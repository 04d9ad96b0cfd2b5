"""What all stars share goes into the PSF, and what one alone has does not."""

from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from initialising import PSF, assert_finds, draft_of, initialised, spaced_stars
from scipy import ndimage

import bayestars
from bayestars import Gaussian
from bayestars.inference.options.request import Request
from bayestars.inference.search.run import revise
from bayestars.inference.starting.start import Start, refined
from bayestars.kernels.source import free_stars
from bayestars.kernels.state import Config
from bayestars.model.psf.assembled import corrected_psf
from bayestars.model.simulate import starlight
from bayestars.observations.layouts import Grid
from bayestars.support.progress import Progress


def portrait(psf, stars=((0, 0, 1.0),)):
    """Stars' light in pixels, about the middle of a stamp."""
    return starlight(np.add(stars, [10, 10, 0]), psf, Grid((21, 21)))


def test_a_shared_lump_goes_into_the_psf_and_a_true_companion_stays():
    stars, lump = spaced_stars(72, 3, 3e4, 2e5), np.array([4.0, 2.0, 0.04])
    lumps = np.column_stack([stars[:, :2] + lump[:2], lump[2] * stars[:, 2]])
    companion = stars[4] * [1, 1, lump[2]] - [*lump[:2], 0]  # as bright, on the other side
    sources = np.vstack([stars, companion, lumps, companion * [1, 1, lump[2]] + [*lump[:2], 0]])
    found = initialised(bayestars.simulate(sources, PSF, 72, background=30, seed=1))
    assert_finds(found.config.stars, np.vstack([stars, companion]))
    fitted = portrait(corrected_psf(found.frame.corrections, False))
    true, there = portrait(Gaussian(2.5), [(0, 0, 1), lump]), np.s_[11:14, 13:16]
    assert fitted[there].sum() / fitted.sum() == pytest.approx(
        true[there].sum() / true.sum(), rel=0.1
    )


def test_a_psf_that_widens_across_the_frame(rng):
    def true(x):
        return Gaussian(2.3 + 0.6 * x / 80)

    stars = spaced_stars(80, 4, 1e4, 6e4)
    light = sum(starlight(star[None], true(star[0]), Grid((80, 80))) for star in stars)
    found = initialised(rng.poisson(light + 30), "gaussian:2.6")
    assert_finds(found.config.stars, stars, rel=0.04)
    assert found.frame.extended == ()
    psf = corrected_psf(found.frame.corrections, False)
    for x, y in ((10, 20), (40, 40), (70, 60), (70, 20)):  # the peak falls by 28% across them
        assert portrait(psf.at(x, y)).max() == pytest.approx(portrait(true(x)).max(), rel=0.03)


def test_a_very_bright_star_with_no_wings_keeps_its_width(rng):
    star = np.array([[14.7, 17.2, 3e8]])
    found = initialised(rng.poisson(starlight(star, Gaussian(3.5), Grid((32, 32))) + 50), None)
    assert found.frame.psf.fwhm == pytest.approx(3.5, rel=0.02)
    assert found.config.stars[:, :3] == pytest.approx(star, rel=0.01)


def test_a_ring_of_lumps_does_not_narrow_the_core(rng):
    stars = spaced_stars(56, 2, 2e4, 5e4)
    ring = 4.2 * np.exp(2j * np.pi * np.arange(5) / 5)
    lumps = [(x + z.real, y + z.imag, 0.04 * flux) for x, y, flux in stars for z in ring]
    light = starlight(np.vstack([stars, lumps]), Gaussian(2.1), Grid((56, 56)))
    found = initialised(rng.poisson(light + 80), None)
    assert found.frame.psf.fwhm == pytest.approx(2.1, rel=0.12)
    clear = found.config.stars[found.config.stars[:, 2] > 300]  # a lump has 800 or more
    assert_finds(clear, stars * [1, 1, 1.2], rel=0.15)


def test_a_crowd_mends_the_wings_of_a_given_psf(rng):
    true, given = bayestars.Moffat(2.4, 2.5), bayestars.Moffat(2.4, 8.0)
    fluxes = np.minimum(300 / rng.random(900) ** 1.3, 5e5)
    stars = np.column_stack([rng.uniform(0, 71, (900, 2)), fluxes])
    found = initialised(bayestars.simulate(stars, true, 72, background=100, seed=1), given)
    # The first fit lacks most of the faint stars, so its wings hold some of their light.
    start = refined(Start.of(found), Request(given), rng, Progress())[0]
    fitted = corrected_psf(start.frames[0].corrections, False)
    wings = np.hypot(*(np.indices(portrait(true).shape) - 10)) > 4
    shares = [portrait(psf)[wings].sum() / portrait(psf).sum() for psf in (given, fitted, true)]
    # The given wings hold a tenth of the true light, and the fitted ones 0.7 to 1.4 by the seed.
    assert shares[1] == pytest.approx(shares[2], rel=0.6)


@pytest.mark.parametrize(("floors", "revisions"), [((0.03, 0.08, 0.09), 3), ((0.0,), 1)])
def test_parts_are_revised_until_the_psfs_error_stops_rising(floors, revisions, rng, monkeypatch):
    """A chain under too low an error splits bright stars, though it may find no more of them."""
    found = initialised(bayestars.simulate(spaced_stars(32, 2, 2e3, 9e3), PSF, 32, seed=1))
    revised = [replace(found.frame, noise=replace(found.frame.noise, floor=f)) for f in floors]
    revise = Mock(side_effect=lambda *_: replace(first, frame=revised.pop(0)))
    monkeypatch.setattr("bayestars.inference.starting.start.revised", revise)
    first = replace(found, provisional=Mock())
    start = refined(Start.of(first), Request(found.frame.psf), rng, Progress())[0]
    assert (revise.call_count, start.frames[0].noise.floor) == (revisions, floors[-1])


def test_learning_a_crowds_wings_does_not_count_its_faint_stars_as_sky_too(rng):
    psf, sky = bayestars.Moffat(2.6, 3.5), 20
    stars = np.column_stack([rng.uniform(2, 45, (70, 2)), 100 * 200 ** rng.random(70) ** 1.5])
    draft = draft_of(bayestars.simulate(stars, psf, 48, background=sky, seed=1), psf)
    truth = Config(free_stars(stars), np.array([float(sky)]))
    draft = revise(replace(draft, confused=True, config=truth))
    assert draft.expected().sum() == pytest.approx(draft.pixels().counts.sum(), rel=0.03)


def test_a_width_that_clear_stars_share_outlasts_the_lumps_of_a_bright_glow():
    """Left free, the profile follows the lumps to three times that width."""
    rng, stars = np.random.default_rng(0), spaced_stars(42, 2, 3e4, 6e4)
    clouds = ndimage.gaussian_filter(rng.normal(size=(42, 42)), 3.5)
    counts = bayestars.simulate(stars, "moffat:1.4,4", 42, background=2000, seed=1)
    counts += rng.poisson(3000 * np.exp(clouds / clouds.std()))
    assert initialised(counts * 0.1 - 200, None).frame.psf.fwhm == pytest.approx(1.4, rel=0.25)
