"""Limits stay out of P(count), and every view shows its error."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scenes import scene_of

from bayestars.inference.catalogue.counts import count_odds
from bayestars.inference.ladder.rungs import climb
from bayestars.inference.results.tables import ladder_rows, ladder_table
from bayestars.result import Result, record_of
from bayestars.views.report import render


@pytest.fixture(scope="module")
def gapped(pair_fit, pair_counts):
    """Independent draws: a fifth at 3 stars, a twentieth at 5, and none at 4."""
    fit, scene = record_of(pair_fit), scene_of(pair_counts)
    counts = np.random.default_rng(0).permutation([2] * 750 + [3] * 200 + [5] * 50)
    draws = replace(fit.draws, counts=counts, chain=np.arange(1000) // 250)
    ladder = climb(scene, 4)
    ladder[4] = replace(ladder[4], log_laplace=ladder[2].log_laplace - 6)
    rows = ladder_rows(count_odds(scene, draws, ladder[:5], fixed=False), ladder, 1024)
    return Result(replace(fit, ladder=ladder_table(rows)))


def test_a_limit_takes_no_share_of_the_probability(gapped):
    likely = {n: p for n, p in gapped.count_probabilities.items() if p > 1e-9}
    assert likely == pytest.approx({2: 0.75, 3: 0.2, 5: 0.05})
    assert gapped.ladder["method"][4] == "bound"
    assert gapped.ladder["probability_limit"][4] == pytest.approx(3 / 1000, rel=0.25)
    assert gapped.ladder["probability_err"][2] == pytest.approx(0.0137, rel=0.25)


def test_every_view_shows_the_error_and_the_limit(gapped):
    error = f"75.0 ± {100 * gapped.ladder['probability_err'][2]:.1f}%"
    page = render(record_of(gapped))
    for words in (str(gapped), repr(gapped), gapped._repr_html_(), gapped.methods(), page):
        assert error in words
    assert error.replace("±", r"$\pm$").replace("%", r"\%") in gapped.to_latex()
    assert "4: <0." in str(gapped)
    assert "4 stars <strong>&lt;0." in page

    ax = gapped.plot.counts(Figure().subplots(1, 2))[0]
    bars = {
        line[0, 0]: np.ptp(line[:, 1]) / 2 for line in ax.collections[0].get_segments() if len(line)
    }
    assert bars == pytest.approx({n: gapped.ladder["probability_err"][n] for n in (2, 3, 5)})
    assert [line.get_xdata().tolist() for line in ax.lines if line.get_marker() == "v"] == [[4]]
