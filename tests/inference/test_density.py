"""Fits of star clusters, whose density is learnt."""

import numpy as np
import pytest
from scenes import quick_fit

import bayestars
from bayestars import Prior
from bayestars.support.notes import find

PSF, SIDE, STARS = "moffat:3,4", 66, 30
ONLY_STARS = {"extended": False, "smooth": False, "outliers": False}


def cluster(seed):
    rng = np.random.default_rng(seed)
    places = rng.normal((25, 38), 3.5, (STARS, 2))
    stars = np.c_[places, 400 * 10 ** rng.random(STARS)]
    return bayestars.simulate(stars, PSF, SIDE, background=20, seed=seed)


@pytest.fixture(scope="module")
def fitted():
    return quick_fit(cluster(1), PSF, **ONLY_STARS)


def chance_of_at_least(result, count):
    return sum(p for n, p in result.count_probabilities.items() if n >= count)


def test_a_cluster_is_counted_where_a_uniform_prior_dismisses_the_truth(fitted):
    uniform = quick_fit(cluster(1), PSF, prior=Prior(density="uniform"), **ONLY_STARS)
    assert chance_of_at_least(uniform, STARS) < 0.005
    assert 0.02 < chance_of_at_least(fitted, STARS) < 0.98
    assert not uniform.density.clustered


def test_the_fitted_density_follows_the_cluster_and_is_shown_and_saved(fitted, tmp_path):
    fitted.save(tmp_path)
    x, y = np.meshgrid(*[np.arange(-3.5, SIDE + 3, 0.25)] * 2)
    for result in (fitted, bayestars.load(tmp_path)):
        mass = result.density(x, y) * 0.25**2
        assert mass.sum() == pytest.approx(1, abs=0.01)
        # A normal law holds 86% within two widths, and a uniform one would put 3% there.
        # So few stars leave a part of the mass to the prior.
        assert 0.6 < mass[np.hypot(x - 25, y - 38) < 7].sum() < 0.9
        assert "Pólya tree, which proved clustered" in result.methods()
    assert 'alt="Plot: clustering"' in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_uniform_field_is_not_called_clustered(rng):
    stars = np.c_[rng.uniform(0, SIDE, (40, 2)), np.full(40, 2000)]
    result = quick_fit(bayestars.simulate(stars, PSF, SIDE, background=20, seed=1), PSF)
    assert not result.density.clustered
    assert np.ptp(np.log(result.density(*stars[:, :2].T.clip(5, SIDE - 5)))) < 1


def test_stars_just_below_a_raised_limit_are_warned_of():
    stars = [[10, 10, 5000], [22, 12, 1400], [15, 24, 700]]
    counts = bayestars.simulate(stars, PSF, 32, background=20, seed=1)
    raised, low = (quick_fit(counts, PSF, prior=Prior(flux_min=limit)) for limit in (1000, 300))
    assert find(raised.warnings[:1], "below_flux_min")
    assert not low.warnings
