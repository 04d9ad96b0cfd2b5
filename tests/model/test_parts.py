"""PSF corrections, the smooth sky and extended sources, against dense and real-space answers."""

from dataclasses import replace

import numpy as np
import pytest
from rich_scenes import GALAXY, with_corrections
from scenes import config_of
from scipy import interpolate, signal

from bayestars import Gaussian, Observation
from bayestars.inference.fitting.workspace import Workspace
from bayestars.model.background.smooth import Lattice, Spectrum
from bayestars.model.extended import Stamp, described
from bayestars.model.frame import Frame
from bayestars.model.scene import Scene
from bayestars.observations.layouts import Grid, Scattered


def blank(layout, fwhm=2.5):
    ones = np.ones(layout.shape)
    return Frame.of(Observation(ones, layout, error=ones), Gaussian(fwhm))


def dense(banded):
    lower = sum(np.diag(band[: len(band) - k], -k) for k, band in enumerate(banded))
    return lower + np.tril(lower, -1).T


@pytest.mark.parametrize("layers", [1, 3, 6])
def test_gathering_corrections_is_the_adjoint_of_their_patches(layers, rng):
    basis = with_corrections(blank(Grid((20, 24))), rng).corrections.basis
    values = rng.normal(size=len(basis.groups))
    images = basis.patches(values, layers)
    pull = rng.normal(size=images.shape)
    gathered = basis.gather(pull, np.arange(len(values)))
    assert gathered @ values == pytest.approx(np.sum(pull * images), rel=1e-5)
    np.testing.assert_allclose(basis.gather(pull, np.array([1, 40])), gathered[[1, 40]], rtol=1e-4)


def test_corrections_written_over_others_are_the_sum_of_their_modes(rng):
    old = with_corrections(blank(Grid((20, 24))), rng).corrections
    basis, values = old.basis, np.zeros(len(old.values))
    values[[1, len(basis.modes) + 4]] = 0.3, -0.2
    wanted = np.zeros((old.layers, basis.optics.side, basis.optics.side))
    wanted[0] = basis.optics.unfolded(basis.optics.tables)[0]
    wanted[basis.window][:2] += [0.3 * basis.modes[1], -0.2 * basis.modes[4]]
    replace(old, values=values).write(tables := old.tables())
    np.testing.assert_allclose(basis.optics.unfolded(tables), wanted, atol=1e-7)


@pytest.mark.parametrize("step", [1.0, 0.5])
def test_totals_are_the_light_that_a_corrected_star_paints(step, rng):
    frame = with_corrections(blank(Grid((70, 80), step=step), 2.5 * step), rng, strength=0.3)
    scene = Scene.of([frame])
    places = step * np.array([(25.3, 44.8), (55.6, 24.1)])
    works = [Workspace(scene, config_of([x, y, 1e12], 0.0)) for x, y in places]
    light = np.array([work.expected().sum() / 1e12 for work in works])
    assert np.abs(light - 1).max() > 0.1
    # Pixels sample the finest modes a little unevenly.
    np.testing.assert_allclose(frame.corrections.totals(*places.T), light, atol=0.01)


@pytest.mark.parametrize("scattered", [False, True])
def test_the_lattice_against_a_dense_matrix(scattered, rng):
    layout = Grid((17, 26), (3.0, -2.0))
    if scattered:
        layout = Scattered(rng.uniform(0, 26, 400), rng.uniform(0, 17, 400), np.ones(400))
    plain = blank(layout).plain
    lattice = Lattice(layout, plain, 2.5)
    design = np.array([lattice.spread(unit) for unit in np.eye(lattice.size)]).T
    weights = rng.random(len(design))
    np.testing.assert_allclose(design.sum(axis=1), 1)
    np.testing.assert_allclose(lattice.gather(weights), weights @ design)
    np.testing.assert_allclose(dense(lattice.gram(weights)), design.T * weights @ design, 0, 1e-12)
    if not scattered:
        spline = interpolate.BSpline.basis_element(np.arange(-2, 3), extrapolate=False)
        across, up = (
            np.nan_to_num(spline((v - v.mean()) / lattice.spacing + (n - 1) / 2 - knot))
            for v, n, knot in ((plain.x, lattice.shape[1], 3), (plain.y, lattice.shape[0], 2))
        )
        knots = np.array([3, 4, 17, 30])
        np.testing.assert_allclose(lattice.splines_of(knots).toarray(), design.T[knots], 0, 1e-12)
        np.testing.assert_allclose(design[:, 2 * lattice.shape[1] + 3], across * up, 0, 1e-12)


@pytest.mark.parametrize("shape", [(4, 4), (5, 8)])
def test_the_spectrum_against_a_dense_matrix(shape, rng):
    knots = np.indices(shape).reshape(2, -1).T
    beside = np.abs(knots[:, None] - knots).sum(axis=2) == 1
    laplacian = np.diag(beside.sum(axis=1)) - beside
    damped = laplacian + np.eye(len(knots)) / 1.7**2
    precision = laplacian @ damped @ damped
    variance = np.trace(np.linalg.pinv(precision, 1e-10)) / (len(knots) - 1)
    precision *= variance / 0.3**2
    spectrum, values = Spectrum(shape, 0.3, 1.7), rng.normal(size=len(knots))
    np.testing.assert_allclose(dense(spectrum.banded()), precision, atol=1e-8)
    np.testing.assert_allclose(spectrum.times(values), precision @ values)
    logs = np.log(np.linalg.eigvalsh(precision)[1:])
    assert spectrum.log_determinant() == pytest.approx(logs.sum())


@pytest.mark.parametrize("step", [1.0, 0.5])
def test_a_stamp_is_an_exponential_disc_blurred_by_the_psf(step):
    grid, fine = Grid((33, 40), (2.0, -1.0), step), 7
    x, y = 2 + 12.3 * step, -1 + 17.6 * step  # near enough to an edge for the stamp to overhang
    values = np.array([x, y, np.log(500), np.log(2 * step), 0.4, -0.3, 0.0])
    stamp, ours = Stamp(grid, blank(grid, 3 * step).shares, x, y, 20 * step), np.zeros(grid.shape)
    ours[stamp.window] = stamp.draw(values)[0] * step**2

    told = described(values)
    rows, columns = ((np.arange(n * fine) + 0.5) / fine - 0.5 for n in grid.shape)
    offset = (2 + step * columns - x) + 1j * (-1 + step * rows[:, None] - y)
    offset *= np.exp(-1j * np.radians(told["angle"]))
    disc = np.exp(-1.67835 * np.hypot(offset.real, offset.imag / told["axis_ratio"]) / told["size"])
    psf = Gaussian(3).density(*np.meshgrid(*[np.arange(-7 * fine, 7 * fine + 1) / fine] * 2))
    blurred = signal.fftconvolve(500 * disc / disc.sum(), psf / psf.sum(), "same")
    theirs = blurred.reshape(33, fine, 40, fine).sum(axis=(1, 3))
    assert np.abs(ours - theirs).max() < 3e-3 * theirs.max()


def test_a_stamps_slopes():
    grid = Grid((20, 24))
    stamp = Stamp(grid, blank(grid).shares, *GALAXY[:2], 12)
    light, *slopes = stamp.draw(GALAXY, slopes=True)
    np.testing.assert_array_equal(light, stamp.draw(GALAXY)[0])
    for slope, step in zip(slopes, 1e-5 * np.eye(len(GALAXY)), strict=True):
        change = (stamp.draw(GALAXY + step) - stamp.draw(GALAXY - step))[0] / 2e-5
        np.testing.assert_allclose(slope, change, atol=1e-6 * np.abs(change).max())
