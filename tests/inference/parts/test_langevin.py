"""The Langevin step must keep a known normal law, however wrong its guides are."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from bayestars.inference.fitting.workspace import Trial
from bayestars.inference.parts.langevin import Mover

MEASURED, WEIGHT = np.array([1.0, -2.0]), np.array([[3.0, 2.0], [2.0, 4.0]])
PRECISION = WEIGHT + np.eye(2)  # with a standard normal prior
MEAN = np.linalg.solve(PRECISION, WEIGHT @ MEASURED)
ROOT = np.linalg.cholesky(PRECISION)


class Work:
    """A workspace whose one frame is just two numbers."""

    def __init__(self, values):
        self.scene = SimpleNamespace(frames=[values])

    def tried(self, index, frame, config):
        before, self.scene.frames = self.scene.frames, [frame]
        return Trial(self.log_likelihood(), lambda: setattr(self.scene, "frames", before))

    def log_likelihood(self):
        miss = self.scene.frames[0] - MEASURED
        return -0.5 * miss @ WEIGHT @ miss


class Normal(Mover):
    index = 0

    def __init__(self, curvature=PRECISION, slip=0.0):
        self.factor, self.slip = np.linalg.cholesky(curvature), slip

    def values(self, frame):
        return frame

    def at(self, frame, values):
        return values

    def log_prior(self, work):
        return -0.5 * np.sum(work.scene.frames[0] ** 2)

    def gradient(self, work):
        return PRECISION @ (MEAN - work.scene.frames[0]) + self.slip


def stepped(mover, angle, steps, rng):
    """Exact draws, the same after some steps, both whitened; and the share of steps accepted."""
    before = rng.standard_normal((2000, 2))
    works = [Work(MEAN + np.linalg.solve(ROOT.T, normal)) for normal in before]
    accepted = [mover.move(work, angle, rng) for work in works for _ in range(steps)]
    after = (np.array([work.scene.frames[0] for work in works]) - MEAN) @ ROOT
    return before, after, np.mean(accepted)


@pytest.mark.parametrize("angle", [0.7, np.pi / 2, 2.4])
def test_with_true_guides_every_step_is_taken_and_turns_by_the_angle(angle, rng):
    before, after, accepted = stepped(Normal(), angle, 1, rng)
    assert accepted == 1
    expected = np.kron([[1, np.cos(angle)], [np.cos(angle), 1]], np.eye(2))
    np.testing.assert_allclose(np.cov(before.T, after.T), expected, atol=0.1)


@pytest.mark.parametrize("angle", [0.9, 2.2])
def test_the_target_is_kept_with_a_wrong_curvature_and_gradient(angle, rng):
    _, after, accepted = stepped(Normal(np.diag([4.0, 7.0]), slip=0.8), angle, 4, rng)
    assert 0.25 < accepted < 0.9
    for axis in after.T:
        assert stats.kstest(axis, "norm").pvalue > 1e-3
    np.testing.assert_allclose(np.cov(after.T), np.eye(2), atol=0.1)
