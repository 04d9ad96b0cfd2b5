"""Other ways to find stars, set up as their users would, and the score on M2."""

import warnings
from collections import Counter
from contextlib import suppress

import numpy as np
from astropy.io import fits
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.spatial.distance import cdist

import bayestars

MAGNITUDE_22 = 1339  # electrons, in the M2 image
PHOTUTILS = Counter()  # its runs, those that raised and were tried again, and its unconverged fits


def scored(stars, faintest=MAGNITUDE_22):
    """Which lie on the half with Hubble stars, and are bright enough."""
    x, y, flux = stars.T
    return (abs(x - 25.5) < 23.5) & (abs(y - 49.5) < 47.5) & (flux > faintest)


def matched(stars, others, within):
    """Which get a partner of their own, within so many pixels and magnitudes."""
    a, b = (np.column_stack([s[:, :2], 2.5 * np.log10(s[:, 2])]) for s in (stars, others))
    return maximum_bipartite_matching(csr_array(cdist(a, b, "chebyshev") < within), "column") >= 0


def f1_score(truth, found):
    found = found[found[:, 2] > 0]
    shares = [matched(a[scored(a)], b, 0.5).mean() for a, b in ((truth, found), (found, truth))]
    return 2 / (1 / shares[0] + 1 / shares[1])


def _psf_photometry(image, sky, model, finder, box, group, passes):
    from photutils.psf import IterativePSFPhotometry, SourceGrouper

    fitter = IterativePSFPhotometry(
        model, box, finder, grouper=SourceGrouper(group), aperture_radius=box / 2.5, **passes
    )
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        PHOTUTILS["runs"] += 1
        try:
            table = fitter(image - sky, error=np.sqrt(np.maximum(image, 1)))
        except ValueError:
            PHOTUTILS["raised"] += 1
            raise
    PHOTUTILS["unconverged"] += any("converged" in str(one.message) for one in said)
    return (
        np.empty((0, 3))
        if table is None
        else np.array(list(table.iterrows("x_fit", "y_fit", "flux_fit")))
    )


def _finder(threshold, fwhm):
    """With no cuts on shape, which would throw blends away."""
    from photutils.detection import DAOStarFinder

    return DAOStarFinder(threshold, fwhm, sharpness_range=(-5, 5), roundness_range=(-5, 5))


def photutils_count(image, sigmas):
    """Stars in a scene of the paper's tests, given the exact PSF and background."""
    from photutils.psf import ImagePSF

    star = bayestars.simulate([[15, 15, 1e12]], "airy:4", 31, background=0, seed=0) / 1e12
    finder = _finder(sigmas * np.sqrt(image.mean() / 10), 3.4)
    for rounds in range(6, 0, -1):
        with suppress(ValueError):  # photutils' own, in a late round of some blends
            passes = {"mode": "all", "maxiters": rounds}
            found = _psf_photometry(image * 1.0, 0.1, ImagePSF(star), finder, 7, 8, passes)
            return np.sum(found[:, 2] > 100)
    return 0


def photutils_stack(stack, psf, sky):
    """Small frames, given the exact PSF and background. Its finder's own cuts make it quickest."""
    from photutils.detection import DAOStarFinder
    from photutils.psf import ImagePSF

    model = ImagePSF(bayestars.simulate([[12, 12, 1e12]], psf, 25, background=0, seed=0) / 1e12)
    finder, passes = DAOStarFinder(6 * np.sqrt(sky), 3.0), {"mode": "all", "maxiters": 3}
    for frame in stack:
        with suppress(ValueError):
            _psf_photometry(frame * 1.0, sky, model, finder, 7, 6, passes)


def with_photutils(image, psf_file):
    from photutils.psf import ImagePSF

    model = ImagePSF(fits.getdata(psf_file).astype(float), oversampling=5)
    return _psf_photometry(
        image, np.quantile(image, 0.15), model, _finder(50, 2.3), 5, 3, {"maxiters": 6}
    )


def with_sep(image, psf_file):
    import sep

    sky = np.quantile(image, 0.1)
    deblending = {"deblend_cont": 1e-6, "deblend_nthresh": 64, "clean": False}
    found = sep.extract(image - sky, 2, err=sky**0.5, minarea=2, filter_kernel=None, **deblending)
    return np.transpose([found[name] for name in ("x", "y", "flux")])


def with_crowdsource(image, psf_file):
    from crowdsource import crowdsource_base, psf

    stamp = psf.SimplePSF(fits.getdata(psf_file)[15:-15:5, 15:-15:5].astype(float))
    image = image.astype(np.float32)
    maps = {"weight": 1 / np.sqrt(image), "dq": np.zeros(image.shape, int)}
    found = crowdsource_base.fit_im(image, stamp, miniter=4, maxiter=10, refit_psf=False, **maps)
    found = found["stars"] if isinstance(found, dict) else found[0]
    return np.transpose([found[name] for name in ("y", "x", "flux")])  # its x counts rows


def crowdsource_field(image, psf):
    """Its 5 sigma stars, given the true PSF."""
    from crowdsource import crowdsource_base
    from crowdsource.psf import SimplePSF

    stamp = bayestars.simulate([[29, 29, 1e12]], psf, 59, background=0, seed=0) / 1e12
    image = image.astype(np.float32)
    maps = {"weight": 1 / np.sqrt(image), "dq": np.zeros(image.shape, int)}
    found = crowdsource_base.fit_im(
        image, SimplePSF(stamp), miniter=4, maxiter=10, refit_psf=False, **maps
    )
    found = found["stars"] if isinstance(found, dict) else found[0]
    found = found[found["flux"] > 5 * found["dflux"]]
    return np.transpose([found[name] for name in ("y", "x", "flux")])


def photutils_field(image, psf):
    """Its 5 sigma stars, given the true PSF, over its own map of the background."""
    from photutils.background import Background2D
    from photutils.psf import ImagePSF

    stamp = bayestars.simulate([[12, 12, 1e12]], psf, 25, background=0, seed=0) / 1e12
    sky = Background2D(image * 1.0, 16, exclude_percentile=90).background
    finder = _finder(3.5 * np.sqrt(np.median(sky)), 3.0)
    found = _psf_photometry(image * 1.0, sky, ImagePSF(stamp), finder, 7, 6, {"maxiters": 6})
    return found[found[:, 2] > 5 * np.sqrt(np.median(sky) / np.sum(stamp**2))]


FIELD_METHODS = {"sep": with_sep, "photutils": with_photutils, "crowdsource": with_crowdsource}


def plain_pymc(image):
    """SMC for one, two and three stars, each a model of its own with the PSF at pixel centres."""
    import pymc as pm
    import pytensor.tensor as pt

    rows, columns = np.indices(image.shape).reshape(2, -1, 1)
    wavenumber = 3.8317 / 4
    for stars in (1, 2, 3):
        with pm.Model():
            places = pm.Uniform("places", -0.5, len(image) - 0.5, shape=(2, 1, stars))
            x, y = places[0], places[1]
            phase = wavenumber * pt.sqrt((columns - x) ** 2 + (rows - y) ** 2 + 1e-9)
            airy = wavenumber**2 / np.pi * (pt.j1(phase) / phase) ** 2
            light = airy @ pm.LogNormal("flux", 8, 2, shape=stars)
            pm.Poisson("image", light + pm.LogNormal("sky", 0, 2), observed=image.ravel())
            pm.sample_smc(1000, chains=2, cores=2, random_seed=stars, progressbar=False)
