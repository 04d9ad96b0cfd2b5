"""One PSF for a batch, and a batch's extended sources."""

import numpy as np
import pytest
import richer
from astropy.table import Table

import bayestars
from bayestars.batch import shared_psf

OPTIONS = {"workers": 1, **richer.QUIET}
FLUXES = [300, 8000, 0, 9000, 7000]
MOVIE = [
    bayestars.simulate([[5, 6, f], [14, 13, f]], "moffat:2.6,4", 20, background=5, seed=seed)
    for seed, f in enumerate(FLUXES)
]


def test_the_psf_is_learnt_from_the_richest_once_and_kept(tmp_path, monkeypatch):
    batch = bayestars.fit_many(MOVIE, shared_psf=True, out=tmp_path, **OPTIONS)
    assert batch.inputs.meta["psf_from"] == [1, 3, 4]
    assert batch.psf.fwhm == pytest.approx(2.6, rel=0.03)
    assert "learnt from input 1, input 3 and input 4" in repr(batch)
    assert list(batch.inputs["count"]) == [2, 2, 0, 2, 2]
    true = np.array(FLUXES)[batch.catalog["input"]]
    np.testing.assert_allclose(batch.catalog["flux"], true, rtol=0.04, atol=60)
    saved = bayestars.solve(MOVIE[1], tmp_path / "shared-psf.fits", "clean", seed=1)
    assert saved.catalog["flux"][0] == pytest.approx(8000, rel=0.1)

    monkeypatch.setattr(shared_psf, "learn_from", lambda *_: pytest.fail("learnt again"))
    max(tmp_path.glob("parts/[0-9a-f]*.json")).unlink()
    again = bayestars.fit_many(MOVIE, shared_psf=True, out=tmp_path, **OPTIONS)
    assert list(again.catalog["flux"]) == list(batch.catalog["flux"])


def test_an_odd_psf_is_left_out_of_the_mean():
    widths = {0: 2.0, 1: 3.0, 2: 2.1}
    part = shared_psf.combined({k: (bayestars.Gaussian(w), 1.0) for k, w in widths.items()})
    assert part["inputs"] == [0, 2]
    assert shared_psf.psf_in(part).fwhm == pytest.approx(2.05, abs=0.02)


def test_with_no_star_there_is_nothing_to_learn(refused):
    with refused("no star to learn a PSF from"):
        bayestars.fit_many([MOVIE[2]], shared_psf=True, **OPTIONS)


def test_extended_sources_get_a_table_of_their_own(tmp_path):
    frames = [
        bayestars.simulate([[4, 4, 2000]], "gaussian:2", 24, background=9, extended=own, seed=1)
        for own in ([], [[14, 14, 9000, 2]])
    ]
    batch = bayestars.fit_many(frames, "gaussian:2", out=tmp_path, smooth=False, **OPTIONS)
    assert list(batch.inputs["extended"]) == [0, 1]
    (galaxy,) = Table.read(tmp_path / "extended.ecsv")
    assert list(galaxy["input", "x", "size"]) == pytest.approx([1, 14, 2], abs=0.3)
