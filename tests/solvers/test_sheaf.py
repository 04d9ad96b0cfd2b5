"""J_P against its definition, and the sheaf solver against SciPy, PyMC and the Bayesian fit."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import bayestars
from bayestars import InputError, Prior, Sheaf, solve


def radius(camera, counts, stars):
    residual = counts - camera.expected(stars, 0)
    return np.linalg.norm(residual - residual.mean())


def test_radii_and_filtration_follow_their_definitions(camera):
    counts = camera.counts(camera.trio)
    sheaf = Sheaf(counts, camera.psf, max_stars=4)
    assignment = [camera.trio[:1], camera.trio[:2], camera.trio, [*camera.trio, [3, 3, 900]]]
    radii = [radius(camera, counts, stars) for stars in assignment]
    assert [sheaf.local_radius(stars) for stars in assignment] == pytest.approx(radii, rel=1e-3)
    assert sheaf.local_radius(camera.trio[::-1]) == pytest.approx(radii[2], rel=1e-3)
    assert sheaf.global_radius(assignment) == pytest.approx(sum(radii), rel=1e-3)
    np.testing.assert_allclose(sheaf.restrict(camera.trio), camera.expected(camera.trio), atol=0.5)

    filtration = sheaf.filtration(assignment)
    assert list(filtration["threshold"]) == pytest.approx(sorted(radii), rel=1e-3)
    assert list(filtration["count"]) == [3, 4, 2, 1]
    assert list(filtration["fewest_stars"]) == [3, 3, 2, 1]
    assert filtration["radius"][1] == pytest.approx(radii[2] + radii[3], rel=1e-3)


def test_the_solver_gives_the_sheafs_own_minimum(camera):
    counts = camera.counts(camera.trio)
    sheaf, solution = Sheaf(counts, camera.psf, max_stars=4), solve(counts, camera.psf, seed=1)
    assignment = sheaf.minimise(seed=1)
    np.testing.assert_array_equal(assignment[3], camera.rows(solution.catalog))
    radii = [radius(camera, counts, stars) for stars in assignment.values()]
    assert list(solution.ladder["consistency_radius"][1:5]) == pytest.approx(radii, rel=1e-3)


def test_assignments_outside_the_sheaf_are_refused(camera):
    sheaf = Sheaf(camera.counts(camera.trio), camera.psf, max_stars=2)
    with pytest.raises(InputError, match="max_stars"):
        sheaf.local_radius(camera.trio)
    with pytest.raises(InputError, match="same count"):
        sheaf.global_radius([camera.trio[:1], camera.trio[1:2]])


def test_both_losses_vanish_first_at_the_true_count(camera):
    """The paper's proposition and corollary. What is left is the PSF table's interpolation."""
    image = camera.expected(camera.trio)
    sheaf = Sheaf(image, camera.psf, max_stars=5, gain=1)
    radii = np.array([sheaf.local_radius(stars) for stars in sheaf.minimise(seed=1).values()])
    assert list(radii < 3e-4 * np.linalg.norm(image)) == [False, False, True, True, True]
    assert solve(image, camera.psf, seed=1, gain=1).count == 3

    options = {"prior": Prior(flux_min=1e-3), "sampler": "jump", "seed": 1, "progress": False}
    ladder = bayestars.fit(image, camera.psf, gain=1, max_stars=5, **options).ladder
    assert list(ladder["deviance"][1:6] < 0.05) == [False, False, True, True, True]


def test_each_rung_is_the_least_squares_minimum(camera):
    counts = camera.counts(camera.trio)
    ladder = solve(counts, camera.psf, seed=1, max_stars=3).ladder
    for count in (1, 2, 3):
        best = least_squares(
            lambda p: (camera.expected(p[1:].reshape(-1, 3), p[0]) - counts).ravel(),
            np.append(0.5, camera.trio[:count]),
            x_scale="jac",
            ftol=1e-12,
        )
        assert ladder["consistency_radius"][count] == pytest.approx(
            np.linalg.norm(best.fun), rel=1e-3
        )


@pytest.mark.parametrize("count", [2, 3])
def test_pymc_map_under_gaussian_noise_is_the_sheaf_minimiser(camera, count):
    import pymc as pm

    counts = camera.counts(camera.trio)
    ours = camera.rows(solve(counts, camera.psf, seed=1, stars=count).catalog)
    flat = Prior(flux_slope=0.0, density=lambda x, y: np.ones_like(x), background=(0.0, 1e6))
    uniform = {"error": 1.0, "measure_noise": False, "outliers": False, "psf_error": 0}
    model = bayestars.build_model(counts, camera.psf, stars=count, prior=flat, **uniform)
    start = camera.trio[:count] + np.array([0.3, -0.3, 200])  # not where either solver ended
    start = {"x": start[:, 0], "y": start[:, 1], "log_flux": np.log(start[:, 2])}
    found = pm.find_MAP(start, model=model, progressbar=False, tol=1e-12)
    theirs = camera.rows(found)[np.argsort(-found["flux"])]
    np.testing.assert_allclose(ours[:, :2], theirs[:, :2], atol=2e-3)
    np.testing.assert_allclose(ours[:, 2], theirs[:, 2], rtol=1e-3)


def test_at_high_counts_the_poisson_map_agrees_within_errors(camera):
    counts = camera.counts(camera.trio * [1, 1, 100], background=50)
    result = bayestars.fit(counts, camera.psf, sampler="jump", seed=1, progress=False)
    solution = solve(counts, camera.psf, seed=1)
    assert solution.count == result.count == 3
    poisson = camera.rows(result.ladder[result.ladder["count"] == 3][0])
    assert np.all(
        np.abs(camera.rows(solution.catalog) - poisson) < 3 * camera.rows(result.catalog, "_err")
    )
