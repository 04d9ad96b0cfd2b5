import numpy as np
import pytest

from bayestars.solvers.scores import match, score

TRUTH = np.array([[0.0, 0.0, 100.0], [10.0, 0.0, 300.0]])


def test_a_perfect_answer_scores_100_in_any_order():
    assert score(TRUTH, TRUTH[::-1], 4) == (1, 0, 0, 100)
    assert score(TRUTH[:0], TRUTH[:0], 4).efficiency == 100


def test_a_worked_example():
    found = np.array([[0.6, 0.8, 120.0], [10.0, 1.0, 280.0], [30.0, 30.0, 5.0]])
    efficiency = 100 - 100 * np.sqrt((1 / 3) ** 2 + (1 / 4) ** 2 + (20 / 200) ** 2)
    assert score(TRUTH, found, 4) == pytest.approx((2 / 3, 1, 20, efficiency))


def test_nothing_within_reach_scores_0():
    assert score(TRUTH, TRUTH + np.array([0, 5, 0]), 4).efficiency == 0
    assert score(TRUTH, TRUTH[:0], 4).efficiency == 0


def test_matching_is_not_greedy():
    first, second = np.array([[0.0, 0], [2, 0]]), np.array([[3.5, 0], [1.2, 0]])
    assert match(first, second, 3)[1].tolist() == [1, 0]
