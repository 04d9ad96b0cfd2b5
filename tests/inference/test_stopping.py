"""When a run is made again."""

import numpy as np
import pytest

from bayestars.inference.catalogue.labelled import Labelled
from bayestars.inference.posterior.draws import Draws
from bayestars.inference.sample.stopping import second_run


@pytest.mark.parametrize(
    ("visited", "again"), [(slice(100, 160), True), (slice(7, None, 17), False)]
)
def test_one_long_visit_to_a_rare_count_calls_for_a_longer_run(visited, again, rng):
    """Either way the count has about 6% of the draws, and the stars mix perfectly."""
    counts, zeros = np.full(1000, 9), np.zeros((1000, 3))
    counts[visited] += 1
    stars, chains = np.zeros((counts.sum(), 4)), np.arange(1000) // 250
    draws = Draws(stars, counts, chains, zeros[:, :1], zeros, *zeros.T[:2])
    rows = rng.normal(size=(4, 250, 9, 3))
    labelled = Labelled(rows, rows[:, :, 0], np.ones(9), np.full(9, -1))
    assert bool(second_run(draws, lambda _: labelled, thin=1, affordable=10_000)) == again
