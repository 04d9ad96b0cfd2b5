import math

import pytest

from bayestars import InputError
from bayestars.support.progress import reporting
from bayestars.support.wording import below, percent


@pytest.mark.parametrize(
    ("probability", "error", "words"),
    [
        (0.761, 0.031, "76 ± 3%"),
        (0.9512, 0.0064, "95.1 ± 0.6%"),
        (1.0, 0.0003, ">99.9%"),
        (1.0, 0.005, ">99%"),
        (0.003, 0.021, "<4.5%"),
        (1e-40, math.nan, "<0.1%"),
    ],
)
def test_a_probability_has_the_digits_that_its_error_allows(probability, error, words):
    assert percent(probability, error) == words


def test_a_limit_is_rounded_up():
    assert [below(limit) for limit in (0.02401, 0.003, 1e-9)] == ["<2.5%", "<0.3%", "<0.1%"]


def test_messages_keep_escapes_and_markup_as_text(capsys):
    name, shown = "é\x1b[2J\x9b\r:smile:[red]\u202e", r"é\x1b[2J\x9b\r:smile:[red]\u202e"
    with reporting(True) as progress:
        progress.say(name)
    assert capsys.readouterr().err == f"{shown}\n"
    assert str(InputError(name)) == shown
