"""Bringing what an earlier release saved up to today's format, one version at a time."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from bayestars.inference.results.extended_table import EXTENDED_COLUMNS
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


def _limits_apart(ladder: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Format 1 counted upper limits as probabilities, and normalised them with the rest."""
    total = sum(row["probability"] for row in ladder if row["method"] != "bound")
    rows = []
    for row in ladder:
        value = max(row["probability"] / total, 1e-300) if row["probability"] else 0.0
        probability, limit = (0.0, value) if row["method"] == "bound" else (value, None)
        first = {"count": 0, "probability": 0, "probability_err": 0, "probability_limit": limit}
        rows.append(first | row | {"probability": probability})
    return rows


def _open_band(energy: Any) -> dict[str, Any]:
    """Format 1 wrote an infinite end of a band as null."""
    if not isinstance(energy, list):
        return {}
    ends = zip(energy, (-math.inf, math.inf), strict=True)
    return {"energy": [far if end is None else end for end, far in ends]}


def _from_1(summary: dict[str, Any], arrays: dict[str, Array]) -> Saved:
    model = dict(summary["model"])
    changed = {
        "prior": model.pop("prior"),
        "bands": [],
        "most_stars": model.pop("most_stars"),
        "ladder": _limits_apart(summary["ladder"]),
        "settings": summary["settings"] | _open_band(summary["settings"].get("energy")),
        "frames": [{"name": str(arrays["observation.name"]), **model}],
        **{kind: [_coded(text) for text in summary[kind]] for kind in ("notes", "warnings")},
    }
    of_frame = ("observation.", "expected", "psf_image")
    moved = {"frame0." * name.startswith(of_frame) + name: v for name, v in arrays.items()}
    moved["labelled.known"] = moved.pop("labelled.anchors")
    moved["extended"] = np.empty((1, 0, len(EXTENDED_COLUMNS)))
    return summary | changed, moved


def _from_2(summary: dict[str, Any], arrays: dict[str, Array]) -> Saved:
    """Format 2 kept the luminosity function's slope, and not a bend or knee that was fitted."""
    arrays, slope = dict(arrays), arrays["draws.slope"]
    bent = any(one["code"] == "flux_bend" for one in summary["notes"])
    bend, knee = (math.nan, math.nan) if bent else (0.0, summary["prior"]["flux_min"])
    arrays["draws.law"] = np.column_stack(np.broadcast_arrays(slope, bend, knee))
    del arrays["draws.slope"]
    return summary, arrays


def _unchanged(summary: dict[str, Any], arrays: dict[str, Array]) -> Saved:
    """Format 4 added responses, and 6 each frame's transparency and its exposure's unit."""
    return summary, arrays


def _from_4(summary: dict[str, Any], arrays: dict[str, Array]) -> Saved:
    """Up to format 4 no density of stars was learnt: it was uniform, unless one was given."""
    prior = summary["prior"] | {"density": summary["prior"]["density"] or "uniform"}
    left, right, bottom, top = prior["region"]
    uniform = {"position_density": np.full((2, 2), 1 / ((right - left) * (top - bottom)))}
    return summary | {"prior": prior, "p_clustered": 0.0}, uniform | arrays


STEPS: dict[int, Callable[[dict[str, Any], dict[str, Array]], Saved]] = {
    1: _from_1,
    2: _from_2,
    3: _unchanged,
    4: _from_4,
    5: _unchanged,
}
"""From each earlier version to the next."""


def migrate(summary: dict[str, Any], arrays: dict[str, Array]) -> Saved:
    for version in range(summary["format_version"], max(STEPS) + 1):
        summary, arrays = STEPS[version](summary, arrays)
    return summary, arrays
