"""Bringing what an earlier release saved up to today's format, one version at a time."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

from bayestars.support.arrays import Array

Saved = tuple[dict[str, Any], dict[str, Array]]  # the summary and the arrays

# Format 1 kept only sentences. These are its words, which will never change, for the notes
# that the report asks about.
_CODES_IN_1 = {
    "psf_ringing": r"The PSF image rings, ",
    "flux_bend": r"The distribution of fluxes was fitted as a broken power law\.",
    "tiles": r"The image was fitted in (?P<tiles>\d+) overlapping tiles\.",
    "psf_from_tile": r"The PSF was fitted on the brightest tile; ",
}


def _coded(text: str) -> dict[str, Any]:
    for code, pattern in _CODES_IN_1.items():
        if found := re.match(pattern, text):
            figures = {name: int(digits) for name, digits in found.groupdict().items()}
            return {"text": text, "code": code, "figures": figures}
    return {"text": text, "code": "", "figures": {}}


def _from_1(summary: dict[str, Any], arrays: dict[str, Array]) -> Saved:
    model = dict(summary["model"])
    changed = {
        "prior": model.pop("prior"),
        "most_stars": model.pop("most_stars"),
        "frames": [{"name": str(arrays["observation.name"]), **model}],
        **{kind: [_coded(text) for text in summary[kind]] for kind in ("notes", "warnings")},
    }
    of_frame = ("observation.", "expected", "psf_image")
    moved = {"frame0." * name.startswith(of_frame) + name: v for name, v in arrays.items()}
    return summary | changed, moved


STEPS: dict[int, Callable[[dict[str, Any], dict[str, Array]], Saved]] = {1: _from_1}
"""From each earlier version to the next."""


def migrate(summary: dict[str, Any], arrays: dict[str, Array]) -> Saved:
    for version in range(summary["format_version"], max(STEPS) + 1):
        summary, arrays = STEPS[version](summary, arrays)
    return summary, arrays
