"""Notes and warnings: small records with a code and figures, and the sentences made from them.

The sentences are in the files beside this. Code asks for a note's `code`, never for its words.
A template is filled by `wording.fill`, so its words can agree with its numbers.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from bayestars.support.notes import fitting, measuring, reading, responses
from bayestars.support.wording import fill, printable

SENTENCES = reading.SENTENCES | fitting.SENTENCES | responses.SENTENCES | measuring.SENTENCES


class Note(str):
    """A sentence that remembers its code and figures. The figures are plain numbers or text."""

    code: str
    figures: Mapping[str, Any]

    def __new__(cls, words: str, code: str = "", figures: Mapping[str, Any] | None = None) -> Note:
        made = super().__new__(cls, words)
        made.code, made.figures = code, dict(figures or {})
        return made


def note(code: str, /, **figures: Any) -> Note:
    """The note with this code, in words."""
    plain = {name: v.item() if hasattr(v, "item") else v for name, v in figures.items()}
    sentence = SENTENCES[code]
    words = sentence(**plain) if callable(sentence) else fill(sentence, **plain)
    return Note(printable(words), code, plain)


def find(notes: Iterable[str], code: str) -> Note | None:
    """The first of `notes` with this code."""
    return next((one for one in notes if isinstance(one, Note) and one.code == code), None)
