"""Which possible galaxies a fit tells of."""

import numpy as np
import pytest
from scipy import special

import bayestars
from bayestars.inference.catalogue.labelled import Labelled
from bayestars.inference.checks.flags import flag_stars
from bayestars.inference.checks.parts import part_notes
from bayestars.inference.options.request import Request
from bayestars.inference.parts.kinds import Doubt
from bayestars.inference.results.tables import summarise
from bayestars.model.scene import Scene
from bayestars.support.notes import find


@pytest.mark.parametrize(
    ("side", "chance", "told"),
    [(24, 0.06, False), (24, 0.2, True), (160, 0.6, False), (160, 0.8, True), (480, 0.95, True)],
)
def test_a_wider_frame_needs_better_odds_for_the_flag_and_the_note(side, chance, told):
    scene = Scene.plain(bayestars.read(np.full((side, side), 5)), bayestars.Gaussian(3))
    draws = np.tile([12.0, 12.0, 900.0], (2, 4, 1, 1))
    labelled = Labelled(draws, np.full((2, 4, 1), 5.0), np.ones(1), np.full(1, -1), {})
    odds = special.logit(chance)
    doubts = [Doubt(np.array([[12.0, 12.0, 900.0, -1]]), odds, log_suspicion=odds)]
    assert flag_stars(scene, labelled, doubts) == ["maybe_extended" * told]
    assert bool(find(part_notes(scene, Request(), doubts)[0], "maybe_extended")) == told


def test_a_few_mismatched_draws_do_not_swell_an_error(rng):
    draws = rng.normal(1000, 10, (2000, 2))
    draws[:4, 1] = 400
    np.testing.assert_allclose(summarise(draws, 0.9)[1], 10, rtol=0.06)
