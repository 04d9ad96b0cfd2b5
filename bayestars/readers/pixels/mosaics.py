"""Recognise the Bayer mosaic of a colour camera."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayestars.readers.pixels.noise import sample, spread
from bayestars.support.arrays import Array

KEYWORDS = ("BAYERPAT", "COLORTYP", "BAYER", "CFAPAT")


def is_mosaic(header: Mapping[str, Any], values: Array) -> bool:
    """By the header, or by the pattern in the sky. `values` is NaN where masked."""
    rows, columns = (length // 2 * 2 for length in values.shape)
    a, b, c, d = (values[i:rows:2, j:columns:2] for i in (0, 1) for j in (0, 1))
    # Slopes, and stripes along rows or columns, cancel in this.
    chequer = sample(a - b - c + d)
    if not len(chequer):
        return False  # a mask keeps only some of the colours
    stated = any(re.fullmatch("[RGB]{4}|CFA", str(header.get(key)).strip()) for key in KEYWORDS)
    if stated and header.get("XBINNING", 1) == 1:
        return True
    if len(chequer) < 100:
        return False
    typical = np.median(chequer)
    one_sided = abs(np.mean(np.sign(chequer))) > max(0.4, 7 / np.sqrt(len(chequer)))
    return bool(
        one_sided
        and abs(typical)
        > max(0.5 * spread(chequer - typical), 0.02 * abs(np.median(sample(values))))
        > 0
    )
