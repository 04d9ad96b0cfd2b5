"""What is shown of many epochs: their times and motions, and no more words than for a few."""

import re
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from matplotlib.figure import Figure

import bayestars
from bayestars.inference.checks.parts import in_frame
from bayestars.result import record_of
from bayestars.support.notes import note
from bayestars.views.remarks import condensed
from bayestars.views.report import latex_table, render
from bayestars.views.report.repeat import python_call, shell_command

PSF, DATES = "gaussian:2.5", 60000 + np.arange(7) / 50


@pytest.fixture(scope="module")
def moving():
    frames = []
    for index, date in enumerate(DATES):
        image = bayestars.simulate([[6 + index / 10, 7, 9000]], PSF, 14, background=30, seed=index)
        frames.append(fits.PrimaryHDU(image, fits.Header({"MJD-OBS": date})))
    quiet = {"align": "exact", "sampler": "jump", "seed": 1, "progress": False}
    return bayestars.fit_joint(frames, PSF, times="header", motion=True, **quiet)


def test_dates_are_written_out_on_the_axis_and_in_the_table(moving):
    ax = moving.plot.light_curves(ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    ticks = [float(label.get_text()) for label in ax.get_xticklabels()]
    assert (ax.get_xlabel(), ticks) == ("MJD", pytest.approx(ax.get_xticks()))
    assert "60000.020" in str(moving)


def test_motion_has_its_plot_and_its_headings(moving):
    drawn = moving.plot.motions(Figure().subplots()).lines[0].get_xydata()
    np.testing.assert_allclose(drawn, [[5, 0]], atol=0.5)
    assert "$v_x$ & $v_y$" in latex_table(record_of(moving))
    assert "constant velocity" in moving.methods()


def test_the_report_shows_the_first_and_last_psfs_and_can_repeat_the_fit(moving):
    fit = record_of(moving)
    assert re.findall("<h3>Frame (.*)</h3>", render(fit)) == ["0", "6"]
    assert "times='header'" in python_call(fit)
    given = replace(fit, settings=fit.settings | {"data": "a.fits", "times": list(range(-1, 6))})
    assert "--times=-1,0,1,2,3,4,5" in shell_command(given)


def test_what_many_frames_say_is_said_once(moving):
    names, plain = list(moving.frames), note("tiles", tiles=2)
    said = [in_frame(name, note("bayer")) for name in names]
    said += [in_frame(name, note("flat_top", level=100 + int(name))) for name in names]
    said += [in_frame("3", note("sip_ignored")), plain]
    alike, differing, lone, last = condensed(record_of(moving), said)
    assert alike == f"In every frame: {note('bayer')}"
    assert differing.startswith(f"In frame 0: {note('flat_top', level=100)}")
    assert "6 other frames" in differing
    assert (lone, last) == (f"In frame 3: {note('sip_ignored')}", plain)
