"""What a result leads with: one count, the measurement, and checks that agree with each other."""

import re
from dataclasses import replace

import numpy as np
import pytest
import richer

from bayestars import Result
from bayestars.views import epochs, text
from bayestars.views.report import checks, render


def test_a_pair_leads_with_its_separation_angle_and_contrast(pair, tmp_path):
    result = Result(pair)
    result.report(tmp_path / "report.html")
    header = (tmp_path / "report.html").read_text().partition("</header>")[0]
    pattern = r"is ([\d.]+) ± \S+ arcseconds.*?of ([\d.]+) ±.*?contrast is ([\d.]+) ±"
    angle = result.pair().loc["position_angle"]["value"]
    for words in (str(result), result._repr_html_(), header):
        found = list(map(float, re.search(pattern, words, re.S).groups()))
        # The truth is (3, 2) pixels of 3.6 arcseconds, and half the flux.
        assert found == pytest.approx([3.6 * 13**0.5, angle, 0.753], rel=0.1)


def test_a_band_in_which_one_star_is_only_a_limit_has_no_contrast():
    (sentence,) = re.findall("The contrast is .*", str(richer.flaring()))
    assert ("in 300-400" in sentence, "in 0-300" in sentence) == (True, False)


def test_epochs_lead_with_the_star_that_varies_and_the_worst_epoch(transit):
    frames = list(transit.frames)
    frames[4] = replace(frames[4], expected=np.roll(frames[4].expected, 1, axis=1))
    result = Result(replace(transit, frames=tuple(frames)))
    assert "Star 1 varies.\nThe epoch that fits worst is frame 4," in str(result)
    assert result._repr_html_().count("<img") == 2
    assert epochs.misfits(transit) == pytest.approx(np.ones(6), abs=0.2)


def test_noise_does_not_vary_and_each_band_has_its_own_mean():
    rng, bands = np.random.default_rng(0), np.arange(40) % 2
    flux = rng.normal(100 + 50 * bands, 1, (2000, 40))
    flux[7, 11] += 15
    flux[8, ::2] = np.nan
    curves = epochs.Curves(np.arange(40), bands, flux, np.ones(flux.shape))
    assert [one[:2] for one in epochs.variables(curves)] == [(7, 1)]


def test_a_count_above_a_higher_flux_is_not_shown_beside_the_one_at_the_limit(pair):
    faint = np.array([[3.0, 3.0, 70.0]])
    rows = [np.vstack([pair.labelled.centres, *[faint] * (k % 3)]) for k in range(len(pair.draws))]
    draws = replace(pair.draws, stars=np.vstack(rows), counts=np.array(list(map(len, rows))))
    ladder = pair.ladder.copy()
    ladder["probability"] = np.where(np.isin(ladder["count"], (2, 3, 4)), 1 / 3, 0)
    fit = replace(pair, draws=draws, ladder=ladder)
    header = render(fit).partition("<body>")[2].partition("</header>")[0]
    for words in (str(Result(fit)), Result(fit)._repr_html_(), header):
        assert re.findall(r"\d+ stars(?: brighter than \d+)?", words) == [
            "2 stars brighter than 72"
        ]
        assert "P(count)" not in words


@pytest.mark.parametrize("ess", [40, 400])
def test_the_top_of_the_report_agrees_with_its_diagnostics(pair, ess):
    fit = replace(pair, warnings=(), diagnostics=pair.diagnostics | {"r_hat": 1.0, "ess": ess})
    page = render(fit)
    assert checks.verdict(fit) in page
    assert ("passed all of its checks" in page) == (ess == 400)
    assert ("sample size is 40 " in page) == ("<strong>missed" in page) == (ess == 40)


def test_a_flag_on_nearly_every_row_is_said_once(field):
    catalog = field.catalog.copy()
    catalog["flags"] = ["blended,edge"] + ["blended"] * 2879 + [""] * 120
    printed = text.describe(replace(field, catalog=catalog))
    assert (printed.count("blended"), printed.count("edge")) == (1, 1)
    assert "'blended' is on 96% of the stars" in printed
