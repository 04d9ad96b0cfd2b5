"""Notes and warnings as they are shown: what several frames say is said once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from bayestars.support.wording import counted, listed

if TYPE_CHECKING:
    from bayestars.inference.results.record import Fit

MOST_NAMED = 5  # frames in one sentence; more are counted


def frames_in_words(fit: Fit, names: Sequence[str]) -> str:
    """Completes "In ..."."""
    if len(names) == len(fit.frames) > 1:
        return "every frame"
    named = [f"frame {name}" if name.isdigit() else name for name in names]  # a stack's
    if len(named) > MOST_NAMED:
        named[1:] = [counted(len(named) - 1, "other frame")]
    return listed(named)


def condensed(fit: Fit, remarks: Sequence[str]) -> list[str]:
    """One remark in many variants, which differ only in their figures, is shown by its first."""
    kinds: dict[tuple[str, str], dict[str, list[str]]] = {}
    for one in remarks:
        figures = getattr(one, "figures", {}) if getattr(one, "code", "") == "in_frame" else {}
        words = figures.get("words", one)
        variants = kinds.setdefault((figures.get("inner", ""), "" if figures else one), {})
        variants.setdefault(words, []).extend([figures["frame"]] if figures else [])
    shown = []
    for (code, _), variants in kinds.items():
        lines = [
            f"In {frames_in_words(fit, list(dict.fromkeys(names)))}: {words}" if names else words
            for words, names in variants.items()
        ]
        if code and len(lines) > MOST_NAMED:
            first, *others = variants.values()
            rest = {name for names in others for name in names} - set(first)
            more = f"{counted(len(rest), 'other frame')}" if rest else "the same frames"
            lines = [f"{lines[0]} The same applies to {more}, with other values."]
        shown += lines
    return shown
