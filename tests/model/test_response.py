"""Responses: their shares, tables and mirrors, and what the kernels and PyMC paint from them."""

import numpy as np
import pytest
from instruments import MASK, SIGMA, SORTER
from scipy import special

import bayestars
from bayestars import InputError, ModeSorter, Response
from bayestars.inference.fitting.dense import fisher_matrix
from bayestars.inference.fitting.workspace import Workspace
from bayestars.kernels.source import free_stars
from bayestars.kernels.state import Config
from bayestars.model.scene import Scene
from bayestars.readers.channels import read_channels

BOX = (0, 4, 0, 3)


def test_a_sorters_shares_are_the_overlaps_of_its_modes_with_the_field():
    axis, step = np.linspace(-20, 20, 2001, retstep=True)

    def overlap(order, offset):
        field = np.exp(-((axis - offset) ** 2) / (4 * SIGMA**2)) / (2 * np.pi * SIGMA**2) ** 0.25
        mode = special.eval_hermite(order, axis / SIGMA / 2**0.5) * np.exp(
            -(axis**2) / 4 / SIGMA**2
        )
        return (field @ mode) ** 2 * step / (mode @ mode)

    expected = [overlap(m, 1.3) * overlap(n, -2.1) for m, n in SORTER.modes]
    np.testing.assert_allclose(SORTER(7.5 + 1.3, 7.5 - 2.1), expected, rtol=1e-9)


def test_crosstalk_moves_photons_between_channels():
    leaky = ModeSorter(3, 1, crosstalk=0.1)
    np.testing.assert_allclose(leaky(0, 0), [0.9, 0.05, 0.05])
    summed, plain = ModeSorter(3, 1, crosstalk=[[0.5, 0, 0], [0, 1, 1]]), ModeSorter(3, 1)(1, 2)
    np.testing.assert_allclose(summed(1, 2), [plain[0] / 2, plain[1] + plain[2]])
    assert (leaky.labels, summed.labels) == (["0,0", "0,1", "1,0"], ["0", "1"])


def test_a_camera_as_a_response_has_its_own_width():
    y, x = np.indices((24, 24)).reshape(2, -1)
    psf = bayestars.Gaussian(4)
    camera = Response(lambda u, v: psf.density(x - u[:, None], y - v[:, None]), (8, 15, 8, 15))
    assert camera.fwhm == pytest.approx(4, rel=0.01)
    assert camera.mirrors == ()


def test_the_mirrors_of_a_turned_sorter_are_found():
    def turned(x, y):
        z = (x - 6 + 1j * (y - 9)) * np.exp(-0.4j)
        return SORTER(7.5 + z.real, 7.5 + z.imag)

    mirrors = Response(turned, (0, 13, 3, 14)).mirrors
    angles = sorted(np.arctan2(line.ny, line.nx) % np.pi for line in mirrors)
    assert angles == pytest.approx([0.4, 0.4 + np.pi / 2], abs=1e-3)
    assert [line.side(np.array([6, 9])) for line in mirrors] == pytest.approx([0, 0], abs=1e-3)


@pytest.mark.parametrize(("response", "flux"), [(SORTER, 1e3), (SORTER, 1e8), (MASK, 1e4)])
def test_the_kernels_paint_the_function_and_its_slopes(response, flux):
    stars, dark = np.array([[7.52, 7.4, flux], [6.3, 8.2, flux / 3]]), np.arange(response.channels)

    def exact(values):
        rows = values[:-1].reshape(-1, 3)
        return rows[:, 2] @ response(*rows.T[:2]) + values[-1] * (1 + dark)

    values = np.append(stars, 1.0)
    observation = read_channels(exact(values), response.layout, {"background": 1 + dark})
    work = Workspace(Scene.plain(observation, response), Config(free_stars(stars), np.ones(1)))
    assert np.sum((work.expected() - exact(values)) ** 2 / exact(values)) < 0.1
    slopes = (
        np.array([exact(values + one) - exact(values - one) for one in 1e-4 * np.eye(7)]) / 2e-4
    )
    fisher, scale = (
        slopes / exact(values) @ slopes.T,
        np.linalg.norm(slopes / exact(values) ** 0.5, axis=1),
    )
    found = fisher_matrix(work.scene, work.state, np.arange(2), 0, vague=False)
    np.testing.assert_allclose(
        *(one[:6, :6] / np.outer(scale, scale)[:6, :6] for one in (found, fisher)),
        atol=max(2 * flux**-0.5, 0.01),
    )
    work.restart(Config(free_stars(np.array([[7.5, response.region[3] + 0.1, flux]])), np.ones(1)))
    np.testing.assert_allclose(work.expected(), 1 + dark)


@pytest.mark.parametrize(
    ("function", "region", "words"),
    [
        (lambda x, y: x + y, BOX, r"shape \(3,\) for 3 positions"),
        (lambda x, y: np.array([x, y]), BOX, "along the last axis"),
        (lambda x, y: np.array([x, y, x]), BOX, "along the last axis"),
        (lambda x, y: np.c_[x, y - 0.1], BOX, "channel 1 the share -"),
        (lambda x, y: np.c_[np.sqrt(3.9 - x), y], BOX, "channel 0 the share nan at .3.9"),
        (lambda x, y: np.c_[x, 1j * y], BOX, "complex amplitudes"),
        (lambda x, y: None, BOX, "no array of numbers"),
        (lambda x, y: 0 * np.c_[x, y], BOX, "zero all over"),
        (lambda x, y: np.c_[x, y], (0, 4, 3, 0), "left, right, bottom, top"),
        ("gaussian:3", BOX, "cannot be called"),
    ],
)
def test_a_bad_function_is_refused(function, region, words):
    with pytest.raises(InputError, match=words):
        Response(function, region)


@pytest.mark.parametrize(
    "options",
    [
        {"crosstalk": np.eye(3)},
        {"crosstalk": -0.1},
        {"centre": 3},
        {"centre_error": -1},
        {"order": 0},
    ],
)
def test_a_bad_sorter_is_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        ModeSorter(3, **options)


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (np.ones(9), {}, "9 values, but the response has 10"),
        (-np.ones(10), {}, "negative"),
        (np.ones(10), {"background": [1, 2]}, "background has 2 values"),
        (np.ones(10), {"background": -1}, "not negative"),
        (np.ones(10), {"mask": np.ones(10)}, "Every channel"),
        (np.ones(10), {"cutout": (1, 1, 3)}, "describes an image"),
        (np.ones(10), {"psf_error": 0.1}, "for an image"),
        ("absent.txt", {}, "Cannot read counts"),
    ],
)
def test_bad_counts_are_refused(data, options, words):
    with pytest.raises(InputError, match=words):
        bayestars.fit(data, SORTER, progress=False, **options)


def test_counts_are_read_from_text_and_a_gap_is_masked(tmp_path):
    (tmp_path / "counts.csv").write_text("# by mode\n9, 8, nan\n")
    found = read_channels(tmp_path / "counts.csv", ModeSorter(3, 1).layout, {"exposure": [1, 3, 7]})
    assert (found.counts.tolist(), found.usable.tolist()) == ([9, 8, 0], [True, True, False])
    assert (found.exposure[:2].tolist(), found.exposure_mean) == ([0.5, 1.5], 2)
